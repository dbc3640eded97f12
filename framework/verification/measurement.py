"""How far given vectors are from being a solution, computed from the exact data."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from copy import copy
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from anycone.verification.checker.arithmetic import dot, length, magnitude
from anycone.verification.checker.membership import contains
from anycone.verification.checker.statement import LINEAR, Block
from anycone.verification.claim import Vectors, exact_vectors
from anycone.verification.data import Data, positions
from anycone.verification.numbers import Rationals, floats, fraction, largest, times_root2, zeros

if TYPE_CHECKING:
    from anycone.problem import Problem

WORST = 5
"""How many rows are named."""
GUARD = 128
"""√2 is the one number that is rounded: to this many bits more than the vectors have."""


class Misfit(NamedTuple):
    """The largest entry of an error; that over max(1, the terms it comes from); the worst rows."""

    absolute: Fraction
    relative: Fraction
    worst: tuple[tuple[str, Fraction], ...] = ()


class Measurement(NamedTuple):
    """What ``measure`` finds. A field is None when a vector that it needs is missing.

    The distance of v from a cone is the least t that puts v + t·e inside, to about 1%, where e
    is the cone's ``unit``. Objectives are in the problem's own sense, with its constant.
    """

    objective: Fraction | None = None
    dual_objective: Fraction | None = None
    primal_residual: Misfit | None = None
    primal_distance: Misfit | None = None
    dual_residual: Misfit | None = None
    dual_distance: Misfit | None = None
    gap: Misfit | None = None

    @property
    def misfits(self) -> dict[str, Misfit]:
        """The errors that could be measured, by field name."""
        return {name: v for name, v in self._asdict().items() if isinstance(v, Misfit)}

    @property
    def error(self) -> Fraction | None:
        """The largest relative error that could be measured."""
        return max((misfit.relative for misfit in self.misfits.values()), default=None)


def measure(problem: Problem, x: Any = None, s: Any = None, z: Any = None) -> Measurement:
    """Ax + s - b, Px + q + A'z, the gap and the distances to the cones, in rational arithmetic.

    Without s, it is taken to be b - Ax, moved to the nearest point of the linear cones.
    A vector that holds NaN or an infinity counts as missing.
    """
    data = Data.of(problem)
    return measure_vectors(data, exact_vectors(data, x, s, z))


def measure_vectors(data: Data, vectors: Vectors, infeasible: str | None = None) -> Measurement:
    """``measure``, for rational vectors.

    A certificate that the ``primal`` or ``dual`` is ``infeasible`` is measured against its own
    equations: A'z = 0, or Ax + s = 0 and Px = 0.
    """
    x, s, z = vectors
    if infeasible:
        data = copy(data)
        data.b, data.q = zeros(data.m), zeros(data.n)
        if infeasible == "primal":
            parts = measure_vectors(data, Vectors(zeros(data.n), None, z))
            return Measurement(dual_residual=parts.dual_residual, dual_distance=parts.dual_distance)
        parts = measure_vectors(data, Vectors(x, s, zeros(data.m)))
        return parts._replace(objective=None, dual_objective=None, dual_distance=None, gap=None)
    found: dict[str, Any] = {}
    bounded, stated = ~data.linear["free"], data.statement
    Px = zeros(data.n) if x is None else data.P.times(x)
    quadratic = 0 if x is None else dot(x, Px) / 2
    if x is not None:
        Ax = data.A.times(x)
        slack = times_root2(data.b - Ax, data.root2, GUARD)
        if s is None:
            clipped = data.linear["zero"] | (data.linear["nonnegative"] & (slack < 0))
            s = np.where(clipped, mpq(0), slack)
        size = max(largest(v[bounded]) for v in (Ax, data.b, s))
        residual = np.where(bounded, s - slack, mpq(0))
        found["primal_residual"] = _misfit(residual, size, stated.row_name)
        cost = quadratic + dot(data.q, x)
        found["objective"] = fraction(stated.sense * cost + stated.constant)
    if z is not None and (x is not None or not len(data.P.values)):
        y = times_root2(z, data.root2, GUARD)
        Ay = data.A.times(y, transposed=True)
        size = max(map(largest, (Px, data.q, Ay)))
        found["dual_residual"] = _misfit(Px + data.q + Ay, size, stated.column_name)
        bound = -quadratic - dot(data.b[bounded], y[bounded])
        found["dual_objective"] = fraction(stated.sense * bound + stated.constant)
        if x is not None:
            gap = abs(cost - bound)
            found["gap"] = Misfit(fraction(gap), fraction(gap / max(1, min(abs(cost), abs(bound)))))
    for name, v, dual in (("primal_distance", s, False), ("dual_distance", z, True)):
        if v is not None and not stated.unknown:
            found[name] = _misfit(_distances(data, v, dual), largest(v[bounded]), stated.row_name)
    return Measurement(**found)


def unit(block: Block) -> Any:
    """Integers e inside both the cone and its dual; zero for rows that have no interior."""
    e = np.zeros(len(block.rows), dtype=np.int64)
    if block.kind == "semidefinite":
        e[positions(len(e)).diagonal()] = 1
    elif block.kind == "exponential":
        e[:] = -1, 1, 1
    else:
        e[: {"nonnegative": len(e), "second-order": 1}.get(block.kind, len(block.alphas))] = 1
    return e


def _misfit(errors: Rationals, size: Any, name: Callable[[int], str]) -> Misfit:
    errors = abs(errors)
    order = heapq.nlargest(WORST, np.flatnonzero(errors).tolist(), key=errors.__getitem__)
    top = errors[order[0]] if order else mpq(0)
    worst = tuple((name(i), fraction(errors[i])) for i in order)
    return Misfit(fraction(top), fraction(top / max(1, size)), worst)


def _distances(data: Data, v: Rationals, dual: bool) -> Rationals:
    """Each cone's distance, at its first row. Those too small to be named are left at zero."""
    out = np.where(data.linear["free" if dual else "zero"], abs(v), mpq(0))
    negative = data.linear["nonnegative"] & (v < 0)
    out[negative] = -v[negative]
    worst = [mpq(0)] * WORST
    for block in data.blocks[len(LINEAR) :]:
        out[block.rows[0]] = distance = _distance(block, v[block.rows], dual, worst[0])
        worst = sorted([*worst, distance])[1:]
    return out


def _distance(block: Block, v: Rationals, dual: bool, ignored: Any) -> Any:
    """The block's distance from its cone, or zero if that is at most ``ignored``."""
    e, plain = unit(block).astype(object), [False] * len(v)

    def inside(t: Any) -> bool:
        return contains(block, (v + t * e).tolist(), plain, dual, (), lambda: None)

    if block.kind == "semidefinite" and 1e-100 < largest(v) < 1e100:
        matrix = floats(v)[positions(len(v))]
        matrix[~np.eye(len(matrix), dtype=bool)] /= np.sqrt(2)
        eigenvalues = np.linalg.eigvalsh(matrix)
        if abs(eigenvalues[0]) > 1e-13 * abs(eigenvalues).max():
            return mpq(max(0.0, float(-eigenvalues[0])))
    if inside(ignored):
        return mpq(0)
    high = magnitude(largest(v)) + len(v).bit_length() + 3
    low = magnitude(ignored) - 1 if ignored else high - 2 * max(map(length, v)) - 64
    while high - low > 1:
        middle = (high + low) // 2
        low, high = (low, middle) if inside(mpq(2) ** middle) else (middle, high)
    t = mpq(2) ** high
    for k in range(2, 8):
        if inside(t - mpq(2) ** (high - k)):
            t -= mpq(2) ** (high - k)
    return t
