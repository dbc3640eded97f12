"""Machine code from the disk cache or the compiler, loaded into the process."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from llvmlite import binding
from numba import _dynfunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import _nrt_python

from anycone.precision.kernels import cache, linking, progress
from anycone.precision.kernels.primitives import NUMBER_TYPES, Target
from anycone.precision.kernels.private.fingerprint import file_name

_loaded: dict[Target, tuple[Callable[..., Any], str, Any]] = {}
"""Each target's entry from Python, the name of its code, and the environment that it reads."""


@functools.cache
def _engine() -> Any:
    """Numba's execution engine, able to load code without starting the compiler."""
    for name, helper in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else "NRT_" + name, helper)
    return cpu_target.target_context.codegen()._engine._ee


def _load(target: Target, code: cache.Code, constants: list[Any]) -> None:
    for name in code.symbols:
        linking.link(name)
    engine, function = _engine(), target.function
    engine.add_object_file(binding.ObjectFileRef.from_data(code.machine_code))
    engine.finalize_object()
    environment = _dynfunc.Environment(function.__globals__)
    environment.consts.extend(constants)
    slot = engine.get_global_value_address(f"{code.name}.environment")
    ctypes.c_void_p.from_address(slot).value = id(environment)
    address = engine.get_function_address(f"{code.name}.entry")
    entry = _dynfunc.make_function(_dynfunc, function.__name__, "", address, environment, None)
    _loaded[target] = entry, code.name, environment


def cached(target: Target) -> Callable[..., Any] | None:
    """The entry from Python to ``target``, if that needs no compile."""
    with global_compiler_lock:
        if target not in _loaded and (name := file_name(target)) and (code := cache.read(name)):
            _load(target, code, list(map(np.dtype, code.dtypes)))
        return _loaded[target][0] if target in _loaded else None


def compiled(target: Target) -> Callable[..., Any]:
    """The entry from Python to ``target``."""
    with global_compiler_lock:
        if not cached(target):
            with progress.compiling(target.function, cache.obstacle()):
                from anycone.precision.kernels.private.compiler import build

                code, constants, portable = build(target)
            if portable and (name := file_name(target)):
                cache.write(name, code)
            _load(target, code, constants)
        return _loaded[target][0]


def routine_address(home: str, name: str, number: str) -> int:
    """Where other code calls the routine ``home.name``, for the number type so named."""
    target = getattr(import_module(home), name).routine.target_for(NUMBER_TYPES[number])
    compiled(target)
    return _engine().get_function_address(_loaded[target][1])
