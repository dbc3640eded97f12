"""How precisely the data was given, and what its last bits could do to an answer.

A float with a long significand has been rounded, perhaps many times, so it has a radius of a few
units in its last place. Exact numbers, and floats such as 1, 0.5 and 3e7, have none.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.data import Point
from anycone.exact_matrix import ExactMatrix
from anycone.precision import Precision
from anycone.precision.exact import ExactVector, rational
from anycone.problem import Problem

Floats = NDArray[np.float64]

FLOAT64_DIGITS = 14
"""The most digits that float64 data and answers are expected to hold."""

RADIUS = 16 * np.finfo(np.float64).eps
"""The relative uncertainty of a rounded entry."""

SPARE_BITS = 13
"""A float whose significand ends in this many zeros is taken as exact; by chance, 1 in 8,192 is."""


class _Radii(NamedTuple):
    rows: NDArray[Any]
    columns: NDArray[Any]
    values: Floats

    def between(self, left: Floats, right: Floats) -> float:
        return float(np.abs(left[self.rows] * right[self.columns]) @ self.values)


class Rounding(NamedTuple):
    """The radius of each entry of a problem. Vectors given to it are float64."""

    P: _Radii
    q: Floats
    A: _Radii
    b: Floats

    @classmethod
    def of(cls, problem: Problem) -> Rounding | None:
        """None if every entry is exact."""
        P, q, A, b, _ = problem.exact
        radii = cls(_matrix_radii(P), _radii(q), _matrix_radii(A), _radii(b))
        parts = (radii.P.values, radii.q, radii.A.values, radii.b)
        return radii if any(part.any() for part in parts) else None

    def explains(self, certificate: Point, point: Point | None, objective: bool) -> bool:
        """Whether the radii outweigh a certificate, scaled to b'z = -1 or q'x = -1.

        Those of the matrices count at ``point``, and those of b and q if ``objective`` is true.
        """
        with np.errstate(all="ignore"):
            weight = self._linear(certificate) if objective else 0
            return weight + (0 if point is None else self._bilinear(certificate, point)) >= 1

    def blur(self, point: Point) -> float:
        """How far the radii can move the optimum at this solution, to first order."""
        return self._linear(point) + self._bilinear(point, point) / 2

    def _linear(self, u: Point) -> float:
        return float(self.q @ np.abs(u.x) + self.b @ np.abs(u.z))

    def _bilinear(self, u: Point, v: Point) -> float:
        curvature = self.P.between(u.x, v.x) + self.P.between(v.x, u.x)
        return self.A.between(u.z, v.x) + self.A.between(v.z, u.x) + curvature


def holds_data(problem: Problem, precision: Precision) -> bool:
    """Whether ``precision`` has room for all the digits that P and A were given with.

    If not, rounding them may itself have made rows dependent, and so have made a certificate.
    """
    digits = int(precision.bits * math.log10(2)) - 1
    sources = [matrix.values.source for matrix in (problem.exact.P, problem.exact.A)]
    values = {value for source in sources if source is not None for value in source.tolist()}
    return all(_is_short(value, digits) for value in values)


def _is_short(value: Any, digits: int) -> bool:
    """Whether a number or numeral is a decimal of at most so many significant digits."""
    if isinstance(value, str) and len(value) <= digits and "/" not in value:
        return True
    exact = rational(value)
    shifted = abs(exact) * 10 ** int(exact.denominator.bit_length())
    return shifted.denominator == 1 and len(shifted.numerator.digits().rstrip("0")) <= digits


def _radii(vector: ExactVector) -> Floats:
    floats = np.ascontiguousarray(vector.floats)
    if vector.source is not None:
        return np.zeros(len(floats))
    rounded = floats.view(np.uint64) % np.uint64(2**SPARE_BITS) != 0
    return np.where(rounded, RADIUS * np.abs(floats), 0)


def _matrix_radii(matrix: ExactMatrix) -> _Radii:
    radii = _radii(matrix.values)
    kept = np.flatnonzero(radii)
    return _Radii(matrix.rows[kept], matrix.columns()[kept], radii[kept])
