"""The double-double and quad-double precisions. Importing this teaches Numba their arithmetic."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.precision.arrays import numbers_of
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
from anycone.precision.ufuncs import as_objects

_WRITERS = {np.copyto: (1, "src"), np.place: (2, "vals"), np.putmask: (2, "values")}
_WRITERS |= {np.insert: (2, "values")}
"""NumPy's functions that cast an argument to the dtype of their first: its position and name."""


class WordArray(np.ndarray):
    """A working array. What is stored in it is converted, where NumPy would copy its bytes."""

    def _converted(self, values: Any) -> Any:
        number = self.dtype.type
        if type(values) is number or not issubclass(number, MultiwordNumber):
            return values
        if isinstance(values, np.ndarray) and values.dtype.type is number:
            return values
        # Each entry on its own: NumPy would give a list of mixed numbers one common dtype.
        if isinstance(values, list | tuple):
            return np.array([self._converted(item) for item in values], self.dtype)
        given = np.asarray(as_objects(values))
        return np.fromiter(map(number, given.flat), self.dtype, given.size).reshape(given.shape)

    def __setitem__(self, where: Any, values: Any) -> None:
        np.ndarray.__setitem__(self, where, self._converted(values))

    def fill(self, value: Any) -> None:
        self[...] = value

    def put(self, indices: Any, values: Any, mode: Any = "raise") -> None:
        super().put(indices, self._converted(values), mode)

    @property
    def flat(self) -> Any:
        """Read-only, since NumPy's iterator stores without converting."""
        view = self.view(np.ndarray)
        view.flags.writeable = False
        return view.flat

    @flat.setter
    def flat(self, values: Any) -> None:
        self.view(np.ndarray).flat = self._converted(values)  # type: ignore[misc]

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        position, name = _WRITERS.get(function, (None, ""))
        if position and args and args[0] is self:
            if name in options:
                options = options | {name: self._converted(options[name])}
            else:
                args = (*args[:position], self._converted(args[position]), *args[position + 1 :])
        result = super().__array_function__(function, types, args, options)
        ours = type(result) is np.ndarray and result.dtype.type is self.dtype.type
        return result.view(WordArray) if ours else result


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
        return np.asarray(array).view(self._as_words)

    def scalar(self, value: Any) -> Scalar:
        return self._number(value)

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype).view(WordArray)

    def array(self, values: Any) -> Array:
        if isinstance(values, np.ndarray) and values.dtype.type is self._number:
            return values.flatten().view(WordArray)
        exact = ExactVector.of(values)
        if exact.source is None:
            return self._from_floats(exact.floats)
        # Problem files repeat a few numerals many times.
        known = {value: self._split(value) for value in set(exact.source)}
        result = np.frombuffer(bytearray().join(map(known.__getitem__, exact.source)), self.dtype)
        words = self.words(result)
        words[np.signbit(words[:, 0]) != np.signbit(exact.floats)] *= -1
        return result.view(WordArray)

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
        return numbers_of(as_objects(array), self)

    def floats(self, array: Array) -> NDArray[np.float64]:
        if array.dtype != self.dtype:
            return super().floats(array)
        return self.words(array)[..., 0].copy()

    def convert(self, array: Array, source: Precision) -> Array:
        if isinstance(source, HardwareFloat):
            return self._from_floats(array)
        if not isinstance(source, MultiwordFloat):
            return super().convert(array, source).view(WordArray)
        result, shared = self.zeros(array.shape), min(self.bits, source.bits) // 53
        self.words(result)[..., :shared] = source.words(array)[..., :shared]
        return result


DD = MultiwordFloat("dd", DoubleDouble)
QD = MultiwordFloat("qd", QuadDouble)
