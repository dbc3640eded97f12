"""Conjugate gradients, for the part Δρ of a matrix variable's weights that dᵢdⱼ leaves.

The Schur system solves with the weights dᵢdⱼ. Let T be its map from c to w, which is positive
semidefinite. The true w solves (T⁻¹ + Δρ)w = T⁻¹w₀, with T as the preconditioner. T⁻¹ is only
needed on combinations of vectors that T has produced, so a step costs one solve.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from anycone.precision import Array, Precision, Scalar, kernel, like

STEPS = 5000
"""The most steps for one right-hand side."""
PATIENCE = 200
"""The steps after which, and as many again as came before, an error that has not halved stands."""


class ConjugateGradients:
    """Works on rows [y; w], where y has ``order`` entries."""

    def __init__(self, precision: Precision, order: int, excess: Array) -> None:
        self._precision, self._order, self._excess = precision, order, excess
        self._given, self._z, self._p = precision.zeros((3, 1, order + len(excess)))
        self._h = precision.zeros(len(excess))

    def correct(
        self, solve: Callable[[Array, Array], bool], x: Array, tolerance: Scalar
    ) -> tuple[Scalar, int]:
        """Turn x, found with dᵢdⱼ, into the solution with ρ. Returns its error and the steps.

        The last step is a whole one, x + Tr, after which the residual is -Δρ·Tr. That is the
        measure of error, since r keeps a part that T maps to zero.
        """
        order, excess, zero = self._order, self._excess, self._precision.scalar(0)
        r, z, p = self._given[0, order:], self._z[0], self._p[0]
        error = best = _left_over(excess, x[order:], r)
        steps, gained, product = 0, 0, zero
        while error > tolerance:
            if not solve(self._given, self._z):
                return self._precision.scalar(math.inf), steps
            steps, error = steps + 1, _left_over(excess, z[order:], r[:0])
            if 2 * error < best:
                best, gained = error, steps
            if not error > tolerance:
                add(z, x)
            elif steps >= min(STEPS, 2 * gained + PATIENCE):
                break
            elif not (product := _step(excess, product, z, r, p, self._h, x)) > 0:
                add(z, x)
                _left_over(excess, z[order:], r)
        return error / tolerance, steps


@kernel
def _left_over(excess: Array, w: Array, out: Array) -> Scalar:
    """The largest entry of -Δρ·w, which is written to ``out`` unless that is empty."""
    largest = like(w, 0)
    for i in range(len(w)):
        largest = max(largest, abs(excess[i] * w[i]))
    for i in range(len(out)):
        out[i] = -excess[i] * w[i]
    return largest


@kernel
def add(z: Array, x: Array) -> None:
    """x += z."""
    for i in range(len(x)):
        x[i] += z[i]


@kernel
def _step(excess: Array, last: Scalar, z: Array, r: Array, p: Array, h: Array, x: Array) -> Scalar:
    """One step, with z = Tr and h = T⁻¹p. Returns r'z, or zero if rounding allows no step."""
    order = len(x) - len(r)
    product = curvature = zero = like(x, 0)
    for i in range(len(r)):
        product += r[i] * z[order + i]
    beta = product / last if last > 0 else zero
    for i in range(len(p)):
        p[i] = z[i] + beta * p[i] if last > 0 else z[i]
    for i in range(len(r)):
        h[i] = r[i] + beta * h[i] if last > 0 else r[i]
        curvature += p[order + i] * (h[i] + excess[i] * p[order + i])
    if not (product > 0 and curvature > 0):
        return zero
    alpha = product / curvature
    for i in range(len(x)):
        x[i] += alpha * p[i]
    for i in range(len(r)):
        r[i] -= alpha * (h[i] + excess[i] * p[order + i])
    return product
