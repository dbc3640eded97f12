"""The default rule for what is reported. docs/statuses.md gives it in words.

A point counts as soon as it passes the tests. A certificate with error ε only shows that no
solution is smaller than 1/ε, so it is followed, up the ladder if need be, until it is decisive.
Where the data was rounded, nothing that rests on its last bits may overturn what was found above
them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from anycone.data import Point
from anycone.ipm.residuals import Measures
from anycone.ipm.state import State
from anycone.ipm.termination.candidates import CERTIFICATES, SOLVED, Candidate
from anycone.ipm.termination.clear_cut import is_clear_cut
from anycone.ipm.termination.messages import Reason
from anycone.ipm.termination.paper import PaperRule
from anycone.ipm.termination.rounding import FLOAT64_DIGITS, Rounding, holds_data
from anycone.ipm.termination.tolerances import Tolerances
from anycone.precision import Scalar
from anycone.problem import Problem
from anycone.solution import Status

HORIZON = "1e-54"
"""A certificate with a smaller error than this and than tol² is decisive. It is qd's reach."""

SETTLING = 100
"""A certificate has settled if κ lost under a fifth while κ/τ grew by this factor."""

TURNING = 10
"""Certificates are withdrawn once κ/τ has fallen from its peak by this factor."""

BLUR = 100
"""The rounding of the data may excuse a gap of at most this many tolerances."""


class Rule(PaperRule):
    """``restate`` gives a candidate's vectors in the problem's terms, read as any outcome."""

    def __init__(
        self,
        tolerances: Tolerances,
        confirm: Callable[[Candidate], Candidate],
        problem: Problem,
        restate: Callable[[Candidate, Status], Point],
    ) -> None:
        super().__init__(tolerances, confirm)
        self._problem, self._restate = problem, restate
        self._seen_certificate = False
        self._bar: Candidate | None = None
        """A certificate that only the rounding of the data kept from its tolerance."""

    @property
    def doubtful(self) -> bool:  # type: ignore[override]
        """Whether a certificate appeared, and has neither settled nor given way to a solution."""
        return self._seen_certificate and self._settled_certificate() is None

    def begin(self, state: State) -> None:
        super().begin(state)
        self._trail: list[tuple[Scalar, Scalar]] = []
        """κ/τ and κ, since κ/τ last rose above one."""

    def conclude(self, status: Status) -> tuple[Status, Candidate | None]:
        if status.stalled:
            if certificate := self._settled_certificate():
                self.reason = Reason.LAST_DIGITS
                return certificate.outcome, certificate
            if point := self._within_rounding():
                self.reason = self.reason or Reason.BLURRED
                return SOLVED, point
        return super().conclude(status)

    def _outcomes(self, measures: Measures) -> tuple[Status, ...]:
        ratio, trail = measures.kappa_over_tau, self._trail
        if ratio > 1:
            trail.append((ratio, measures.kappa))
            if TURNING * ratio > max(trail)[0]:
                return (SOLVED, *CERTIFICATES)
        elif not trail:
            return (SOLVED,)
        else:
            trail.clear()
        for outcome in CERTIFICATES:
            self.best.pop(outcome, None)
            self._own.pop(outcome, None)
        return (SOLVED,)

    def _annotated(self, candidate: Candidate) -> Candidate:
        if candidate.outcome is SOLVED:
            return candidate
        ratio, kappa = self._trail[-1]
        before = [earlier for then, earlier in self._trail if SETTLING * then < ratio]
        known = self.best.get(candidate.outcome)
        # A run that resumes near its end has no trail of its own yet.
        settled = 5 * kappa > 4 * before[-1] if before else bool(known and known.settled)
        return candidate._replace(settled=bool(settled))

    def _verdict(self, candidate: Candidate) -> Status | None:
        if candidate.outcome is not SOLVED:
            plausible = candidate.error < self.tolerances.reduced
            return self._certificate(candidate) if plausible else None
        if not candidate.meets(self.tolerances):
            return None
        if self._bar is None:
            return self._accept(candidate)
        self.best = {self._bar.outcome: self._bar._replace(settled=False)}
        return self._undecided(Reason.HUGE_BY_ROUNDING)

    def _certificate(self, candidate: Candidate) -> Status | None:
        self._seen_certificate = True
        passes = candidate.meets(self.tolerances)
        if self._rounding:
            certificate = self._restate(candidate, candidate.outcome)
            point = self._passing(SOLVED, self._exact.loosened())
            near = point and self._restate(point, SOLVED)
            if point and self._rounding.explains(certificate, near, True):
                self.best = {SOLVED: point}
                return self._undecided(Reason.EDGE)
            if self._rounding.explains(certificate, None, True):
                return None
            far = self._restate(candidate, SOLVED)
            if candidate.settled and self._rounding.explains(certificate, far, False):
                if passes:
                    return self._accept(candidate, Reason.UP_TO_ROUNDING)
                self._bar = candidate
        if not passes:
            return None
        precision, tolerance = candidate.precision, self.tolerances.infeasibility
        if candidate.error < min(tolerance * tolerance, precision.scalar(HORIZON)):
            return self._accept(candidate, None if candidate.settled else Reason.WEAK)
        if (
            candidate.settled
            and is_clear_cut(self._state.data, candidate)
            and holds_data(self._problem, precision)
        ):
            return self._accept(candidate)
        return None

    def _undecided(self, reason: Reason) -> Status:
        self.final, self.reason = True, reason
        return Status.INSUFFICIENT_PROGRESS

    @cached_property
    def _rounding(self) -> Rounding | None:
        """The data's uncertainty; None if it is exact, or the tolerance asks to take it so."""
        return Rounding.of(self._problem) if self._exact.digits <= FLOAT64_DIGITS else None

    def _settled_certificate(self) -> Candidate | None:
        """With no digits left, a certificate stands if it passes, has settled and is the data's."""
        for outcome in CERTIFICATES:
            found = self._passing(outcome, self._exact)
            if found and found.settled:
                rounding = self._rounding
                if not (rounding and rounding.explains(self._restate(found, outcome), None, True)):
                    return found
        return None

    def _within_rounding(self) -> Candidate | None:
        """The best point, if it is a solution but for what the data's rounding does to its gap."""
        point = self._passing(SOLVED, self._exact.loosened())
        if point is None or not self._rounding:
            return None
        precision, measures = point.precision, point.measures
        tolerances = self._exact.rounded(precision)
        with precision.active():
            blur = precision.scalar(self._rounding.blur(self._restate(point, SOLVED)))
            excuse = min(blur / measures.objective_scale, BLUR * tolerances.gap)
            gap = max(measures.gap - excuse, precision.eps)
        point = point.remeasured(measures._replace(gap=gap))
        return point if point.meets(tolerances) else None
