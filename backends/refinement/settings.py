"""The settings of the linear algebra."""

from __future__ import annotations

from typing import Any, NamedTuple

from anycone.backends.base import FactorOptions, LinearSolver
from anycone.precision import FLOAT64, Precision, Scalar


class LinearSettings(NamedTuple):
    """How linear systems are solved. None leaves the choice to the solver."""

    backend: str | LinearSolver = "auto"
    factor_precision: Precision | None = None
    refinement: str = "auto"
    max_refinement: int = 10
    regularization: Any = None
    ordering: str = "auto"
    threads: int | None = None
    memory_limit: int | None = None

    def factor_options(self) -> FactorOptions:
        """The part that a backend sees."""
        return FactorOptions(self.threads or 1, self.ordering, self.memory_limit)


def following_eps(precision: Precision, value: float, numerator: int, denominator: int) -> Scalar:
    """``value`` in float64, and elsewhere in proportion to eps^(numerator/denominator)."""
    multiple = precision.scalar(value / FLOAT64.eps_power(numerator, denominator))
    with precision.active():
        return multiple * precision.eps_power(numerator, denominator)
