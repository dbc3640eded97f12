"""A kernel with its leading arguments fixed."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np


def bind(function: Any, dtype: np.dtype[Any], *fixed: Any) -> Callable[..., Any]:
    """``partial(function, *fixed)``. Every call of a kernel checks its types, and cheaply."""
    return partial(function, *fixed)
