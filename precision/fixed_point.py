"""``dense`` for mpmath and gmpy2 numbers: large products become exact products of integers.

Each row of the left factor and each column of the right one is scaled to integers without
rounding. FLINT multiplies those where it is installed, and NumPy otherwise. Integer matrices have
no global precision, so nothing is shared between threads.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from anycone.precision import blocks, loops
from anycone.precision.scalar import Array, Scalar

SMALL = 8
"""Below this size in any direction, converting costs more than it saves."""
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


def _binary(value: Scalar) -> tuple[int, int]:
    """The m and e of a finite value m·2ᵉ. Raises ValueError or OverflowError for others."""
    if hasattr(value, "as_mantissa_exp"):
        mantissa, exponent = value.as_mantissa_exp()
        return int(mantissa), int(exponent)
    negative, mantissa, exponent, length = value._mpf_
    if length < 0:
        raise ValueError("not finite")
    return -int(mantissa) if negative else int(mantissa), exponent


def _integers(matrix: Array, most_bits: int) -> tuple[list[list[int]], list[int]]:
    """Integers and exponents with matrix[i, j] = integers[i][j]·2^exponents[i]."""
    integers, exponents = [], []
    for row in matrix.tolist():
        parts = [_binary(value) for value in row]
        used = [exponent for mantissa, exponent in parts if mantissa] or [0]
        least = min(used)
        if max(used) - least > most_bits:
            raise OverflowError("the row spans too many bits")
        integers.append([m << (e - least) if m else 0 for m, e in parts])
        exponents.append(least)
    return integers, exponents


def _product(left: Array, right: Array | None) -> Array | None:
    """left·right', or left·left', each entry rounded once. None if integers do not suit."""
    model = left[0, 0]
    if not hasattr(model, "_mpf_"):
        return None
    most_bits = WIDEST * (model.context.prec if hasattr(model, "context") else model.precision)
    try:
        a, a_exponents = _integers(left, most_bits)
        b, b_exponents = (a, a_exponents) if right is None else _integers(right, most_bits)
    except (ValueError, OverflowError, AttributeError):
        return None
    if flint := _flint():
        whole = map(int, (flint.fmpz_mat(a) * flint.fmpz_mat(b).transpose()).entries())
    else:
        whole = np.array(a, object).dot(np.array(b, object).T).flat
    number = type(model)
    result = np.fromiter(map(number, whole), object, len(a) * len(b)).reshape(len(a), len(b))
    two = number(2)
    row_scales, column_scales = ([two**e for e in side] for side in (a_exponents, b_exponents))
    return result * np.array(row_scales, object)[:, None] * np.array(column_scales, object)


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
    product = _product(left, right.T) if min(m, n, k) >= SMALL else None
    product = left.dot(right) if product is None else product
    _update(alpha, product, beta, _matrix(c, False, m, n, ldc), ...)


def syrk(
    trans: bool, n: int, k: int, alpha: Scalar, a: Array, lda: int, beta: Scalar, c: Array, ldc: int
) -> None:
    product = _product(_matrix(a, trans, n, k, lda), None) if min(n, k) >= 2 * SMALL else None
    if product is None:
        loops.syrk(trans, n, k, alpha, a, lda, beta, c, ldc)
    else:
        _update(alpha, product, beta, _matrix(c, False, n, n, ldc), np.tril_indices(n))


trsm = functools.partial(blocks.triangular, True)
trmm = functools.partial(blocks.triangular, False)
potrf = blocks.potrf
