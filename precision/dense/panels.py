"""``dense`` for the multi-word types.

A few rows are packed side by side into a panel of SIMD lanes, which then meets one column of the
other matrix at a time. The arithmetic is so long that memory traffic hardly counts.
"""

from __future__ import annotations

from typing import Any

from numba import uintp

from anycone.precision.dense import blocks, loops
from anycone.precision.kernels.kernel import helper
from anycone.precision.kernels.routine import routine
from anycone.precision.kernels.scalar import Array, Scalar, like, scratch
from anycone.precision.numbers.multiword.lanes import (
    add_product,
    load,
    negative,
    product,
    settle,
    store,
    tighten,
    width,
)

DEPTH = 256
"""The most columns in a panel of a product, so that it stays in the first-level cache."""


@helper
def _combine(total: Any, n: int, panel: Any, first: int, b: Array, at: int, step: int) -> Any:
    """total + Σ panel[first + p]·b[at + p·step] over p < n."""
    for start in range(0, n, width(b)):
        for p in range(start, min(n, start + width(b))):
            total = add_product(total, panel[uintp(first + p)], b[uintp(at + p * step)])
        total = tighten(total)
    return settle(total)


def _multiply(
    lower: bool, m: int, n: int, k: int, alpha: Scalar, a: Array, a_row: int, a_column: int,
    b: Array, b_row: int, b_column: int, beta: Scalar, c: Array, c_row: int, c_column: int,
) -> None:  # fmt: skip
    """C ← alpha·AB + beta·C, or only its ``lower`` triangle, with any strides."""
    zero = load(a, 0, 1, 0, 0)
    panel = scratch(zero, min(k, DEPTH))
    for done in range(0, max(k, 1), DEPTH):
        depth = min(DEPTH, k - done)
        fresh, kept = done == 0 and beta == 0, done > 0 or beta == 1
        for i in range(0, m, width(a)):
            rows = min(width(a), m - i)
            for p in range(depth):
                column = load(a, i * a_row + (done + p) * a_column, a_row, 0, rows)
                panel[p] = column if alpha == 1 else settle(product(column, alpha))
            for j in range(i + rows if lower else n):
                at, first = i * c_row + j * c_column, max(j - i, 0) if lower else 0
                total = zero if fresh else load(c, at, c_row, first, rows)
                if not (fresh or kept):
                    total = product(total, beta)
                total = _combine(total, depth, panel, 0, b, done * b_row + j * b_column, b_row)
                store(c, at, c_row, first, rows, total)


_multiply = routine(_multiply, __name__)


def gemm(
    trans_a: bool, trans_b: bool, m: int, n: int, k: int, alpha: Scalar,
    a: Array, lda: int, b: Array, ldb: int, beta: Scalar, c: Array, ldc: int,
) -> None:  # fmt: skip
    a_row, a_column = loops.steps(trans_a, lda)
    b_row, b_column = loops.steps(trans_b, ldb)
    if 2 * m <= width(a) and m < n:
        _multiply(False, n, m, k, alpha, b, b_column, b_row, a, a_column, a_row, beta, c, ldc, 1)
    else:
        _multiply(False, m, n, k, alpha, a, a_row, a_column, b, b_row, b_column, beta, c, 1, ldc)


def syrk(
    trans: bool, n: int, k: int, alpha: Scalar, a: Array, lda: int, beta: Scalar, c: Array, ldc: int
) -> None:
    row, column = loops.steps(trans, lda)
    _multiply(True, n, n, k, alpha, a, row, column, a, column, row, beta, c, 1, ldc)


def _triangular(
    solve: bool, right: bool, trans: bool, unit: bool,
    m: int, n: int, low: Array, ldl: int, b: Array, ldb: int,
) -> None:  # fmt: skip
    order, count = (n, m) if right else (m, n)
    along, across = loops.steps(right, ldb)
    upper = right != trans
    panel, diagonal = scratch(load(b, 0, 1, 0, 0), order), scratch(b, order)
    for i in range(order):
        entry = like(b, 1) if unit else low[i * ldl + i]
        diagonal[i] = 1 / entry if solve and not unit else entry
    for j in range(0, count, width(b)):
        stop = min(width(b), count - j)
        for i in range(order):
            panel[i] = load(b, i * along + j * across, across, 0, stop)
        for turn in range(order):
            i = order - 1 - turn if upper == solve else turn
            first, length, offset, stride = loops.triangle_row(upper, order, i, ldl)
            # Solving, the panel holds minus the solution, so that the sum subtracts.
            total = panel[i] if solve or unit else product(panel[i], diagonal[i])
            total = _combine(total, length, panel, first, low, offset, stride)
            if solve and not unit:
                total = settle(product(total, diagonal[i]))
            panel[i] = negative(total) if solve else total
            store(b, i * along + j * across, across, 0, stop, total)


_triangular = routine(_triangular, __name__)


def trsm(
    right: bool, trans: bool, unit: bool, m: int, n: int, low: Array, ldl: int, b: Array, ldb: int
) -> None:
    _triangular(True, right, trans, unit, m, n, low, ldl, b, ldb)


def trmm(
    right: bool, trans: bool, unit: bool, m: int, n: int, low: Array, ldl: int, b: Array, ldb: int
) -> None:
    _triangular(False, right, trans, unit, m, n, low, ldl, b, ldb)


potrf = blocks.potrf
