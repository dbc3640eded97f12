"""Which of gmpy2's and mpmath's numbers compiled code serves, and in which format."""

from __future__ import annotations

import ctypes
import functools
import operator
from typing import Any

import gmpy2

from anycone.precision.numbers.wide import library
from anycone.precision.numbers.wide.library import LIMB_BITS, MPFR
from anycone.precision.numbers.wide.scalars import TYPES

_rules = operator.attrgetter(
    *("emin", "emax", "subnormalize", "allow_complex", "trap_underflow", "trap_overflow"),
    *("trap_inexact", "trap_invalid", "trap_erange", "trap_divzero"),
)
"""What gmpy2 does around MPFR's functions, and compiled code does not."""
_USUAL_RULES = _rules(gmpy2.context())


@functools.cache
def _served(longest: int, bits: int, rounding: int, wrapper: Any) -> tuple[Any, int]:
    roomy = [kind for kind in TYPES if max(longest, bits) <= LIMB_BITS * kind.limbs]
    if not (roomy and library.reachable()):
        return None, 0
    return roomy[0], ctypes.addressof(library.format_of(bits, rounding, wrapper))


def select(model: Any) -> Any:
    """The Numba type for a call on numbers like ``model``, or None. Sets the call's format.

    As in the interpreter, the results of ``mpfr`` follow the thread's context.
    """
    if type(model) is MPFR:
        context = gmpy2.get_context()
        if _rules(context) != _USUAL_RULES:
            return None
        kind, form = _served(model.precision, context.precision, context.round, None)
    elif hasattr(type(model), "_mpfr"):
        bits = model.context.prec
        kind, form = _served(bits, bits, gmpy2.RoundToNearest, model.__class__)
    else:
        return None
    library.current.set(form)
    return kind
