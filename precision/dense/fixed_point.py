"""``dense`` in the interpreter for mpmath and gmpy2 numbers: large products become exact.

Each row of the left factor and each column of the right one is scaled to integers without
rounding. FLINT multiplies those where it is installed, and NumPy otherwise. Integer matrices have
no global precision, so nothing is shared between threads.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from anycone.precision.dense import blocks, loops
from anycone.precision.kernels.scalar import Array, Scalar

SMALL_MPFR, SMALL_MPMATH = 24, 6
"""Below the cube of this side, converting costs more than it saves."""
WIDEST = 6
"""Integers longer than this many significands multiply slower than the numbers themselves."""


@functools.cache
def _flint() -> Any:
    try:
        import flint
    except ImportError:
        return None
    return flint


def _matrix(buffer: Array, trans: bool, rows: int, columns: int, ld: int) -> Array:
    row, column = loops.steps(trans, ld)
    if (rows - 1) * row + (columns - 1) * column >= len(buffer):
        raise IndexError("the matrix does not fit in its buffer")
    return as_strided(
        buffer, (rows, columns), (row * buffer.strides[0], column * buffer.strides[0])
    )


def _mpmath_parts(value: Scalar) -> tuple[Any, int]:
    negative, mantissa, exponent, length = value._mpf_
    if length < 0:
        raise ValueError("not finite")
    return -mantissa if negative else mantissa, exponent


def _integers(matrix: Array, parts_of: Any, bits: int) -> tuple[list[list[int]], list[int]]:
    """Integers and exponents with matrix[i, j] = integers[i][j]·2^exponents[i]."""
    integers, exponents = [], []
    for row in matrix.tolist():
        parts = list(map(parts_of, row))
        used = [exponent for mantissa, exponent in parts if mantissa] or [0]
        least = min(used)
        if max(used) - least > WIDEST * bits:
            raise OverflowError("the row spans too many bits")
        integers.append([int(m << (e - least)) if m else 0 for m, e in parts])
        exponents.append(int(least))
    return integers, exponents


def _product(left: Array, right: Array | None) -> Array | None:
    """left·right', or left·left', each entry rounded once. None if integers do not suit."""
    model = left[0, 0]
    if not hasattr(model, "_mpf_"):
        return None
    if hasattr(model, "context"):
        parts_of, bits, small = _mpmath_parts, model.context.prec, SMALL_MPMATH
    else:
        parts_of, bits, small = type(model).as_mantissa_exp, model.precision, SMALL_MPFR
    (m, k), n = left.shape, len(left if right is None else right)
    if 3 * m * n * k < small * (m * n + m * k + n * k):
        return None
    try:
        a, a_exponents = _integers(left, parts_of, bits)
        b, b_exponents = (a, a_exponents) if right is None else _integers(right, parts_of, bits)
    except (ValueError, OverflowError, AttributeError, TypeError):
        return None  # An entry is not finite or of another type, or the integers are too long.
    if flint := _flint():
        whole = map(int, (flint.fmpz_mat(a) * flint.fmpz_mat(b).transpose()).entries())
    else:
        whole = np.array(a, object).dot(np.array(b, object).T).flat
    two = type(model)(2)
    rows, columns = (
        np.array([two**e for e in side], object) for side in (a_exponents, b_exponents)
    )
    return np.fromiter(whole, object, m * n).reshape(m, n) * np.outer(rows, columns)


def _update(alpha: Scalar, product: Array, beta: Scalar, c: Array, where: Any) -> None:
    term = product[where] if alpha == 1 else product[where] * alpha
    c[where] = term if beta == 0 else term + (c[where] if beta == 1 else c[where] * beta)


def gemm(
    trans_a: bool, trans_b: bool, m: int, n: int, k: int, alpha: Scalar,
    a: Array, lda: int, b: Array, ldb: int, beta: Scalar, c: Array, ldc: int,
) -> None:  # fmt: skip
    if min(m, n, k) == 0:
        loops.gemm(trans_a, trans_b, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
        return
    left, right = _matrix(a, trans_a, m, k, lda), _matrix(b, trans_b, k, n, ldb)
    product = _product(left, right.T)
    product = left.dot(right) if product is None else product
    _update(alpha, product, beta, _matrix(c, False, m, n, ldc), ...)


def syrk(
    trans: bool, n: int, k: int, alpha: Scalar, a: Array, lda: int, beta: Scalar, c: Array, ldc: int
) -> None:
    product = _product(_matrix(a, trans, n, k, lda), None) if n and k else None
    if product is None:
        loops.syrk(trans, n, k, alpha, a, lda, beta, c, ldc)
    else:
        _update(alpha, product, beta, _matrix(c, False, n, n, ldc), np.tril_indices(n))


trsm, trmm, potrf = blocks.trsm, blocks.trmm, blocks.potrf
