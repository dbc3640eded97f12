"""Routines: dense operations that are compiled once for each number type, whoever calls them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types

from anycone.precision.kernels import backend
from anycone.precision.kernels.dispatch import Dispatcher
from anycone.precision.kernels.primitives import F, Target, vector_of


class _Routine(Dispatcher):
    call: Callable[..., Any]
    """The plain function that stands for it."""

    def __init__(self, function: Any, home: str, variant: Callable[[str], Any]) -> None:
        super().__init__(function)
        self._home, self._module = home, variant
        *self._roles, self._result = function.__annotations__.values()
        self._model = self._roles.index("Array" if "Array" in self._roles else "Scalar")
        self._whole = [i for i, role in enumerate(self._roles) if role in ("bool", "int")]

    def _variant(self, family: str) -> Any:
        return getattr(self._module(family), self.py_func.__name__, self.py_func)

    def target(self, kinds: tuple[Any, ...]) -> Target:
        number = getattr(kinds[self._model], "dtype", kinds[self._model])
        for kind, role in zip(kinds, self._roles, strict=True):
            form = [getattr(kind, name, None) for name in ("dtype", "ndim", "layout")]
            if role == "Array" and form != [number, 1, "C"]:
                name = self.py_func.__name__
                raise TypeError(f"{name} takes contiguous vectors of one number type, not {kind}")
        return self.target_for(number)

    def target_for(self, number: Any) -> Target:
        """What is compiled for this number type."""
        name, hardware = self.py_func.__name__, isinstance(number, types.Float)
        if not hardware and not hasattr(number, "family"):
            raise TypeError(f"{name} takes arrays of a working precision, not of {number}")
        kinds = {"bool": types.boolean, "int": types.intp, "None": types.none}
        kinds |= {"Scalar": number, "Array": vector_of(number)}
        return Target(
            self._variant("hardware" if hardware else number.family),
            tuple(kinds[role] for role in self._roles),
            result=kinds[self._result],
            link=(self._home, name, number.name),
        )

    def interpret(self, *args: Any) -> Any:
        plain, model = list(args), args[self._model]
        for i in self._whole:
            plain[i] = int(plain[i])  # Unsigned NumPy sizes would wrap around.
        objects = not isinstance(model, np.ndarray | np.generic) or model.dtype.hasobject
        return self._variant("object" if objects else "interpreted")(*plain)

    def lower(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """A call of the routine, as the lowering of a primitive that has its signature."""
        typing = context.typing_context
        callee = typing.resolve_value_type(self.call)
        typed = typing.resolve_function_type(callee, signature.args, {})
        if isinstance(typed.args[0], types.BaseTuple):  # The public back end takes ``*args``.
            args = [context.make_tuple(builder, typed.args[0], args)]
        return context.get_function(callee, typed)(builder, args)


def routine(function: F, home: str, variant: Callable[[str], Any] = lambda family: None) -> F:
    """Make ``function`` a routine, to be stored under its own name in the module ``home``.

    Its annotations (bool, int, Scalar, Array) fix one signature for each number type.
    ``variant(family)`` may give a module, whose function of the same name then takes its place.
    The families are "hardware" and those of the number types when compiled, and "object" and
    "interpreted" (for any other dtype) when not.
    """
    state = _Routine(function, home, variant)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return state(*args)

    state.call = call
    vars(call).update(routine=state, target=state.target)
    backend.define(call, state.target)
    return cast(F, call)
