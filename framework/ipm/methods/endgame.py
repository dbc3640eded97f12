"""Superlinear convergence on curved cones, for solves that want many digits.

Mehrotra's steps stay far from the central path. There they gain about a digit each, and leave x
and z with half the digits of the gap. At a distance δ from the path, a pure centring step squares
δ and a step with σ ≈ δ keeps it, so taking the two in turn doubles the digits that each pair gains.
"""

from __future__ import annotations

from anycone.ipm.state import State
from anycone.precision import Scalar, sqrt

NEAR = 10_000
"""The endgame begins once every error is under one over this."""

CENTRINGS = 5
"""The most centring steps in a row."""

LONG_STEP = 20
"""Centring has paid if the affine step then falls short of one by less than one over this."""


class Endgame:
    """Chooses σ near a solution. Where that does not pay, it stands back for longer each time."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._centrings, self._pause, self._next_pause = 0, 0, 3

    def sigma(self, alpha: Scalar) -> Scalar | None:
        """σ after an affine step of length α, or None to leave the choice to Mehrotra's rule."""
        state, measures = self._state, self._state.measures
        error = max(measures.gap, measures.primal_residual, measures.dual_residual)
        if not NEAR * error < 1:
            return None
        if self._pause:
            self._pause -= 1
            return None
        distance = state.distance(state.affine, 0 * alpha)
        if self._centrings < CENTRINGS and distance > (1 if self._centrings else error):
            self._centrings += 1
            return state.one
        self._centrings = 0
        if LONG_STEP * (1 - alpha) < 1:
            return sqrt(max(1 - alpha, error * error))
        self._pause, self._next_pause = self._next_pause, 2 * self._next_pause
        return None

    def look_ahead(self) -> None:
        """Find the boundary even where it lies past the end of the combined step."""
        state = self._state
        state.combined.reach = state.reach(state.combined, 2 * state.one)

    def length(self, sigma: Scalar) -> Scalar:
        """The whole step if there is room for it, since a shorter one spoils the centring."""
        one, reach = self._state.one, self._state.combined.reach
        return min(one, reach * (1 - min(one / 10, sigma / 3)))
