"""list what is installed, or describe a problem"""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from collections import Counter
from typing import TYPE_CHECKING, Any

import anycone
from anycone.cli.shared import FILE, read_problem, reading_options, table

if TYPE_CHECKING:
    from anycone.problem import Problem

_PRECISIONS = ("float32", "float64", "dd", "qd", "mpmath:BITS", "mpfr:BITS")
_EXTRAS = {"cvxpy": "the CVXPY interface", "python-flint": "faster dense work above qd"}


def options(add: Any) -> None:
    """The arguments."""
    add("file", metavar="FILE", nargs="?", help=FILE)
    reading_options(add)
    add("--json", action="store_true", help="print one JSON object")


def run(args: Namespace) -> int:
    """Describe the installation, or a problem."""
    if args.file is not None:
        facts = _problem_facts(read_problem(args))
        cones = ", ".join(f"{count} {kind}" for kind, count in facts["cones"].items())
        text = table([(key, value) for key, value in (facts | {"cones": cones}).items()])
    else:
        facts = _installation()
        text = _installation_text(facts)
    print(json.dumps(facts) if args.json else text)
    return 0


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
            "Backends, and the precisions they factor in:\n" + table(backends, "  "),
            "Optional packages:\n" + table(extras, "  "),
        ]
    )
