"""The functions of one number that generic code may use, in kernels and outside them.

Each works on every number type. The Python bodies serve the interpreter; the lowerings below
serve float32 and float64 in kernels, and the multi-word types add their own. Outside its domain
a function gives NaN, never an exception or a complex number.
"""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin
from numpy.typing import NDArray

from anycone.precision.kernels.interpreter import View, view
from anycone.precision.kernels.primitives import number_type, typed_as, vector_of

Scalar = Any
"""A number in the working precision."""

Array = NDArray[Any]
"""A contiguous array of numbers in the working precision."""

Index = NDArray[np.uint32]
"""An index array. Unsigned, so that compiled code does not test for negative indices."""

_FLOATS = (float, int, np.floating)
_WHOLE = types.integer_domain | {types.boolean}


def _evaluate(name: str, x: Scalar, *more: Scalar) -> Scalar:
    if isinstance(x, _FLOATS):
        with np.errstate(all="ignore"):
            return getattr(np, name)(float(x) if isinstance(x, int) else x, *more)
    if not hasattr(x, "_mpf_"):
        return getattr(x, name)(*more)
    if hasattr(x, "context"):
        result = getattr(x.context, name)(x, *more)
        return type(x)(math.nan if result.imag else result)
    if more:
        return x ** more[0]
    return getattr(sys.modules["gmpy2"], name)(x)


def sqrt(x: Scalar) -> Scalar:
    """√x."""
    return _evaluate("sqrt", x)


def exp(x: Scalar) -> Scalar:
    """eˣ."""
    return _evaluate("exp", x)


def log(x: Scalar) -> Scalar:
    """The natural logarithm."""
    return _evaluate("log", x)


def expm1(x: Scalar) -> Scalar:
    """eˣ - 1, accurate near zero."""
    return _evaluate("expm1", x)


def log1p(x: Scalar) -> Scalar:
    """log(1 + x), accurate near zero."""
    return _evaluate("log1p", x)


def power(x: Scalar, y: Scalar) -> Scalar:
    """xʸ for x ≥ 0. ``y`` is an int or of the same type."""
    return _evaluate("power", x, y) if x >= 0 else like(x, math.nan)


def isfinite(x: Scalar) -> bool:
    """Whether ``x`` is neither infinite nor NaN."""
    return bool(abs(x) < math.inf)


def like(model: Any, value: Any) -> Scalar:
    """``value`` (an int, a float or the same type) in the type of a number or of an array."""
    if isinstance(model, np.ndarray):
        if not model.dtype.hasobject:
            return model.dtype.type(value)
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
    zeros = np.zeros(size, model.dtype)
    return view(zeros) if isinstance(model, View) else zeros


def unsigned(index: int) -> int:
    """``index``, which is not negative. Compiled code then skips that test, and can vectorise."""
    if index < 0:
        raise IndexError(f"the index {index} is negative")
    return index


def _define(function: Any, native: Any, result: Any = None) -> None:
    @typed_as(function)
    def rule(x: Any) -> Any:
        x = types.float64 if isinstance(x, types.Integer) else x
        return (result or x)(x) if number_type(x) == x else None

    @lower_builtin(function, types.Float)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_function(native, signature)(builder, args)


_define(sqrt, math.sqrt)
_define(exp, math.exp)
_define(log, math.log)
_define(expm1, math.expm1)
_define(log1p, math.log1p)
_define(isfinite, math.isfinite, types.boolean)


@typed_as(unsigned)
def _type_unsigned(index: Any) -> Any:
    return types.uint64(types.uint64)


@lower_builtin(unsigned, types.uint64)
def _unsigned(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return args[0]


@typed_as(power)
def _type_power(x: Any, y: Any) -> Any:
    return x(x, x) if number_type(x) == x else None


@lower_builtin(power, types.Float, types.Float)
def _power(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = context.get_function(math.pow, signature)(builder, args)
    inside = builder.fcmp_ordered(">=", args[0], value.type(0))
    return builder.select(inside, value, value.type(math.nan))


@typed_as(like)
def _type_like(model: Any, value: Any) -> Any:
    kind = number_type(model)
    return kind(model, value) if kind and (number_type(value) or value in _WHOLE) else None


@lower_builtin(like, types.Any, types.Any)
def _like(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.cast(builder, args[1], signature.args[1], signature.return_type)


@typed_as(epsilon)
def _type_epsilon(model: Any) -> Any:
    kind = number_type(model)
    return kind(model) if kind else None


@lower_builtin(epsilon, types.Any)
def _epsilon(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.return_type
    eps = np.finfo(kind.name).eps if isinstance(kind, types.Float) else kind.eps
    return context.cast(builder, context.get_constant(types.float64, eps), types.float64, kind)


@typed_as(scratch)
def _type_scratch(model: Any, size: Any) -> Any:
    kind = number_type(model)
    return vector_of(kind)(model, types.intp) if kind and size in _WHOLE else None


@lower_builtin(scratch, types.Any, types.intp)
def _scratch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.return_type
    item = context.get_data_type(kind.dtype)
    width = context.get_constant(types.intp, context.get_abi_sizeof(item))
    size = builder.mul(args[1], width)
    with cgutils.if_unlikely(builder, cgutils.is_neg_int(builder, size)):
        context.call_conv.return_user_exc(builder, ValueError, ("negative size",))
    memory = context.nrt.meminfo_alloc_aligned(builder, size, 64)
    data = context.nrt.meminfo_data(builder, memory)
    cgutils.memset(builder, data, size, 0)
    array = context.make_array(kind)(context, builder)
    array.data, array.meminfo = builder.bitcast(data, item.as_pointer()), memory
    array.nitems, array.itemsize = args[1], width
    array.shape, array.strides = (cgutils.pack_array(builder, [n]) for n in (args[1], width))
    return array._getvalue()
