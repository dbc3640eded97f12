"""Dense products, triangular solves and Cholesky, in every precision.

They can be called from kernels and from Python, with positional arguments. As in the BLAS, a
matrix is a contiguous vector in column-major order with a leading dimension, and op(A) is A or,
under its ``trans`` flag, A'. Symmetric and triangular matrices live in their lower triangles;
the strict upper triangle is neither read nor written.
"""

from importlib import import_module
from typing import Any

from anycone.precision.dense import loops
from anycone.precision.kernels.routine import routine

__all__ = ["gemm", "potrf", "syrk", "trmm", "trsm"]

_TUNED = {"hardware": "blas", "multiword": "panels", "wide": "wide", "object": "fixed_point"}


def _variant(family: str) -> Any:
    return import_module(f"{__name__}.{_TUNED[family]}") if family in _TUNED else None


gemm = routine(loops.gemm, __name__, _variant)
syrk = routine(loops.syrk, __name__, _variant)
trsm = routine(loops.trsm, __name__, _variant)
trmm = routine(loops.trmm, __name__, _variant)
potrf = routine(loops.potrf, __name__, _variant)
