"""Running a kernel's Python source so that it means what its machine code does.

Left to themselves, NumPy's integers wrap around at 32 bits and widen a float32, its floats warn
where they overflow, and Python's floats raise on division by zero. So the kernel gets views of
its arrays that give Python's integers, and NumPy's floats with their warnings off.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_get, _set = np.ndarray.__getitem__, np.ndarray.__setitem__


class View(np.ndarray):
    """An array inside the interpreter. No guard lets this class through to machine code."""


class _Integers(View):
    def __getitem__(self, index: Any) -> Any:
        value = _get(self, index)
        return int(value) if isinstance(value, np.integer) else value

    def __setitem__(self, index: Any, value: Any) -> None:
        try:
            _set(self, index, value)
        except OverflowError:
            _set(self, index, np.array(int(value) % 2**64, np.uint64).astype(self.dtype))

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))


class _Opaque(View):
    """Numbers that NumPy knows only as bytes, which it would copy from an int or a float."""

    def __setitem__(self, index: Any, value: Any) -> None:
        _set(self, index, value if isinstance(value, np.ndarray) else self.dtype.type(value))


_VIEWS = {"i": _Integers, "u": _Integers, "V": _Opaque}


class _Thread(threading.local):
    interpreting = False


thread = _Thread()


def view(array: Any) -> Any:
    """``array`` as the interpreter sees it."""
    plain = array.dtype.type in (np.void, np.record)
    return np.ndarray.view(array, View if plain else _VIEWS.get(array.dtype.kind, View))


def _rebuilt(model: Any, parts: list[Any]) -> Any:
    return tuple.__new__(type(model), parts)


def _inward(value: Any, real: Any) -> Any:
    if isinstance(value, np.ndarray):
        return view(value)
    if isinstance(value, tuple):
        return _rebuilt(value, [_inward(part, real) for part in value])
    if isinstance(value, float):
        return real(value)
    return value.item() if isinstance(value, np.integer | np.bool_) else value


def _outward(value: Any) -> Any:
    if isinstance(value, tuple):
        return _rebuilt(value, list(map(_outward, value)))
    if isinstance(value, View):
        return value.view(np.ndarray)
    return (
        value.item()
        if isinstance(value, np.float64 | np.float32 | np.integer | np.bool_)
        else value
    )


def run(function: Callable[..., Any], args: tuple[Any, ...], real: Any) -> Any:
    """Call ``function``, with its float arguments made ``real``. Results are as machine code's."""
    thread.interpreting = True
    try:
        with np.errstate(all="ignore"):
            return _outward(function(*_inward(args, real)))
    finally:
        thread.interpreting = False
