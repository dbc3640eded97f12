"""``@kernel`` and ``@helper``: one source that Numba compiles or the interpreter runs."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, cast

from anycone.precision.kernels import backend
from anycone.precision.kernels.dispatch import Dispatcher
from anycone.precision.kernels.primitives import F, Target


class Kernel(Dispatcher):
    """A function that Python and other kernels can call, on numbers of any precision."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        functools.update_wrapper(self, function)
        function.compiled_from_source = True
        backend.define(self, self.target)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def __repr__(self) -> str:
        return f"<kernel {self.py_func.__qualname__}>"


def kernel(function: F) -> F:
    """Make a plain loop over arrays a kernel, callable from Python and from other kernels."""
    return cast(F, Kernel(function))


def helper(function: F) -> F:
    """Let kernels call ``function``. Called from Python it stays plain Python, at no cost."""
    return _callee(function, fused=False)


def fused(function: F) -> F:
    """A ``helper`` whose machine code may round a product and a sum together."""
    return _callee(function, fused=True)


def _callee(function: Any, fused: bool) -> Any:
    function.compiled_from_source = True
    function.target = lambda kinds: Target(function, kinds, fused)
    backend.define(function, function.target)
    return function


def call_as(function: Any, choose: Callable[..., Any]) -> None:
    """Send kernels' calls of ``function`` to the helper or routine ``choose(*numba_types)``."""
    backend.define(function, lambda kinds: choose(*kinds).target(kinds))
