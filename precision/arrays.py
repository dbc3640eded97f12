"""``Numbers``: the object arrays of an answer, on which NumPy computes in their own precision."""

from __future__ import annotations

import functools
import math
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from anycone.precision.ufuncs import apply_ufunc


def _in_precision(name: str) -> Callable[..., Any]:
    """The method of ``ndarray`` with this name, for those that do arithmetic outside a ufunc."""
    method = getattr(np.ndarray, name)

    @functools.wraps(method)
    def call(self: Numbers, *args: Any, **options: Any) -> Any:
        with _context(self.precision):
            return method(self, *args, **options)

    return call


class Numbers(np.ndarray):
    """An object array that knows the ``Precision`` of its entries.

    What NumPy makes of such arrays is again one, in the longest precision among them.
    """

    precision: Any

    def __array_finalize__(self, source: Any) -> None:
        self.precision = getattr(source, "precision", None)

    def __reduce_ex__(self, protocol: Any) -> Any:
        try:
            pickle.dumps(self.precision)
        except (pickle.PicklingError, AttributeError, TypeError):
            return np.asarray(self).__reduce_ex__(protocol)  # A precision defined in a function.
        return numbers_of, (np.asarray(self), self.precision)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        precision = _longest((self, inputs))
        operands = [_widened(operand, precision) for operand in inputs]
        with _context(precision):
            result = apply_ufunc(precision.bits, precision.scalar, ufunc, method, operands, options)
        out = options.get("out", ())
        return out[0] if len(out) == 1 else numbers_of(result, precision)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        precision = _longest((self, args))
        with _context(precision):
            if function in _OWN and args and args[0] is self and self.dtype.hasobject:
                return _OWN[function](*args, **options)
            return numbers_of(super().__array_function__(function, types, args, options), precision)

    dot, mean, var = map(_in_precision, ("dot", "mean", "var"))

    def astype(self, *args: Any, **options: Any) -> Any:
        """As ``ndarray.astype``. An array of NumPy's own numbers is a plain one."""
        return numbers_of(super().astype(*args, **options), self.precision)

    def round(self, decimals: int = 0, out: Any = None) -> Any:  # type: ignore[override]
        """As ``ndarray.round``."""
        scale = self.precision.scalar(f"1e{decimals}")
        return np.divide(np.rint(self * scale), scale, out=out)

    def std(self, *args: Any, **options: Any) -> Any:
        """As ``ndarray.std``."""
        return _root(self.var(*args, **options), self.precision)


def numbers_of(value: Any, precision: Any) -> Any:
    """``value`` with each object array in it viewed as ``Numbers`` of ``precision``."""
    if type(value) in (list, tuple):
        return type(value)(numbers_of(item, precision) for item in value)
    if not isinstance(value, np.ndarray):
        return value
    if not value.dtype.hasobject:
        return np.asarray(value) if isinstance(value, Numbers) else value
    view = value.view(Numbers)
    view.precision = precision
    return view


def _precisions(value: Any) -> Iterator[Any]:
    if isinstance(value, Numbers):
        yield value.precision
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _precisions(item)


def _longest(values: Any) -> Any:
    return max(_precisions(values), key=lambda precision: precision.bits)


def _widened(value: Any, precision: Any) -> Any:
    """An operand whose numbers would otherwise round the result to their own, shorter length."""
    if not isinstance(value, Numbers):
        return value
    if value.precision == precision or not value.dtype.hasobject:
        return np.asarray(value)
    return np.frompyfunc(precision.scalar, 1, 1)(np.asarray(value))


def _context(precision: Any) -> AbstractContextManager[Any]:
    """The context of ``precision``, unless the caller has asked gmpy2 for even more bits."""
    gmpy2 = sys.modules.get("gmpy2")
    if gmpy2 and gmpy2.get_context().precision > max(precision.bits, sys.float_info.mant_dig):
        return nullcontext()
    return precision.active()


def _root(value: Any, precision: Any) -> Any:
    """The root of the result of a reduction, which may be a bare number that NumPy cannot use."""
    if isinstance(value, np.ndarray):
        return np.sqrt(value, out=value)
    return apply_ufunc(precision.bits, precision.scalar, np.sqrt, "__call__", [value], {})


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    axes = x.ndim if axis is None else np.size(axis)
    if ord is None or (ord, axes) in ((2, 1), ("fro", 2)):
        squares = (x * x).sum(axis=axis, keepdims=keepdims)
        return _root(squares, x.precision)
    if axes == 1 and not isinstance(ord, str) and ord not in (0, 1, math.inf, -math.inf):
        return (abs(x) ** ord).sum(axis=axis, keepdims=keepdims) ** (1 / x.precision.scalar(ord))
    return numbers_of(np.linalg.norm(np.asarray(x), ord, axis, keepdims), x.precision)


def _nanstd(x: Numbers, *args: Any, **options: Any) -> Any:
    return _root(np.nanvar(x, *args, **options), x.precision)


def _vector_norm(x: Numbers, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Any:
    return _norm(x.ravel() if axis is None and not keepdims else x, ord, axis, keepdims)


# These take a root of a bare number.
_OWN: dict[Any, Callable[..., Any]] = {
    np.linalg.norm: _norm,
    np.linalg.vector_norm: _vector_norm,
    np.nanstd: _nanstd,
}
