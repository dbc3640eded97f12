"""The functions of one number that generic code may use, in kernels and outside them.

Each works on every number type. The Python bodies serve the interpreter; the overloads below
serve float32 and float64 in kernels, and the multi-word types add their own. Outside its domain
a function gives NaN, never an exception or a complex number.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload
from numpy.typing import NDArray

Scalar = Any
"""A number in the working precision."""

Array = NDArray[Any]
"""A contiguous array of numbers in the working precision."""

Index = NDArray[np.uint32]
"""An index array. Unsigned, so that compiled code does not test for negative indices."""


def _evaluate(name: str, x: Scalar) -> Scalar:
    if isinstance(x, float | int | np.floating):
        with np.errstate(all="ignore"):
            return getattr(np, name)(x)
    if hasattr(x, "context"):
        result = getattr(x.context, name)(x)
        return x.context.nan if result.imag else result
    if hasattr(x, "_mpf_"):
        import gmpy2

        return getattr(gmpy2, name)(x)
    return getattr(x, name)()


def sqrt(x: Scalar) -> Scalar:
    """√x."""
    return _evaluate("sqrt", x)


def exp(x: Scalar) -> Scalar:
    """eˣ."""
    return _evaluate("exp", x)


def log(x: Scalar) -> Scalar:
    """The natural logarithm."""
    return _evaluate("log", x)


def isfinite(x: Scalar) -> bool:
    """Whether ``x`` is neither infinite nor NaN."""
    return bool(abs(x) < math.inf)


def like(model: Any, value: Any) -> Scalar:
    """``value`` (an int, a float or the same type) in the type of a number or of an array."""
    if isinstance(model, np.ndarray):
        if model.size == 0:
            return value
        model = model.flat[0]
    return type(model)(value)


def epsilon(model: Any) -> Scalar:
    """The spacing of numbers just above one, in the type of a number or of a nonempty array."""
    one = like(model, 1)
    if isinstance(one, float | np.floating):
        return np.finfo(type(one)).eps
    bits = one.context.prec if hasattr(one, "context") else one.precision
    return one / 2 ** (bits - 1)


def scratch(model: Array, size: int) -> Array:
    """A new vector of zeros with the number type of the array ``model``."""
    if model.dtype.hasobject:
        return np.full(size, like(model, 0), dtype=object)
    return np.zeros(size, model.dtype)


def _native(kind: Any) -> Any:
    """The NumPy type of a Numba float or array of floats, else None."""
    kind = getattr(kind, "dtype", kind)
    return getattr(np, kind.name) if isinstance(kind, types.Float) else None


def _overload_native(function: Any, native: Any) -> None:
    @overload(function)
    def choose(x):  # type: ignore[no-untyped-def]
        return (lambda x: native(x)) if isinstance(x, types.Float) else None


_overload_native(sqrt, math.sqrt)
_overload_native(exp, math.exp)
_overload_native(log, math.log)
_overload_native(isfinite, math.isfinite)


@overload(like)
def _like(model, value):  # type: ignore[no-untyped-def]
    kind = _native(model)
    return (lambda model, value: kind(value)) if kind else None


@overload(epsilon)
def _epsilon(model):  # type: ignore[no-untyped-def]
    if kind := _native(model):
        eps = np.finfo(kind).eps
        return lambda model: eps
    return None


@overload(scratch)
def _scratch(model, size):  # type: ignore[no-untyped-def]
    kind = _native(model)
    return (lambda model, size: np.zeros(size, kind)) if kind else None
