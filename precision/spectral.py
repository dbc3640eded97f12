"""Symmetric eigenvalues and singular values, in every precision.

The conventions are those of ``anycone.precision.dense``. A matrix that is not finite, or an
iteration that does not converge, gives False or NaN.
"""

from __future__ import annotations

import math

from anycone.precision.dense import lapack, rotations
from anycone.precision.kernels.routine import routine
from anycone.precision.kernels.scalar import Array, Scalar, like, scratch

__all__ = ["eigh", "least_eigenvalue", "svd"]

_variant = {"hardware": lapack}.get

eigh = routine(rotations.eigh, __name__, _variant)
svd = routine(rotations.svd, __name__, _variant)


def least_eigenvalue(n: int, a: Array, lda: int) -> Scalar:
    """The least eigenvalue of symmetric A, which is destroyed. Infinite if n is zero."""
    if n == 0:
        return like(a, math.inf)
    w = scratch(a, n)
    return w[0] if eigh(n, a, lda, w, False) else like(a, math.nan)


least_eigenvalue = routine(least_eigenvalue, __name__)
