"""mpmath and gmpy2 numbers of any length, in object arrays."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import gmpy2
import numpy as np

from anycone.precision.base import Precision
from anycone.precision.exact import rational
from anycone.precision.scalar import Scalar


class Mpfr(Precision):
    """gmpy2's ``mpfr``. Its operators take their precision from the thread's context."""

    dtype = np.dtype(object)

    def __init__(self, bits: int) -> None:
        self.name = f"mpfr:{bits}"
        self.bits = bits

    def scalar(self, value: Any) -> Scalar:
        return gmpy2.mpfr(value if isinstance(value, float) else rational(value), self.bits)

    def active(self) -> AbstractContextManager[Any]:
        return gmpy2.context(precision=self.bits)


class Mpmath(Precision):
    """mpmath's ``mpf``, in a private context that each number carries with it."""

    dtype = np.dtype(object)

    def __init__(self, bits: int) -> None:
        import mpmath

        self.name = f"mpmath:{bits}"
        self.bits = bits
        self._context = mpmath.MPContext()
        self._context.prec = bits

    def scalar(self, value: Any) -> Scalar:
        exact = rational(value)
        if isinstance(exact, float):
            return self._context.mpf(exact)
        return self._context.fdiv(int(exact.numerator), int(exact.denominator))
