"""Double-double and quad-double numbers as Numba sees them: types, operators and boxing."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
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
    typeof_impl,
    unbox,
)

from anycone.precision.kernels import linking
from anycone.precision.kernels.primitives import declare, typed_as
from anycone.precision.kernels.scalar import isfinite, sqrt
from anycone.precision.numbers.multiword import words
from anycone.precision.numbers.multiword.scalar import DoubleDouble, MultiwordNumber, QuadDouble
from anycone.precision.numbers.multiword.words import Number, Word

_DOUBLE = ir.DoubleType()
_PLAIN = (types.Integer, types.Float, types.Boolean)


class Multiword(types.Type):
    """``count`` float64 words. Ints and floats convert to it implicitly."""

    source_files = (__file__, words.__file__)
    family = "multiword"

    def __init__(self, name: str, scalar: type[MultiwordNumber]) -> None:
        super().__init__(name)
        self.scalar, self.count = scalar, scalar.precision // 53
        self.eps = 2.0 ** (1 - scalar.precision)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        safe = context.can_convert(types.int32, types.float64)
        return safe if isinstance(other, _PLAIN) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, _PLAIN) else None


TYPES = {DoubleDouble: Multiword("dd", DoubleDouble), QuadDouble: Multiword("qd", QuadDouble)}
for _scalar, _kind in TYPES.items():
    declare(_kind, _scalar.storage)


@register_model(Multiword)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Multiword) -> None:
        super().__init__(manager, kind, ir.ArrayType(_DOUBLE, kind.count))


def unpack(builder: Any, value: Any) -> Number:
    """The words of an LLVM array."""
    return [Word(builder, word) for word in cgutils.unpack_tuple(builder, value)]


def pack(builder: Any, number: Number) -> Any:
    """An LLVM array of words."""
    return cgutils.pack_array(builder, [word.value for word in number])


def apply(
    builder: Any, formula: Callable[..., Number], operands: Sequence[Any], size: int, inline: bool
) -> Any:
    """``formula`` of LLVM arrays of words, as ``size`` words. A module holds its body only once."""
    kinds = [operand.type for operand in operands]
    word = kinds[0].element
    shapes = [str(kind.count) for kind in kinds]
    name = ".".join(["words", formula.__name__, *shapes, str(getattr(word, "count", 1))])
    shape = ir.FunctionType(ir.ArrayType(word, size), kinds)
    function = cgutils.get_or_insert_function(builder.module, shape, name)
    if function.is_declaration:
        function.linkage = "internal"
        function.attributes.add("alwaysinline" if inline else "noinline")
        body = ir.IRBuilder(function.append_basic_block())
        body.ret(pack(body, formula(*(unpack(body, arg) for arg in function.args))))
    return builder.call(function, operands)


def _arrays(builder: Any, args: Sequence[Any]) -> list[Any]:
    """The operands as arrays of words: a float64 is one word."""
    return [cgutils.pack_array(builder, [a]) if a.type == _DOUBLE else a for a in args]


def _operands(*kinds: Any) -> tuple[Any, list[Any]]:
    """The one multi-word type among ``kinds``, if any, and the types to cast the operands to."""
    found = {kind for kind in kinds if not isinstance(kind, _PLAIN)}
    if len(found) != 1 or not isinstance(number := found.pop(), Multiword):
        return None, []
    return number, [kind if kind == number else types.float64 for kind in kinds]


def _define(functions: Sequence[Any], arity: int, emit: Any, result: Any = None) -> None:
    """Let kernels call ``functions``; ``emit`` gets the builder, the word count and the arrays."""

    def rule(*kinds: Any) -> Any:
        number, cast = _operands(*kinds)
        return (result or number)(*cast) if number and len(kinds) == arity else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, _operands(*signature.args)[0].count, *_arrays(builder, args))

    mixed = [(Multiword, types.Float), (types.Float, Multiword)] if arity == 2 else []
    for function in functions:
        typed_as(function)(rule)
        for kinds in [(Multiword,) * arity, *mixed]:
            lower_builtin(function, *kinds)(lower)


def _formula(formula: Callable[..., Number], short: bool = False) -> Callable[..., Any]:
    # Inlining the long quad-double formulas would cost much compile time and gain little.
    return lambda builder, count, *args: apply(builder, formula, args, count, short or count == 2)


def _compare(relation: str) -> Callable[..., Any]:
    def emit(builder: Any, count: int, a: Any, b: Any) -> Any:
        x, y = unpack(builder, apply(builder, words.deciding_words, (a, b), 2, count == 2))
        return builder.not_(x.test("==", y)) if relation == "!=" else x.test(relation, y)

    return emit


_define([operator.add, operator.iadd], 2, _formula(words.add))
_define([operator.sub, operator.isub], 2, _formula(words.subtract))
_define([operator.mul, operator.imul], 2, _formula(words.multiply))
_define([operator.truediv, operator.itruediv], 2, _formula(words.divide))
_define([sqrt], 1, _formula(words.square_root))
_define([operator.neg], 1, _formula(words.negate, short=True))
_define([abs], 1, _formula(words.absolute, short=True))
_define([operator.pos], 1, lambda builder, count, a: a)
_define([isfinite], 1, lambda builder, count, a: unpack(builder, a)[0].is_finite(), types.boolean)
for _name, _relation in {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}.items():
    _define([getattr(operator, _name)], 2, _compare(_relation), types.boolean)


@lower_cast(types.Float, Multiword)
@lower_cast(types.Boolean, Multiword)
@lower_cast(types.Integer, Multiword)
def _widen(context: Any, builder: Any, source: Any, target: Multiword, value: Any) -> Any:
    word = Word(builder, context.cast(builder, value, source, types.float64))
    return pack(builder, words.padded([word], target.count))


@lower_cast(Multiword, types.Float)
def _lead(context: Any, builder: Any, source: Multiword, target: Any, value: Any) -> Any:
    return context.cast(builder, builder.extract_value(value, 0), types.float64, target)


@lower_cast(Multiword, Multiword)
def _resize(context: Any, builder: Any, source: Multiword, target: Multiword, value: Any) -> Any:
    return pack(builder, words.padded(unpack(builder, value)[: target.count], target.count))


def _class_address(name: str) -> int:
    return next(id(scalar) for scalar, kind in TYPES.items() if kind.name == name)


def _python_class(c: Any, kind: Multiword) -> Any:
    name, shape = linking.symbol(_class_address, kind.name), ir.FunctionType(ir.VoidType(), [])
    symbol = cgutils.get_or_insert_function(c.builder.module, shape, name)
    return c.builder.bitcast(symbol, c.pyapi.pyobj)


@box(Multiword)
def _box(kind: Multiword, value: Any, c: Any) -> Any:
    # No Python code may run here: it would raise a pending Ctrl-C, and Numba puts the null that
    # results into tuples unchecked.
    memory = c.builder.bitcast(cgutils.alloca_once_value(c.builder, value), cgutils.voidptr_t)
    raw = c.pyapi.bytes_from_string_and_size(memory, cgutils.intp_t(8 * kind.count))
    array = c.pyapi.call_method(_python_class(c, kind), "array_from_bytes", [raw])
    first = c.pyapi.long_from_ssize_t(cgutils.intp_t(0))
    result = c.pyapi.object_getitem(array, first)
    for temporary in (raw, array, first):
        c.pyapi.decref(temporary)
    return result


@unbox(Multiword)
def _unbox(kind: Multiword, source: Any, c: Any) -> Any:
    builder, scalar = c.builder, _python_class(c, kind)
    slot = cgutils.alloca_once(builder, c.context.get_value_type(kind))
    failed = cgutils.alloca_once_value(builder, cgutils.true_bit)

    def read(number: Any) -> None:
        # In NumPy's PyVoidScalarObject the address of the data follows the variable-size head.
        head = object.__basicsize__ + tuple.__itemsize__
        field = cgutils.pointer_add(builder, number, head, slot.type.as_pointer())
        builder.store(builder.load(builder.load(field), align=1), slot)
        builder.store(cgutils.false_bit, failed)

    ours = builder.icmp_unsigned("==", c.pyapi.get_type(source), scalar)
    with builder.if_else(ours, likely=True) as (then, otherwise):
        with then:
            read(source)
        with otherwise:
            converted = c.pyapi.call_function_objargs(scalar, [source])
            with builder.if_then(cgutils.is_not_null(builder, converted)):
                read(converted)
                c.pyapi.decref(converted)
    return NativeValue(builder.load(slot), is_error=builder.load(failed))


@typeof_impl.register(MultiwordNumber)
def _typeof_scalar(value: Any, context: Any) -> Any:
    return TYPES[type(value)]
