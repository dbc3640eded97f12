"""Names by which machine code calls what lies outside it.

A symbol spells out the Python function that finds its address, so a kernel that was loaded from
the disk cache can be linked in a process that has not yet imported or compiled its callees.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from importlib import import_module
from typing import Any

from llvmlite import binding

_PREFIX, _SEPARATOR = "anycone$", "$"


def symbol(locate: Callable[..., int], *words: str) -> str:
    """The name of a symbol whose address is ``locate(*words)``, a function of this package."""
    name = _PREFIX + _SEPARATOR.join((locate.__module__, locate.__name__, *words))
    link(name)
    return name


def needed_by(module: Any) -> list[str]:
    """The symbols that an LLVM module refers to."""
    return [function.name for function in module.functions if function.name.startswith(_PREFIX)]


@functools.cache
def link(name: str) -> None:
    """Give LLVM the address of a symbol."""
    module, locate, *words = name.removeprefix(_PREFIX).split(_SEPARATOR)
    binding.add_symbol(name, getattr(import_module(module), locate)(*words))
