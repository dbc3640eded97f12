"""``dense`` for float32 and float64: the BLAS, except where a loop costs less than the call."""

from __future__ import annotations

from anycone.precision.dense import loops
from anycone.precision.dense.fortran import fortran
from anycone.precision.kernels.scalar import Array, Scalar, isfinite

L, N, R, T, U = b"LNRTU"

# The most multiply-adds, counted as for full matrices, that are left to the loops.
SMALL_GEMM, SMALL_SYRK, SMALL_TRIANGULAR = 64, 400, 250
SMALL_ORDER = 12


def gemm(
    trans_a: bool, trans_b: bool, m: int, n: int, k: int, alpha: Scalar,
    a: Array, lda: int, b: Array, ldb: int, beta: Scalar, c: Array, ldc: int,
) -> None:  # fmt: skip
    if m * n * k <= SMALL_GEMM:
        loops.gemm(trans_a, trans_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
    else:
        op_a, op_b = T if trans_a else N, T if trans_b else N
        fortran("blas", "gemm", (op_a, op_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc))


def syrk(
    trans: bool, n: int, k: int, alpha: Scalar, a: Array, lda: int, beta: Scalar, c: Array, ldc: int
) -> None:
    if n * n * k <= SMALL_SYRK:
        loops.syrk(trans, n, k, alpha, a, lda, beta, c, ldc)
    else:
        fortran("blas", "syrk", (L, T if trans else N, n, k, alpha, a, lda, beta, c, ldc))


def trsm(
    right: bool, trans: bool, unit: bool, m: int, n: int, low: Array, ldl: int, b: Array, ldb: int
) -> None:
    if m * n * (n if right else m) <= SMALL_TRIANGULAR:
        loops.trsm(right, trans, unit, m, n, low, ldl, b, ldb)
    else:
        side, op, diagonal = R if right else L, T if trans else N, U if unit else N
        fortran("blas", "trsm", (side, L, op, diagonal, m, n, 1.0, low, ldl, b, ldb))


def trmm(
    right: bool, trans: bool, unit: bool, m: int, n: int, low: Array, ldl: int, b: Array, ldb: int
) -> None:
    if m * n * (n if right else m) <= SMALL_TRIANGULAR:
        loops.trmm(right, trans, unit, m, n, low, ldl, b, ldb)
    else:
        side, op, diagonal = R if right else L, T if trans else N, U if unit else N
        fortran("blas", "trmm", (side, L, op, diagonal, m, n, 1.0, low, ldl, b, ldb))


def potrf(n: int, a: Array, lda: int) -> bool:
    if n <= SMALL_ORDER:
        return loops.potrf(n, a, lda)
    if fortran("lapack", "potrf", (L, n, a, lda)) != 0:
        return False
    # Some builds let NaN through.
    for j in range(n):
        if not isfinite(a[j * lda + j]):
            return False
    return True
