"""The routine of ``step`` for float32 and float64, where the BLAS is twice as fast as a loop."""

from __future__ import annotations

from anycone.precision import Array
from anycone.precision.dense.fortran import fortran

L, N, T = b"LNT"


def relative_product(n: int, factor: Array, D: Array, v: Array, out: Array) -> None:
    fortran("blas", "trsv", (L, T, N, n, factor, n, v, 1))
    fortran("blas", "symv", (L, n, 1.0, D, n, v, 1, 0.0, out, 1))
    fortran("blas", "trsv", (L, N, N, n, factor, n, out, 1))
