"""The ``Precision`` interface: a number type, and how to get numbers into and out of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.precision.arrays import numbers_of
from anycone.precision.checks import guard_methods
from anycone.precision.exact import ExactVector
from anycone.precision.kernels.scalar import Array, Scalar


class Precision(ABC):
    """A binary floating-point type that the solver can work in.

    Its numbers support arithmetic and comparison with each other and with ints, and the
    functions of ``anycone.precision``. Its arrays are NumPy arrays of ``dtype``; generic
    code may index, slice and copy them, and leaves all arithmetic on them to kernels.
    """

    name: str
    bits: int
    """The length of the significand."""
    dtype: np.dtype[Any]

    _checked = True
    """False for a user's precision until ``get_precision`` has tried its numbers."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if not cls.__module__.startswith(f"{__package__}."):
            cls._checked = False
            guard_methods(cls)

    @abstractmethod
    def scalar(self, value: Any) -> Scalar:
        """Any real number or numeral, rounded once."""

    def array(self, values: Any) -> Array:
        """A new vector from an ``ExactVector``, a float array or numbers, each rounded once."""
        exact = ExactVector.of(values)
        given = exact.floats.tolist() if exact.source is None else exact.rationals()
        return np.fromiter(map(self.scalar, given), self.dtype, len(exact))

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        """A new array of zeros."""
        if self.dtype.hasobject:
            return np.full(shape, self.scalar(0), dtype=object)
        return np.zeros(shape, dtype=self.dtype)

    def numbers(self, array: Array) -> NDArray[Any]:
        """``array`` in a form that NumPy computes with in this precision. It may be a view."""
        return numbers_of(array, self)

    def floats(self, array: Array) -> NDArray[np.float64]:
        """The nearest float64 values, for heuristics and display. It may be ``array`` itself."""
        return np.asarray(array, dtype=np.float64)

    def convert(self, array: Array, source: Precision) -> Array:
        """A new array of this precision, from one of ``source``."""
        if source == self:
            return array.copy()
        given = source.numbers(array).ravel().tolist()
        return np.fromiter(map(self.scalar, given), self.dtype, array.size).reshape(array.shape)

    def active(self) -> AbstractContextManager[Any]:
        """A context inside which this thread's arithmetic on these numbers has ``bits`` bits."""
        return nullcontext()

    @cached_property
    def eps(self) -> Scalar:
        """The spacing of numbers just above one."""
        return self.eps_power(1, 1)

    def eps_power(self, numerator: int, denominator: int) -> Scalar:
        """The power of two nearest to eps^(numerator/denominator)."""
        if (known := self._powers_of_two.get((numerator, denominator))) is None:
            exponent = -round((self.bits - 1) * numerator / denominator)
            # Within float64's range this spares small solves the import of gmpy2.
            two = 2.0 if abs(exponent) < 1000 else Fraction(2)
            known = self._powers_of_two[numerator, denominator] = self.scalar(two**exponent)
        return known

    @cached_property
    def _powers_of_two(self) -> dict[tuple[int, int], Scalar]:
        return {}

    def __eq__(self, other: object) -> bool:
        if self is other or not isinstance(other, Precision):
            return self is other
        # Arrays pass unconverted between equal precisions, so a shared name is not enough.
        return (self.name, self.bits, self.dtype) == (other.name, other.bits, other.dtype)

    def __hash__(self) -> int:
        return hash(self.name)

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<precision {self.name}>"
