"""The three vector operations that dense algebra is built from.

A vector is an array, an offset and perhaps a stride. The Python bodies hand object arrays to
NumPy, which beats an interpreted loop; the multi-word types bring their own vectorised forms.
"""

from __future__ import annotations

from numba import types, uintp
from numba.extending import overload

from anycone.precision.scalar import Array, Scalar, like


def dot(n: int, x: Array, i: int, x_step: int, y: Array, j: int, y_step: int) -> Scalar:
    """Σ x[i + p·x_step]·y[j + p·y_step] over p < n."""
    if n <= 0:
        return like(x, 0)
    return x[i : i + n * x_step : x_step].dot(y[j : j + n * y_step : y_step])


def axpy(n: int, alpha: Scalar, x: Array, i: int, y: Array, j: int) -> None:
    """y[j + p] += alpha·x[i + p] for p < n."""
    y[j : j + n] += x[i : i + n] * alpha


def rotate(n: int, c: Scalar, s: Scalar, x: Array, i: int, j: int) -> None:
    """(u, v) ← (c·u + s·v, c·v - s·u), where u = x[i : i + n] and v = x[j : j + n]."""
    u, v = x[i : i + n], x[j : j + n]
    u[:], v[:] = u * c + v * s, v * c - u * s


_OPTIONS = {"forceinline": True, "fastmath": {"contract"}, "_nrt": False}


@overload(dot, jit_options=_OPTIONS, strict=False)
def _dot(n, x, i, x_step, y, j, y_step):  # type: ignore[no-untyped-def]
    def loop(n, x, i, x_step, y, j, y_step):  # type: ignore[no-untyped-def]
        total = like(x, 0)
        for p in range(n):
            total += x[uintp(i + p * x_step)] * y[uintp(j + p * y_step)]
        return total

    return loop if isinstance(x.dtype, types.Float) else None


@overload(axpy, jit_options=_OPTIONS, strict=False)
def _axpy(n, alpha, x, i, y, j):  # type: ignore[no-untyped-def]
    def loop(n, alpha, x, i, y, j):  # type: ignore[no-untyped-def]
        for p in range(n):
            y[uintp(j + p)] += alpha * x[uintp(i + p)]

    return loop if isinstance(x.dtype, types.Float) else None


@overload(rotate, jit_options=_OPTIONS, strict=False)
def _rotate(n, c, s, x, i, j):  # type: ignore[no-untyped-def]
    def loop(n, c, s, x, i, j):  # type: ignore[no-untyped-def]
        for p in range(n):
            u, v = x[uintp(i + p)], x[uintp(j + p)]
            x[uintp(i + p)], x[uintp(j + p)] = c * u + s * v, c * v - s * u

    return loop if isinstance(x.dtype, types.Float) else None
