"""The linear-solver interface: analyse once, refactor each iteration, solve."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.precision import FLOAT64, Array, Index, Precision
from anycone.precision.errors import InputError


class CannotFactorError(InputError):
    """A backend was asked to factor in a precision that it does not have."""


@dataclass(eq=False)
class Pattern:
    """The upper triangle of a symmetric quasidefinite matrix, in compressed columns.

    Rows ascend within a column, and every column ends with its diagonal entry.
    """

    starts: Index
    rows: Index
    signs: NDArray[np.int8]
    """The sign that each pivot has in exact arithmetic, whatever the order of elimination."""
    analyses: dict[Any, Any] = field(default_factory=dict)
    """Orderings and symbolic factors, kept here for every precision and re-solve to share."""

    @property
    def order(self) -> int:
        """The number of rows and of columns."""
        return len(self.signs)


@dataclass(frozen=True)
class FactorOptions:
    """What the user asked of the factorisation. A backend honours what applies to it."""

    threads: int = 1
    ordering: str = "auto"
    """``"auto"``, ``"amd"`` or ``"metis"``."""
    memory_limit: int | None = None
    """Bytes; None stands for the machine's memory."""


class LinearSolver(ABC):
    """A factorisation of quasidefinite matrices that share one pattern.

    The caller adds static regularisation, rounds to ``factor_precision`` and refines the result,
    so a backend only factors and solves. A solve works on its own ``copy.copy`` of an instance.
    """

    name: str = "custom"
    factor_entries: int = 0
    """The number of entries in the factor, where known; set by ``analyse``."""
    factor_flops: float = 0.0
    """The multiply-adds of one factorisation, where known; set by ``analyse``."""

    def factor_precision(self, working: Precision) -> Precision:
        """The precision this backend factors in when asked for ``working``."""
        return FLOAT64

    @abstractmethod
    def analyse(self, pattern: Pattern, precision: Precision, options: FactorOptions) -> None:
        """Prepare to factor matrices of ``pattern`` whose values are in ``precision``."""

    @abstractmethod
    def factor(self, values: Array) -> bool:
        """Factor the matrix with these entries, leaving them unchanged.

        False means that the factor is unusable; the caller retries with more regularisation.
        """

    @abstractmethod
    def solve(self, vectors: Array) -> None:
        """Overwrite each row of the C-contiguous 2-D array ``vectors`` with K⁻¹ times that row."""
