"""Dynamic regularisation: what becomes of a pivot that is too small or has the wrong sign."""

from __future__ import annotations

import functools

from anycone.precision import Array, Precision, Scalar, helper


@functools.cache
def pivot_limits(precision: Precision) -> Array:
    """The least pivot accepted and the least replacement: 2e-15 and 2e-7 in float64.

    The first is under any static regularisation, which a sound pivot may be as small as.
    """
    return precision.array([precision.eps_power(15, 16), precision.eps_power(3, 7)])


@helper
def repair(pivot: Scalar, sign: int, limits: Array) -> tuple[Scalar, int]:
    """The pivot to use, and 1 if it is a replacement.

    A wrong sign shows rounding errors at least as large as the pivot, so its size is kept.
    """
    if (pivot if sign > 0 else -pivot) < limits[0]:
        size = abs(pivot) if abs(pivot) > limits[1] else limits[1]
        return (size if sign > 0 else -size), 1
    return pivot, 0
