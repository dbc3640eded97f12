"""prove or refute an answer, or recheck a saved proof"""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

import anycone
from anycone.cli.shared import FILE, check_outputs, given, read_problem, reading_options


def options(add: Any) -> None:
    """The arguments."""
    add("file", metavar="FILE", help=FILE)
    add("answer", metavar="SOLUTION", help="a saved solution or proof, or JSON with x and z")
    add("--tol", metavar="T", help="how far a right objective may be from the optimum, relatively")
    add("--time-limit", metavar="SECONDS", type=float, help="stop searching after about this long")
    reading_options(add)
    add("--proof", metavar="OUT", help="save the proof")
    add("--json", action="store_true", help="print one JSON object")


def run(args: Namespace) -> int:
    """0 if the answer is confirmed; 1 if it is refuted, or if that cannot be decided."""
    from anycone.formats import files
    from anycone.formats.json import documents, solutions
    from anycone.precision.errors import InputError
    from anycone.verification import check_proof

    check_outputs([args.file, args.answer], [args.proof])
    problem, options = read_problem(args), given(args, ("tol", "time_limit"))
    with files.blaming(args.answer):
        answer: Any = documents.parse(files.read_bytes(args.answer), exact=True)
        is_proof = answer.get("format") == "anycone-proof"
        if is_proof and options:
            raise InputError(
                "a proof is rechecked as saved, so --tol and --time-limit do not apply"
            )
        if "format" in answer and not is_proof:
            answer = solutions.from_document(answer)
    if is_proof:
        report = check_proof(problem, args.answer)
    else:
        report = anycone.verify(problem, answer, **options)
    if args.proof:
        report.save(args.proof)
    print(json.dumps(report.to_dict()) if args.json else report)
    return 0 if report.confirmed else 1
