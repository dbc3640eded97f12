"""Our own LDLᵀ, in every precision."""

from __future__ import annotations

from anycone.backends.base import FactorOptions, LinearSolver, Pattern
from anycone.backends.memory import check_factor_fits, number_bytes
from anycone.backends.simplicial import Simplicial
from anycone.backends.structure import find_structure, simplicial_nodes
from anycone.backends.symbolic import Elimination, elimination_of
from anycone.precision import Array, Precision

THREADED_FLOPS = 2e7
"""With fewer multiply-adds in float64, handing work to threads costs more than it saves."""


def _effort(precision: Precision) -> float:
    """Roughly the time of a multiply-add, against float64's."""
    return 1000 if precision.dtype.hasobject else max(precision.dtype.itemsize / 8, 1) ** 3.5


def _wants_panels(elimination: Elimination, precision: Precision) -> bool:
    """Whether the columns are long enough, and many enough, for matrix products to pay."""
    length = 48 if precision.dtype.hasobject else 15 if _effort(precision) == 1 else 8
    return elimination.flops > max(length * elimination.entries, 2e5)


class Native(LinearSolver):
    """Sparse LDLᵀ in a fixed order, with dynamic regularisation.

    Short columns are eliminated entry by entry, and long ones in dense panels.
    """

    name = "native"
    repaired_pivots: int = 0
    """How many pivots the last factorisation replaced."""
    _method: Simplicial

    def factor_precision(self, working: Precision) -> Precision:
        return working

    def analyse(self, pattern: Pattern, precision: Precision, options: FactorOptions) -> None:
        elimination = elimination_of(pattern, options, _effort(precision))
        self.factor_entries, self.factor_flops = elimination.entries, elimination.flops
        panels = _wants_panels(elimination, precision)
        self._method = _build(pattern, elimination, precision, options, panels)

    def factor(self, values: Array) -> bool:
        repaired = self._method.factor(values)
        self.repaired_pivots = max(repaired, 0)
        return repaired >= 0

    def solve(self, vectors: Array) -> None:
        for row in range(0, len(vectors), 2):
            self._method.solve(vectors[row : row + 2])


def _build(
    pattern: Pattern,
    elimination: Elimination,
    precision: Precision,
    options: FactorOptions,
    panels: bool,
) -> Simplicial:
    size = number_bytes(precision)
    check_factor_fits(elimination.entries, size if panels else size + 4, options)
    key = ("structure", id(elimination), panels)
    if key not in pattern.analyses:
        if panels:
            from anycone.backends.panels import panel_nodes
        nodes = panel_nodes(elimination) if panels else simplicial_nodes(elimination)
        pattern.analyses[key] = find_structure(pattern, nodes, size, options)
    structure = pattern.analyses[key]
    check_factor_fits(int(structure.offsets[-1]), size, options)
    if len(structure.first) - 1 == structure.simplicial:
        return Simplicial(structure, pattern.signs, precision)
    from anycone.backends.supernodal import Supernodal

    # Interpreted kernels hold the GIL.
    shared = (
        not precision.dtype.hasobject and elimination.flops * _effort(precision) > THREADED_FLOPS
    )
    return Supernodal(structure, pattern.signs, precision, options.threads if shared else 1)
