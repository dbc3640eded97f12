"""What the arguments of a call are: to a guard, to Numba, and as a measure of its work."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np
from numba import typeof, types
from numba.core.errors import NumbaError

from anycone.precision.kernels.guard import FLAGS, Row
from anycone.precision.kernels.primitives import DTYPES, OBJECT_SERVERS, layout_of, leaves

_TYPED_BY_CLASS = (float, complex, str, type(None), np.number, np.bool_, Enum)
_SLOWER = {"V": 10, "O": 3}
"""How much longer the interpreter takes over these kinds of dtype than over floats."""


class Arguments:
    """One walk over the arguments of a call."""

    def __init__(self, args: tuple[Any, ...]) -> None:
        self.rows: list[Row] = []
        self.arrays: list[Any] = []
        self.objects: list[tuple[int, ...]] = []
        """Where numbers are Python objects, alone or in an array: their indices in the tuples."""
        self.others: list[Any] = []
        """Values such as lists, whose class does not settle their Numba type."""
        self.work = 0
        self._args = args
        self._walk(args, ())

    def _walk(self, values: tuple[Any, ...], path: tuple[int, ...]) -> None:
        self.rows.append((type(values), len(values), None, None, 0))
        for i, value in enumerate(values):
            if isinstance(value, np.ndarray):
                dtype, flags = value.dtype, value.flags.num & FLAGS
                scalar = type(value.item(0)) if dtype.kind == "O" and value.size else dtype.type
                self.rows.append((type(value), value.ndim, dtype, scalar, flags))
                self.arrays.append(value)
                self.work += value.size * _SLOWER.get(dtype.kind, 1)
                if dtype.hasobject:
                    self.objects.append((*path, i))
            elif isinstance(value, tuple):
                self._walk(value, (*path, i))
            else:
                self.rows.append((type(value), -1, None, None, 0))
                if isinstance(value, int | np.integer):
                    self.work += abs(int(value))  # It may be the length of a loop.
                elif not isinstance(value, _TYPED_BY_CLASS) and not _is_declared(value):
                    if hasattr(value, "__float__") and not isinstance(value, np.generic):
                        self.objects.append((*path, i))
                    else:
                        self.others.append(value)

    def identity(self) -> tuple[Any, ...]:
        """Equal for two calls only if ``kinds`` is."""
        self._number = None
        classes = {type(_object_at(self._args, path)): path for path in reversed(self.objects)}
        classes.pop(type(None), None)
        if len(classes) == 1:  # Machine code would convert numbers of a second class.
            [(self._class, self._path)] = classes.items()
            self._number = _served(self._args, self._path)
        return tuple(self.rows), self._number, *map(_typeof, self.others)

    def kinds(self) -> tuple[Any, ...] | None:
        """The Numba types, or None if machine code cannot take them. Due after ``identity``."""
        kind = self._kind(self._args)
        return None if types.pyobject in leaves([kind]) else tuple(kind)

    def rechecked(self, hit: Callable[..., Any], miss: Callable[..., Any]) -> Callable[..., Any]:
        """``hit``, for calls like this one. The class of an object does not settle its width."""
        if not self.objects:
            return hit
        number, path = self._number, self._path
        return lambda *args: (hit if _served(args, path) is number else miss)(*args)

    def _kind(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return types.BaseTuple.from_types(list(map(self._kind, value)), type(value))
        if self._number and type(value) is self._class:
            return self._number
        if self._number and isinstance(value, np.ndarray) and value.dtype == object:
            return self._number.array(value.ndim, layout_of(value))
        # A guard cannot tell one int from another, so the entry refuses those past int64.
        return types.int64 if type(value) is int else _typeof(value)


def _object_at(value: Any, path: tuple[int, ...]) -> Any:
    """The object, or the first entry of the array, that these indices lead to."""
    for i in path:
        value = value[i]
    if isinstance(value, np.ndarray):
        return value.item(0) if value.size else None
    return value


def _served(args: tuple[Any, ...], path: tuple[int, ...]) -> Any:
    model = _object_at(args, path)
    for select in OBJECT_SERVERS:
        if number := select(model):
            return number
    return None


def _is_declared(value: Any) -> bool:
    return any(type(value) is dtype.type for dtype in DTYPES.values())


def _typeof(value: Any) -> Any:
    try:
        kind = typeof(value)
    except (NumbaError, ValueError):
        return types.pyobject
    return (
        types.pyobject if getattr(kind, "dtype", kind) in (types.float16, types.pyobject) else kind
    )
