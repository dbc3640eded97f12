"""Our own LDLᵀ, in every precision."""

from __future__ import annotations

import functools

import numpy as np

from anycone.backends.base import FactorOptions, LinearSolver, Pattern
from anycone.backends.memory import check_factor_fits, number_bytes
from anycone.backends.native.simplicial import Simplicial
from anycone.backends.native.structure import (
    Structure,
    find_structure,
    offsets_of,
    simplicial_nodes,
)
from anycone.backends.ordering.symbolic import Elimination, eliminate_dense, elimination_of
from anycone.precision import Array, Precision

THREADED_FLOPS = 2e7
"""With fewer multiply-adds in float64, handing work to threads costs more than it saves."""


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
        effort, size = _effort(precision), number_bytes(precision)
        if effort == 1 and options.ordering == "auto" and _tiny(pattern):
            elimination, structure = _as_dense(pattern)
        else:
            elimination = elimination_of(pattern, options, effort)
            structure = _structure(pattern, elimination, precision, options)
        self.factor_entries, self.factor_flops = elimination.entries, elimination.flops
        check_factor_fits(int(structure.offsets[-1]), size, options)
        if structure.simplicial == len(structure.parent):
            self._method = Simplicial(structure, pattern, precision)
            return
        from anycone.backends.native.supernodal import Supernodal

        holds_gil = precision.dtype.hasobject
        alone = holds_gil or effort * elimination.flops <= THREADED_FLOPS
        threads = 1 if alone else min(options.threads, len(structure.parent) - structure.simplicial)
        self._method = Supernodal(structure, pattern, precision, threads)

    def factor(self, values: Array) -> bool:
        repaired = self._method.factor(values)
        self.repaired_pivots = max(repaired, 0)
        return repaired >= 0

    def solve(self, vectors: Array) -> None:
        if 0 < len(vectors) <= 2:
            self._method.solve(vectors)
        else:
            for row in range(0, len(vectors), 2):
                self._method.solve(vectors[row : row + 2])


def _effort(precision: Precision) -> float:
    """Roughly the time of a multiply-add, against float64's."""
    return 1000 if precision.dtype.hasobject else max(precision.dtype.itemsize / 8, 1) ** 3.5


def _wants_panels(elimination: Elimination, precision: Precision) -> bool:
    """Whether the columns are long enough, and many enough, for matrix products to pay."""
    objects = precision.dtype.hasobject
    length = 15 if objects or _effort(precision) == 1 else 8
    return elimination.flops > max(length * elimination.entries, 5e4 if objects else 2e5)


def _structure(
    pattern: Pattern, elimination: Elimination, precision: Precision, options: FactorOptions
) -> Structure:
    size, panels = number_bytes(precision), _wants_panels(elimination, precision)
    key = ("structure", id(elimination), panels)
    if key not in pattern.analyses:
        check_factor_fits(elimination.entries, size, options)
        if panels:
            from anycone.backends.native.panels import panel_nodes
        nodes = panel_nodes(elimination) if panels else simplicial_nodes(elimination)
        pattern.analyses[key] = find_structure(pattern, nodes, size, options)
    return pattern.analyses[key]


def _tiny(pattern: Pattern) -> bool:
    """Whether ordering and analysing would cost more than treating every entry as nonzero."""
    n = pattern.order
    return n <= 28 or (n <= 64 and 3 * len(pattern.rows) > n * n)


@functools.cache
def _full(n: int) -> tuple[Elimination, Structure]:
    starts = offsets_of(np.arange(1, n + 1)).astype(np.uint32)
    pattern = Pattern(starts, np.tril_indices(n)[1].astype(np.uint32), np.ones(n, np.int8))
    elimination = eliminate_dense(n)
    return elimination, find_structure(pattern, simplicial_nodes(elimination), 0, FactorOptions())


def _as_dense(pattern: Pattern) -> tuple[Elimination, Structure]:
    elimination, full = _full(pattern.order)
    columns = elimination.order.repeat(pattern.starts[1:] - pattern.starts[:-1])
    targets = full.starts.take(pattern.rows) + (columns - pattern.rows)
    return elimination, full._replace(entry_targets=targets)
