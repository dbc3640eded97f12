"""Superlinear convergence on curved cones, for solves that want many digits.

Mehrotra's steps stay far from the central path. There they gain about a digit each, and leave x
and z with half the digits of the gap. At a distance δ from the path, a pure centring step squares
δ and a step with σ ≈ δ keeps it, so taking the two in turn doubles the digits that each pair gains.
"""

from __future__ import annotations

from anycone.ipm.residuals import Measures
from anycone.ipm.steps import StepRule
from anycone.ipm.variables import Variables
from anycone.precision import Scalar, like, sqrt


class Endgame:
    """Chooses σ near a solution. Where that does not pay, it stands back for longer each time."""

    def __init__(self, rule: StepRule) -> None:
        self._rule = rule
        self._centrings, self._pause, self._next_pause = 0, 0, 3

    def sigma(self, measures: Measures, affine: Variables, alpha: Scalar) -> Scalar | None:
        """σ after an affine step of length α, or None to leave the choice to Mehrotra's rule."""
        error = max(measures.gap, measures.primal_residual, measures.dual_residual)
        if not 10_000 * error < 1:
            return None
        if self._pause:
            self._pause -= 1
            return None
        distance = self._rule.distance(affine, 0 * alpha)
        if self._centrings < 5 and distance > (1 if self._centrings else error):
            self._centrings += 1
            return like(alpha, 1)
        self._centrings = 0
        if 20 * (1 - alpha) < 1:
            return sqrt(max(1 - alpha, error * error))
        self._pause, self._next_pause = self._next_pause, 2 * self._next_pause
        return None

    def length(self, step: Variables, sigma: Scalar) -> Scalar:
        """The whole step if there is room for it, since a shorter one spoils the centring."""
        one = like(sigma, 1)
        return min(one, self._rule.to_boundary(step, 2 * one) * (1 - min(one / 10, sigma / 3)))
