"""A wide number as Numba sees it: its type, its operators, and its way from and to Python."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    NativeValue,
    box,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    unbox,
)

from anycone.precision.kernels import scalar
from anycone.precision.kernels.primitives import declare, typed_as
from anycone.precision.numbers.wide import objects, values
from anycone.precision.numbers.wide.arrays import WideArray, format_of
from anycone.precision.numbers.wide.library import LIMB_BITS
from anycone.precision.numbers.wide.values import FORMAT, LONG, POINTER

_PLAIN = (types.Integer, types.Float, types.Boolean)
_TRUTH = ir.IntType(1)


class Wide(types.Type):
    """An MPFR number of up to so many limbs. Ints and floats convert to it implicitly."""

    source_files = tuple(sorted(Path(__file__).parent.glob("*.py")))
    family = "wide"
    needs_gil = True

    def __init__(self, limbs: int) -> None:
        super().__init__(f"wide{LIMB_BITS * limbs}")
        self.limbs = limbs

    def array(self, ndim: int, layout: str) -> WideArray:
        """The type of an object array of these numbers."""
        return WideArray(self, ndim, layout)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        safe = context.can_convert(types.int32, types.float64)
        return safe if isinstance(other, _PLAIN) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _PLAIN) else None


TYPES = (Wide(8), Wide(32), Wide(128))
"""Each serves every width that fits. A value is copied whole, so one size would not suit all."""
for _kind in TYPES:
    declare(_kind)


@register_model(Wide)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Wide) -> None:
        super().__init__(manager, kind, values.value_type(kind.limbs))


def _define(functions: Sequence[Any], arity: int, emit: Any, result: Any = None) -> None:
    """Let kernels call ``functions``; ``emit`` gets the builder and the operands."""

    def rule(*kinds: Any) -> Any:
        found = {kind for kind in kinds if not isinstance(kind, _PLAIN)}
        if len(kinds) != arity or len(found) != 1 or not isinstance(number := found.pop(), Wide):
            return None
        return (result or number)(*[number] * arity)

    for function in functions:
        typed_as(function)(rule)
        lower_builtin(function, *[Wide] * arity)(lambda _, builder, __, args: emit(builder, *args))


def _rounded(name: str) -> Callable[..., Any]:
    return lambda builder, *args: values.compute(builder, args[0].type, f"mpfr_{name}", *args)


def _test(name: str) -> Callable[..., Any]:
    return lambda builder, *args: values.holds(builder, _TRUTH, f"mpfr_{name}_p", *args)


def _negated(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda builder, *args: builder.not_(emit(builder, *args))


def _power(builder: Any, x: Any, y: Any) -> Any:
    """A root of a negative base is NaN, which then takes the place of the power."""
    inside = _test("greaterequal")(builder, x, values.from_integer(builder, x.type, LONG(0), True))
    return builder.select(inside, _rounded("pow")(builder, x, y), _rounded("sqrt")(builder, x))


_define([operator.add, operator.iadd], 2, _rounded("add"))
_define([operator.sub, operator.isub], 2, _rounded("sub"))
_define([operator.mul, operator.imul], 2, _rounded("mul"))
_define([operator.truediv, operator.itruediv], 2, _rounded("div"))
_define([operator.neg], 1, _rounded("neg"))
_define([operator.pos], 1, _rounded("set"))
_define([abs], 1, _rounded("abs"))
for _function in (scalar.sqrt, scalar.exp, scalar.log, scalar.expm1, scalar.log1p):
    _define([_function], 1, _rounded(_function.__name__))
_define([scalar.power], 2, _power)
_define([scalar.isfinite], 1, _test("number"), types.boolean)
_define([bool], 1, _negated(_test("zero")), types.boolean)
_define([operator.lt], 2, _test("less"), types.boolean)
_define([operator.le], 2, _test("lessequal"), types.boolean)
_define([operator.gt], 2, _test("greater"), types.boolean)
_define([operator.ge], 2, _test("greaterequal"), types.boolean)
_define([operator.eq], 2, _test("equal"), types.boolean)
_define([operator.ne], 2, _negated(_test("equal")), types.boolean)


@lower_cast(types.Boolean, Wide)
@lower_cast(types.Integer, Wide)
def _from_integer(context: Any, builder: Any, source: Any, target: Wide, value: Any) -> Any:
    signed = getattr(types.unliteral(source), "signed", False)
    whole = context.cast(builder, value, source, types.int64 if signed else types.uint64)
    return values.from_integer(builder, context.get_value_type(target), whole, signed)


@lower_cast(types.Float, Wide)
def _from_float(context: Any, builder: Any, source: Any, target: Wide, value: Any) -> Any:
    double = context.cast(builder, value, source, types.float64)
    return values.from_double(builder, context.get_value_type(target), double)


@lower_cast(Wide, types.Float)
def _to_float(context: Any, builder: Any, source: Wide, target: Any, value: Any) -> Any:
    double = values.to_double(builder, ir.DoubleType(), value)
    return context.cast(builder, double, types.float64, target)


def _format_of(context: Any, builder: Any, kind: Any, model: Any) -> Any:
    if isinstance(kind, Wide):
        return values.format_among(builder, model)
    return format_of(context, builder, kind, model)


@lower_builtin(scalar.like, Wide, types.Any)
@lower_builtin(scalar.like, WideArray, types.Any)
def _like(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    form = _format_of(context, builder, signature.args[0], args[0])
    value = context.cast(builder, args[1], signature.args[1], signature.return_type)
    return _rounded("set")(builder, builder.insert_value(value, form, FORMAT))


@lower_builtin(scalar.epsilon, Wide)
@lower_builtin(scalar.epsilon, WideArray)
def _epsilon(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    form = _format_of(context, builder, signature.args[0], args[0])
    one = values.from_integer(builder, context.get_value_type(signature.return_type), LONG(1), True)
    exponent = builder.sub(LONG(2), values.setting(builder, form, "bits"))
    eps = builder.insert_value(one, exponent, values.EXPONENT)
    return _rounded("set")(builder, builder.insert_value(eps, form, FORMAT))


@unbox(Wide)
def _unbox(kind: Wide, source: Any, c: Any) -> Any:
    builder, shape = c.builder, c.context.get_value_type(kind)
    form = objects.current_format(builder, POINTER, kind.limbs)
    slot = cgutils.alloca_once_value(builder, shape(None))
    with builder.if_then(cgutils.is_not_null(builder, form), likely=True):
        place = builder.bitcast(cgutils.alloca_once_value(builder, source), POINTER)
        builder.store(objects.value_of(builder, shape, form, place), slot)
    value = builder.load(slot)
    return NativeValue(value, cgutils.is_null(builder, builder.extract_value(value, FORMAT)))


@box(Wide)
def _box(kind: Wide, value: Any, c: Any) -> Any:
    own = c.builder.extract_value(value, FORMAT)
    current = objects.current_format(c.builder, POINTER, kind.limbs)
    form = c.builder.select(cgutils.is_null(c.builder, own), current, own)
    return objects.new_number(c.builder, POINTER, form, values.to_stack(c.builder, value))
