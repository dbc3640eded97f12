"""Problems and solutions in files."""

from __future__ import annotations

import os
import re
import warnings
from importlib import import_module
from typing import TYPE_CHECKING

from anycone.formats.files import COMPRESSIONS, FilePath, FormatWarning, blaming, decode, read_bytes
from anycone.precision.errors import InputError

if TYPE_CHECKING:
    from anycone.problem import Problem

__all__ = ["FORMATS", "FormatWarning", "read"]

FORMATS = ("mps", "cbf", "sdpa", "mat", "clarabel", "anycone")
"""The names that ``format=`` takes."""

_ENDINGS = {
    **dict.fromkeys(("mps", "qps", "fmps", "freemps"), "mps"),
    **dict.fromkeys(("dat-s", "sdpa"), "sdpa"),
    **{
        "cbf": "cbf",
        "mat": "mat",
        "json": "clarabel",
        "clarabel": "clarabel",
        "anycone": "anycone",
    },
}
_READERS = {"mat": "matlab", "clarabel": "json_problem", "anycone": "json_problem"}
_OPENINGS = {
    "mps": r"(NAME|ROWS|OBJSENSE)\b",
    "cbf": r"VER\b",
    "anycone": r"\{\s*\"",
    "sdpa": r"\d+\b.*\n\s*\d+\b",
}


def read(path: FilePath, *, relax: bool = False, format: str | None = None) -> Problem:
    """The problem in a file, with its decimals kept exactly.

    The format is the one named, else that of the file's ending, else that of its first lines.
    Integer variables are refused, unless ``relax`` makes them continuous.
    """
    from anycone.formats.options import Reading

    with blaming(path):
        stem, known = _split_name(path, format)
        data, reading = read_bytes(path), Reading(stem, relax)
        known = known or _recognise(data)
        reader = import_module(f"anycone.formats.{_READERS.get(known, known)}")
        problem = reader.read(data, reading)
    _warn(path, reading.notes)
    return problem


def _split_name(path: FilePath, format: str | None) -> tuple[str, str | None]:
    """The file's name without its endings, and its format if that or ``format`` tells it."""
    stem, ending = os.path.splitext(os.path.basename(path))
    if ending.lower() in COMPRESSIONS:
        stem, ending = os.path.splitext(stem)
    known = _ENDINGS.get(str(ending if format is None else format).lower().lstrip("."))
    if known is None and format is not None:
        raise InputError(f"unknown format {format!r}: use {', '.join(FORMATS)}")
    return stem, known


def _recognise(data: bytes) -> str:
    if data.startswith(b"MATLAB"):
        return "mat"
    start = re.sub(r'(?m)^(?:[*#].*|"(?!.*":).*)', "", decode(data)[:100_000]).lstrip()
    for name, opening in _OPENINGS.items():
        if re.match(opening, start, re.IGNORECASE):
            return name
    raise InputError(
        "neither the name nor the first lines tell the format; anycone reads .mps, .qps, .cbf, "
        ".dat-s, .mat, .json and .anycone files"
    )


def _warn(path: FilePath, notes: list[str]) -> None:
    for note in notes:
        warnings.warn(f"{os.fspath(path)}: {note}", FormatWarning, stacklevel=3)
