"""Our own LDLᵀ, in every precision."""

from __future__ import annotations

from anycone.backends.base import FactorOptions, LinearSolver, Pattern
from anycone.backends.simplicial import Simplicial
from anycone.backends.symbolic import elimination_of
from anycone.precision import Array, Precision


class Native(LinearSolver):
    """Sparse LDLᵀ in a fixed order, with dynamic regularisation."""

    name = "native"
    repaired_pivots: int = 0
    """How many pivots the last factorisation replaced."""

    def factor_precision(self, working: Precision) -> Precision:
        return working

    def analyse(self, pattern: Pattern, precision: Precision, options: FactorOptions) -> None:
        elimination = elimination_of(pattern, options)
        self.factor_entries, self.factor_flops = elimination.entries, elimination.flops
        self._method = Simplicial(pattern, elimination, precision, options)

    def factor(self, values: Array) -> bool:
        repaired = self._method.factor(values)
        self.repaired_pivots = max(repaired, 0)
        return repaired >= 0

    def solve(self, vectors: Array) -> None:
        self._method.solve(vectors)
