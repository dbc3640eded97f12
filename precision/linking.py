"""Compiled code that kernels call by name instead of carrying a copy of it.

A symbol spells out the Python function that finds its address, so a kernel that was loaded from
the disk cache can be linked in a process that has not yet imported or compiled its callees.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any

from llvmlite import binding

_PREFIX, _SEPARATOR = "anycone$", "$"
_linked: set[str] = set()


def symbol(locate: Callable[..., int], *words: str) -> str:
    """The name of a symbol, linked from now on, whose address is ``locate(*words)``."""
    module = locate.__module__.rpartition(".")[2]
    name = _PREFIX + _SEPARATOR.join((module, locate.__name__, *words))
    link([name])
    return name


def link(symbols: Iterable[str]) -> None:
    """Give each symbol its address in this process."""
    for name in symbols:
        if name not in _linked:
            module, locate, *words = name.removeprefix(_PREFIX).split(_SEPARATOR)
            address = getattr(import_module(f"{__package__}.{module}"), locate)(*words)
            binding.add_symbol(name, address)
            _linked.add(name)


def needed_by(library: Any) -> list[str]:
    """The symbols that a freshly compiled Numba library refers to."""
    return [f.name for f in library._final_module.functions if f.name.startswith(_PREFIX)]
