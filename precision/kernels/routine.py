"""Routines: dense operations that are compiled once for each number type, whoever calls them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, cast

import numpy as np
from numba import typeof, types
from numba.core import cgutils
from numba.core.errors import TypingError

from anycone.precision.kernels import linking
from anycone.precision.kernels.kernel import F, call_as, load
from anycone.precision.registry import get_precision


class _Routine:
    def __init__(self, function: Any, home: str, tuned: Mapping[str, str]) -> None:
        self._function, self._home, self._tuned = function, home, tuned
        *self._roles, self._result = function.__annotations__.values()
        self._model = self._roles.index("Array" if "Array" in self._roles else "Scalar")
        self._numbers = [i for i, role in enumerate(self._roles) if role in ("bool", "int")]
        self._entries: dict[np.dtype[Any], Callable[..., Any]] = {}
        self._compiled: dict[Any, Any] = {}

    def _variant(self, family: str) -> Any:
        if family not in self._tuned:
            return self._function
        module = import_module(f"anycone.precision.dense.{self._tuned[family]}")
        return getattr(module, self._function.__name__, self._function)

    def _signature(self, number: Any) -> Any:
        kinds = {"bool": types.boolean, "int": types.intp, "None": types.none}
        kinds |= {"Scalar": number, "Array": types.Array(number, 1, "C")}
        return kinds[self._result](*(kinds[role] for role in self._roles))

    def compiled(self, number: Any) -> Any:
        """The entry from Python and the code, for this number type."""
        if number not in self._compiled:
            family = "hardware" if isinstance(number, types.Float) else "multiword"
            wanted = self._signature(number)
            self._compiled[number] = load(self._variant(family), wanted.args, wanted.return_type)
        return self._compiled[number]

    def call(self, args: tuple[Any, ...]) -> Any:
        """Run on Python values."""
        model = args[self._model]
        if model.dtype not in self._entries:
            self._entries[model.dtype] = self._entry(model)
        return self._entries[model.dtype](*args)

    def _entry(self, model: Any) -> Callable[..., Any]:
        if model.dtype.hasobject:
            return functools.partial(self._interpret, self._variant("object"))
        run = self.compiled(typeof(model).dtype)[0]
        dtype, name = model.dtype, self._function.__name__
        arrays = [i for i, role in enumerate(self._roles) if role == "Array"]

        def checked(*args: Any) -> Any:
            if len(args) != len(self._roles):
                raise TypeError(f"{name} takes {len(self._roles)} arguments")
            for i in arrays:
                if args[i].dtype != dtype or args[i].ndim != 1 or not args[i].flags.c_contiguous:
                    raise TypeError(f"{name} takes contiguous vectors of one number type")
            return run(*args)

        return checked

    def _interpret(self, function: Any, *args: Any) -> Any:
        plain = list(args)
        for i in self._numbers:
            plain[i] = int(plain[i])  # Unsigned NumPy sizes would wrap around.
        return function(*plain)

    def number(self, kinds: Any) -> Any:
        """The number type of a call with arguments of these Numba types."""
        return getattr(kinds[self._model], "dtype", kinds[self._model])

    def type(self, given: Any, keywords: Any) -> Any:
        """The signature of a call from a kernel. Flags, sizes and factors are cast to it."""
        if keywords:
            raise TypingError("a routine takes positional arguments")
        number = self.number(given)
        wanted = self._signature(number)
        kinds = []
        for kind, expected in zip(given, wanted.args, strict=True):
            array = isinstance(expected, types.Array)
            if array and (kind.dtype, kind.ndim, kind.layout) != (number, 1, "C"):
                raise TypingError(f"expected a contiguous vector of {number}, not {kind}")
            kinds.append(kind if array else expected)
        return wanted.return_type(*kinds)

    def lower(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit a call from a kernel."""
        number = self.number(signature.args)
        wanted = self._signature(number)
        name = linking.symbol(_address, self._home, self._function.__name__, number.name)
        shape = context.call_conv.get_function_type(wanted.return_type, wanted.args)
        callee = cgutils.get_or_insert_function(builder.module, shape, name)
        args = list(args)
        for i, kind in enumerate(signature.args):
            if isinstance(kind, types.Array):
                # The callee only borrows the array, so it can skip atomic reference counting.
                view = context.make_array(kind)(context, builder, args[i])
                view.meminfo = view.meminfo.type(None)
                args[i] = view._getvalue()
        status, result = context.call_conv.call_function(
            builder, callee, wanted.return_type, wanted.args, args
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result


def _address(home: str, name: str, precision: str) -> int:
    number = typeof(get_precision(precision).zeros(1)).dtype
    return linking.address(getattr(import_module(home), name).routine.compiled(number)[1])


def routine(function: F, home: str, tuned: Mapping[str, str] | None = None) -> F:
    """Make ``function`` a routine, to be stored under its own name in the module ``home``.

    Its annotations (bool, int, Scalar, Array) fix one signature for each number type. ``tuned``
    maps "hardware", "multiword" and "object" to a module of this package; a function of the same
    name there takes its place for those numbers.
    """
    state = _Routine(function, home, tuned or {})

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return state.call(args)

    call.routine = state  # type: ignore[attr-defined]
    call_as(call, state)
    return cast(F, call)
