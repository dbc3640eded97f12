"""Cholesky and triangular operations by blocks, for types whose ``gemm`` far outruns a loop."""

from __future__ import annotations

from anycone.precision import dense
from anycone.precision.dense import loops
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


def triangular(
    solve: bool, right: bool, trans: bool, unit: bool,
    m: int, n: int, low: Array, ldl: int, b: Array, ldb: int,
) -> None:  # fmt: skip
    """``dense.trsm`` if ``solve``, else ``dense.trmm``, by halving the triangle."""
    order = n if right else m
    if order <= BLOCK or min(m, n) < BLOCK // 2:
        (loops.trsm if solve else loops.trmm)(right, trans, unit, m, n, low, ldl, b, ldb)
        return
    half = order // 2
    halves = [
        (half, low, b),
        (order - half, low[half * (ldl + 1) :], b[half * (ldb if right else 1) :]),
    ]
    # The off-diagonal block carries the source half into the target half.
    source, target = halves[::-1] if right != trans else halves

    def diagonal(size: int, triangle: Array, part: Array) -> None:
        shape = (m, size) if right else (size, n)
        triangular(solve, right, trans, unit, *shape, triangle, ldl, part, ldb)

    diagonal(*(source if solve else target))
    sign, block, given, out = -1 if solve else 1, low[half:], source[2], target[2]
    if right:
        dense.gemm(False, trans, m, target[0], source[0], sign, given, ldb, block, ldl, 1, out, ldb)
    else:
        dense.gemm(trans, False, target[0], n, source[0], sign, block, ldl, given, ldb, 1, out, ldb)
    diagonal(*(target if solve else source))
