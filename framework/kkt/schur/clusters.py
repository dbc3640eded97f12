"""The clusters of a Schur system in one precision: the numbers that ``folding`` works on."""

from __future__ import annotations

import numpy as np

from anycone.kkt.schur import folding
from anycone.kkt.schur.structure import SchurStructure
from anycone.precision import Array, Precision


class FoldedClusters:
    """Takes the KKT matrix's ``entries``, and gives those of K₀ in ``base``.

    The PSD rows start at ``first`` in [u; v], and at ``order`` in [y; w].
    """

    def __init__(
        self,
        structure: SchurStructure,
        entries: Array,
        first: int,
        order: int,
        precision: Precision,
    ) -> None:
        assert structure.folding is not None
        self._folding, self._sources = structure.folding, structure.base_sources
        self._entries, self._first, self._shift = entries, first, order - first
        self._precision = precision
        self._inverses = precision.zeros(int(self._folding.squares[-1]))
        # The bias that δ causes is not refined away, and its inverse magnifies rounding.
        self._delta = precision.eps_power(3, 8)
        self.base = precision.zeros(len(structure.base_rows))

    def copy_entries(self) -> None:
        """Bring the entries of K₀ that no cluster has a part in up to date."""
        self.base[: len(self._sources)] = self._entries[self._sources]

    def fold(self, B: Array) -> None:
        """Eliminate the clusters, and write their entries of K₀ and of B."""
        self.base[len(self._sources) :] = self._precision.zeros(1)
        swaps = np.zeros(self._folding.largest, np.int64)
        folding.invert(self._folding, swaps, self._entries, self._delta, self._inverses)
        folding.fold(self._folding, self._entries, self._inverses, B, self.base)

    def weights(self, dim: int) -> Array:
        """The ρ of each of the ``dim`` PSD rows."""
        rho = self._precision.zeros(dim)
        folding.weigh(self._folding, self._inverses, self._first, rho)
        return rho

    def enter(self, rhs: Array, given: Array) -> None:
        """Add the clusters' part of the rows [f; g] to the right-hand sides ``given``."""
        folding.enter(self._folding, self._entries, self._inverses, self._shift, rhs, given)

    def leave(self, rhs: Array, x: Array, out: Array) -> None:
        """Write the clusters' unknowns in the rows [u; v] of ``out``."""
        folding.leave(self._folding, self._entries, self._inverses, self._shift, rhs, x, out)

    def subtract_coupling(self, solution: Array, top: Array) -> None:
        """Subtract the terms of the clusters' unknowns from the remaining equations."""
        folding.subtract_coupling(self._folding, self._entries, solution, top)
