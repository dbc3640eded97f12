"""Limits the threads of the BLAS libraries for the length of a solve."""

from __future__ import annotations

import functools
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any


def limit_threads(threads: int | None) -> AbstractContextManager[Any]:
    """A context in which BLAS uses at most ``threads``; None leaves it as it is."""
    if threads is None:
        return nullcontext()
    controller = _controller(len(sys.modules))
    if all(library.num_threads == threads for library in controller.lib_controllers):
        return nullcontext()
    return controller.limit(limits=threads)


@functools.lru_cache(maxsize=1)
def _controller(modules: int) -> Any:
    """Finding the libraries is slow, and only an import can load another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
