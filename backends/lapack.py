"""Dense LAPACK through SciPy: ``sytrf``, or ``potrf`` for a positive definite matrix."""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_lapack_funcs

from anycone.backends.base import FactorOptions, LinearSolver, Pattern
from anycone.backends.memory import check_fits
from anycone.precision import FLOAT32, FLOAT64, Array, Precision


class Lapack(LinearSolver):
    """Ignores sparsity, and pivots for stability: the backend to compare the others with."""

    name = "lapack"

    def factor_precision(self, working: Precision) -> Precision:
        return FLOAT32 if working == FLOAT32 else FLOAT64

    def analyse(self, pattern: Pattern, precision: Precision, options: FactorOptions) -> None:
        n, dtype = pattern.order, precision.dtype
        check_fits(n * n * dtype.itemsize, options.memory_limit, f"a dense matrix of order {n:,}")
        self.factor_entries, self.factor_flops = n * (n + 1) // 2, (n**3 - n) / 6
        self._places = n * pattern.rows.astype(np.intp) + np.arange(n).repeat(
            np.diff(pattern.starts)
        )
        self._negative = np.count_nonzero(pattern.signs < 0)
        self._matrix = np.empty((n, n), dtype, order="F")
        names = ("sytrf", "sytrs") if self._negative else ("potrf", "potrs")
        self._factor, self._solve = get_lapack_funcs(names, dtype=dtype)

    def factor(self, values: Array) -> bool:
        matrix = self._matrix
        if not matrix.size:
            return True
        matrix.fill(0)
        matrix.ravel("F")[self._places] = values
        # Pivoting on a diagonal entry merely because it is huge would swamp the small ones.
        self._scales = 1 / np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1))
        with np.errstate(invalid="ignore"):
            matrix *= self._scales
            matrix *= self._scales[:, None]
        workspace = {"lwork": 64 * len(matrix)} if self._negative else {}
        *self._factors, info = self._factor(matrix, lower=True, overwrite_a=True, **workspace)
        pivots = self._factors[0].diagonal()
        if info or not (np.isfinite(values).all() and np.isfinite(pivots).all()):
            return False
        if not self._negative:
            return True
        # A 2×2 pivot, marked by two negative entries, has one eigenvalue of each sign.
        paired = self._factors[1] < 0
        return bool((pivots[~paired] < 0).sum() + paired.sum() // 2 == self._negative)

    def solve(self, vectors: Array) -> None:
        if vectors.size:
            scaled = self._solve(*self._factors, (vectors * self._scales).T, lower=True)[0]
            vectors[:] = scaled.T * self._scales
