"""SuiteSparse's CHOLMOD, through scikit-sparse."""

from __future__ import annotations

from sksparse import cholmod

from anycone.backends.base import FactorOptions
from anycone.backends.library import SparseLibrary, signs_agree
from anycone.precision import Array


class Cholmod(SparseLibrary):
    """Simplicial LDLᵀ; supernodal mode is LLᵀ only, so it is left to positive definite matrices."""

    name = "cholmod"

    def _analyse(self, options: FactorOptions) -> None:
        mode = "auto" if (self.signs > 0).all() else "simplicial"
        long = self.factor_entries >= 2**30
        if long:
            self.matrix.indices = self.matrix.indices.astype("int64")
            self.matrix.indptr = self.matrix.indptr.astype("int64")
        self._solver = cholmod.analyze(self.matrix, mode, "natural", use_long=long)

    def _factor(self) -> bool:
        try:
            self._solver.cholesky_inplace(self.matrix)
        except cholmod.CholmodNotPositiveDefiniteError:
            return False
        return signs_agree(self._solver.D(), self.signs[self._solver.P()])

    def _solve(self, vectors: Array) -> Array:
        return self._solver.solve_A(vectors.T).T
