"""Ruiz equilibration.

The factors are powers of two, so scaling is exact in every precision. They are a heuristic, so
they are found once, in float64, and shared by all the precisions of a solve.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.data import ConicData, Matrix, Point
from anycone.knobs import K
from anycone.precision import Array, Index, Precision, Scalar, helper, kernel
from anycone.precision.exact import ExactVector
from anycone.transforms.base import Transform

Floats = NDArray[np.float64]

PASSES = 10


class Units(NamedTuple):
    """x = columns·x̂, ŝ = rows·s and z = rows·ẑ/cost, where the hatted problem is the scaled one."""

    columns: Array
    rows: Array
    cost: Scalar


class Equilibration(Transform):
    """Brings the rows and columns of [P A'; A 0], and then b and q, to size about one."""

    def __init__(self, data: ConicData, enabled: bool) -> None:
        self._n = n = len(data.q)
        self._factors = factors = np.ones(n + len(data.b) + 1)
        self._units: dict[Precision, Units] = {}
        if enabled:
            sizes = [-cone.dim if cone.separable else cone.dim for cone in data.cones]
            groups = np.array(sizes, np.int64)
            _find(data.P, data.q, data.A, data.b, groups, factors, K.geo, K.norm, K.loose)

    def units(self, precision: Precision) -> Units:
        """The factors, in ``precision``."""
        if precision not in self._units:
            factors = precision.array(ExactVector(self._factors))
            cost = precision.scalar(float(self._factors[-1]))
            self._units[precision] = Units(factors[: self._n], factors[self._n : -1], cost)
        return self._units[precision]

    def apply(self, data: ConicData) -> ConicData:
        P = Matrix(data.P.starts, data.P.rows, data.P.values.copy())
        A = Matrix(data.A.starts, data.A.rows, data.A.values.copy())
        q, b = data.q.copy(), data.b.copy()
        _scale(self.units(data.precision), P, q, A, b)
        return ConicData(data.precision, P, q, A, b, data.cones)

    def undo(self, data: ConicData, point: Point, ray: bool) -> Point:
        return self._mapped(data.precision, point, False)

    def carry(self, data: ConicData, point: Point) -> Point:
        return self._mapped(data.precision, point, True)

    def _mapped(self, precision: Precision, point: Point, forward: bool) -> Point:
        result = Point(point.x.copy(), point.s.copy(), point.z.copy())
        _map(self.units(precision), *result, forward)
        return result


@kernel
def _scale(units: Units, P: Matrix, q: Array, A: Matrix, b: Array) -> None:
    columns, rows, cost = units
    for j in range(len(q)):
        q[j] *= cost * columns[j]
        for k in range(P.starts[j], P.starts[j + 1]):
            P.values[k] *= cost * columns[j] * columns[P.rows[k]]
        for k in range(A.starts[j], A.starts[j + 1]):
            A.values[k] *= columns[j] * rows[A.rows[k]]
    for i in range(len(b)):
        b[i] *= rows[i]


@kernel
def _map(units: Units, x: Array, s: Array, z: Array, forward: bool) -> None:
    columns, rows, cost = units
    for j in range(len(x)):
        x[j] = x[j] / columns[j] if forward else x[j] * columns[j]
    for i in range(len(s)):
        s[i] = s[i] * rows[i] if forward else s[i] / rows[i]
        z[i] = z[i] * cost / rows[i] if forward else z[i] * rows[i] / cost


@helper
def _power_of_two(value: float) -> float:
    return math.ldexp(1.0, math.frexp(value * 1.4142135623730951)[1] - 1)


@kernel
def _find(
    P: Matrix, q: Floats, A: Matrix, b: Floats, groups: NDArray[np.int64], factors: Floats,
    geo: float, norm: float, loose: float,
) -> None:
    """``groups`` has each cone's size, negated where its rows may be scaled one by one."""
    n, m = len(q), len(b)
    work = np.empty((3, n + m), np.float64)
    size, counts, small = work[0], work[1], work[2]
    for i in range(n + m):
        counts[i] = 0
    for k in range(len(A.rows)):
        counts[n + A.rows[k]] += A.values[k] != 0
    # A bound can be scaled to one whatever its column's factor, so it has no say in that factor.
    at = n
    for g in range(len(groups)):
        for i in range(at, at + groups[g]):
            counts[i] = 2
        at += abs(groups[g])
    for sweep in range(PASSES + int(geo)):
        for i in range(n + m):
            size[i], small[i] = 0, math.inf
        for j in range(n):
            for k in range(P.starts[j], P.starts[j + 1]):
                i = P.rows[k]
                entry = abs(P.values[k]) * factors[i] * factors[j]
                size[i], size[j] = max(size[i], entry), max(size[j], entry)
                if i == j and entry > 0:
                    small[j] = min(small[j], entry)
            for k in range(A.starts[j], A.starts[j + 1]):
                r = n + A.rows[k]
                if counts[r] > 1:
                    entry = abs(A.values[k]) * factors[r] * factors[j]
                    size[r], size[j] = max(size[r], entry), max(size[j], entry)
                    if entry > 0:
                        small[r], small[j] = min(small[r], entry), min(small[j], entry)
        if sweep < geo:
            for i in range(n + m):
                if size[i] > 0:
                    size[i] = math.sqrt(size[i] * max(min(small[i], size[i]), 1e-8 * size[i]))
        at = n
        for g in range(len(groups)):
            largest = 0.0
            for i in range(at, at + groups[g]):
                largest = max(largest, size[i])
            for i in range(at, at + groups[g]):
                size[i] = largest
            at += abs(groups[g])
        settled = sweep >= geo
        for i in range(n + m):
            if size[i] > 0:
                factors[i] /= math.sqrt(size[i])
                settled &= 0.7 < size[i] < 1.4
        if settled:
            break
    for j in range(n):
        for k in range(A.starts[j], A.starts[j + 1]):
            if counts[n + A.rows[k]] == 1 and A.values[k] != 0:
                factors[n + A.rows[k]] = 1 / (abs(A.values[k]) * factors[j])
    total = count = 0.0
    for i in range(m):
        if b[i] != 0:
            total, count = total + math.log(abs(b[i]) * factors[n + i]), count + 1
    extent = math.exp(total / count) if count > 0 else 1.0
    if norm == 0:
        extent = 1.0
    total = count = 0.0
    for j in range(n):
        entry = abs(q[j]) * factors[j] * extent
        last = P.starts[j + 1] - 1
        if P.starts[j + 1] > P.starts[j] and P.rows[last] == j:
            entry += abs(P.values[last]) * (factors[j] * extent) * (factors[j] * extent)
        if entry > 0:
            total, count = total + (entry if norm != 2 else math.log(entry)), count + 1
    factors[n + m] = (count / total if norm != 2 else math.exp(-total / count)) if count > 0 else 1.0
    for i in range(n + m + 1):
        factors[i] = _power_of_two(factors[i] * (extent if i < n else 1 / extent if i < n + m else 1))
