"""mpmath and gmpy2 numbers of any length, in object arrays."""

from __future__ import annotations

import functools
import math
from contextlib import AbstractContextManager
from decimal import Decimal
from typing import Any

import gmpy2
import numpy as np

from anycone.precision.base import Precision
from anycone.precision.exact import rational
from anycone.precision.kernels.scalar import Scalar

_ONE = gmpy2.mpfr(1)
_MPFR = type(_ONE)


@functools.cache
def _rounding(bits: int) -> Any:
    return gmpy2.context(precision=bits)


class Mpfr(Precision):
    """gmpy2's ``mpfr``. Its operators take their precision from the thread's context."""

    dtype = np.dtype(object)

    def __init__(self, bits: int) -> None:
        self.name = f"mpfr:{bits}"
        self.bits = bits

    def scalar(self, value: Any) -> Scalar:
        exact = value if isinstance(value, float | int | _MPFR) else rational(value)
        return _rounding(self.bits).mul(exact, _ONE)

    def active(self) -> AbstractContextManager[Any]:
        return gmpy2.context(precision=self.bits)


class Mpmath(Precision):
    """mpmath's ``mpf``, in a private context that each number carries with it."""

    dtype = np.dtype(object)

    def __init__(self, bits: int) -> None:
        self.name = f"mpmath:{bits}"
        self.bits = bits

    def scalar(self, value: Any) -> Scalar:
        context = _context(self.bits)
        exact = value if isinstance(value, float | int) else rational(value)
        if isinstance(exact, float | int):
            return context.mpf(exact)
        return context.fdiv(int(exact.numerator), int(exact.denominator))


def _restore_mpf(bits: int, parts: Any) -> Scalar:
    return _context(bits).make_mpf(parts)


@functools.cache
def _context(bits: int) -> Any:
    """A context whose precision never changes, even for a moment, so threads can share it.

    Its numbers print all their digits, can be pickled, and divide by zero as floats do.
    """
    from mpmath import MPContext, libmp

    context = MPContext()
    context.prec = bits
    number = context.mpf

    def quotient(divide: Any, reflected: bool) -> Any:
        def method(self: Any, other: Any) -> Any:
            try:
                return divide(self, other)
            except ZeroDivisionError:
                return number(other if reflected else self) * context.inf

        return method

    def text(self: Any) -> str:
        if not abs(self) < math.inf:
            return str(float(self))
        short = libmp.to_str(self._mpf_, context.dps)
        return (
            short if number(rational(short)) == self else libmp.to_str(self._mpf_, context.dps + 3)
        )

    def log1p(x: Any) -> Any:
        if x < -1 or not abs(x) < math.inf:
            return context.log(x + 1)
        if x and not -2 * bits < context.mag(x) < 2 * bits:
            return x if x < 1 else context.log(x)
        return context.make_mpf(libmp.mpf_log(libmp.mpf_add(x._mpf_, libmp.fone), bits, "n"))

    def expm1(x: Any) -> Any:
        if not x or (abs(x) < 1 and context.mag(x) < -2 * bits):
            return x
        return context.make_mpf(libmp.mpf_exp(x._mpf_, 3 * bits + 10, "n")) - 1

    number.__truediv__ = quotient(number.__truediv__, False)
    number.__rtruediv__ = quotient(number.__rtruediv__, True)
    number.__str__ = text
    number.__format__ = lambda self, spec: format(Decimal(text(self)), spec) if spec else text(self)
    number.__reduce__ = lambda self: (_restore_mpf, (bits, self._mpf_))
    # mpmath's own versions raise the context's precision while they work.
    context.log1p, context.expm1 = log1p, expm1
    return context
