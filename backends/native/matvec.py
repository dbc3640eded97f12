"""The product of a block of a panel with a vector, in every precision."""

from __future__ import annotations

from numba import types
from numba.extending import overload

from anycone.precision import Array, helper
from anycone.precision.dense.fortran import fortran
from anycone.precision.dense.vectors import axpy, dot

_SMALL = 48
_N, _T = b"NT"


@helper
def _by_columns(
    trans: bool, m: int, k: int, a: Array, at: int, lda: int, v: Array, short: int, long: int
) -> None:
    for j in range(k):
        if trans:
            v[short + j] -= dot(m, a, at + j * lda, 1, v, long, 1)
        else:
            axpy(m, -v[short + j], a, at + j * lda, v, long)


def subtract_matvec(
    trans: bool, m: int, k: int, a: Array, at: int, lda: int, v: Array, short: int, long: int
) -> None:
    """y -= Ax, or x -= Aᵀy. A is m×k at ``a[at]``, x is at ``v[short]`` and y at ``v[long]``."""
    _by_columns(trans, m, k, a, at, lda, v, short, long)


@overload(subtract_matvec, jit_options={"error_model": "numpy"}, strict=False)
def _compiled(trans, m, k, a, at, lda, v, short, long):  # type: ignore[no-untyped-def]
    def blas(trans, m, k, a, at, lda, v, short, long):  # type: ignore[no-untyped-def]
        if m * k <= _SMALL:
            _by_columns(trans, m, k, a, at, lda, v, short, long)
        else:
            op, given, result = (_T, long, short) if trans else (_N, short, long)
            fortran("blas", "gemv", (op, m, k, -1.0, a[at:], lda, v[given:], 1, 1.0, v[result:], 1))

    return blas if isinstance(a.dtype, types.Float) else subtract_matvec
