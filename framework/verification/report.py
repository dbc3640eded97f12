"""``Report``: what was proved about a problem, and what that says of an answer."""

from __future__ import annotations

import math
import os
from fractions import Fraction
from functools import cached_property
from typing import Any

from gmpy2 import mpq

from anycone.verification.checker.bounds import Findings
from anycone.verification.checker.statement import Statement
from anycone.verification.claim import Claim
from anycone.verification.measurement import Measurement
from anycone.verification.numbers import decimal_text, exponent, fraction, is_short, ratio_text
from anycone.verification.proof_file import write_proof


class Report:
    """The result of ``verify`` or ``check_proof``. ``str(report)`` says it in plain words."""

    lower: Fraction | float
    upper: Fraction | float
    """lower ≤ optimal value ≤ upper, in the problem's own sense and with its constant."""
    reasons: dict[str, str]
    """Why ``lower`` or ``upper`` is infinite, under that name."""
    exact: Fraction | None
    """The optimal value, if the bounds meet."""
    infeasible: str | None
    """``primal`` or ``dual``, if that problem is proved to have no feasible point."""
    claimed_status: str | None
    claimed_objective: Fraction | None
    confirmed: bool
    """The claimed infeasibility is proved, or the claimed objective is, to within ``tol``."""
    refuted: bool
    """The claimed status is proved false, or the claimed objective off by more than ``tol``."""
    digits: int | float
    """The claimed objective's proved digits (decimal places, if the optimum may be zero)."""
    measured: Measurement
    """The errors of the answer's own vectors."""
    tol: Fraction

    def __init__(
        self,
        data: Statement,
        findings: Findings,
        claim: Claim,
        measured: Measurement,
        tol: Any,
        missing: dict[str, str],
    ) -> None:
        self._data, self._accepted, self._claim = data, findings.accepted, claim
        self.measured, self.tol = measured, fraction(tol)
        sense, constant = data.problem.sense, data.problem.constant
        ends = [
            sense * v if isinstance(v, float) else fraction(sense * v + constant)
            for v in findings[:2]
        ]
        self.lower, self.upper = ends[::sense]
        self.exact = ends[0] if ends[0] == ends[1] and isinstance(ends[0], Fraction) else None
        found = self._accepted
        self.infeasible = "primal" if "farkas" in found else "dual" if "ray" in found else None
        names = ("lower", "upper")[::sense]
        self.reasons = {
            name: self._outcome() or findings.rejected.get(role) or missing[role]
            for name, role, end in zip(names, ("dual", "primal"), ends, strict=True)
            if isinstance(end, float)
        }
        self.claimed_status, self.claimed_objective = claim.status, fraction(claim.objective)
        if claim.objective is None and not claim.infeasible and not self._plain_certificate():
            values = (measured.objective, measured.dual_objective)
            self.claimed_objective = next((v for v in values if v is not None), None)
        self.confirmed = self.refuted = False
        self.digits = 0
        self._verdict = self._judge()

    @cached_property
    def x(self) -> tuple[Fraction, ...] | None:
        """The feasible x behind its bound, optimal if ``exact``; or the ray if dual infeasible."""
        witness = self._accepted.get("ray") or self._accepted.get("primal")
        return None if witness is None else tuple(map(fraction, witness.x))

    @cached_property
    def z(self) -> tuple[Fraction, ...] | None:
        """The z behind its bound, or the certificate; on ``root2_rows``, √2 times that."""
        witness = self._accepted.get("farkas") or self._accepted.get("dual")
        return None if witness is None else tuple(map(fraction, witness.y))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof, for ``check_proof``."""
        write_proof(path, self._data, self._accepted, self._claim, self.tol)

    def to_dict(self) -> dict[str, Any]:
        """The report in JSON's types. Exact numbers are strings: ``p/q``, ``inf`` or ``-inf``."""
        measured = {
            name: {
                "absolute": decimal_text(misfit.absolute, 3),
                "relative": decimal_text(misfit.relative, 3),
                "worst": [[row, decimal_text(error, 3)] for row, error in misfit.worst],
            }
            for name, misfit in self.measured.misfits.items()
        }
        return {
            "verdict": self._word(),
            "confirmed": self.confirmed,
            "refuted": self.refuted,
            "digits": "inf" if self.digits == math.inf else self.digits,
            "lower": ratio_text(self.lower),
            "upper": ratio_text(self.upper),
            "lower_decimal": decimal_text(self.lower, self._shown(), -1),
            "upper_decimal": decimal_text(self.upper, self._shown(), 1),
            "exact": ratio_text(self.exact),
            "infeasible": self.infeasible,
            "reasons": dict(self.reasons),
            "claimed_status": self.claimed_status,
            "claimed_objective": ratio_text(self.claimed_objective),
            "tol": decimal_text(self.tol, 3),
            "measured": measured,
            "text": str(self),
        }

    def __str__(self) -> str:
        lines = [self._verdict, self._proved()]
        if not self.infeasible:
            lines += [f"No finite {name} bound: {why}." for name, why in self.reasons.items()]
        if self.refuted and self.measured.gap and (self.measured.error or 0) < self.tol / 100:
            lines.append("Yet the errors below are small: tiny changes of the data would matter.")
        if self.measured.misfits:
            lines.append("Measured on the given vectors (absolute, relative, worst rows):")
        for name, misfit in self.measured.misfits.items():
            sizes = "".join(f"{decimal_text(v, 2):<10} " for v in misfit[:2])
            rows = ", ".join(row for row, _ in misfit.worst[:3])
            lines.append(f"  {name.replace('_', ' '):<17}{sizes}{rows}".rstrip())
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Report {self._word()}: {self._proved()}>"

    def _word(self) -> str:
        return "confirmed" if self.confirmed else "refuted" if self.refuted else "undecided"

    def _plain_certificate(self) -> bool:
        """Whether a z alone was given for an infeasible problem: it then claims no objective."""
        x = self._claim.vectors.x
        return self.infeasible == "primal" and self._claim.status is None and x is None

    def _outcome(self) -> str | None:
        if self.infeasible == "primal":
            return "the problem has no feasible point"
        if self.infeasible and "primal" in self._accepted:
            return "the problem is unbounded"
        return (
            self.infeasible and "the dual is infeasible, so the problem is unbounded or infeasible"
        )

    def _shown(self) -> int:
        """Enough digits to tell the bounds apart."""
        if self.reasons or self.lower == self.upper:
            return 17
        size = max(-self.lower, self.upper)
        return max(12, 3 + exponent(size) - exponent(self.upper - self.lower))

    def _proved(self) -> str:
        if outcome := self._outcome():
            return f"Proved: {outcome}."
        if self.exact is not None:
            text = decimal_text(self.exact, self._shown())
            if Fraction(text) == self.exact:
                return f"Proved: the optimal value is exactly {text}."
            ratio = ratio_text(self.exact) if is_short(self.exact) else "a long fraction"
            return f"Proved: the optimal value is exactly {ratio}, about {text}."
        if len(self.reasons) == 2:
            return "Nothing is proved about the optimal value."
        low, high = (
            decimal_text(v, self._shown(), d) for v, d in ((self.lower, -1), (self.upper, 1))
        )
        return f"Proved: the optimal value lies in [{low}, {high}]."

    def _judge(self) -> str:
        """Set ``confirmed``, ``refuted`` and ``digits``, and say why."""
        value, found = self.claimed_objective, self._accepted
        if kind := self._claim.infeasible:
            self.confirmed = ("farkas" if kind == "primal" else "ray") in found
            self.refuted = kind in found
            if self.refuted:
                return f"Refuted: {kind} infeasibility is claimed, but a {kind} point is feasible."
            if self.confirmed:
                return f"Confirmed: the problem is {kind} infeasible, as claimed."
            return f"Undecided: the claimed {kind} infeasibility is neither proved nor refuted."
        if value is None:
            return "The answer claims no finite objective."
        claimed = (
            f"the claimed objective {decimal_text(value, 12 if self.reasons else self._shown())}"
        )
        if self.infeasible:
            self.refuted = True
            return f"Refuted: {claimed} cannot be optimal, since no finite value is."
        allowed = self.tol * max(Fraction(1), abs(value))
        finite = [v for v in (self.lower, self.upper) if isinstance(v, Fraction)]
        absolute = len(finite) == 2 and self.lower <= 0 <= self.upper
        if len(finite) == 2:
            error = max(abs(value - v) for v in finite)
            size = 1 if absolute else min(map(abs, finite))
            self.digits = max(0, exponent(mpq(size / error))) if error else math.inf
        if not self.lower <= value <= self.upper:
            off = min(abs(value - v) for v in finite)
            if off > allowed:
                self.refuted = True
                return f"Refuted: {claimed} is off by at least {decimal_text(off, 2, -1)}."
        count = "all" if self.digits == math.inf else self.digits
        noun = "decimal place" if absolute else "digit"
        plural, verb = ("", "is") if count == 1 else ("s", "are")
        proved = f"{count} {noun}{plural} of {claimed} {verb} proved"
        if len(finite) < 2 or error > allowed:
            return f"Undecided: {proved}."
        own = self.measured
        misfits = [m.relative for m in (own.primal_residual, own.primal_distance) if m is not None]
        if own.objective is not None and (
            max(misfits) > self.tol or abs(own.objective - value) > allowed
        ):
            return f"Undecided: {proved}, but the given x does not attain it feasibly."
        self.confirmed = True
        return f"Confirmed: {proved}."
