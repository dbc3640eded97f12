"""The generalised power cone's boundary and barrier.

For z = (u, w) and φ = Π(uᵢ/αᵢ)^αᵢ, its dual has the barrier
f*(z) = -log(φ - ‖w‖) - log(φ + ‖w‖) - Σ(1 - αᵢ)·log uᵢ.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from anycone.cones.boundary import boundary_finder, keep_positive
from anycone.cones.power import conjugate_solver
from anycone.cones.triple import Pair
from anycone.precision import Array, Index, Scalar, exp, helper, kernel, like, log, sqrt


class Layout(NamedTuple):
    """Cone k has u in rows ``cuts[2k]`` to ``cuts[2k + 1]``, then w up to ``cuts[2k + 2]``."""

    cuts: Index
    alpha: Array


@helper
def parts(cuts: Index, k: int) -> tuple[int, int, int]:
    return int(cuts[2 * k]), int(cuts[2 * k + 1]), int(cuts[2 * k + 2])


@helper
def sides(ray: Any, step: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The mean (0 if undefined) and the norm at v + step·dv, and the slope of their difference."""
    (cuts, alpha), k, v, dv, dual = ray
    head, middle, stop = parts(cuts, k)
    total = rate = square = cross = like(step, 0)
    for i in range(head, middle):
        entry = v[i] + step * dv[i]
        if not entry > 0:
            return like(step, 0), like(step, math.inf), like(step, 0)
        total += alpha[i] * log(entry / alpha[i] if dual else entry)
        rate += alpha[i] * dv[i] / entry
    for i in range(middle, stop):
        entry = v[i] + step * dv[i]
        square, cross = square + entry * entry, cross + entry * dv[i]
    mean, norm = exp(total), sqrt(square)
    return mean, norm, mean * rate - (cross / norm if norm > 0 else cross)


@helper
def _margin(ray: Any, step: Scalar) -> Pair:
    mean, norm, slope = sides(ray, step)
    return mean - norm, slope


@helper
def _shifted_mean(exponents: tuple[Array, int, int], h: Scalar) -> Pair:
    alpha, head, middle = exponents
    total = rate = like(h, 0)
    for i in range(head, middle):
        total += alpha[i] * log(1 + 1 / (alpha[i] * (h + 1)))
        rate += alpha[i] / (h + 1 + 1 / alpha[i])
    value = (h + 1) * exp(total)
    return value, value * rate


_find_boundary = boundary_finder(_margin)
solve_conjugate = conjugate_solver(_shifted_mean)


@kernel
def unit(alpha: Array, s: Array) -> None:
    for i in range(len(s)):
        s[i] = sqrt(1 + alpha[i]) if alpha[i] > 0 else alpha[i]


@kernel
def step_length(layout: Layout, v: Array, dv: Array, dual: bool, limit: Scalar) -> Scalar:
    for k in range(len(layout.cuts) // 2):
        head, middle, _ = parts(layout.cuts, k)
        for i in range(head, middle):
            limit = keep_positive(v[i], dv[i], limit)
        limit = _find_boundary((layout, k, v, dv, dual), limit)
    return limit


@kernel
def barrier(layout: Layout, s: Array, z: Array, ds: Array, dz: Array, step: Scalar) -> Scalar:
    cuts, alpha = layout
    total = like(step, 0)
    for k in range(len(cuts) // 2):
        head, middle, _ = parts(cuts, k)
        mean, norm, _ = sides((layout, k, s, ds, False), step)
        phi, size, _ = sides((layout, k, z, dz, True), step)
        if not (mean > norm and phi > size):
            return like(step, math.inf)
        h, shifted = solve_conjugate((alpha, head, middle), middle - head, norm / mean)
        total += log(2 * shifted / (2 + h) / (mean * (phi - size)) * shifted / mean / (phi + size))
        for i in range(head, middle):
            pairing = (s[i] + step * ds[i]) * (z[i] + step * dz[i])
            total += (1 - alpha[i]) * log((1 + alpha[i] * (1 + h)) / pairing)
    return total
