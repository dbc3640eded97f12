"""``spectral`` for float32 and float64: LAPACK, except at orders where our loops are faster."""

from __future__ import annotations

import numpy as np

from anycone.precision.dense import rotations
from anycone.precision.dense.fortran import fortran
from anycone.precision.dense.reflections import largest_entry
from anycone.precision.kernels.scalar import Array, isfinite, scratch

A, L, N, V = b"ALNV"

SMALL_ORDER = 64
BLOCK = 64
"""Columns of workspace for LAPACK's blocked reductions."""


def eigh(n: int, a: Array, lda: int, w: Array, vectors: bool) -> bool:
    if n <= SMALL_ORDER:
        return rotations.eigh(n, a, lda, w, vectors)
    if not isfinite(largest_entry(n, a, lda, True)):
        return False
    work = scratch(a, n * (BLOCK + (2 * n if vectors else 0)))
    integers = np.empty(5 * n + 3, np.int32)
    job = V if vectors else N
    arguments = (job, L, n, a, lda, w, work, len(work), integers, len(integers))
    return fortran("lapack", "syevd", arguments) == 0


def svd(n: int, a: Array, lda: int, sigma: Array, u: Array, vt: Array) -> bool:
    if n <= SMALL_ORDER:
        return rotations.svd(n, a, lda, sigma, u, vt)
    if not isfinite(largest_entry(n, a, lda, False)):
        return False
    work = scratch(a, n * (4 * n + 2 * BLOCK))
    integers = np.empty(8 * n, np.int32)
    arguments = (A, n, n, a, lda, sigma, u, n, vt, n, work, len(work), integers)
    return fortran("lapack", "gesdd", arguments) == 0
