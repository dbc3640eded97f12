"""Dense products, triangular solves and Cholesky as plain loops, for any number type."""

from __future__ import annotations

from anycone.precision.dense.vectors import dot
from anycone.precision.kernels.kernel import helper
from anycone.precision.kernels.scalar import Array, Scalar, isfinite, sqrt


@helper
def steps(trans: bool, ld: int) -> tuple[int, int]:
    """The strides of op(A) from one row to the next, and from one column to the next."""
    return (ld, 1) if trans else (1, ld)


@helper
def gemm(
    trans_a: bool, trans_b: bool, m: int, n: int, k: int, alpha: Scalar,
    a: Array, lda: int, b: Array, ldb: int, beta: Scalar, c: Array, ldc: int,
) -> None:  # fmt: skip
    """C ← alpha·op(A)·op(B) + beta·C, with C m×n and k terms. C is not read if beta is zero."""
    a_row, a_column = steps(trans_a, lda)
    b_row, b_column = steps(trans_b, ldb)
    fresh = beta == 0
    for j in range(n):
        for i in range(m):
            term = alpha * dot(k, a, i * a_row, a_column, b, j * b_column, b_row)
            c[i + j * ldc] = term if fresh else term + beta * c[i + j * ldc]


@helper
def syrk(
    trans: bool, n: int, k: int, alpha: Scalar, a: Array, lda: int, beta: Scalar, c: Array, ldc: int
) -> None:
    """The lower triangle of C ← alpha·op(A)·op(A)' + beta·C, with op(A) n×k."""
    row, column = steps(trans, lda)
    fresh = beta == 0
    for j in range(n):
        for i in range(j, n):
            term = alpha * dot(k, a, i * row, column, a, j * row, column)
            c[i + j * ldc] = term if fresh else term + beta * c[i + j * ldc]


@helper
def triangle_row(upper: bool, order: int, i: int, ldl: int) -> tuple[int, int, int, int]:
    """Row i of L, or of L' if ``upper``, off the diagonal: first column, length, offset, stride."""
    if upper:
        return i + 1, order - i - 1, i * ldl + i + 1, 1
    return 0, i, i, ldl


@helper
def trsm(
    right: bool, trans: bool, unit: bool, m: int, n: int, low: Array, ldl: int, b: Array, ldb: int
) -> None:
    """B ← op(L)⁻¹·B, or B·op(L)⁻¹ if ``right``. B is m×n; ``unit`` takes L's diagonal as ones."""
    order, count = (n, m) if right else (m, n)
    along, across = steps(right, ldb)
    upper = right != trans
    for turn in range(order):
        i = order - 1 - turn if upper else turn
        first, length, offset, stride = triangle_row(upper, order, i, ldl)
        for j in range(count):
            at = i * along + j * across
            rest = b[at] - dot(length, low, offset, stride, b, first * along + j * across, along)
            b[at] = rest if unit else rest / low[i * ldl + i]


@helper
def trmm(
    right: bool, trans: bool, unit: bool, m: int, n: int, low: Array, ldl: int, b: Array, ldb: int
) -> None:
    """B ← op(L)·B, or B·op(L) if ``right``. B is m×n; ``unit`` takes L's diagonal as ones."""
    order, count = (n, m) if right else (m, n)
    along, across = steps(right, ldb)
    upper = right != trans
    for turn in range(order):
        i = turn if upper else order - 1 - turn
        first, length, offset, stride = triangle_row(upper, order, i, ldl)
        for j in range(count):
            at = i * along + j * across
            own = b[at] if unit else b[at] * low[i * ldl + i]
            b[at] = own + dot(length, low, offset, stride, b, first * along + j * across, along)


@helper
def potrf(n: int, a: Array, lda: int) -> bool:
    """Overwrite A's lower triangle with L, where A = LL'. False unless A is positive definite."""
    for j in range(n):
        pivot = a[j * lda + j] - dot(j, a, j, lda, a, j, lda)
        if not (pivot > 0 and isfinite(pivot)):
            return False
        root = sqrt(pivot)
        a[j * lda + j] = root
        for i in range(j + 1, n):
            a[j * lda + i] = (a[j * lda + i] - dot(j, a, i, lda, a, j, lda)) / root
    return True
