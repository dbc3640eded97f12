"""What several commands share."""

from __future__ import annotations

import os
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import anycone
from anycone.formats import FORMATS, READ

if TYPE_CHECKING:
    from anycone.problem import Problem

FILE = f"an {READ} file, compressed or not"


def reading_options(add: Any) -> None:
    add("--relax", action="store_true", help="treat integer variables as continuous")
    add("--format", help=f"{', '.join(FORMATS)} (default: by name, then content)")


def read_problem(args: Namespace) -> Problem:
    return anycone.read(args.file, relax=args.relax, format=args.format)


def given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def check_outputs(inputs: list[str], outputs: list[str | None]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    from anycone.precision.errors import InputError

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


def _printable(value: Any) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def table(rows: list[Any], indent: str = "") -> str:
    cells = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join((indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells)
