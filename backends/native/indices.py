"""Index arithmetic that is fast both in compiled kernels and in the interpreter."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import types
from numba.extending import lower_builtin
from numpy.typing import NDArray

from anycone.precision import Precision
from anycone.precision.kernels.kernel import typed_as


def unsigned(index: int) -> int:
    """``index``, which is not negative. Compiled code then skips that test, and can vectorise."""
    return index


@typed_as(unsigned)
def _type(index: Any) -> Any:
    return types.uint64(types.uint64)


@lower_builtin(unsigned, types.uint64)
def _lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return args[0]


def with_arrays(function: Any, precision: Precision, *arrays: NDArray[Any]) -> Callable[..., Any]:
    """A kernel with its leading arguments fixed.

    The interpreter gets the integer arrays as views that yield plain ints, which are quicker.
    """
    if precision.dtype.hasobject:
        return partial(function, *(a if a.dtype.hasobject else a.data for a in arrays))
    return partial(function, *arrays)
