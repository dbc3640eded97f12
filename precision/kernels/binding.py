"""Calls to a kernel that skip the choice of signature, for the loop's hottest paths."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

_ENTRIES: dict[tuple[Any, np.dtype[Any]], Callable[..., Any]] = {}


def bind(function: Any, dtype: np.dtype[Any], *fixed: Any) -> Callable[..., Any]:
    """The kernel ``function`` with its leading arguments fixed, for numbers of ``dtype``.

    Finding the type of a named tuple costs ten times the call itself, so the signature of the
    first call is kept. Every call for one ``dtype`` must therefore have the same argument types:
    in particular, never an int where another call passes a number of the working precision.
    """
    key = (function, dtype)
    if key in _ENTRIES:
        return partial(_ENTRIES[key], *fixed)

    def call(*rest: Any) -> Any:
        if key not in _ENTRIES:
            _ENTRIES[key] = function._compile_for_args(*fixed, *rest)
        return _ENTRIES[key](*fixed, *rest)

    return call
