"""What ``anycone solve``, ``verify``, ``convert`` and ``info`` do. Each returns an exit status."""

from __future__ import annotations

import io
import json
import os
import sys
from argparse import Namespace
from collections import Counter
from typing import Any, TextIO

import anycone
from anycone.precision.errors import InputError
from anycone.problem import Problem
from anycone.solution import Solution

SHOWN_VARIABLES = 20
"""The values of at most this many variables are printed."""

_SETTINGS = ("precision", "backend", "tol", "max_iter", "time_limit", "threads", "strategy")
_PRECISIONS = ("float32", "float64", "dd", "qd", "mpmath:BITS", "mpfr:BITS")
_EXTRAS = {"cvxpy": "the CVXPY interface", "python-flint": "faster dense work above qd"}


def solve(args: Namespace) -> int:
    """0 for a solution or a certificate, unless verification refutes it."""
    from anycone.settings import Settings

    _check_outputs([args.file], [args.output, args.proof])
    settings = _given(args, _SETTINGS) | dict(args.set)
    if "," in str(settings.get("precision")):
        settings["precision"] = settings["precision"].split(",")
    log: Any = sys.stderr if args.json else sys.stdout
    if args.output or args.proof:
        log = _Unbreakable(log)
    settings["verbose"] = log if settings.get("verbose", not args.quiet) else False
    Settings().changed(**settings)  # A bad setting is refused before a long read.
    problem = _read(args)
    solution = anycone.solve(problem, **settings)
    try:
        if args.output:
            anycone.write_solution(solution, args.output)
    finally:
        if not args.json:
            print(_summary(solution, logged=bool(settings["verbose"])), file=log, flush=True)
    report = None
    if (args.verify or args.proof) and solution.status != "interrupted":
        report = anycone.verify(problem, solution)
        if args.proof:
            report.save(args.proof)
    if args.json:
        from anycone.formats.json.solutions import to_document

        verification = {} if report is None else {"verification": report.to_dict()}
        print(json.dumps(to_document(solution) | {"problem": problem.name} | verification))
    elif report is not None:
        print(f"\n{report}", file=log)
    return 0 if solution.status.conclusive and not (report is not None and report.refuted) else 1


def verify(args: Namespace) -> int:
    """0 if the answer is confirmed; 1 if it is refuted, or if that cannot be decided."""
    from anycone.formats import files
    from anycone.formats.json import documents, solutions
    from anycone.verification import check_proof

    _check_outputs([args.file, args.answer], [args.proof])
    problem, options = _read(args), _given(args, ("tol", "time_limit"))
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


def convert(args: Namespace) -> int:
    """Write the problem again."""
    _check_outputs([args.file], [args.output])
    anycone.write(_read(args), args.output, format=args.to, lossy=args.lossy)
    return 0


def info(args: Namespace) -> int:
    """Describe the installation, or a problem."""
    if args.file is not None:
        facts = _problem_facts(_read(args))
        cones = ", ".join(f"{count} {kind}" for kind, count in facts["cones"].items())
        text = _table([(key, value) for key, value in (facts | {"cones": cones}).items()])
    else:
        facts = _installation()
        text = _installation_text(facts)
    print(json.dumps(facts) if args.json else text)
    return 0


def _read(args: Namespace) -> Problem:
    return anycone.read(args.file, relax=args.relax, format=args.format)


def _given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _check_outputs(inputs: list[str], outputs: list[str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = {os.path.realpath(path) for path in inputs}
    for path in outputs:
        if path is None or (
            os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
        ):
            continue
        target = os.path.realpath(path)
        if target in taken:
            raise InputError(f"{path}: this command also reads or writes that file; name another")
        if os.path.isdir(target):
            raise InputError(f"{path}: cannot be written: it is a folder")
        if not os.access(os.path.dirname(target) + os.sep, os.W_OK):
            raise InputError(f"{path}: cannot be written: its folder is missing or read-only")
        taken.add(target)


class _Unbreakable(io.TextIOBase):
    """A log whose reader may leave, as ``head`` does, without costing the files to be saved."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
        return len(text)


def _printable(value: Any) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def _table(rows: list[Any], indent: str = "") -> str:
    cells = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join((indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells)


def _summary(solution: Solution, logged: bool) -> str:
    rows = [
        ("status", solution.status),
        ("objective", solution.objective),
        ("iterations", solution.iterations),
        ("precision", solution.precision),
        ("backend", solution.backend),
        ("time", f"{solution.solve_time:.3g} s"),
    ]
    text = ("\n" if logged else "") + _table(rows)
    if solution.status.endswith("solved") and 0 < len(solution.x) <= SHOWN_VARIABLES:
        names = solution.variable_names or solution.variables
        text += "\n\n" + _table(list(zip(names, solution.x, strict=True)))
    return text


def _problem_facts(problem: Problem) -> dict[str, Any]:
    return {
        "name": problem.name,
        "sense": "minimise" if problem.sense == 1 else "maximise",
        "variables": problem.n,
        "rows": problem.m,
        "entries_A": len(problem.exact.A.rows),
        "entries_P": len(problem.exact.P.rows),
        "cones": Counter(type(cone).__name__ for cone in problem.cones),
    }


def _version(distribution: str) -> str | None:
    from importlib import metadata

    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def _installation() -> dict[str, Any]:
    from anycone.backends.registry import installed_backends
    from anycone.formats import FORMATS

    return {
        "version": anycone.__version__,
        "python": sys.version.split()[0],
        "libraries": {
            name: _version(name) for name in ("numpy", "scipy", "numba", "gmpy2", "mpmath")
        },
        "precisions": _PRECISIONS,
        "formats": FORMATS,
        "backends": [backend._asdict() for backend in installed_backends()],
        "extras": {name: _version(name) for name in _EXTRAS},
    }


def _installation_text(facts: dict[str, Any]) -> str:
    def state(installed: Any, version: str | None, install: str) -> str:
        return f"installed {version or ''}" if installed else f"not installed: {install}"

    backends = [
        (b["name"], b["precisions"], state(b["installed"], b["version"], b["install"]))
        for b in facts["backends"]
    ]
    extras = [
        (name, _EXTRAS[name], state(version, version, f"pip install {name}"))
        for name, version in facts["extras"].items()
    ]
    libraries = ", ".join(f"{name} {version}" for name, version in facts["libraries"].items())
    return "\n\n".join(
        [
            f"anycone {facts['version']} on Python {facts['python']}, with {libraries}",
            f"Precisions: {', '.join(facts['precisions'])}\nFormats: {', '.join(facts['formats'])}",
            "Backends, and the precisions they factor in:\n" + _table(backends, "  "),
            "Optional packages:\n" + _table(extras, "  "),
        ]
    )
