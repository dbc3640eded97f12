"""Kernels compiled for gmpy2's and mpmath's numbers, on the MPFR that gmpy2 is linked to.

The arrays are the object arrays that the interpreter uses, so the two can take turns on them.
Compiled code copies an entry's digits to its stack, has MPFR compute, and stores the result in a
Python number. It holds the GIL for that.

``library`` finds MPFR. ``values`` and ``objects`` write the LLVM code. ``scalars`` and ``arrays``
are the Numba types, and ``selection`` decides which calls they serve. ``limbs`` lets a kernel see
significands as integers, as ``sums`` does.
"""

import functools
from importlib import import_module
from typing import Any

from anycone.precision.kernels.primitives import serve_objects


@functools.cache
def _selection() -> Any:
    return import_module(f"{__name__}.selection")


def _select(model: Any) -> Any:
    """``selection.select``, which imports gmpy2, once a kernel has met such a number."""
    return _selection().select(model) if hasattr(type(model), "_mpf_") else None


serve_objects(_select)
