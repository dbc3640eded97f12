"""How far to go along a step."""

from __future__ import annotations

import math

from anycone.cones.linear import NonnegativeBatch
from anycone.cones.product import ProductCone
from anycone.ipm.variables import Variables
from anycone.knobs import K
from anycone.precision import Array, Precision, Scalar, kernel, like, log
from anycone.settings import StepSettings


class StepRule:
    """Step lengths from the iterate ``point``."""

    def __init__(
        self, cones: ProductCone, point: Variables, precision: Precision, settings: StepSettings
    ) -> None:
        self._cones, self._point = cones, point
        self._active = [
            (k, batch, *point.parts[k]) for k, batch in enumerate(cones.batches) if batch.degree
        ]
        self._one = one = precision.scalar(1)
        self.polyhedral = all(isinstance(part[1], NonnegativeBatch) for part in self._active)
        self._widest = one * (K.cap if self.polyhedral else K.capc)
        self._narrowest = min(precision.eps_power(1, 4), self._widest)
        if settings.step_fraction is not None:
            self._widest = self._narrowest = 1 - precision.scalar(settings.step_fraction)

    def to_boundary(self, step: Variables, limit: Scalar) -> Scalar:
        """The longest step, up to ``limit``, that stays in the cones."""
        alpha = _scalar_step(self._point.all, step.all, limit)
        for k, batch, s, z in self._active:
            alpha = batch.step_length(s, z, *step.parts[k], alpha)
        return alpha

    def shortened(self, boundary: Scalar, sigma: Scalar) -> Scalar:
        """A step that stops short of the ``boundary``, by a margin that vanishes as μ does.

        The product that blocks the step shrinks by about the margin, and μ by 1 - α(1 - σ).
        Keeping the two in proportion keeps the iterate near the central path.
        """
        decrease = 1 - min(boundary, self._one) * (1 - sigma)
        margin = min(max(K.gamma * decrease, self._narrowest), self._widest)
        return (1 - margin) * min(boundary, self._one)

    def centred(self, step: Variables, alpha: Scalar) -> Scalar:
        """Backtrack from α until the new iterate is in a neighbourhood of the central path."""
        degree = self._cones.degree + 1
        for _ in range(40):
            distance = _scalar_barrier(self._point.all, step.all, len(step.s), degree, alpha)
            for k, batch, s, z in self._active:
                distance += batch.barrier(s, z, *step.parts[k], alpha)
            if distance < K.near * degree:
                break
            alpha = 4 * alpha / 5
        return alpha


@kernel
def _scalar_step(v: Array, step: Array, limit: Scalar) -> Scalar:
    """The longest step that keeps τ and κ nonnegative."""
    for k in range(len(v) - 2, len(v)):
        if v[k] + limit * step[k] < 0:
            limit = -v[k] / step[k]
    return limit


@kernel
def _scalar_barrier(v: Array, step: Array, m: int, degree: int, alpha: Scalar) -> Scalar:
    """(ν + 1)·log μ - log τκ, after the step."""
    k = len(v) - 2
    pair = total = (v[k] + alpha * step[k]) * (v[k + 1] + alpha * step[k + 1])
    for i in range(k - m, k):
        total += (v[i] + alpha * step[i]) * (v[i - m] + alpha * step[i - m])
    if not (pair > 0 and total > 0):
        return like(alpha, math.inf)
    return degree * log(total / degree) - log(pair)
