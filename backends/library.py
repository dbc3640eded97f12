"""What the backends that call a sparse library share."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix

from anycone.backends.base import FactorOptions, LinearSolver, Pattern
from anycone.backends.memory import check_factor_fits
from anycone.backends.ordering.symbolic import elimination_of
from anycone.precision import Array, Precision


def signs_agree(pivots: Array, signs: NDArray[np.int8]) -> bool:
    """Whether every pivot is finite, nonzero and of its expected sign."""
    return bool(np.isfinite(pivots).all() and (pivots * signs > 0).all())


class SparseLibrary(LinearSolver):
    """Hands a library one triangle of the matrix, in the pattern's shared fill-reducing order.

    The size of the factor is therefore known, and checked, before the library allocates it.
    """

    upper = False
    """Whether the library takes the columns of the upper triangle, or of the lower."""
    entry_bytes = 16
    matrix: csc_matrix
    signs: NDArray[np.int8]

    @abstractmethod
    def _analyse(self, options: FactorOptions) -> None:
        """Prepare for the pattern of ``self.matrix``, which is not empty."""

    @abstractmethod
    def _factor(self) -> bool:
        """Factor ``self.matrix``, which is finite."""

    @abstractmethod
    def _solve(self, vectors: Array) -> Array:
        """The solution for each row."""

    def analyse(self, pattern: Pattern, precision: Precision, options: FactorOptions) -> None:
        elimination, n = elimination_of(pattern, options), pattern.order
        self.factor_entries, self.factor_flops = elimination.entries, elimination.flops
        check_factor_fits(elimination.entries, self.entry_bytes, options)
        ends = (
            elimination.position[pattern.rows],
            elimination.position.repeat(np.diff(pattern.starts)),
        )
        low, high = np.minimum(*ends), np.maximum(*ends)
        places = np.arange(len(pattern.rows), dtype=np.float64)
        self.matrix = csc_matrix((places, (low, high) if self.upper else (high, low)), (n, n))
        self._sources, self._order = self.matrix.data.astype(np.intp), elimination.order
        self.signs = pattern.signs[self._order]
        if n:
            self._analyse(options)

    def factor(self, values: Array) -> bool:
        values.take(self._sources, out=self.matrix.data, mode="clip")
        return not len(values) or (bool(np.isfinite(values).all()) and self._factor())

    def solve(self, vectors: Array) -> None:
        if vectors.size:
            vectors[:, self._order] = self._solve(vectors.take(self._order, axis=1))
