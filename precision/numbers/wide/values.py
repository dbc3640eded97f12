"""LLVM code for a wide number held by value, and for the calls to MPFR that compute with it.

A value is its ``Format``, the three leading fields of an ``mpfr_t``, and room for so many limbs.
A result is as long as the format of an operand says, so no width is compiled in and none is
global. An int or a float has no format, and is exact.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from anycone.precision.kernels import linking
from anycone.precision.numbers.wide import library
from anycone.precision.numbers.wide.library import LIMB_BITS, ZERO_EXPONENT, Format

INT, LONG, POINTER = ir.IntType(32), ir.IntType(64), cgutils.voidptr_t
HEADER = ir.LiteralStructType([LONG, INT, LONG, POINTER])
"""An ``mpfr_t``: precision, sign, exponent, and where the limbs are."""
FORMAT, PRECISION, SIGN, EXPONENT, LIMBS = range(5)
_SIGNS: dict[str, Callable[..., Any]] = {
    "mpfr_set": lambda builder, sign: sign,
    "mpfr_neg": lambda builder, sign: builder.neg(sign),
    "mpfr_abs": lambda builder, sign: INT(1),
}
"""The functions that need no call where there is nothing to round."""


def value_type(limbs: int) -> Any:
    """The LLVM type of a value."""
    return ir.LiteralStructType([POINTER, LONG, INT, LONG, ir.VectorType(LONG, limbs)])


def shared(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make code that ``emit`` writes a function of its own, which a kernel holds only once.

    Its first argument is the builder, and those that are not LLVM values are constants of it.
    """

    @functools.wraps(emit)
    def call(builder: Any, result: Any, *args: Any) -> Any:
        values = [arg for arg in args if isinstance(arg, ir.Value)]
        words = [str(getattr(arg, "type", arg)) for arg in (result, *args)]
        name = ".".join(["wide", emit.__name__, *("".join(filter(str.isalnum, w)) for w in words)])
        shape = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(builder.module, shape, name)
        if function.is_declaration:
            function.linkage = "linkonce_odr"
            function.attributes.add("noinline")
            body, given = ir.IRBuilder(function.append_basic_block()), iter(function.args)
            inner = [next(given) if isinstance(arg, ir.Value) else arg for arg in args]
            body.ret(emit(body, result, *inner))
        return builder.call(function, values)

    return call


def external(builder: Any, locate: Callable[..., int], *words: str) -> Any:
    """The address ``locate(*words)``, in a form that the disk cache can hold."""
    shape = ir.FunctionType(ir.VoidType(), [])
    symbol = cgutils.get_or_insert_function(builder.module, shape, linking.symbol(locate, *words))
    return builder.bitcast(symbol, POINTER)


def call_address(builder: Any, address: Any, result: Any, *args: Any) -> Any:
    """Call the C function at ``address``."""
    shape = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(builder.bitcast(address, shape.as_pointer()), args)


def call_library(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call a function of MPFR or GMP."""
    return call_address(builder, external(builder, library.function_address, name), result, *args)


def place(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    """A pointer to what lies ``offset`` bytes after ``base``."""
    offset = LONG(offset) if isinstance(offset, int) else offset
    return builder.bitcast(builder.gep(builder.bitcast(base, POINTER), [offset]), kind.as_pointer())


def read(builder: Any, base: Any, offset: Any, kind: Any = POINTER) -> Any:
    """What lies ``offset`` bytes after ``base``."""
    return builder.load(place(builder, base, offset, kind))


def setting(builder: Any, form: Any, name: str, kind: Any = LONG) -> Any:
    """A field of a ``Format``."""
    return read(builder, form, getattr(Format, name).offset, kind)


def rounding(builder: Any, form: Any) -> Any:
    """The last argument of MPFR's functions."""
    return builder.trunc(setting(builder, form, "rounding"), INT)


def assemble(builder: Any, kind: Any, *fields: Any) -> Any:
    """A structure from its fields."""
    result = kind(ir.Undefined)
    for i, field in enumerate(fields):
        result = builder.insert_value(result, field, i)
    return result


def to_stack(builder: Any, value: Any) -> Any:
    """An ``mpfr_t`` that holds ``value``."""
    _, *fields, limbs = (builder.extract_value(value, i) for i in range(LIMBS + 1))
    room = builder.bitcast(cgutils.alloca_once_value(builder, limbs), POINTER)
    return cgutils.alloca_once_value(builder, assemble(builder, HEADER, *fields, room))


def blank(builder: Any, kind: Any, bits: Any) -> Any:
    """An ``mpfr_t`` on the stack, for a result of this length."""
    room = builder.bitcast(builder.alloca(kind.elements[LIMBS]), POINTER)
    fields = bits, INT(1), LONG(ZERO_EXPONENT), room
    return cgutils.alloca_once_value(builder, assemble(builder, HEADER, *fields))


def from_stack(builder: Any, kind: Any, form: Any, number: Any) -> Any:
    """The value of an ``mpfr_t`` that ``blank`` made."""
    *fields, room = (builder.load(cgutils.gep_inbounds(builder, number, 0, i)) for i in range(4))
    return assemble(builder, kind, form, *fields, read(builder, room, 0, kind.elements[LIMBS]))


def format_among(builder: Any, *values: Any) -> Any:
    """The format of the first value that has one; that of Python's floats if none has."""
    form = external(builder, library.object_address, "float_format")
    for value in reversed(values):
        own = builder.extract_value(value, FORMAT)
        form = builder.select(cgutils.is_null(builder, own), form, own)
    return form


@shared
def compute(builder: Any, kind: Any, name: str, *operands: Any) -> Any:
    """MPFR's function ``name`` of values."""
    form = format_among(builder, *operands)
    if name in _SIGNS:
        [value] = operands
        own, sign = (builder.extract_value(value, field) for field in (PRECISION, SIGN))
        with builder.if_then(builder.icmp_signed("==", own, setting(builder, form, "bits"))):
            builder.ret(builder.insert_value(value, _SIGNS[name](builder, sign), SIGN))
    if name == "mpfr_div":
        operands = (operands[0], _as_divisor(builder, form, operands[1]))
    result = blank(builder, kind, setting(builder, form, "bits"))
    numbers = [to_stack(builder, operand) for operand in operands]
    call_library(builder, name, INT, result, *numbers, rounding(builder, form))
    return from_stack(builder, kind, form, result)


def _as_divisor(builder: Any, form: Any, value: Any) -> Any:
    """mpmath has no negative zero."""
    zero = builder.icmp_signed("==", builder.extract_value(value, EXPONENT), LONG(ZERO_EXPONENT))
    unsigned = cgutils.is_not_null(builder, setting(builder, form, "wrapper"))
    sign = builder.select(builder.and_(zero, unsigned), INT(1), builder.extract_value(value, SIGN))
    return builder.insert_value(value, sign, SIGN)


@shared
def holds(builder: Any, truth: Any, name: str, *operands: Any) -> Any:
    """MPFR's predicate ``name`` of values."""
    answer = call_library(builder, name, INT, *(to_stack(builder, x) for x in operands))
    return cgutils.is_not_null(builder, answer)


def from_integer(builder: Any, kind: Any, number: Any, signed: bool) -> Any:
    """The value of a 64-bit integer. It takes no call, so constants cost nothing."""
    negative = builder.icmp_signed("<", number, LONG(0)) if signed else cgutils.false_bit
    size = builder.select(negative, builder.neg(number), number)
    zero = cgutils.is_null(builder, size)
    spare = builder.ctlz(builder.or_(size, LONG(1)), cgutils.true_bit)
    exponent = builder.select(zero, LONG(ZERO_EXPONENT), builder.sub(LONG(LIMB_BITS), spare))
    limbs = builder.insert_element(kind.elements[LIMBS](None), builder.shl(size, spare), INT(0))
    sign = builder.select(negative, INT(-1), INT(1))
    return assemble(builder, kind, POINTER(None), LONG(LIMB_BITS), sign, exponent, limbs)


@shared
def from_double(builder: Any, kind: Any, number: Any) -> Any:
    """The value of a float64."""
    result = blank(builder, kind, LONG(LIMB_BITS))
    call_library(builder, "mpfr_set_d", INT, result, number, INT(0))
    return from_stack(builder, kind, POINTER(None), result)


@shared
def from_limbs(builder: Any, kind: Any, form: Any, address: Any, size: Any, exponent: Any) -> Any:
    """The value of 2^exponent times an integer, given as an ``mpz_t`` is but for leading zeros."""
    limbs, negative = (
        builder.inttoptr(address, LONG.as_pointer()),
        cgutils.is_neg_int(builder, size),
    )
    count = cgutils.alloca_once_value(builder, LONG(0))
    with cgutils.for_range(builder, builder.select(negative, builder.neg(size), size)) as loop:
        used = cgutils.is_not_null(builder, builder.load(builder.gep(limbs, [loop.index])))
        so_far = builder.add(loop.index, LONG(1))
        builder.store(builder.select(used, so_far, builder.load(count)), count)
    length = builder.trunc(builder.load(count), INT)
    fields = length, builder.select(negative, builder.neg(length), length), limbs
    integer = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, fields))
    result = blank(builder, kind, setting(builder, form, "bits"))
    arguments = result, integer, exponent, rounding(builder, form)
    call_library(builder, "mpfr_set_z_2exp", INT, *arguments)
    return from_stack(builder, kind, form, result)


@shared
def to_double(builder: Any, double: Any, value: Any) -> Any:
    """The float64 nearest to a value."""
    return call_library(builder, "mpfr_get_d", double, to_stack(builder, value), INT(0))
