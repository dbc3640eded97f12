"""What was proved, in the problem's own sense and in words."""

from __future__ import annotations

from typing import Any

from anycone.verification.checker.arithmetic import decimal_text, exponent, length, number
from anycone.verification.checker.bounds import Findings
from anycone.verification.checker.statement import Statement


def reported(data: Statement, lower: Any, upper: Any) -> tuple[Any, Any]:
    """Bounds on the minimisation, as bounds on the objective with its sense and constant."""
    low, high = (
        data.sense * v if isinstance(v, float) else data.sense * v + data.constant
        for v in (lower, upper)
    )
    return (low, high) if data.sense > 0 else (high, low)


def digits_to_show(lower: Any, upper: Any) -> int:
    """Enough digits to tell the bounds apart."""
    if isinstance(lower, float) or isinstance(upper, float) or lower == upper:
        return 17
    return max(12, 3 + exponent(max(-lower, upper)) - exponent(upper - lower))


def outcome(findings: Findings) -> str | None:
    """Why there is no finite optimum, if that is proved."""
    if "farkas" in findings.values:
        return "the problem has no feasible point"
    if "ray" not in findings.values:
        return None
    if "primal" in findings.values:
        return "the problem is unbounded"
    return "the dual is infeasible, so the problem is unbounded or infeasible"


def conclusions(data: Statement, findings: Findings) -> list[str]:
    """All that the findings prove, a sentence to a line. Bounds are rounded outward."""
    if why := outcome(findings):
        return [f"Proved: {why}."]
    lines = ["Nothing is proved about the optimal value."]
    if findings.values.keys() & {"primal", "dual"}:
        lines = [f"Proved: the optimal value {_value(data, findings.lower, findings.upper)}."]
    if "dual" in findings.values and any(shift := findings.accepted["dual"].shift):
        lines.append(
            f"P is shifted by up to {decimal_text(max(shift), 2, 1)} to make it convex. The "
            "variables' bounds pay for that, so this holds for the problem as stated."
        )
    if findings.with_shift:
        delta, lower, upper = findings.with_shift
        lines.append(
            f"For another problem, with P + δI in place of P and δ = {_exactly(delta)}: "
            f"its optimal value {_value(data, lower, upper)}."
        )
    return lines


def _value(data: Statement, lower: Any, upper: Any) -> str:
    lower, upper = reported(data, lower, upper)
    if lower == upper:
        return f"is exactly {_exactly(lower)}"
    digits = digits_to_show(lower, upper)
    return f"lies in [{decimal_text(lower, digits, -1)}, {decimal_text(upper, digits, 1)}]"


def _exactly(a: Any) -> str:
    text = decimal_text(a, 17)
    if abs(exponent(a or 1)) < 1000 and number(text) == a:
        return text
    return f"{a if length(a) <= 100 else 'a long fraction'}, about {text}"
