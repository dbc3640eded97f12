"""SuiteSparse's CHOLMOD, through scikit-sparse 0.4 or 0.5, whose interfaces share no name."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import warnings
from collections.abc import Callable

import numpy as np
from sksparse import cholmod

from anycone.backends.base import FactorOptions
from anycone.backends.library import SparseLibrary, signs_agree
from anycone.precision import Array

_OLD = not hasattr(cholmod, "CholeskyFactor")


@functools.cache
def _printing() -> Callable[[bool], object]:
    """A switch for SuiteSparse's messages, which under 0.5 report each refusal on stdout."""
    with contextlib.suppress(OSError, AttributeError):
        library = ctypes.CDLL(cholmod.__file__)
        library.SuiteSparse_config_printf_func_get.restype = ctypes.c_void_p
        usual = ctypes.c_void_p(library.SuiteSparse_config_printf_func_get())
        return lambda on: library.SuiteSparse_config_printf_func_set(usual if on else None)
    return lambda on: None


class Cholmod(SparseLibrary):
    """Simplicial LDLᵀ; supernodal mode is LLᵀ only, so it is left to positive definite matrices."""

    name = "cholmod"

    def _analyse(self, options: FactorOptions) -> None:
        self._definite = bool((self.signs > 0).all())
        mode = "auto" if self._definite else "simplicial"
        long = self.factor_entries >= 2**30
        if long:
            self.matrix.indices = self.matrix.indices.astype("int64")
            self.matrix.indptr = self.matrix.indptr.astype("int64")
        if _OLD:
            self._solver = cholmod.analyze(self.matrix, mode, "natural", use_long=long)
            return
        # The pivots span many decades near every solution, and refinement knows the real error.
        warnings.filterwarnings("ignore", category=cholmod.CholmodWarning, module=__name__)
        self._solver = cholmod.CholeskyFactor(
            self.matrix, lower=True, order="natural", supernodal_mode=mode
        )

    def _factor(self) -> bool:
        solver = self._solver
        _printing()(False)
        try:
            if _OLD:
                solver.cholesky_inplace(self.matrix)
                return signs_agree(solver.D(), self.signs[solver.P()])
            solver.factorize(self.matrix, ldl=not self._definite)
        except cholmod.CholmodNotPositiveDefiniteError:
            return False
        finally:
            _printing()(True)
        # Reading a supernodal factor would turn it into a simplicial one for good.
        agree = self._definite or signs_agree(solver.factor.diagonal(), self.signs[solver.perm])
        return agree and bool(solver.rcond > 0)

    def _solve(self, vectors: Array) -> Array:
        if _OLD:
            return self._solver.solve_A(vectors.T).T
        return np.reshape(self._solver.solve(vectors.T).T, vectors.shape)
