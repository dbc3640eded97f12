"""Dynamic regularisation: what becomes of a pivot that rounding may have spoilt."""

from __future__ import annotations

import functools

from anycone.precision import Array, Precision, Scalar, helper

ULPS = 4
"""Every pivot is moved away from zero by this many ulps of the terms that it is the sum of."""


@functools.cache
def pivot_limits(precision: Precision) -> Array:
    """The least pivot accepted, the least replacement (2e-15 and 2e-7 in float64), and ULPS·eps.

    The first is under any static regularisation, which a sound pivot may be as small as.
    """
    with precision.active():
        shift = ULPS * precision.eps
    return precision.array([precision.eps_power(15, 16), precision.eps_power(3, 7), shift])


@helper
def repair(pivot: Scalar, sign: int, terms: Scalar, limits: Array) -> tuple[Scalar, int]:
    """The pivot to use, and 1 if it is a replacement.

    The shift is no larger than the rounding errors, but has one sign: the factor then errs towards
    a more regular matrix, from which refinement converges. A wrong sign shows errors at least as
    large as the pivot, so its size is kept.
    """
    shift, replaced = limits[2] * terms, 0
    size = (pivot if sign > 0 else -pivot) + shift
    if size < limits[0]:
        size, replaced = max(shift - size, limits[1]), 1
    return (size if sign > 0 else -size), replaced
