"""What the arguments of a call are: to a guard, to Numba, and as a measure of its work."""

from __future__ import annotations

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
        self.objects: list[Any] = []
        """Numbers that are Python objects: those given, and one from each array."""
        self.others: list[Any] = []
        """Values such as lists, whose class does not settle their Numba type."""
        self.work = 0
        self._args = args
        self._walk(args)

    def _walk(self, values: tuple[Any, ...]) -> None:
        self.rows.append((type(values), len(values), None, None, 0))
        for value in values:
            if isinstance(value, np.ndarray):
                dtype, flags = value.dtype, value.flags.num & FLAGS
                self.rows.append((type(value), value.ndim, dtype, dtype.type, flags))
                self.arrays.append(value)
                self.work += value.size * _SLOWER.get(dtype.kind, 1)
                if dtype.hasobject:
                    self.objects.append(value.item(0) if value.size else None)
            elif isinstance(value, tuple):
                self._walk(value)
            else:
                self.rows.append((type(value), -1, None, None, 0))
                if isinstance(value, int | np.integer):
                    self.work += abs(int(value))  # It may be the length of a loop.
                elif not isinstance(value, _TYPED_BY_CLASS) and not _is_declared(value):
                    number = hasattr(value, "__float__") and not isinstance(value, np.generic)
                    (self.objects if number else self.others).append(value)

    def identity(self) -> tuple[Any, ...]:
        """Equal for two calls only if ``kinds`` is."""
        self._number = self._model = None
        for model in self.objects:
            if number := next(filter(None, (select(model) for select in OBJECT_SERVERS)), None):
                self._number, self._model = number, model
                break
        return tuple(self.rows), self._number, *map(_typeof, self.others)

    def kinds(self) -> tuple[Any, ...] | None:
        """The Numba types, or None if machine code cannot take them. Due after ``identity``."""
        kind = self._kind(self._args)
        return None if types.pyobject in leaves([kind]) else tuple(kind)

    def _kind(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return types.BaseTuple.from_types(list(map(self._kind, value)), type(value))
        if self._number and type(value) is type(self._model):
            return self._number
        if self._number and isinstance(value, np.ndarray) and value.dtype == object:
            return self._number.array(value.ndim, layout_of(value))
        # A guard cannot tell one int from another, so the entry refuses those past int64.
        return types.int64 if type(value) is int else _typeof(value)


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
