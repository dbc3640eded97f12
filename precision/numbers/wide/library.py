"""MPFR and gmpy2 as C sees them, and the ``Format`` that tells compiled code how to round."""

from __future__ import annotations

import ctypes
import functools
import sys
import sysconfig
from contextvars import ContextVar
from typing import Any

import gmpy2
import numpy as np

from anycone.precision.exact import rational

WORD = 8
"""The bytes of a pointer, of a C long and of one limb of a significand."""
LIMB_BITS = 8 * WORD
TYPE_AT, NUMBER_AT, HASH_AT, TERNARY_AT = WORD, 2 * WORD, 6 * WORD, 7 * WORD
"""Offsets in gmpy2.h's ``MPFR_Object``: its class, its ``mpfr_t``, and two cached facts."""
ZERO_EXPONENT = 1 - 2**63
"""How mpfr.h marks a zero."""
_NEW_NUMBER = 22
"""The place of ``GMPy_MPFR_New`` in gmpy2's C interface."""

MPFR = type(gmpy2.mpfr(0))
current: ContextVar[int] = ContextVar("the address of the Format of this thread's next kernel")


class Format(ctypes.Structure):
    """The length and rounding of results, and the class of Python number that holds them.

    That class is ``mpfr``, or a ``wrapper`` with a slot ``_mpfr``, beside the slot ``_mpf_`` for
    the same value in mpmath's form.
    """

    _fields_ = (
        ("bits", ctypes.c_int64),
        ("rounding", ctypes.c_int64),
        ("wrapper", ctypes.c_void_p),
        ("mpfr_at", ctypes.c_int64),
        ("mpf_at", ctypes.c_int64),
        ("as_mpfr", ctypes.py_object),
        ("zeros", ctypes.py_object),
    )


@functools.cache
def format_of(bits: int, rounding: int, wrapper: Any = None) -> Format:
    """The one ``Format`` of this kind. It lives as long as the process."""
    context = gmpy2.context(precision=bits, round=rounding)
    zero = context.plus(gmpy2.mpfr(0)) if wrapper is None else wrapper(0)

    def as_mpfr(value: Any) -> Any:
        """An entry or argument that compiled code cannot read as it is."""
        value = getattr(value, "_mpfr", value)
        if isinstance(value, float):
            return gmpy2.mpfr(value, 53)
        if not hasattr(value, "__float__"):
            raise TypeError(f"a kernel cannot compute with {value!r:.40}")
        exact = value if isinstance(value, int | MPFR) else rational(value)
        if isinstance(exact, int) and exact.bit_length() <= LIMB_BITS:
            return gmpy2.mpfr(exact, LIMB_BITS)
        return context.mul(exact, 1.0)

    found = Format(bits, rounding, None, 0, 0, as_mpfr, lambda size: np.full(size, zero, object))
    if wrapper is not None:
        found.wrapper = id(wrapper)
        found.mpfr_at, found.mpf_at = (_slot_offset(wrapper, name) for name in ("_mpfr", "_mpf_"))
    return _FORMATS.setdefault((bits, rounding, wrapper), found)  # Threads may race to get here.


_FORMATS: dict[Any, Format] = {}


def _words(address: int, count: int) -> list[int]:
    return list((ctypes.c_int64 * count).from_address(address))


def _slot_offset(kind: Any, name: str) -> int:
    probe = object.__new__(kind)
    setattr(probe, name, name)
    return WORD * _words(id(probe), kind.__basicsize__ // WORD).index(id(name))


@functools.cache
def _shared_library() -> Any:
    """gmpy2's extension module. The loader also finds in it the libraries that it links to."""
    return ctypes.CDLL(gmpy2.gmpy2.__file__)


def function_address(name: str) -> int:
    """Where a function of MPFR or GMP is."""
    return ctypes.cast(getattr(_shared_library(), name), ctypes.c_void_p).value or 0


def object_address(name: str) -> int:
    """Where one of the other things is that compiled code refers to."""
    if name == "new_number":
        unpack = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        table = unpack(("PyCapsule_GetPointer", ctypes.pythonapi))(gmpy2._C_API, b"gmpy2._C_API")
        return _words(table, _NEW_NUMBER + 1)[_NEW_NUMBER]
    if name == "float_format":
        return ctypes.addressof(format_of(53, gmpy2.RoundToNearest))
    return id({"mpfr": MPFR, "ndarray": np.ndarray, "current": current}[name])


@functools.cache
def reachable() -> bool:
    """Whether MPFR can be called, and numbers lie in memory as compiled code expects."""
    sizes = {ctypes.sizeof(ctypes.c_long), ctypes.sizeof(ctypes.c_void_p), gmpy2.mp_limbsize() // 8}
    if sizes != {WORD} or sys.byteorder != "little" or sysconfig.get_config_var("Py_GIL_DISABLED"):
        return False
    try:
        function_address("mpfr_add"), function_address("__gmpn_mul"), object_address("new_number")
    except (AttributeError, OSError, ValueError):
        return False
    if gmpy2.version().split(".")[0] != "2" or MPFR.__basicsize__ != TERNARY_AT + WORD:
        return False
    number, zero = gmpy2.mpfr(-5, 100), gmpy2.mpfr(0)
    _, kind, bits, sign, exponent, limbs, cached_hash = _words(id(number), 7)
    found = (kind, bits, ctypes.c_int32(sign).value, exponent, cached_hash, _words(id(zero), 5)[4])
    return found == (id(MPFR), 100, -1, 3, -1, ZERO_EXPONENT) and _words(limbs, 2) == [0, -3 << 61]
