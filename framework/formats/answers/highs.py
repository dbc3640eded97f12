"""The solution files of HiGHS, in each of its styles."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from anycone.cones.linear import ZeroCone
from anycone.formats.answers.lines import Line, by_name, columns_of, key
from anycone.precision.errors import InputError

if TYPE_CHECKING:
    from anycone.problem import Problem

Entry = tuple[Line, str, str]
"""A line, with the name and the value on it."""
Fields = dict[str, Any]

_PRETTY_DIGITS = 6
_NO_CLAIM = re.compile(r"unknown|not ?set|undefined|feasible|.*error|.*\b(bound|target)\b.*", re.I)
_BASIS = ("BS", "LB", "UB", "FX", "FR", "NB")
_TYPES = ("continuous", "integer", "semi-conts", "semi-int", "implint")


def style_of(lines: list[Line]) -> Callable[[list[Line], Problem], Fields] | None:
    """The reader for these lines, if HiGHS wrote them."""
    first = " ".join(lines[0].words).lower()
    if first == "model status" or first.startswith("# primal solution values"):
        return _raw
    if first == "columns" or first.startswith("model status:"):
        return _pretty
    if re.match(r"\d+ \d+ : number of columns", first):
        return _old
    if first.startswith(("c problem:", "problem:")):
        return _glpsol
    return None


def _raw(lines: list[Line], problem: Problem) -> Fields:
    """Styles 0 and 4: sections whose headings begin with ``#`` and give their lengths."""
    found: Fields = {}
    tables: dict[str, list[Entry]] = {}
    part, k = "", 0
    while k < len(lines) and (line := lines[k]).after("# basis") is None:
        k += 1
        if line.after("model status") == "" and k < len(lines):
            found["status"] = _status(lines[k].text)
        elif match := re.match(r"# (primal|dual) solution", " ".join(line.words).lower()):
            part = match[1]
        elif (value := line.after("objective ")) is not None:
            found["objective"] = line.number(value)
        elif match := re.match(r"# (columns|rows) (-?)(\d{1,10})\b", " ".join(line.words).lower()):
            rows, k = lines[k : k + int(match[3])], k + int(match[3])
            if k > len(lines):
                raise line.error(f"{match[3]} lines should follow, but the file ends first")
            tables[f"{part} {match[1]}"] = [_entry(row, sparse=bool(match[2])) for row in rows]
            if match[1] == "columns" and not match[2]:
                _require_all(line, len(rows), problem)
    if "primal columns" in tables:
        found["x"] = by_name(_renamed(tables["primal columns"], problem), problem)
    elif found.get("status", "").lower() in ("", "optimal"):
        raise InputError("the file ends before its solution")
    if "dual columns" in tables and "dual rows" in tables:
        found["z"] = _multipliers(tables["dual columns"], tables["dual rows"], problem)
    return found


def _entry(line: Line, sparse: bool) -> Entry:
    words = line.words[:-1] if sparse else line.words
    if len(words) < 2:
        raise line.error("expected a name and a value")
    return line, " ".join(words[:-1]), words[-1]


def _pretty(lines: list[Line], problem: Problem) -> Fields:
    """Style 1: a table of bounds, values and multipliers, rounded to six digits."""
    found: Fields = {}
    columns: list[Line] = []
    table = None
    for line in lines:
        if (status := line.after("model status:")) is not None:
            found["status"] = _status(status)
        elif (value := line.after("objective value:")) is not None:
            found["objective"] = line.number(value)
        elif len(line.words) == 1:
            table = columns if line.after("columns") == "" else None
        elif table is not None and line.words[0].isdigit():
            table.append(line)
    if "status" not in found:
        raise InputError("the file ends before its model status")
    _require_all(lines[0], len(columns), problem)
    entries = [entry for line in columns if (entry := _pretty_entry(line))]
    if not entries:
        return {"status": found["status"]}
    _require_all(lines[0], len(entries), problem)
    return found | {"x": by_name(_renamed(entries, problem), problem), "x_digits": _PRETTY_DIGITS}


def _pretty_entry(line: Line) -> Entry | None:
    """After the index, the status and the bounds come the value and the multiplier, if known."""
    words = line.words[4 if line.words[1:2] and line.words[1].upper() in _BASIS else 3 :]
    words = [word for word in words[:-1] if word.lower() not in _TYPES] + words[-1:]
    return (line, words[-1], words[0]) if len(words) > 1 else None


def _old(lines: list[Line], problem: Problem) -> Fields:
    """Style -1: the values in order, with no names and no status."""
    _require_all(lines[0], int(lines[0].words[0]), problem)
    start = next((k + 1 for k, line in enumerate(lines) if line.after("columns") == ""), 0)
    if not start or lines[1].after("t ") is None:
        raise InputError("the file holds neither a solution nor a status")
    return {"x": [line.number(line.words[0]) for line in lines[start : start + problem.n]]}


def _glpsol(lines: list[Line], problem: Problem) -> Fields:
    """Styles 2 and 3, which are GLPK's: the values in order, in full or in a table."""
    found: Fields = {}
    x, in_table = [], False
    for line in lines:
        words = line.words[1:] if line.words[0].lower() == "c" else line.words
        kind = words[0].lower() if words else ""
        if kind == "status:":
            found["status"] = _status(re.sub(r"(?i)integer|\(.*", "", " ".join(words[1:])))
        elif kind == "objective:" and len(words) > 2:
            found["objective"] = line.number(words[-2])
        elif kind == "j" and len(words) > 2:
            x.append(line.number(words[3 if words[2].isalpha() and len(words) > 3 else 2]))
        elif kind == "no." or kind.startswith(("karush", "integer")):
            in_table = line.after("no. column") is not None
        elif in_table and line.text[19:20] == " " and not kind.startswith("--"):
            # A long name stands on a line of its own, and the value keeps its place on the next.
            x += [line.number(word) for word in line.text[23:36].split()]
            found["x_digits"] = _PRETTY_DIGITS
    if x or found.get("status", "").lower() in ("", "optimal"):
        _require_all(lines[0], len(x), problem)
        found["x"] = x
    return found


def _status(text: str) -> str:
    return "insufficient_progress" if _NO_CLAIM.fullmatch(text.strip()) else text.strip()


def _require_all(line: Line, count: int, problem: Problem) -> None:
    if count != problem.n:
        raise line.error(f"the solution has {count} variables, but the problem has {problem.n}")


def _renamed(entries: list[Entry], problem: Problem) -> list[Entry]:
    """HiGHS numbers the columns of a model that has no names: they go in order."""
    known = columns_of(problem)
    if len(entries) == problem.n and all(
        name not in known and re.fullmatch(rf"(?i)(c(_ekk)?{j}|NoName)", name)
        for j, (_, name, _) in enumerate(entries)
    ):
        names = problem.variable_names or [f"x{j}" for j in range(problem.n)]
        return [(line, name, value) for (line, _, value), name in zip(entries, names, strict=True)]
    return entries


def _multipliers(columns: list[Entry], rows: list[Entry], problem: Problem) -> list[Any] | None:
    """z from the one multiplier that HiGHS has for a row or a variable; None if names differ.

    The rows of a problem that was read from MPS have names like ``wood`` and ``x.lower``.
    """
    of_column, of_row = (
        {key(name): -problem.sense * line.number(value) for line, name, value in entries}
        for entries in (columns, rows)
    )
    equal = [isinstance(cone, ZeroCone) for cone in problem.cones for _ in range(cone.dim)]
    single = np.bincount(problem.exact.A.rows, minlength=problem.m) == 1
    z = []
    for i, name in enumerate(problem.row_names or [f"r{i}" for i in range(problem.m)]):
        stem, _, side = key(name).rpartition(".")
        if (y := of_row.get(key(name))) is not None:
            z.append(y if equal[i] else abs(y))
            continue
        y = of_column.get(stem, of_row.get(stem)) if single[i] else of_row.get(stem)
        if y is None or side not in ("fixed", "upper", "lower"):
            return None
        z.append(y if side == "fixed" else max(0, y if side == "upper" else -y))
    return z
