"""``@kernel`` and ``@helper``: one source that Numba compiles or the interpreter runs."""

from __future__ import annotations

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np
from numba import types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import OmittedArg
from numba.core.imputils import lower_builtin
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AbstractTemplate, fold_arguments, infer_global

from anycone.precision.kernels import cache, linking

F = TypeVar("F", bound=Callable[..., Any])

_MACHINE_NUMBERS = (int, float, np.generic)


def _function_type(function: Any, rule: Callable[[Any, Any], Any]) -> Any:
    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, args: Any, keywords: Any) -> Any:
            # Numba would compile a callee afresh for each constant that it is given.
            plain = {name: types.unliteral(kind) for name, kind in keywords.items()}
            return rule(tuple(map(types.unliteral, args)), plain)

    return types.Function(Template)


def typed_as(function: Any) -> Callable[[F], F]:
    """Decorate a rule that maps the argument types of ``function`` to a signature, or to None.

    Together with ``lower_builtin`` this defines a primitive, which costs no compile of its own.
    """

    def register(rule: F) -> F:
        kind = _function_type(function, lambda args, keywords: None if keywords else rule(*args))
        infer_global(function, kind)
        return rule

    return register


class Callee:
    """A function as kernels call it: each takes in its own copy, for LLVM to inline."""

    def __init__(self, function: Any, fused: bool = False) -> None:
        self._function, self._fused = function, fused
        function.compiled_from_source = True

    def _unit(self, args: Any) -> Any:
        from anycone.precision.kernels.compiler import callee

        return callee(self._function, tuple(args), self._fused)

    def type(self, args: Any, keywords: Any) -> Any:
        """The signature of a call."""
        parameters = inspect.signature(self._function)
        given, default = (lambda i, p, kind: kind), (lambda i, p, value: types.Omitted(value))
        starred = lambda i, p, kinds: types.StarArgTuple(kinds)  # noqa: E731
        args = fold_arguments(parameters, args, keywords, given, default, starred)
        return self._unit(args).signature.replace(pysig=parameters)

    def lower(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit a call."""
        unit = self._unit(signature.args)
        context.add_linking_libs([unit.library])
        return context.call_internal(builder, unit.fndesc, signature, args)


def call_as(function: Any, callee: Any) -> Any:
    """Let kernels call ``function``, through the ``type`` and ``lower`` of ``callee``."""
    kind = _function_type(function, callee.type)
    infer_global(function, kind)
    lower_builtin(function, types.VarArg(types.Any))(callee.lower)
    return kind


def load(function: Any, args: Any, result: Any = None) -> tuple[Any, linking.Code]:
    """One signature of ``function``, from the disk cache or the compiler: its entry and code."""
    with global_compiler_lock:
        path = cache.locate(function, args, result)
        code = cache.read(path) if path else None
        if code is None:
            details = {"dispatcher": function, "args": args, "return_type": result, "anycone": True}
            with event.trigger_event("numba:compile", data=details):
                from anycone.precision.kernels.compiler import build

                code = build(function, args, result)
            if path and code.portable:
                cache.write(path, code)
        return linking.load(code, function), code


def _holds_objects(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.hasobject
    if isinstance(value, tuple):
        return any(map(_holds_objects, value))
    return not isinstance(value, _MACHINE_NUMBERS) and hasattr(type(value), "__float__")


class Kernel(CPUDispatcher):
    """A function that is compiled for machine numbers and interpreted for object numbers.

    Numba's dispatcher picks the compiled signature; everything behind that choice is ours.
    """

    def __init__(self, function: FunctionType) -> None:
        super().__init__(function, targetoptions={"nopython": True})
        self.entries: dict[Any, Any] = {}
        self._as_callee = call_as(function, Callee(function))

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @property
    def _numba_type_(self) -> Any:
        return self._as_callee

    def typeof_pyval(self, value: Any) -> Any:
        # Numba would take far longer to find that it has no type for these.
        return types.pyobject if _holds_objects(value) else super().typeof_pyval(value)

    def _with_defaults(self, *args: Any) -> Any:
        return self.py_func(*(a.value if isinstance(a, OmittedArg) else a for a in args))

    def _compile_for_args(self, *args: Any) -> Any:
        if _holds_objects(args):
            return self._with_defaults if self.py_func.__defaults__ else self.py_func
        kinds = tuple(
            types.Omitted(a.value) if isinstance(a, OmittedArg) else self.typeof_pyval(a)
            for a in args
        )
        with global_compiler_lock:
            if kinds not in self.entries:
                self.entries[kinds] = load(self.py_func, kinds)[0]
                self._insert([kind._code for kind in kinds], self.entries[kinds], False)
        return self.entries[kinds]


def kernel(function: F) -> F:
    """Make a plain loop over arrays a kernel, callable from Python and from other kernels."""
    return cast(F, Kernel(cast(FunctionType, function)))


def helper(function: F) -> F:
    """Let kernels call ``function``. Called from Python it stays plain Python, at no cost."""
    call_as(function, Callee(function))
    return function


class _FirstCompile(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._pending = [action]
        self._thread = threading.get_ident()

    def on_start(self, started: Any) -> None:
        ours = started.data.get("anycone", False)
        if ours and self._pending and threading.get_ident() == self._thread:
            self._pending.pop()()

    def on_end(self, ended: Any) -> None:
        """Nothing is announced when compiling ends."""


@contextmanager
def on_first_compile(action: Callable[[], None]) -> Iterator[None]:
    """Call ``action`` once if this thread compiles a kernel inside the block."""
    with event.install_listener("numba:compile", _FirstCompile(action)):
        yield
