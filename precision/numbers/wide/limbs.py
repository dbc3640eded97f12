"""Primitives for kernels that work on the significands of wide numbers, as GMP's integers.

An address is an int. Nothing here is checked, and the address of a number holds only until the
next access to an array of objects.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

from numba import int64, types, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from anycone.precision.kernels.kernel import helper
from anycone.precision.numbers.wide import arrays, objects, values
from anycone.precision.numbers.wide.library import LIMB_BITS, WORD
from anycone.precision.numbers.wide.values import INT, LONG

_LONG = types.int64


@intrinsic
def number_at(typing: Any, array: Any, index: Any) -> Any:
    """The address of the ``mpfr_t`` of ``array[index]``; zero if that entry has none."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        form = arrays.format_of(context, builder, array, args[0])
        slot = arrays.slot_of(context, builder, signature, args)
        return builder.ptrtoint(objects.number_in(builder, form, slot), LONG)

    return _LONG(array, types.intp), build


@intrinsic
def word(typing: Any, address: Any, i: Any) -> Any:
    """The i-th 64-bit word from an address."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.gep(builder.inttoptr(args[0], LONG.as_pointer()), [args[1]]))

    return _LONG(_LONG, _LONG), build


@intrinsic
def address_of(typing: Any, array: Any) -> Any:
    """Where the entries of an ordinary array are."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(context.make_helper(builder, array, args[0]).data, LONG)

    return _LONG(array), build


@intrinsic
def room(typing: Any, model: Any) -> Any:
    """An address on the caller's stack, with room for the product of two such numbers and more."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        with builder.goto_entry_block():
            return builder.ptrtoint(builder.alloca(LONG, 2 * model.dtype.limbs + 8), LONG)

    return _LONG(model), build


@intrinsic
def result_bits(typing: Any, model: Any) -> Any:
    """The length to which results are rounded."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return values.setting(builder, arrays.format_of(context, builder, model, args[0]), "bits")

    return _LONG(model), build


@intrinsic
def rounded(typing: Any, model: Any, address: Any, size: Any, exponent: Any) -> Any:
    """An integer times 2^exponent, rounded once. It has |size| limbs and the sign of ``size``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        form = arrays.format_of(context, builder, model, args[0])
        return values.from_limbs(builder, context.get_value_type(model.dtype), form, *args[1:])

    return model.dtype(model, _LONG, _LONG, _LONG), build


def _gmp(name: str, result: Any = LONG) -> Any:
    """A function of GMP's low level. All its arguments are addresses, sizes or limbs."""

    @intrinsic
    def call(typing: Any, args: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            words = cgutils.unpack_tuple(builder, given[0])
            answer = values.call_library(builder, f"__gmpn_{name}", result, *words)
            return answer if result == LONG else builder.sext(answer, LONG)

        return _LONG(types.UniTuple(_LONG, len(args))), build

    return call


mpn_mul, mpn_addmul_1, mpn_add_1 = _gmp("mul"), _gmp("addmul_1"), _gmp("add_1")
mpn_sub_n, mpn_neg, mpn_zero, mpn_cmp = _gmp("sub_n"), _gmp("neg"), _gmp("zero"), _gmp("cmp", INT)


def _function_address(module: str, name: str) -> int:
    return id(getattr(import_module(module), name))


def from_python(function: Any) -> Any:
    """Let kernels call a Python function from an int to a float64 vector, which it keeps alive."""
    vector = types.Array(types.float64, 1, "C")

    @intrinsic
    def call(typing: Any, number: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            words = function.__module__, function.__name__
            callee = values.external(builder, _function_address, *words)
            array = arrays.call_on_int(context, builder, callee, args[0])
            objects.release(builder, array)
            return arrays.borrowed(context, builder, vector, array)._getvalue()

        return vector(_LONG), build

    return call


@helper
def limbs_for(bits: int) -> int:
    """How many limbs hold so many bits."""
    return (bits + LIMB_BITS - 1) >> 6


@helper
def exponent_of(number: int) -> int:
    """The e with 2^(e-1) ≤ |x| < 2^e. Zero has ``ZERO_EXPONENT``, NaN and infinity just more."""
    return word(number, 2)


@helper
def is_negative(number: int) -> bool:
    """Whether the sign is -1. It is the low half of its word."""
    return word(number, 1) & (1 << 31) != 0


@helper
def leading_limbs(number: int, most: int) -> tuple[int, int]:
    """The address and count of the highest limbs of a significand."""
    own = limbs_for(word(number, 0))
    count = min(own, most)
    return word(number, 3) + WORD * (own - count), count


@helper
def bits_from(number: int, count: int) -> int:
    """The ``count`` leading bits of a significand, padded with zeros, modulo 2^32."""
    own, digits = limbs_for(word(number, 0)), word(number, 3)
    lowest = LIMB_BITS * own - count
    i, shift = lowest >> 6, lowest & (LIMB_BITS - 1)
    low = word(digits, i) if i >= 0 else 0
    high = word(digits, i + 1) if 0 <= i + 1 < own else 0
    return (int64(uint64(low) >> uint64(shift)) | high << 1 << (LIMB_BITS - 1 - shift)) & 0xFFFFFFFF
