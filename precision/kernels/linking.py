"""Loading machine code into the process, and linking it to the code that it calls by name.

A symbol spells out the Python function that finds its address, so a kernel that was loaded from
the disk cache can be linked in a process that has not yet imported or compiled its callees.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from importlib import import_module
from types import FunctionType
from typing import Any, NamedTuple

from llvmlite import binding
from numba import _dynfunc
from numba.core.registry import cpu_target
from numba.core.runtime import _nrt_python

ENTRY, ENVIRONMENT = ".entry", ".environment"
_PREFIX, _SEPARATOR = "anycone$", "$"
_environments: list[Any] = []


class Code(NamedTuple):
    """A compiled kernel."""

    name: str
    machine_code: bytes
    """An object file that defines ``name + ENTRY``, ``name + ENVIRONMENT`` and perhaps ``name``."""
    symbols: list[str]
    constants: list[Any]
    portable: bool
    """False if it holds addresses of this process."""


def symbol(locate: Callable[..., int], *words: str) -> str:
    """The name of a symbol whose address is ``locate(*words)``, a function of this package."""
    module = locate.__module__
    name = _PREFIX + _SEPARATOR.join((module, locate.__name__, *words))
    _link(name)
    return name


def needed_by(module: Any) -> list[str]:
    """The symbols that an LLVM module refers to."""
    return [function.name for function in module.functions if function.name.startswith(_PREFIX)]


@functools.cache
def _link(name: str) -> None:
    module, locate, *words = name.removeprefix(_PREFIX).split(_SEPARATOR)
    binding.add_symbol(name, getattr(import_module(module), locate)(*words))


@functools.cache
def _engine() -> Any:
    """Numba's execution engine, able to load code without starting the compiler."""
    for name, helper in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else "NRT_" + name, helper)
    return cpu_target.target_context.codegen()._engine._ee


def address(code: Code) -> int:
    """Where other code calls ``code``, once it is loaded."""
    return _engine().get_function_address(code.name)


def load(code: Code, function: FunctionType) -> Callable[..., Any]:
    """The Python callable of ``code``. It does not check its arguments. Needs the compiler lock."""
    for name in code.symbols:
        _link(name)
    engine = _engine()
    engine.add_object_file(binding.ObjectFileRef.from_data(code.machine_code))
    engine.finalize_object()
    environment = _dynfunc.Environment(function.__globals__)
    environment.consts.extend(code.constants)
    _environments.append(environment)
    slot = engine.get_global_value_address(code.name + ENVIRONMENT)
    ctypes.c_void_p.from_address(slot).value = id(environment)
    entry = engine.get_function_address(code.name + ENTRY)
    return _dynfunc.make_function(_dynfunc, function.__name__, "", entry, environment, None)
