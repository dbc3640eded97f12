"""Termination: when a run of the loop is finished, and which iterates are worth keeping."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from anycone.ipm.residuals import Measures
from anycone.ipm.steps import Move
from anycone.ipm.tolerances import Tolerances
from anycone.precision import Array, Precision, Scalar
from anycone.solution import Status

SOLVED = Status.SOLVED
OUTCOMES = (SOLVED, Status.PRIMAL_INFEASIBLE, Status.DUAL_INFEASIBLE)


class Candidate(NamedTuple):
    """An iterate [x, z, s, τ, κ], with its error as an answer of the kind ``outcome``."""

    outcome: Status
    error: Scalar
    v: Array
    measures: Measures
    precision: Precision

    def meets(self, tolerances: Tolerances) -> bool:
        """Whether it passes as an answer of its kind."""
        if self.outcome is not SOLVED:
            return self.error < tolerances.infeasibility
        measures = self.measures
        return (
            measures.gap < tolerances.gap
            and measures.primal_residual < tolerances.feasibility
            and measures.dual_residual < tolerances.feasibility
            and measures.kappa_over_tau <= 1
        )


def candidate_of(outcome: Status, v: Array, measures: Measures, precision: Precision) -> Candidate:
    """An iterate read as an answer of this kind."""
    if outcome is SOLVED:
        error = max(measures.gap, measures.primal_residual, measures.dual_residual)
    elif outcome is Status.PRIMAL_INFEASIBLE:
        error = measures.primal_certificate
    else:
        error = measures.dual_certificate
    return Candidate(outcome, error, v, measures, precision)


class Monitor:
    """Watches one run of the loop.

    ``report`` is told of each iterate and may end the run with a status. ``confirm`` measures a
    candidate on the problem as stated, where that differs from the problem in the loop. ``last``
    says that no higher precision follows.
    """

    def __init__(
        self,
        precision: Precision,
        tolerances: Tolerances,
        safe: bool,
        last: bool,
        report: Callable[[Array, Measures, Move], Status | None],
        confirm: Callable[[Candidate], Candidate],
    ) -> None:
        self._precision, self._tolerances = precision, tolerances
        self._report, self._confirm = report, confirm
        self.best: dict[Status, Candidate] = {}
        """The best iterate so far for each kind of answer."""
        self.sound: Array | None = None
        """Where to resume: the last iterate that rounding had not spoilt and that gave a step."""
        self.wandering = False
        """Whether several iterations have passed without a gain, as when the corrector cycles."""
        self._pending: Array | None = None
        self._reach = reach = precision.eps_power(7, 8)
        self._out_of_reach = not last and min(tolerances.gap, tolerances.feasibility) < reach
        self._firm = max(tolerances.infeasibility * tolerances.infeasibility, reach)
        if not safe:
            self._firm = math.inf
        self._least_mu = self._allowed_x = self._allowed_z = precision.scalar(math.inf)
        self._loosest = max(tolerances[:3])
        self._idle, self._peak = 0, 1

    def check(self, v: Array, measures: Measures, move: Move) -> Status | None:
        """The status that the run ends with at this iterate, or None to go on."""
        self.sound = self._pending
        if not 0 < measures.mu + measures.size_x + measures.size_z + measures.gap < math.inf:
            return Status.NUMERICAL_ERROR
        stop = self._report(v, measures, move)
        paced, outcomes = self._keeps_pace(measures, move), self._outcomes(measures.kappa_over_tau)
        v, best, gained, sound = v.copy(), self.best, False, paced
        for outcome in outcomes:
            candidate = candidate_of(outcome, v, measures, self._precision)
            error, known = candidate.error, best.get(outcome)
            if outcome is not SOLVED and not error < math.inf:
                continue
            sound = sound and error >= self._reach
            # The direction of a very distant solution looks like a certificate for a while, so
            # a certificate is followed for as long as rounding allows.
            doubtful = outcome is not SOLVED and paced and error > self._firm
            if error < self._loosest and not doubtful and candidate.meets(self._tolerances):
                candidate = self._confirm(candidate)
                if candidate.meets(self._tolerances):
                    best[outcome] = candidate
                    return outcome
            if known is None or candidate.error < known.error:
                gained = gained or known is None or 10 * candidate.error < 9 * known.error
                best[outcome] = candidate
        if stop:
            return stop
        if sound:
            self._pending = v
        if gained or (sound and 2 * measures.mu < self._least_mu):
            self._idle, self._least_mu = 0, measures.mu
        else:
            self._idle += 1
        self.wandering = self._idle >= 6
        if self._idle >= (20 if sound else 0 if self._out_of_reach else 3):
            return Status.INSUFFICIENT_PROGRESS
        return None

    def _outcomes(self, kappa_over_tau: Scalar) -> tuple[Status, ...]:
        """The kinds of answer in view. Certificates are dropped when κ/τ turns back."""
        self._peak = max(self._peak, kappa_over_tau) if kappa_over_tau > 1 else 1
        if kappa_over_tau > 1 and 10 * kappa_over_tau > self._peak:
            return OUTCOMES
        if len(self.best) > 1:
            self.best = {SOLVED: self.best[SOLVED]}
        return OUTCOMES[:1]

    def _keeps_pace(self, measures: Measures, move: Move) -> bool:
        """Whether the residuals fall as in exact arithmetic, by 1 - α(1 - σ) a step."""
        if self._least_mu == math.inf:
            self._allowed_x, self._allowed_z = measures.size_x, measures.size_z
            return True
        decrease = 1 - move.alpha * (1 - move.sigma)
        self._allowed_x = max(decrease * self._allowed_x, measures.negligible)
        self._allowed_z = max(decrease * self._allowed_z, measures.negligible)
        return (
            measures.size_x < 30 * self._allowed_x
            and measures.size_z < 30 * self._allowed_z
            and (move.accurate or 10 * move.alpha > 1)
        )
