"""The results of a sweep on disk: one JSON object a line, only ever appended to."""

from __future__ import annotations

import codecs
import json
import math
import os
import sys
from collections.abc import Iterable
from typing import Any

from anycone.formats.files import blaming, read_text
from anycone.precision.errors import InputError

Row = dict[str, Any]

FORMAT, VERSION = "anycone-sweep", 1
VERDICTS = ("right", "reduced", "unfinished", "wrong", "unsupported")

_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
_NUMBER, _NONE = (int, float), type(None)
_FIELDS: dict[str, Any] = {
    **dict.fromkeys(("key", "set", "problem", "fingerprint", "form", "solver", "status"), str),
    **dict.fromkeys(("precision", "backend", "reason", "objective"), (str, _NONE)),
    **dict.fromkeys(("settings", "versions", "machine"), dict),
    **dict.fromkeys(("time", "cpu_time", "digits", "iterations"), (*_NUMBER, _NONE)),
    "time_limit": _NUMBER,
    "verdict": str,
}


def read_rows(path: str | os.PathLike[str]) -> list[Row]:
    """The rows of a sweep's file. A last line that a kill cut short is left out."""
    with blaming(path):
        content = read_text(path).encode()
    return _parse(path, content)[0]


def gather(sources: Any) -> list[Row]:
    """The rows of a path, or of any mix of paths and rows."""
    items: Iterable[Any] = [sources] if isinstance(sources, str | os.PathLike) else sources
    return [
        r
        for item in items
        for r in ([_checked(item)] if isinstance(item, dict) else read_rows(item))
    ]


def _parse(path: Any, content: bytes) -> tuple[list[Row], int]:
    """The rows, and the number of bytes at the end that belong to a torn one."""
    rows, lines = [], content.removeprefix(codecs.BOM_UTF8).split(b"\n")
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                rows.append(_checked(json.loads(line)))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        except (ValueError, RecursionError):
            if number == len(lines) and _OPENING.startswith(line[: len(_OPENING)].rstrip(b"\0")):
                return rows, len(line)
            raise InputError(f"{path}, line {number}: not a row of a sweep") from None
    return rows, 0


def _checked(row: Any) -> Row:
    if not isinstance(row, dict) or row.get("format") != FORMAT:
        raise InputError("not a row of a sweep")
    if not isinstance(row.get("version"), int) or row["version"] > VERSION:
        raise InputError(
            f"the row has format version {row.get('version')!r}, but this anycone reads up to "
            f"{VERSION}; upgrade it"
        )
    for name, kind in _FIELDS.items():
        value = row.get(name, ...)
        if not isinstance(value, kind) or (
            isinstance(value, _NUMBER) and not 0 <= value < math.inf
        ):
            raise InputError(f"the field {name} is missing or not valid")
    if not isinstance(row.get("tol", ""), (str, *_NUMBER)):  # The first release stored none.
        raise InputError("the field tol is not valid")
    if row["verdict"] not in VERDICTS:
        raise InputError(f"the verdict {row['verdict']!r} is not one of {', '.join(VERDICTS)}")
    timed = row["verdict"] in ("right", "reduced") or row["time"] is not None
    if timed and None in (row["time"], row["cpu_time"]):
        raise InputError("an answer has no time")
    return row


class Journal:
    """A sweep's file, locked and open for appending. ``rows`` is what it held already."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(
                f"{path} is not an ordinary file, so a sweep cannot keep its rows there"
            )
        try:
            self._file = open(path, "a+b")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        try:
            self._lock(path)
            self._file.seek(0)
            content = self._file.read()
            self.rows, torn = _parse(path, content)
        except BaseException:
            self._file.close()
            raise
        if torn:
            self._file.truncate(len(content) - torn)
        elif content and not content.endswith(b"\n"):
            self._file.write(b"\n")

    def _lock(self, path: Any) -> None:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another sweep is writing to {path}") from None
            except OSError:
                return  # Some network file systems have no locks.

    def append(self, row: Row) -> None:
        """Add a row, and see it onto the disk."""
        self._file.write(json.dumps(row).encode() + b"\n")
        self._file.flush()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
