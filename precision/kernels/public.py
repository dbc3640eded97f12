"""The back end on Numba's public interface, for the versions that ``private`` has not met.

It keeps nothing on disk, since Numba's own cache holds pickles and misses edits to callees.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from anycone.precision.kernels import progress
from anycone.precision.kernels.primitives import Target, for_numba, needs_gil
from anycone.precision.kernels.private import TESTED


@functools.cache
def _jitted(function: Any, fused: bool, nogil: bool) -> Any:
    options = {"error_model": "numpy", "fastmath": fused and {"contract"}, "nogil": nogil}
    return njit(**options)(for_numba(function))


def _dispatcher(target: Target) -> Any:
    return _jitted(target.function, target.fused, not needs_gil(target.kinds))


def _caster(kinds: tuple[Any, ...]) -> Any:
    """A function that casts a tuple of arguments. Arrays differ at most in being read-only."""
    wanted = types.Tuple(kinds)

    @intrinsic
    def cast(typing_context: Any, given: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = cgutils.unpack_tuple(builder, args[0])
            for i, kind in enumerate(kinds):
                if hasattr(kind, "ndim"):
                    context.nrt.incref(builder, kind, values[i])
                else:
                    values[i] = context.cast(builder, values[i], given[i], kind)
            return context.make_tuple(builder, wanted, values)

        return wanted(given), build

    return cast


def define(function: Any, resolve: Callable[[tuple[Any, ...]], Target]) -> None:
    """Let kernels call ``function``; ``resolve`` gives the target for the types of a call."""

    @overload(function, jit_options={"error_model": "numpy"}, strict=False)
    def implement(*kinds: Any, **named: Any) -> Any:
        target = resolve(kinds)
        if not target.fused and target.result is None:
            return for_numba(target.function)
        callee, cast = _dispatcher(target), _caster(target.kinds)
        return lambda *args: callee(*cast(args))


def obstacle() -> str:
    """Why nothing is kept."""
    install = f'pip install "numba=={TESTED[-1]}.*"'
    return f"the cache has not been tested with Numba {numba.__version__} (to get it: {install})"


def cached(target: Target) -> Callable[..., Any] | None:
    """Nothing: there is no disk cache."""
    return None


def compiled(target: Target) -> Callable[..., Any]:
    """The entry from Python to ``target``."""
    signature = target.kinds if target.result is None else target.result(*target.kinds)
    with progress.compiling(target.function, obstacle()):
        return _dispatcher(target).compile(signature)
