"""The double-double and quad-double precisions. Importing this teaches Numba their arithmetic."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.precision.base import Precision
from anycone.precision.exact import ExactVector
from anycone.precision.kernels.scalar import Array, Scalar
from anycone.precision.numbers.hardware import HardwareFloat
from anycone.precision.numbers.multiword import elementary  # noqa: F401  (it registers the compiled forms)
from anycone.precision.numbers.multiword.scalar import (
    DoubleDouble,
    MultiwordNumber,
    QuadDouble,
    widen,
)


class MultiwordFloat(Precision):
    """Numbers that are sums of a few float64 words."""

    def __init__(self, name: str, number: type[MultiwordNumber]) -> None:
        self.name, self.bits, self.dtype = name, number.precision, number.storage
        self._number = number
        self._as_words = np.dtype((np.float64, self.dtype.itemsize // 8))

    def __reduce__(self) -> Any:
        return MultiwordFloat, (self.name, self._number)

    def words(self, array: Array) -> NDArray[np.float64]:
        """A view of ``array`` with one more axis, along which the words lie."""
        return array.view(self._as_words)

    def scalar(self, value: Any) -> Scalar:
        return self._number(value)

    def array(self, values: Any) -> Array:
        if isinstance(values, np.ndarray) and values.dtype == self.dtype:
            return values.flatten()
        exact = ExactVector.of(values)
        if exact.source is None:
            return self._from_floats(exact.floats)
        # Problem files repeat a few numerals many times.
        known = {value: self._split(value) for value in set(exact.source)}
        result = np.frombuffer(bytearray().join(map(known.__getitem__, exact.source)), self.dtype)
        words = self.words(result)
        words[np.signbit(words[:, 0]) != np.signbit(exact.floats)] *= -1
        return result

    def _split(self, value: Any) -> bytes:
        try:
            wide = self._number.parse(value) if isinstance(value, str) else widen(value)
        except ValueError:
            wide = widen(value)  # MPFR reads neither ratios nor Fortran exponents.
        return self._number.split(wide)

    def _from_floats(self, floats: NDArray[Any]) -> Array:
        result = self.zeros(floats.shape)
        self.words(result)[..., 0] = floats
        return result

    def numbers(self, array: Array) -> NDArray[Any]:
        return np.fromiter(array.flat, object, array.size).reshape(array.shape)

    def floats(self, array: Array) -> NDArray[np.float64]:
        if array.dtype != self.dtype:
            return super().floats(array)
        return self.words(array)[..., 0].copy()

    def convert(self, array: Array, source: Precision) -> Array:
        if isinstance(source, HardwareFloat):
            return self._from_floats(array)
        if not isinstance(source, MultiwordFloat):
            return super().convert(array, source)
        result, shared = self.zeros(array.shape), min(self.bits, source.bits) // 53
        self.words(result)[..., :shared] = source.words(array)[..., :shared]
        return result


DD = MultiwordFloat("dd", DoubleDouble)
QD = MultiwordFloat("qd", QuadDouble)
