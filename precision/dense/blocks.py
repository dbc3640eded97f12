"""Cholesky and triangular operations by blocks, for types whose ``gemm`` far outruns a loop."""

from __future__ import annotations

from anycone.precision import dense
from anycone.precision.dense import loops
from anycone.precision.kernels.kernel import helper
from anycone.precision.kernels.scalar import Array

BLOCK = 16


def potrf(n: int, a: Array, lda: int) -> bool:
    """``dense.potrf``, one block of columns at a time."""
    for j in range(0, n, BLOCK):
        size = min(BLOCK, n - j)
        rest, corner = n - j - size, a[j * lda + j :]
        if j:
            dense.syrk(False, size, j, -1, a[j:], lda, 1, corner, lda)
        if not loops.potrf(size, corner, lda):
            return False
        if rest:
            below = corner[size:]
            dense.gemm(
                False, True, rest, size, j, -1, a[j + size :], lda, a[j:], lda, 1, below, lda
            )
            dense.trsm(True, True, False, rest, size, corner, lda, below, lda)
    return True


@helper
def _triangular(
    solve: bool, right: bool, trans: bool, unit: bool,
    m: int, n: int, low: Array, ldl: int, b: Array, ldb: int,
) -> None:  # fmt: skip
    """Halve the triangle until its pieces are small, without recursion.

    Pieces are numbered in the order of substitution. The halves that meet before piece t are each
    as many pieces long as the lowest bit of t, and a product carries the first into the second.
    """
    order, along, upper = n if right else m, ldb if right else 1, right != trans
    pieces = 1
    while pieces * BLOCK < order and 2 * min(m, n) >= BLOCK:
        pieces *= 2
    for turn in range(pieces):
        t = turn if solve else pieces - 1 - turn
        if solve:
            _carry(-1, right, trans, m, n, t, pieces, low, ldl, b, ldb)
        first, size = _place(upper, order, pieces, t, 1)
        rows, columns = (m, size) if right else (size, n)
        corner, part = low[first * (ldl + 1) :], b[first * along :]
        if solve:
            loops.trsm(right, trans, unit, rows, columns, corner, ldl, part, ldb)
        else:
            loops.trmm(right, trans, unit, rows, columns, corner, ldl, part, ldb)
            _carry(1, right, trans, m, n, t, pieces, low, ldl, b, ldb)


@helper
def _place(upper: bool, order: int, pieces: int, t: int, count: int) -> tuple[int, int]:
    """The first index and the length of ``count`` pieces from the t-th."""
    start, stop = order * t // pieces, order * (t + count) // pieces
    return order - stop if upper else start, stop - start


@helper
def _carry(
    sign: int, right: bool, trans: bool, m: int, n: int, t: int, pieces: int,
    low: Array, ldl: int, b: Array, ldb: int,
) -> None:  # fmt: skip
    if t == 0:
        return
    order, along, half = n if right else m, ldb if right else 1, t & -t
    source, terms = _place(right != trans, order, pieces, t - half, half)
    target, size = _place(right != trans, order, pieces, t, half)
    block = low[max(source, target) + min(source, target) * ldl :]
    given, out = b[source * along :], b[target * along :]
    if right:
        dense.gemm(False, trans, m, size, terms, sign, given, ldb, block, ldl, 1, out, ldb)
    else:
        dense.gemm(trans, False, size, n, terms, sign, block, ldl, given, ldb, 1, out, ldb)


def trsm(
    right: bool, trans: bool, unit: bool, m: int, n: int, low: Array, ldl: int, b: Array, ldb: int
) -> None:
    """``dense.trsm``, with most of its work in products."""
    _triangular(True, right, trans, unit, m, n, low, ldl, b, ldb)


@helper
def trmm(
    right: bool, trans: bool, unit: bool, m: int, n: int, low: Array, ldl: int, b: Array, ldb: int
) -> None:
    """``dense.trmm``, with most of its work in products."""
    _triangular(False, right, trans, unit, m, n, low, ldl, b, ldb)
