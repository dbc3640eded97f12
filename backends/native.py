"""Our own LDLᵀ, in every precision."""

from __future__ import annotations

from typing import TYPE_CHECKING

from anycone.backends.base import FactorOptions, LinearSolver, Pattern
from anycone.backends.memory import check_factor_fits, number_bytes
from anycone.backends.ordering import graph_of
from anycone.backends.simplicial import Simplicial, find_columns
from anycone.backends.symbolic import Elimination, elimination_of
from anycone.precision import Array, Precision

if TYPE_CHECKING:
    from anycone.backends.supernodal import Supernodal

THREADED_FLOPS = 2e7
"""With fewer multiply-adds in float64, handing work to threads costs more than it saves."""


def _wants_panels(elimination: Elimination, precision: Precision) -> bool:
    """Whether the columns are long enough, and many enough, for matrix products to pay."""
    length = 48 if precision.dtype.hasobject else 8
    return elimination.flops > max(length * elimination.entries, 5e4)


class Native(LinearSolver):
    """Sparse LDLᵀ in a fixed order, with dynamic regularisation.

    Short columns are eliminated entry by entry, and long ones in dense panels.
    """

    name = "native"
    repaired_pivots: int = 0
    """How many pivots the last factorisation replaced."""
    _method: Simplicial | Supernodal

    def factor_precision(self, working: Precision) -> Precision:
        return working

    def analyse(self, pattern: Pattern, precision: Precision, options: FactorOptions) -> None:
        elimination = elimination_of(pattern, options)
        self.factor_entries, self.factor_flops = elimination.entries, elimination.flops
        if _wants_panels(elimination, precision):
            self._method = _supernodal(pattern, elimination, precision, options)
        else:
            self._method = _simplicial(pattern, elimination, precision, options)

    def factor(self, values: Array) -> bool:
        repaired = self._method.factor(values)
        self.repaired_pivots = max(repaired, 0)
        return repaired >= 0

    def solve(self, vectors: Array) -> None:
        for row in range(0, len(vectors), 2):
            self._method.solve(vectors[row : row + 2])


def _simplicial(
    pattern: Pattern, elimination: Elimination, precision: Precision, options: FactorOptions
) -> Simplicial:
    check_factor_fits(elimination.entries, number_bytes(precision) + 12, options)
    key = ("simplicial", options.ordering)
    if key not in pattern.analyses:
        pattern.analyses[key] = find_columns(pattern, graph_of(pattern), *elimination[:4])
    return Simplicial(pattern.analyses[key], elimination.order, pattern.signs, precision)


def _supernodal(
    pattern: Pattern, elimination: Elimination, precision: Precision, options: FactorOptions
) -> Supernodal:
    from anycone.backends.panels import partition
    from anycone.backends.supernodal import Supernodal

    size = number_bytes(precision)
    check_factor_fits(elimination.entries, size, options)
    key = ("supernodal", options.ordering)
    if key not in pattern.analyses:
        pattern.analyses[key] = partition(pattern, graph_of(pattern), elimination)
    parts = pattern.analyses[key]
    check_factor_fits(len(parts.columns.rows) + int(parts.panels.offsets[-1]), size, options)
    # Interpreted kernels hold the GIL. A multiply-add costs about the square of a number's length.
    shared = not precision.dtype.hasobject and elimination.flops * (size / 8) ** 2 > THREADED_FLOPS
    return Supernodal(parts, pattern.signs, precision, options.threads if shared else 1)
