"""Moving a point a short way, so that it satisfies linear equations exactly."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq

from anycone.verification.elimination import Row, solve_exactly
from anycone.verification.numbers import Floats, floats, largest, rationals
from anycone.verification.semidefinite import magnitude
from anycone.verification.statement import Rationals, Tick, Triplets

LIGHTEST = 1e-5
"""The least weight of an unknown: the normal equations square it, and must still see it."""
DENSE_COLUMN = 2000
"""Longer columns would fill the normal equations, so only the exact step moves them."""
ENOUGH = 80
"""The bits by which projection tries to shrink the residual."""


def rows_of(matrix: Triplets, offset: int = 0) -> list[Row]:
    """The matrix row by row, with ``offset`` added to each column number."""
    rows: list[Row] = [{} for _ in range(matrix.shape[0])]
    columns = (matrix.columns + offset).tolist()
    for i, j, a in zip(matrix.rows.tolist(), columns, matrix.values, strict=True):
        rows[i][j] = a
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
        return np.array(rhs, dtype=object) - np.array(sums, dtype=object)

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
    change = solve_exactly(equations, list(residual), np.log2(weights).tolist(), slack, tick)
    if change is None:
        return None
    v = v.copy()
    for j, amount in change.items():
        v[j] += amount
    return v


class _Projection:
    """The least weighted change that removes a residual, by regularised normal equations."""

    def __init__(self, equations: Sequence[Row], weights: Floats) -> None:
        import qdldl
        from scipy import sparse

        counts = [len(row) for row in equations]
        i = np.repeat(np.arange(len(equations)), counts)
        j = np.array([j for row in equations for j in row], dtype=np.int64)
        self.weights = weights * (np.bincount(j, minlength=len(weights)) <= DENSE_COLUMN)
        values = floats([a for row in equations for a in row.values()]) * self.weights[j]
        norms = np.sqrt(np.bincount(i, values * values, len(equations)))
        self.scales = 1 / np.where(norms > 0, norms, 1)
        shape = len(equations), len(weights)
        self.matrix = sparse.csr_array((values * self.scales[i], (i, j)), shape=shape)
        normal = self.matrix @ self.matrix.T + 1e-14 * sparse.eye_array(len(equations))
        try:
            self.factor = qdldl.Solver(sparse.csc_matrix(normal))
        except (RuntimeError, ValueError):
            self.factor = None

    def step(self, residual: Floats) -> Floats | None:
        if self.factor is None:
            return None
        target, step = residual * self.scales, np.zeros(len(self.weights))
        with np.errstate(all="ignore"):
            for _ in range(4):
                step += self.matrix.T @ self.factor.solve(target - self.matrix @ step)
        return step * self.weights if np.isfinite(step).all() else None
