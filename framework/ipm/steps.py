"""How far to go along a step."""

from __future__ import annotations

import math
from typing import NamedTuple

from anycone.cones.linear import NonnegativeBatch
from anycone.cones.product import ProductCone
from anycone.ipm.variables import Variables
from anycone.precision import Array, Precision, Scalar, kernel, like, log
from anycone.settings import StepSettings


class Move(NamedTuple):
    """A step's length and centring parameter, and whether its linear solve was accurate."""

    alpha: Scalar
    sigma: Scalar
    accurate: bool = True


class StepRule:
    """Step lengths from the iterate ``point``."""

    def __init__(
        self, cones: ProductCone, point: Variables, precision: Precision, settings: StepSettings
    ) -> None:
        self._v, self._degree = point.all, cones.degree + 1
        self._batches = [(k, batch, *point.parts[k]) for k, batch in enumerate(cones.active)]
        self.polyhedral = all(isinstance(batch, NonnegativeBatch) for batch in cones.active)
        one = precision.scalar(1)
        self.enough = 9 * one / 10 if self.polyhedral else one
        """A step this long needs no further corrector."""
        self._widest, self._share = (one / 100, one / 3) if self.polyhedral else (one / 10, one)
        self._narrowest = min(precision.eps_power(1, 4), self._widest)
        if settings.step_fraction is not None:
            self._widest = self._narrowest = 1 - precision.scalar(settings.step_fraction)

    def to_boundary(self, step: Variables, limit: Scalar) -> Scalar:
        """The longest step, up to ``limit``, that stays in the cones."""
        alpha = _scalar_step(self._v, step.all, limit)
        for k, batch, s, z in self._batches:
            ds, dz = step.parts[k]
            alpha = batch.step_length(s, z, ds, dz, alpha)
        return alpha

    def shortened(self, boundary: Scalar, sigma: Scalar) -> Scalar:
        """A step that stops short of the ``boundary``, by a margin that vanishes as μ does.

        The product that blocks the step shrinks by about the margin, and μ by 1 - α(1 - σ).
        Keeping the two in proportion keeps the iterate near the central path.
        """
        margin = (1 - boundary * (1 - sigma)) * self._share
        return (1 - min(max(margin, self._narrowest), self._widest)) * boundary

    def centred(self, step: Variables, alpha: Scalar) -> Scalar:
        """Backtrack from α until the new iterate is near the central path, or hardly further."""
        radius = max(like(alpha, self._degree), 11 * self.distance(step, 0 * alpha) / 10)
        for _ in range(40):
            if self.distance(step, alpha) < radius:
                break
            alpha = 4 * alpha / 5
        return alpha

    def distance(self, step: Variables, alpha: Scalar) -> Scalar:
        """The barriers plus (ν + 1)·log μ after a step: zero on the central path, else more."""
        distance = _scalar_barrier(self._v, step.all, len(step.s), self._degree, alpha)
        for k, batch, s, z in self._batches:
            distance += batch.barrier(s, z, *step.parts[k], alpha)
        return distance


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
