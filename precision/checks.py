"""The border to a precision that a user has written. Compiled code trusts what passes it."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from anycone.precision.errors import InputError
from anycone.precision.exact import ExactVector

_SHAPES: dict[str, Callable[[Any], Any]] = {
    "array": lambda values: (len(ExactVector.of(values)),),
    "zeros": lambda shape: tuple(np.atleast_1d(shape).tolist()),
    "convert": np.shape,
    "floats": np.shape,
    "numbers": np.shape,
}
"""The shape that each method must return, from its first argument."""

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def guard_methods(kind: type) -> None:
    """Make each method of a ``Precision`` subclass that returns an array check that array."""
    for name in _SHAPES.keys() & vars(kind).keys():
        if callable(method := vars(kind)[name]) and not isinstance(method, staticmethod):
            setattr(kind, name, _guarded(name, method))


def _guarded(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(precision: Any, *args: Any, **named: Any) -> Any:
        result, where = method(precision, *args, **named), f"{type(precision).__name__}.{name}()"
        if not isinstance(result, np.ndarray):
            raise InputError(f"{where} must return a NumPy array, not {type(result).__name__}")
        dtype = {"floats": np.dtype(float), "numbers": result.dtype}.get(name, precision.dtype)
        if result.dtype != dtype:
            raise InputError(f"{where} returned the dtype {result.dtype}, not {np.dtype(dtype)}")
        if args and result.shape != (shape := _SHAPES[name](args[0])):
            raise InputError(f"{where} returned the shape {result.shape}, not {shape}")
        if name in ("floats", "numbers"):
            return result
        # The solver writes to these arrays, and must not reach its own data through them.
        shared = any(isinstance(a, np.ndarray) and np.may_share_memory(a, result) for a in args)
        return result.copy() if shared or not result.flags.carray else result

    return call


def check_precision(precision: Any) -> None:
    """Raise InputError unless the attributes and the numbers are what the solver counts on."""
    title = type(precision).__name__
    name, bits, dtype = (getattr(precision, field, None) for field in ("name", "bits", "dtype"))
    if not (isinstance(name, str) and name):
        raise InputError(f"{title}.name must be a string, not {name!r}")
    if not (isinstance(bits, int | np.integer) and bits > 1):
        raise InputError(f"{title}.bits must be the length of the significand, not {bits!r}")
    if isinstance(dtype, type | str):
        precision.dtype = dtype = np.dtype(dtype)
    if not (isinstance(dtype, np.dtype) and dtype.kind in "fOV"):
        raise InputError(
            f"{title}.dtype must be np.dtype(object) or the dtype of a NumPy float, not {dtype!r}"
        )
    with precision.active(), np.errstate(all="ignore"):
        _check_numbers(precision, f"{title}.scalar")


def _check_numbers(precision: Any, title: str) -> None:
    for value in (0, 1, -2.0, 0.5):
        number = precision.scalar(value)
        if isinstance(number, str | np.ndarray) or not hasattr(number, "__float__"):
            raise InputError(f"{title}({value}) returned {number!r:.40}, which is not a number")
        if float(number) != value:
            raise InputError(f"{title}({value}) returned {float(number)}")
    one, two = precision.array([1, 2])
    for sign, function in _OPERATORS.items():
        for pair in ((one, two), (one, 2), (1, two)):
            if float(function(*pair)) != function(1, 2):
                raise InputError(f"the numbers of {title}() give {function(*pair)} for 1 {sign} 2")
    if not one + precision.eps > one:
        raise InputError(
            f"the numbers of {title}() hold fewer than the {precision.bits} bits that are claimed: "
            "1 + eps is 1. If they take their precision from a context, return it from active()"
        )
