"""LLVM code that reads and writes Python's ``mpfr`` and ``mpf`` objects. It needs the GIL.

A function here that fails sets a Python exception. One that returns a value then gives it no
format, and one that returns a pointer gives null.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from anycone.precision.numbers.wide import library
from anycone.precision.numbers.wide.library import HASH_AT, LIMB_BITS, NUMBER_AT, TERNARY_AT, WORD
from anycone.precision.numbers.wide.values import (
    HEADER,
    INT,
    LIMBS,
    LONG,
    POINTER,
    assemble,
    call_address,
    call_library,
    external,
    place,
    read,
    rounding,
    setting,
    shared,
    to_stack,
)

NULL = POINTER(None)


def call_named(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call a function of Python's C interface, or one of LLVM's own."""
    shape = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), args)


def release(builder: Any, reference: Any) -> None:
    """Give up a reference, which may be null."""
    call_named(builder, "Py_DecRef", ir.VoidType(), reference)


def fail_if(builder: Any, condition: Any, error: str, message: str, result: Any) -> None:
    """Where ``condition`` holds, set an exception and return ``result`` from this function."""
    with cgutils.if_unlikely(builder, condition):
        kind = builder.module.globals.get(f"PyExc_{error}") or ir.GlobalVariable(
            builder.module, POINTER.pointee, f"PyExc_{error}"
        )
        text = cgutils.make_bytearray(message.encode() + b"\0")
        stored = cgutils.global_constant(builder, builder.module.get_unique_name("message"), text)
        message_at = builder.bitcast(stored, POINTER)
        call_named(builder, "PyErr_SetString", ir.VoidType(), kind, message_at)
        builder.ret(result)


def _same(builder: Any, a: Any, b: Any) -> Any:
    return builder.icmp_unsigned("==", a, b)


def _is_wrapper(builder: Any, form: Any, number: Any) -> Any:
    kind = read(builder, number, library.TYPE_AT)
    return _same(builder, kind, setting(builder, form, "wrapper", POINTER))


def _is_mpfr(builder: Any, number: Any) -> Any:
    mpfr = external(builder, library.object_address, "mpfr")
    return _same(builder, read(builder, number, library.TYPE_AT), mpfr)


def _unwrapped(builder: Any, form: Any, number: Any) -> Any:
    """The ``mpfr`` inside a wrapper that has one, else ``number`` itself."""
    slot = cgutils.alloca_once_value(builder, number)
    with builder.if_then(_is_wrapper(builder, form, number)):
        inner = read(builder, number, setting(builder, form, "mpfr_at"))
        builder.store(builder.select(cgutils.is_null(builder, inner), number, inner), slot)
    return builder.load(slot)


def _copied(builder: Any, kind: Any, form: Any, mpfr: Any) -> Any:
    header = read(builder, mpfr, NUMBER_AT, HEADER)
    *fields, limbs = (builder.extract_value(header, i) for i in range(4))
    vector = kind.elements[LIMBS]
    spread = ir.VectorType(INT, vector.count)
    bits = builder.insert_element(spread(None), builder.trunc(fields[0], INT), INT(0))
    starts = spread([INT(LIMB_BITS * i) for i in range(vector.count)])
    used = builder.icmp_signed("<", starts, builder.shuffle_vector(bits, bits, spread(None)))
    load = f"llvm.masked.load.v{vector.count}i64.p0"
    digits = call_named(builder, load, vector, limbs, INT(WORD), used, vector(None))
    return assemble(builder, kind, form, *fields, digits)


@shared
def value_of(builder: Any, kind: Any, form: Any, slot: Any) -> Any:
    """The value of the number that ``slot`` points to. A null slot is an index out of range."""
    fail_if(builder, cgutils.is_null(builder, slot), "IndexError", "index out of range", kind(None))
    number = read(builder, slot, 0)
    mpfr = _unwrapped(builder, form, number)
    with cgutils.if_likely(builder, _is_mpfr(builder, mpfr)):
        capacity = LONG(LIMB_BITS * kind.elements[LIMBS].count)
        fits = builder.icmp_signed("<=", read(builder, mpfr, NUMBER_AT, LONG), capacity)
        with cgutils.if_likely(builder, fits):
            builder.ret(_copied(builder, kind, form, mpfr))
    convert = setting(builder, form, "as_mpfr", POINTER)
    mpfr = call_named(builder, "PyObject_CallOneArg", POINTER, convert, number)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, mpfr)):
        builder.ret(kind(None))
    value = _copied(builder, kind, form, mpfr)
    release(builder, mpfr)
    return value


def number_in(builder: Any, form: Any, slot: Any) -> Any:
    """The ``mpfr_t`` of the number that ``slot`` points to. Null if it has none, or the slot is."""
    found = cgutils.alloca_once_value(builder, NULL)
    with cgutils.if_likely(builder, cgutils.is_not_null(builder, slot)):
        mpfr = _unwrapped(builder, form, read(builder, slot, 0))
        inside = builder.gep(mpfr, [LONG(NUMBER_AT)])
        builder.store(builder.select(_is_mpfr(builder, mpfr), inside, NULL), found)
    return builder.load(found)


def _stored_bits(builder: Any, form: Any, source: Any) -> Any:
    """Moving a number does not round it, even if it is longer than results are."""
    own, usual = read(builder, source, 0, LONG), setting(builder, form, "bits")
    return builder.select(builder.icmp_signed(">", own, usual), own, usual)


def _assign(builder: Any, form: Any, mpfr: Any, source: Any) -> None:
    target = place(builder, mpfr, NUMBER_AT, HEADER)
    given, room = builder.load(source), builder.extract_value(builder.load(target), 3)
    bits = builder.extract_value(given, 0)
    with builder.if_else(_same(builder, bits, read(builder, target, 0, LONG))) as (alike, longer):
        with alike:
            builder.store(builder.insert_value(given, room, 3), target)
            size = builder.shl(builder.lshr(builder.add(bits, LONG(63)), LONG(6)), LONG(3))
            cgutils.raw_memcpy(builder, room, builder.extract_value(given, 3), size, 1)
        with longer:
            call_library(builder, "mpfr_set", INT, target, source, rounding(builder, form))
    builder.store(LONG(-1), place(builder, mpfr, HASH_AT, LONG))
    builder.store(INT(0), place(builder, mpfr, TERNARY_AT, INT))


@shared
def new_number(builder: Any, _: Any, form: Any, source: Any) -> Any:
    """A new Python number of this format, from an ``mpfr_t``."""
    make = external(builder, library.object_address, "new_number")
    mpfr = call_address(builder, make, POINTER, _stored_bits(builder, form, source), NULL)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, mpfr)):
        builder.ret(NULL)
    _assign(builder, form, mpfr, source)
    kind = setting(builder, form, "wrapper", POINTER)
    with builder.if_then(cgutils.is_null(builder, kind)):
        builder.ret(mpfr)
    wrapper = call_named(builder, "PyType_GenericAlloc", POINTER, kind, LONG(0))
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, wrapper)):
        release(builder, mpfr)
        builder.ret(NULL)
    # It is in no cycle, and the collector would otherwise walk through every entry of a factor.
    call_named(builder, "PyObject_GC_UnTrack", ir.VoidType(), wrapper)
    builder.store(mpfr, place(builder, wrapper, setting(builder, form, "mpfr_at"), POINTER))
    return wrapper


@shared
def store(builder: Any, truth: Any, form: Any, slot: Any, value: Any) -> Any:
    """Put ``value`` in the slot of an array; false on failure. A read-only array has no format.

    A number that only this slot refers to is overwritten, since no one can see it change.
    """
    failed = truth(0)
    fail_if(builder, cgutils.is_null(builder, slot), "IndexError", "index out of range", failed)
    fail_if(builder, cgutils.is_null(builder, form), "ValueError", "the array is read-only", failed)
    source, old = to_stack(builder, value), read(builder, slot, 0)
    mpfr = _unwrapped(builder, form, old)
    wrapped = builder.not_(_same(builder, mpfr, old))
    wanted = cgutils.is_not_null(builder, setting(builder, form, "wrapper"))
    references = builder.or_(read(builder, old, 0, LONG), read(builder, mpfr, 0, LONG))
    alone = builder.and_(_same(builder, references, LONG(1)), _same(builder, wrapped, wanted))
    with cgutils.if_likely(builder, builder.and_(alone, _is_mpfr(builder, mpfr))):
        bits = read(builder, mpfr, NUMBER_AT, LONG)
        with cgutils.if_likely(builder, _same(builder, bits, _stored_bits(builder, form, source))):
            _assign(builder, form, mpfr, source)
            with builder.if_then(wrapped):
                _replace(builder, place(builder, old, setting(builder, form, "mpf_at"), POINTER))
            builder.ret(truth(1))
    new = new_number(builder, POINTER, form, source)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, new)):
        builder.ret(failed)
    _replace(builder, place(builder, slot, 0, POINTER), new)
    return truth(1)


def _replace(builder: Any, slot: Any, new: Any = NULL) -> None:
    old = builder.load(slot)
    builder.store(new, slot)
    with builder.if_then(cgutils.is_not_null(builder, old)):
        release(builder, old)


@shared
def current_format(builder: Any, _: Any, limbs: int) -> Any:
    """The format that was chosen for this call, which must fit in so many limbs."""
    found = cgutils.alloca_once_value(builder, NULL)
    variable = external(builder, library.object_address, "current")
    call_named(builder, "PyContextVar_Get", INT, variable, NULL, found)
    address, message = builder.load(found), "the kernel was compiled for other numbers"
    fail_if(builder, cgutils.is_null(builder, address), "TypeError", message, NULL)
    form = call_named(builder, "PyLong_AsVoidPtr", POINTER, address)
    release(builder, address)
    long = builder.icmp_signed(">", setting(builder, form, "bits"), LONG(LIMB_BITS * limbs))
    fail_if(builder, long, "TypeError", message, NULL)
    return form
