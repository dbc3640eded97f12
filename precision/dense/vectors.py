"""The three vector operations that dense algebra is built from.

A vector is an array, an offset and perhaps a stride. The Python bodies hand object arrays to
NumPy, which beats an interpreted loop; the multi-word types bring their own vectorised forms.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from numba import types, uintp

from anycone.precision.kernels.kernel import Callee, call_as
from anycone.precision.kernels.scalar import Array, Scalar, like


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


def _dot(n: int, x: Array, i: int, x_step: int, y: Array, j: int, y_step: int) -> Scalar:
    total = like(x, 0)
    for p in range(n):
        total += x[uintp(i + p * x_step)] * y[uintp(j + p * y_step)]
    return total


def _axpy(n: int, alpha: Scalar, x: Array, i: int, y: Array, j: int) -> None:
    for p in range(n):
        y[uintp(j + p)] += alpha * x[uintp(i + p)]


def _rotate(n: int, c: Scalar, s: Scalar, x: Array, i: int, j: int) -> None:
    for p in range(n):
        u, v = x[uintp(i + p)], x[uintp(j + p)]
        x[uintp(i + p)], x[uintp(j + p)] = c * u + s * v, c * v - s * u


class _ByNumberType:
    """Sends a kernel's call to an inlined loop for floats, and to ``lanes`` for the other types."""

    def __init__(self, name: str, loop: Any) -> None:
        self._name, self._loop = name, Callee(loop, fused=True)

    def _callee(self, args: Any) -> Any:
        if isinstance(next(a.dtype for a in args if isinstance(a, types.Array)), types.Float):
            return self._loop
        return getattr(
            import_module("anycone.precision.numbers.multiword.lanes"), self._name
        ).routine

    def type(self, args: Any, keywords: Any) -> Any:
        return self._callee(args).type(args, keywords)

    def lower(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return self._callee(signature.args).lower(context, builder, signature, args)


for _function, _loop in ((dot, _dot), (axpy, _axpy), (rotate, _rotate)):
    call_as(_function, _ByNumberType(_function.__name__, _loop))
