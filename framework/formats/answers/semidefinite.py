"""The solution files of CSDP and SDPA, for a problem in SDPA's format."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import gmpy2
import numpy as np

from anycone.cones.linear import NonnegativeCone, ZeroCone
from anycone.cones.psd.cone import PSDCone
from anycone.formats.answers.lines import Line, columns_of
from anycone.precision.errors import InputError
from anycone.precision.exact import nearest_float

if TYPE_CHECKING:
    from anycone.problem import Problem

Entry = tuple[Line, int, int, int, str]
"""A line, and the block, the row, the column (each from 1) and the value of an entry on it."""

CERTIFICATE = 1e-6
"""CSDP's file has no status: a vector that meets a certificate's equations this well is one."""

_PHASES = {
    "pdopt": "solved",
    "pinf_dfeas": "primal_infeasible",
    "dunbd": "primal_infeasible",
    "pfeas_dinf": "dual_infeasible",
    "punbd": "dual_infeasible",
    "pdinf": "infeasible_or_unbounded",
    **dict.fromkeys(("noinfo", "pfeas", "dfeas", "pdfeas"), "insufficient_progress"),
}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?(nan|inf)", re.I | re.ASCII)


def is_csdp(lines: list[Line], problem: Problem) -> bool:
    """Whether a line of numbers comes first, and then entries of matrices."""
    first = lines[0].words
    if not all(map(_NUMBER.fullmatch, first)):
        return False
    return len(lines[1].words) == 5 if lines[1:] else first[0] not in columns_of(problem)


def read_csdp(lines: list[Line], problem: Problem) -> dict[str, Any]:
    """CSDP's y is x, its Z (matrix 1) is s, and its X (matrix 2) is z."""
    x = _sized(lines[0], [*map(lines[0].number, lines[0].words)], problem)
    if len(lines) == 1:
        return {"x": x}
    matrices: dict[str, list[Entry]] = {"1": [], "2": []}
    for line in lines[1:]:
        if not re.fullmatch(r"[12]( \d{1,9}){3} \S+", " ".join(line.words), re.ASCII):
            raise line.error("expected five numbers: matrix (1 or 2), block, row, column and value")
        block, i, j = map(int, line.words[1:4])
        matrices[line.words[0]].append((line, block, i, j, line.words[4]))
    s, z = (_svec(matrices[name], problem, dual=name == "2") for name in "12")
    return {"x": x, "s": s, "z": z, "status": _certificate(problem, x, s, z)}


def _certificate(problem: Problem, *vectors: list[Any]) -> str | None:
    """CSDP scales a certificate to b'z = -1 with A'z = 0, or to q'x = -1 with Ax + s = 0."""
    x, s, z = (np.array([*map(nearest_float, v)]) for v in vectors)
    kept: Any = slice(None) if problem.vacuous_rows is None else ~problem.vacuous_rows
    A, q, b, s, z = problem.A[kept], problem.q, problem.b[kept], s[kept], z[kept]
    with np.errstate(all="ignore"):
        cases = (
            ("primal_infeasible", b @ z, A.T @ z, q),
            ("dual_infeasible", q @ x, A @ x + s, -b),
        )
        for status, gain, residual, constant in cases:
            own, other = (abs(v).max(initial=0) for v in (residual, residual + constant))
            if abs(gain + 1) < CERTIFICATE and own < CERTIFICATE and own <= other:
                return status
    return None


def read_sdpa(lines: list[Line], problem: Problem) -> dict[str, Any]:
    """SDPA's xVec is x and its yMat is z. By default it prints them to four digits."""
    found: dict[str, Any] = {}
    for k, line in enumerate(lines):
        name, equals, value = (part.strip() for part in line.text.lower().partition("="))
        if name == "phase.value" and equals:
            if value not in _PHASES:
                raise line.error(f"the phase {value!r:.40} is not one of SDPA's")
            found["status"] = _PHASES[value]
        elif name == "objvalprimal":
            found["obj_val"] = line.number(value)
        elif name == "xvec" and (printed := [*_braced(lines, k)]):
            values = [at.number(word) for at, _, word in printed]
            found["x"] = _sized(printed[0][0], values, problem)
            found["x_digits"] = _digits([word for _, _, word in printed])
        elif name == "ymat" and (printed := [*_braced(lines, k)]):
            entries = ((at, p[1], p[2], p[-1], word) for at, p, word in printed if len(p) > 2)
            found["z"] = _svec((e for e in entries if e[2] <= e[3]), problem, dual=True)
    if found.get("status") == "solved" and not found.keys() & {"x", "obj_val"}:
        raise InputError("the file ends before its solution")
    return found


def _braced(lines: list[Line], k: int) -> Iterator[tuple[Line, list[int], str]]:
    """The numbers in the braces after the ``=`` of line k, each with its place at every depth."""
    place = [1]
    for line in lines[k:]:
        for word in re.findall(r"[{}]|[^\s{},]+", line.text.rpartition("=")[2]):
            if word == "{":
                place.append(1)
                continue
            if len(place) == 1:
                return  # NOPRINT
            if word == "}":
                place.pop()
                if len(place) == 1:
                    return
            else:
                yield line, place.copy(), word
            place[-1] += 1
    raise lines[k].error("the file ends before these braces close")


def _digits(words: list[str]) -> int | None:
    """The significant digits of numbers that are all printed like 1.234e+00."""
    mantissas = [re.fullmatch(r"[+-]?\d\.(\d+)e[+-]\d+", word, re.I) for word in words]
    return max(len(match[1]) + 1 for match in mantissas if match) if all(mantissas) else None


def _sized(line: Line, x: list[Any], problem: Problem) -> list[Any]:
    if len(x) != problem.n:
        raise line.error(f"the solution has {len(x)} variables, but the problem has {problem.n}")
    return x


def _svec(entries: Iterable[Entry], problem: Problem, dual: bool) -> list[Any]:
    """A block-diagonal matrix as s or z. An equality is two inequalities, as ``write`` puts it."""
    blocks, out, root2 = _blocks(problem), [gmpy2.mpq(0)] * problem.m, dict[int, Any]()
    seen = set()
    for line, block, i, j, word in entries:
        if not 1 <= block <= len(blocks):
            raise line.error(f"the problem has no block {block}")
        (cone, rows), (i, j), value = blocks[block - 1], sorted((i, j)), line.number(word)
        matrix, doubled = isinstance(cone, PSDCone), isinstance(cone, ZeroCone)
        place = j * (j - 1) // 2 + i - 1 if matrix else i - 1
        if i < 1 or place >= len(rows) * (1 + doubled) or (i != j and not matrix):
            raise line.error(f"block {block} of the problem has no entry ({i}, {j})")
        if (block, place) in seen:
            raise line.error("this entry was given before")
        seen.add((block, place))
        if i != j:
            bits = 64 * (len(word) // 16 + 1)
            if bits not in root2:
                root2[bits] = gmpy2.mpq(gmpy2.isqrt(2 << 2 * bits), 1 << bits)
            value *= root2[bits]
        if dual or not doubled:
            out[rows[place % len(rows)]] += value if place < len(rows) else -value
    return out


def _blocks(problem: Problem) -> list[tuple[Any, list[int]]]:
    """The cone and the rows of each block of the problem's SDPA file."""
    found, stop, vacuous = [], 0, problem.vacuous_rows
    for cone in problem.cones:
        own = range(stop, stop := stop + cone.dim)
        rows = [i for i in own if vacuous is None or not vacuous[i]]
        if rows and not isinstance(cone, ZeroCone | NonnegativeCone | PSDCone):
            raise InputError(f"this solves a problem in SDPA's format, which has no {cone!r:.40}")
        if rows:
            found.append((cone, rows))
    return found
