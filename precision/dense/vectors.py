"""The three vector operations that dense algebra is built from.

A vector is an array, an offset and perhaps a stride. The Python bodies hand arrays to NumPy where
it can compute with them, which beats an interpreted loop; the multi-word and wide types bring
their own compiled forms.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from anycone.precision.kernels.kernel import call_as, fused
from anycone.precision.kernels.scalar import Array, Scalar, like, unsigned

_TUNED = {"multiword": "multiword.lanes", "wide": "wide.sums"}


def dot(n: int, x: Array, i: int, x_step: int, y: Array, j: int, y_step: int) -> Scalar:
    """Σ x[i + p·x_step]·y[j + p·y_step] over p < n."""
    if n <= 0:
        return like(x, 0)
    if x.dtype.kind == "V":
        return _dot(n, x, i, x_step, y, j, y_step)
    return x[i : i + n * x_step : x_step].dot(y[j : j + n * y_step : y_step])


def axpy(n: int, alpha: Scalar, x: Array, i: int, y: Array, j: int) -> None:
    """y[j + p] += alpha·x[i + p] for p < n."""
    if x.dtype.kind == "V":
        return _axpy(n, alpha, x, i, y, j)
    y[j : j + n] += x[i : i + n] * alpha


def rotate(n: int, c: Scalar, s: Scalar, x: Array, i: int, j: int) -> None:
    """(u, v) ← (c·u + s·v, c·v - s·u), where u = x[i : i + n] and v = x[j : j + n]."""
    if x.dtype.kind == "V":
        return _rotate(n, c, s, x, i, j)
    u, v = x[i : i + n], x[j : j + n]
    u[:], v[:] = u * c + v * s, v * c - u * s


@fused
def _dot(n: int, x: Array, i: int, x_step: int, y: Array, j: int, y_step: int) -> Scalar:
    total = like(x, 0)
    for p in range(n):
        total += x[unsigned(i + p * x_step)] * y[unsigned(j + p * y_step)]
    return total


@fused
def _axpy(n: int, alpha: Scalar, x: Array, i: int, y: Array, j: int) -> None:
    for p in range(n):
        y[unsigned(j + p)] += alpha * x[unsigned(i + p)]


@fused
def _rotate(n: int, c: Scalar, s: Scalar, x: Array, i: int, j: int) -> None:
    for p in range(n):
        u, v = x[unsigned(i + p)], x[unsigned(j + p)]
        x[unsigned(i + p)], x[unsigned(j + p)] = c * u + s * v, c * v - s * u


def _serve(function: Any, loop: Any) -> None:
    """Send a kernel's call to the number type's own form if it has one, else to an inlined loop."""

    def choose(*kinds: Any) -> Any:
        number = next(kind.dtype for kind in kinds if hasattr(kind, "ndim"))
        if (tuned := _TUNED.get(getattr(number, "family", ""))) is None:
            return loop
        return getattr(import_module(f"anycone.precision.numbers.{tuned}"), function.__name__, loop)

    call_as(function, choose)


_serve(dot, _dot)
_serve(axpy, _axpy)
_serve(rotate, _rotate)
