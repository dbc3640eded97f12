"""The QDLDL library: up-looking LDLᵀ in float64, with no dynamic regularisation."""

from __future__ import annotations

import dataclasses

import numpy as np
import qdldl

from anycone.backends.base import FactorOptions, Pattern
from anycone.backends.library import SparseLibrary, signs_agree
from anycone.precision import Array, Precision


class Qdldl(SparseLibrary):
    """QDLDL always applies its own AMD ordering, and runs on one thread."""

    name = "qdldl"
    upper = True
    entry_bytes = 48  # reading the pivots copies the whole factor

    def analyse(self, pattern: Pattern, precision: Precision, options: FactorOptions) -> None:
        super().analyse(pattern, precision, dataclasses.replace(options, ordering="amd"))

    def _analyse(self, options: FactorOptions) -> None:
        # The library analyses only as part of a first factorisation.
        self._solver: qdldl.Solver | None = None

    def _factor(self) -> bool:
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self.matrix, upper=True)
            else:
                self._solver.update(self.matrix, upper=True)
        except (RuntimeError, ValueError):
            return False
        _, pivots, order = self._solver.factors()
        return signs_agree(pivots, self.signs[order])

    def _solve(self, vectors: Array) -> Array:
        assert self._solver is not None
        return np.array([self._solver.solve(vector) for vector in vectors]).reshape(vectors.shape)
