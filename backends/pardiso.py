"""Intel MKL's Pardiso, as pypardiso finds it, called for symmetric indefinite matrices."""

from __future__ import annotations

import ctypes
import weakref
from typing import Any

import numpy as np
import pypardiso

from anycone.backends.base import FactorOptions
from anycone.backends.library import SparseLibrary
from anycone.precision import Array
from anycone.precision.errors import TooLargeError

_MKL = pypardiso.ps.libmkl
_PARDISO = _MKL["pardiso"]
_PARDISO.argtypes, _PARDISO.restype = 16 * [ctypes.c_void_p], None

_ANALYSE, _FACTOR, _SOLVE, _RELEASE = 11, 22, 33, -1
_SYMMETRIC_INDEFINITE = -2
_OUT_OF_MEMORY = (-2, -8, -9)
_PERTURBED, _POSITIVE, _NEGATIVE = 13, 21, 22
_PARAMETERS = {
    0: 1,  # no defaults
    4: 1,  # our ordering
    9: 100,  # perturb pivots under 1e-100·‖K‖ only: a good diagonal can span 1e30
    20: 1,  # Bunch-Kaufman pivoting inside supernodes
    34: 1,  # indices start at zero
}


class _Handle:
    """One Pardiso instance. The columns of a lower triangle are the rows of the upper."""

    def __init__(self, matrix: Any, threads: int) -> None:
        n, self.threads = matrix.shape[0], threads
        self.memory, self.parameters = np.zeros(64, np.intp), np.zeros(64, np.int32)
        self.parameters[list(_PARAMETERS)] = list(_PARAMETERS.values())
        indices = matrix.indptr, matrix.indices, np.arange(n)
        self.n, self.arrays = n, (matrix.data, *(part.astype(np.int32) for part in indices))

    def call(self, phase: int, rhs: Array | None = None, out: Array | None = None) -> int:
        """Run one phase and return its error code."""
        count, error = 1 if rhs is None else len(rhs), np.zeros(1, np.int32)
        arguments = (self.memory, 1, 1, _SYMMETRIC_INDEFINITE, phase, self.n, *self.arrays, count)
        pointers = [
            ctypes.byref(ctypes.c_int32(a)) if isinstance(a, int) else a.ctypes.data
            for a in (
                *arguments,
                self.parameters,
                0,
                *((0, 0) if rhs is None else (rhs, out)),
                error,
            )
        ]
        before = _MKL.MKL_Set_Num_Threads_Local(self.threads)
        try:
            _PARDISO(*pointers)
        finally:
            _MKL.MKL_Set_Num_Threads_Local(before)
        if error[0] in _OUT_OF_MEMORY:
            raise TooLargeError(f"Pardiso has no room for the factor (error {error[0]})")
        return int(error[0])


class Pardiso(SparseLibrary):
    """Supernodal LDLᵀ in float64. Its memory is released with the instance."""

    name = "pardiso"
    entry_bytes = 10

    def _analyse(self, options: FactorOptions) -> None:
        self._handle = handle = _Handle(self.matrix, options.threads)
        weakref.finalize(self.matrix, handle.call, _RELEASE)
        if error := handle.call(_ANALYSE):
            raise RuntimeError(f"Pardiso's analysis failed with error {error}")

    def _factor(self) -> bool:
        if self._handle.call(_FACTOR):
            return False
        found = self._handle.parameters[[_PERTURBED, _POSITIVE, _NEGATIVE]].tolist()
        return found == [0, np.count_nonzero(self.signs > 0), np.count_nonzero(self.signs < 0)]

    def _solve(self, vectors: Array) -> Array:
        out = np.empty_like(vectors)
        if self._handle.call(_SOLVE, vectors, out):
            out.fill(np.nan)
        return out
