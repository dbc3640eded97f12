"""Termination: when a run of the loop is finished, and which iterates are worth keeping."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from anycone.ipm.residuals import Measures
from anycone.ipm.tolerances import Tolerances
from anycone.precision import Array, Precision, Scalar
from anycone.solution import Status

OUTCOMES = (Status.SOLVED, Status.PRIMAL_INFEASIBLE, Status.DUAL_INFEASIBLE)


class Candidate(NamedTuple):
    """An iterate [x, z, s, τ, κ], with its error as an answer of the kind ``outcome``."""

    outcome: Status
    error: Scalar
    v: Array
    measures: Measures
    precision: Precision


def error_as(outcome: Status, measures: Measures) -> Scalar:
    """The largest relative error of an iterate, read as an answer of this kind."""
    if outcome is Status.SOLVED:
        return max(measures.gap, measures.primal_residual, measures.dual_residual)
    if outcome is Status.PRIMAL_INFEASIBLE:
        return measures.primal_certificate
    return measures.dual_certificate


def meets(outcome: Status, measures: Measures, tolerances: Tolerances) -> bool:
    """Whether an iterate passes as an answer of this kind."""
    if outcome is not Status.SOLVED:
        return error_as(outcome, measures) < tolerances.infeasibility
    return (
        measures.gap < tolerances.gap
        and measures.primal_residual < tolerances.feasibility
        and measures.dual_residual < tolerances.feasibility
        and measures.kappa_over_tau <= 1
    )


class Monitor:
    """Watches one run of the loop.

    ``report`` is told of each iterate and may end the run with a status. ``confirm`` measures a
    candidate on the problem as stated, where that differs from the problem in the loop.
    """

    def __init__(
        self,
        precision: Precision,
        tolerances: Tolerances,
        safe: bool,
        last: bool,
        report: Callable[[Array, Measures, Scalar], Status | None],
        confirm: Callable[[Candidate], Candidate],
        iteration: int,
    ) -> None:
        self._precision, self._tolerances, self._safe = precision, tolerances, safe
        self._report, self._confirm = report, confirm
        self.iteration = iteration - 1
        self.best: dict[Status, Candidate] = {}
        """The best iterate so far for each kind of answer."""
        self.sound: Array | None = None
        """The last iterate whose residuals still fell in step with μ: where to resume from."""
        self._hopeless = not last and min(tolerances[:2]) < precision.eps_power(7, 8)
        self._firm = max(tolerances.infeasibility / 10_000, precision.eps_power(7, 8))
        self._drift = self._least_mu = self._lowest = precision.scalar(math.inf)
        self._idle = self._unsound = 0

    def check(self, v: Array, measures: Measures, alpha: Scalar) -> Status | None:
        """The status that the run ends with at this iterate, or None to go on."""
        self.iteration += 1
        if not 0 < measures.mu + measures.size_x + measures.size_z + measures.gap < math.inf:
            return self._give_up(Status.NUMERICAL_ERROR)
        stop = self._report(v, measures, alpha)
        copy, gained = v.copy(), False
        for outcome in OUTCOMES if measures.kappa_over_tau > 1 else OUTCOMES[:1]:
            error, known = error_as(outcome, measures), self.best.get(outcome)
            if not error < math.inf:
                continue
            candidate = Candidate(outcome, error, copy, measures, self._precision)
            # A certificate that keeps improving fast is followed further: the direction of a
            # very distant solution looks like one for a while.
            converging = known is None or 2 * error < known.error
            doubtful = self._safe and outcome.infeasible and converging and error > self._firm
            if meets(outcome, measures, self._tolerances) and not doubtful:
                candidate = self._confirm(candidate)
                if meets(outcome, candidate.measures, self._tolerances):
                    self.best[outcome] = candidate
                    return outcome
            if known is None or candidate.error < known.error:
                gained |= known is None or 10 * candidate.error < 9 * known.error
                self.best[outcome] = candidate
        if stop:
            return stop
        return self._give_up(Status.INSUFFICIENT_PROGRESS) if self._stalled(copy, measures, gained) else None

    def _stalled(self, v: Array, measures: Measures, gained: bool) -> bool:
        """In exact arithmetic the residuals fall as μ does. Rounding shows as drift from that."""
        drift = max(measures.size_x, measures.size_z) / measures.negligible
        if drift < 30 * self._drift:
            self.sound, self._unsound = v, 0
            self._drift = drift if self._drift == math.inf else max(min(drift, 2 * self._drift), self._drift)
        else:
            self._unsound += 1
        if gained or (not self._unsound and 2 * measures.mu < self._least_mu):
            self._idle, self._least_mu = 0, measures.mu
        else:
            self._idle += 1
        if self._unsound:
            return self._hopeless or self._idle >= 3
        return self._idle >= 15

    def _give_up(self, status: Status) -> Status:
        return status
