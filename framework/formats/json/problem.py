"""Our own format, which holds a problem exactly, and the parts it shares with Clarabel's JSON.

A JSON number stands for the nearest float64. A string is an exact decimal or ratio.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import anycone
from anycone.cones.base import Cone
from anycone.exact_matrix import ExactMatrix, sparse
from anycone.formats.assembly import check_declared
from anycone.formats.json.documents import (
    Document,
    check_format,
    field,
    inside,
    integers,
    lines_of,
    listed,
    parse,
)
from anycone.formats.numerals import exact_text
from anycone.formats.options import Reading, Writing
from anycone.formats.statement import kind_of
from anycone.precision.errors import InputError
from anycone.precision.exact import ExactVector, rational
from anycone.problem import Problem

FORMAT, VERSION = "anycone-problem", 1

CONE_ARGUMENTS = {
    "ZeroCone": ("dim",),
    "NonnegativeCone": ("dim",),
    "SecondOrderCone": ("dim",),
    "ExponentialCone": (),
    "PowerCone": ("alpha",),
    "GenPowerCone": ("alphas", "n"),
    "PSDCone": ("order",),
}
"""The attributes that give each cone's arguments."""


def read(data: bytes, reading: Reading) -> Problem:
    """The problem in our JSON or in Clarabel's, which has no "format"."""
    document = parse(data)
    if "format" not in document:
        from anycone.formats.json.clarabel import from_document

        return from_document(document, reading.name)
    check_format(document, FORMAT, VERSION)
    q, b = vector(document, "q"), vector(document, "b")
    marked = integers(document, "root2_rows", [])
    if not ((marked >= 0) & (marked < len(b))).all():
        raise InputError(f'"root2_rows" names a row that is not among the {len(b)} of "b"')
    with inside("cones"):
        cones = [_cone(entry) for entry in listed(document, "cones", (list,))]
    return Problem(
        matrix(document, "P", len(data)) if document.get("P") else None,
        q,
        matrix(document, "A", len(data)),
        b,
        cones,
        constant=field(document, "constant", default=0),
        sense=field(document, "sense", int, 1),
        name=field(document, "name", str, reading.name),
        variable_names=listed(document, "variable_names", (str,), None),
        row_names=listed(document, "row_names", (str,), None),
        root2_rows=np.isin(np.arange(len(b)), marked) if len(marked) else None,
    )


def vector(document: Document, key: str) -> ExactVector:
    """The numbers under ``key``."""
    values = listed(document, key, (float, int, str))
    with inside(key):
        return ExactVector.of(values)


def matrix(document: Document, key: str, length: int) -> ExactMatrix:
    """The compressed columns under ``key``, in a document of ``length`` bytes."""
    parts = field(document, key, dict)
    with inside(key):
        m, n = field(parts, "m", int), field(parts, "n", int)
        check_declared(m, "rows", length)
        starts, rows = integers(parts, "colptr"), integers(parts, "rowval")
        ordered = len(starts) == n + 1 > 0 and (starts[1:] >= starts[:-1]).all()
        if not ordered or starts[0] != 0 or starts[-1] != len(rows):
            raise InputError('"colptr" must rise from 0 to the length of "rowval", in n steps')
        return sparse(
            vector(parts, "nzval"), rows, np.repeat(np.arange(n), np.diff(starts)), (m, n)
        )


def make_cone(kind: Any, arguments: list[Any]) -> Cone:
    """One of our cones, from the name of its class."""
    if not isinstance(kind, str) or kind not in CONE_ARGUMENTS:
        raise InputError(f"{kind!r:.40} is not a cone")
    if len(arguments) != len(CONE_ARGUMENTS[kind]):
        raise InputError(f"{kind} takes ({', '.join(CONE_ARGUMENTS[kind])}), not {arguments!r:.40}")
    return getattr(anycone, kind)(*arguments)


def _cone(entry: list[Any]) -> Cone:
    return make_cone(entry[0] if entry else None, entry[1:])


def cone_arguments(cone: Cone, exponent: Any) -> list[Any]:
    """What ``make_cone`` needs to make this cone, with ``exponent`` applied to each exponent."""
    kind = kind_of(cone)
    if kind not in CONE_ARGUMENTS:
        raise InputError(f"no file format can hold a {kind}: that would mean storing code")
    convert = {"alpha": exponent, "alphas": lambda alphas: [*map(exponent, alphas)]}
    return [convert.get(name, int)(getattr(cone, name)) for name in CONE_ARGUMENTS[kind]]


def matrix_fields(matrix: ExactMatrix, values: list[Any]) -> Document:
    """The form that ``matrix`` reads."""
    m, n = matrix.shape
    starts, rows = matrix.starts.tolist(), matrix.rows.tolist()
    return {"m": m, "n": n, "colptr": starts, "rowval": rows, "nzval": values}


def _text(value: Any) -> str:
    return exact_text(rational(value))


def _numbers(values: ExactVector) -> list[Any]:
    if values.source is None and np.isfinite(values.floats).all():
        return values.floats.tolist()
    exact = values.rationals()
    texts = {value: exact_text(value) for value in set(exact)}
    return [texts[value] for value in exact]


def lines(problem: Problem, writing: Writing) -> Iterator[str]:
    """The lines of an .anycone file."""
    P, q, A, b, marks = problem.exact
    return lines_of(
        {
            "format": FORMAT,
            "version": VERSION,
            "name": problem.name,
            "sense": problem.sense,
            "constant": _text(problem.constant),
            "cones": [[kind_of(cone), *cone_arguments(cone, _text)] for cone in problem.cones],
            "root2_rows": [] if marks is None else np.flatnonzero(marks).tolist(),
            "P": matrix_fields(P, _numbers(P.values)),
            "q": _numbers(q),
            "A": matrix_fields(A, _numbers(A.values)),
            "b": _numbers(b),
            "variable_names": problem.variable_names,
            "row_names": problem.row_names,
        }
    )
