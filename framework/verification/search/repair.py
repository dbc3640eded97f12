"""Moving a point a short way, so that it satisfies linear equations exactly."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq
from scipy import sparse

from anycone.backends.base import FactorOptions, Pattern
from anycone.backends.registry import get_backend
from anycone.precision import FLOAT64
from anycone.precision.errors import TooLargeError
from anycone.verification.checker.arithmetic import Tick, magnitude
from anycone.verification.data import Triplets
from anycone.verification.numbers import Floats, Rationals, floats, largest, rationals
from anycone.verification.search.elimination import Row, solve_exactly

LIGHTEST = 1e-5
"""The least weight of an unknown. It must stand well above the damping."""
DAMPING = 1e-7
"""δ: it makes dependent equations harmless, and δ² is still above rounding."""
MAX_FLOPS = 1e11
"""A costlier factorisation could not be stopped in time, so only the exact step is taken."""
GROWTH = 20
"""The bits by which an exact change may pass the first residual before it is sought again."""
ENOUGH = 80
"""The bits by which projection tries to shrink the residual."""


def rows_of(matrix: Triplets, offset: int = 0) -> list[Row]:
    """The matrix row by row, with ``offset`` added to each column number."""
    rows: list[Row] = [{} for _ in range(matrix.shape[0])]
    columns = (matrix.columns + offset).tolist()
    for i, j, a in zip(matrix.rows.tolist(), columns, matrix.values, strict=True):
        rows[i][j] = rows[i][j] + a if j in rows[i] else a
    return rows


def weights_for(room: Floats) -> Floats:
    """How freely each unknown may move, from its distance to a boundary (infinite if none)."""
    finite = room[np.isfinite(room) & (room > 0)]
    typical = np.quantile(finite, 0.9) if len(finite) else 1.0
    return np.clip(np.sqrt(np.clip(room, 0, typical) / typical), LIGHTEST, 1)


def repair(
    equations: Sequence[Row], rhs: Sequence[Any], v: Rationals, weights: Floats, tick: Tick
) -> Rationals | None:
    """A point near v that satisfies the equations, or None if no point does.

    Weighted projections in float64, on exact residuals, remove nearly all of the error. Exact
    elimination removes the rest, and the less is left, the freer it is to pivot for sparsity.
    """

    def residual_at(point: Rationals) -> Rationals:
        tick()
        at = point.tolist()
        sums = [sum([a * at[j] for j, a in row.items()], mpq(0)) for row in equations]
        return np.fromiter(map(operator.sub, rhs, sums), object, len(sums))

    residual = residual_at(v)
    if not (size := largest(residual)):
        return v
    start, projection = magnitude(size), _Projection(equations, weights)
    while size and start - magnitude(size) < ENOUGH:
        scale = mpq(2) ** magnitude(size)
        step = projection.step(floats(residual / scale))
        if step is None:
            break
        moved = v + scale * rationals(step)
        left = residual_at(moved)
        if 2 * largest(left) > size:
            break
        slow = 64 * largest(left) > size
        v, residual, size = moved, left, largest(left)
        if slow:
            break
    if not size:
        return v
    slack = 4 + max(start - magnitude(size), magnitude(largest(v) / size) - 30) / 2
    system = equations, list(residual), np.log2(weights).tolist()
    change = solve_exactly(*system, slack, tick)
    # Along a chain of equations, loose pivots can multiply the change without limit.
    if change and max(map(magnitude, change.values())) > start + GROWTH:
        change = solve_exactly(*system, 0, tick)
    if change is None:
        return None
    v = v.copy()
    for j, amount in change.items():
        v[j] += amount
    return v


class _Projection:
    """The least weighted change that removes a residual, from [δI M'; M -δI]."""

    def __init__(self, equations: Sequence[Row], weights: Floats) -> None:
        m, n = len(equations), len(weights)
        i = np.repeat(np.arange(m), [len(row) for row in equations])
        j = np.array([j for row in equations for j in row], dtype=np.int64)
        values = floats([a for row in equations for a in row.values()]) * weights[j]
        norms = np.sqrt(np.bincount(i, values * values, m))
        self.weights, self.scales = weights, 1 / np.where(norms > 0, norms, 1)
        self.matrix = sparse.csr_array((values * self.scales[i], (i, j)), shape=(m, n))
        signs, every = np.repeat(np.array([1, -1], np.int8), (n, m)), np.arange(n + m)
        entries = np.r_[values * self.scales[i], DAMPING * signs]
        upper = sparse.csc_array((entries, (np.r_[j, every], np.r_[n + i, every])))
        pattern = Pattern(upper.indptr.astype(np.uint32), upper.indices.astype(np.uint32), signs)
        self.backend = get_backend("native", pattern, FLOAT64, FactorOptions())
        try:
            self.backend.analyse(pattern, FLOAT64, FactorOptions())
            self.ready = self.backend.factor_flops < MAX_FLOPS and self.backend.factor(upper.data)
        except TooLargeError:
            self.ready = False

    def step(self, residual: Floats) -> Floats | None:
        if not self.ready:
            return None
        n = len(self.weights)
        target, step = residual * self.scales, np.zeros(n)
        with np.errstate(all="ignore"):
            for _ in range(4):
                vectors = np.r_[np.zeros(n), target - self.matrix @ step][None]
                self.backend.solve(vectors)
                step += vectors[0, :n]
        return step * self.weights if np.isfinite(step).all() else None
