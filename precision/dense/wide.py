"""``dense`` in compiled code for wide numbers: tile by tile, in ``residues`` where that pays."""

from __future__ import annotations

from anycone.precision import dense
from anycone.precision.dense import blocks, loops, residues
from anycone.precision.kernels.kernel import helper
from anycone.precision.kernels.routine import routine
from anycone.precision.kernels.scalar import Array, Scalar, like, scratch

SMALL = 11
"""Below the cube of this side, converting costs more than it saves."""
SIDE, DEPTH = 64, 256
"""The most rows and columns of a tile, and terms in its sums. Residues take much memory."""


def _multiply(
    lower: bool, m: int, n: int, k: int, alpha: Scalar, a: Array, a_row: int, a_column: int,
    b: Array, b_row: int, b_column: int, beta: Scalar, c: Array, ldc: int,
) -> bool:  # fmt: skip
    if 3 * m * n * k <= SMALL * (m * n + m * k + n * k):
        return False
    return residues.multiply(
        lower, m, n, k, alpha, a, a_row, a_column, b, b_row, b_column, beta, c, ldc
    )


_multiply = routine(_multiply, __name__)


@helper
def _even(size: int, most: int) -> int:
    """The length of equal pieces of ``size`` that are no longer than ``most``."""
    return -(-size // -(-size // most)) if size else 1


def gemm(
    trans_a: bool, trans_b: bool, m: int, n: int, k: int, alpha: Scalar,
    a: Array, lda: int, b: Array, ldb: int, beta: Scalar, c: Array, ldc: int,
) -> None:  # fmt: skip
    a_row, a_column = loops.steps(trans_a, lda)
    b_row, b_column = loops.steps(trans_b, ldb)
    tall, broad, deep = _even(m, SIDE), _even(n, SIDE), _even(k, DEPTH)
    for p in range(0, max(k, 1), deep):
        for j in range(0, n, broad):
            for i in range(0, m, tall):
                u, v, w = min(tall, m - i), min(broad, n - j), min(deep, k - p)
                x, y = a[i * a_row + p * a_column :], b[p * b_row + j * b_column :]
                z, kept = c[i + j * ldc :], like(c, 1) if p else beta
                if not _multiply(
                    False, u, v, w, alpha, x, a_row, a_column, y, b_row, b_column, kept, z, ldc
                ):
                    loops.gemm(trans_a, trans_b, u, v, w, alpha, x, lda, y, ldb, kept, z, ldc)


def syrk(
    trans: bool, n: int, k: int, alpha: Scalar, a: Array, lda: int, beta: Scalar, c: Array, ldc: int
) -> None:
    row, column = loops.steps(trans, lda)
    side, deep = _even(n, SIDE), _even(k, DEPTH)
    for j in range(0, n, side):
        size, x, z = min(side, n - j), a[j * row :], c[j * ldc + j :]
        for p in range(0, max(k, 1), deep):
            w, y, kept = min(deep, k - p), x[p * column :], like(c, 1) if p else beta
            if not _multiply(
                True, size, size, w, alpha, y, row, column, y, column, row, kept, z, ldc
            ):
                loops.syrk(trans, size, w, alpha, y, lda, kept, z, ldc)
        rest, below = n - j - size, x[size * row :]
        dense.gemm(trans, not trans, rest, size, k, alpha, below, lda, x, lda, beta, z[size:], ldc)


def trmm(
    right: bool, trans: bool, unit: bool, m: int, n: int, low: Array, ldl: int, b: Array, ldb: int
) -> None:
    """One product with a full square converts B once, which outweighs multiplying the zeros."""
    order = n if right else m
    if order > 2 * SIDE or min(m, n) < 3 * SMALL:
        blocks.trmm(right, trans, unit, m, n, low, ldl, b, ldb)
        return
    full, given = scratch(b, order * order), scratch(b, m * n)
    for j in range(order):
        full[j * order + j] = like(b, 1) if unit else low[j * ldl + j]
        for i in range(j + 1, order):
            full[j * order + i] = low[j * ldl + i]
    for j in range(n):
        for i in range(m):
            given[j * m + i] = b[j * ldb + i]
    if right:
        dense.gemm(False, trans, m, n, n, 1, given, m, full, n, 0, b, ldb)
    else:
        dense.gemm(trans, False, m, n, m, 1, full, m, given, m, 0, b, ldb)


trsm, potrf = blocks.trsm, blocks.potrf
