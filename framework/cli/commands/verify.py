"""prove or refute any solver's answer, or recheck a saved proof"""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

import anycone
from anycone.cli.shared import FILE, check_outputs, given, read_problem, reading_options


def options(add: Any) -> None:
    """The arguments."""
    add("file", metavar="FILE", help=f"{FILE}; or, by itself, a proof")
    add(
        "answer",
        metavar="SOLUTION",
        nargs="?",
        help="a solution file of anycone, HiGHS, CSDP, SDPA, Gurobi or SCIP, JSON with x and z, "
        "or a proof",
    )
    add("--tol", metavar="T", help="how far a right objective may be from the optimum, relatively")
    add("--time-limit", metavar="SECONDS", type=float, help="stop searching after this long")
    reading_options(add)
    add("--proof", metavar="OUT", help="save the proof, with its problem")
    add("--json", action="store_true", help="print one JSON object")


def run(args: Namespace) -> int:
    """0 if the answer is confirmed; 1 if it is refuted, or if that cannot be decided."""
    from anycone.formats.answers import is_proof, parse_answer
    from anycone.formats.files import blaming, read_text
    from anycone.precision.errors import InputError
    from anycone.verification import check_proof
    from anycone.verification.checker.program import description

    last = args.file if args.answer is None else args.answer
    check_outputs([args.file, last], [args.proof])
    problem = None if args.answer is None else read_problem(args)
    with blaming(last):
        text = read_text(last)
    if is_proof(text):
        if args.time_limit is not None:
            raise InputError(
                "a proof is rechecked without a search, so --time-limit does not apply"
            )
        report = check_proof(problem, last, tol=args.tol)
    elif problem is None:
        raise InputError(f"{last}: this is not a proof, so a solution file has to follow it")
    else:
        with blaming(last):
            answer = parse_answer(text, problem)
        report = anycone.verify(problem, answer, **given(args, ("tol", "time_limit")))
    if args.proof:
        report.save(args.proof)
    if problem is None and not args.json:
        print(description(report._data))
    print(json.dumps(report.to_dict()) if args.json else report)
    return 0 if report.confirmed else 1
