"""The step to the boundary of a cone that is the set where a concave function is positive."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from anycone.precision import Scalar, epsilon, helper, like, sqrt

F = TypeVar("F", bound=Callable[..., Any])

MAX_STEPS = 100
"""A bound on loops that converge fast, reached only by numbers that have lost their meaning."""


def named_after(oracle: Callable[..., Any]) -> Callable[[F], F]:
    """Give a closure over ``oracle`` a name of its own, since compiled code is linked by name."""

    def rename(function: F) -> F:
        function.__name__ += "_" + oracle.__module__.rpartition(".")[2]
        function.__qualname__ = function.__name__
        return function

    return rename


@helper
def keep_positive(v: Scalar, dv: Scalar, limit: Scalar) -> Scalar:
    """``limit``, or a step that stops just short of v + α·dv = 0."""
    if v + limit * dv > 0:
        return limit
    if not (v > 0 and dv < 0):
        return like(limit, 0)
    return -v / dv * (1 - sqrt(epsilon(limit)))


def boundary_finder(margin: Callable[[Any, Scalar], tuple[Scalar, Scalar]]) -> Callable[..., Any]:
    """Make ``reach(ray, limit)``: the largest α ≤ limit with a positive margin, to about √eps.

    ``margin(ray, α)`` is a helper that gives a concave function of α and its slope. Its tangents
    then bound the root from above and its chords from below, and bisection backs them up.
    """

    @helper
    @named_after(margin)
    def reach(ray: Any, limit: Scalar) -> Scalar:
        value, slope = margin(ray, limit)
        if value > 0:
            return limit
        inside, outside, depth = like(limit, 0), limit, -value
        height = margin(ray, inside)[0]
        if not (height > 0 and depth >= 0):
            return inside
        tolerance = sqrt(epsilon(limit))
        trial, lower, upper, width = limit, inside, limit, 2 * limit
        for _ in range(MAX_STEPS):
            if slope < 0:
                upper = min(upper, trial - value / slope)
            lower = inside + (outside - inside) * (height / (height + depth))
            if not upper - lower > tolerance * upper:
                break
            trial = upper if 4 * (upper - lower) < width else (lower + upper) / 2
            width = upper - lower
            value, slope = margin(ray, trial)
            if value > 0:
                inside, height = trial, value
            else:
                outside, upper, depth = trial, trial, -value
        return lower * (1 - tolerance)

    return reach
