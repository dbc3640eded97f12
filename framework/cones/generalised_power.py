"""The generalised power cone.

For z = (u, w) and φ = Π(uᵢ/αᵢ)^αᵢ, its dual has the barrier
f*(z) = -log(φ - ‖w‖) - log(φ + ‖w‖) - Σ(1 - αᵢ)·log uᵢ. Derivatives are written in the relative
changes pᵢ = duᵢ/uᵢ and r = dw/φ, with m = α'p, t = w/φ and ζ = 1 - ‖t‖².
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from anycone.cones.base import BlockPattern, Cone, ConeBatch, checked_size
from anycone.cones.boundary import boundary_finder, keep_positive
from anycone.cones.power import conjugate_solver, exact_exponent
from anycone.cones.triple import Pair
from anycone.precision import (
    Array,
    Index,
    Precision,
    Scalar,
    exp,
    helper,
    isfinite,
    kernel,
    like,
    log,
    sqrt,
)
from anycone.precision.errors import InputError

SUM_TOLERANCE = Fraction(1, 10**6)
"""Exponents whose sum is this close to one are taken as rounded, and divided by their sum."""


@dataclass(frozen=True, init=False)
class GenPowerCone(Cone):
    """{(x, w) : Πxᵢ^αᵢ ≥ ‖w‖₂, x ≥ 0}, where w has ``n`` entries.

    The ``alphas`` are positive and sum to one. They are kept exactly, after division by their
    sum, so three times ``1/3`` in floats gives exact thirds.
    """

    alphas: tuple[Fraction, ...]
    n: int

    def __init__(self, alphas: Iterable[Any], n: int) -> None:
        if isinstance(alphas, str) or not isinstance(alphas, Iterable):
            raise InputError(f"the exponents of a GenPowerCone are a sequence, not {alphas!r}")
        exact = [exact_exponent(alpha, "each exponent of a GenPowerCone") for alpha in alphas]
        total = sum(exact)
        if abs(total - 1) > SUM_TOLERANCE:
            raise InputError(f"the exponents of a GenPowerCone must sum to 1, not {float(total)}")
        object.__setattr__(self, "alphas", tuple([alpha / total for alpha in exact]))
        object.__setattr__(self, "n", checked_size(n, "the norm's length in a GenPowerCone"))

    @property
    def dim(self) -> int:
        return len(self.alphas) + self.n

    @classmethod
    def batch(cls, cones: Sequence[GenPowerCone], precision: Precision) -> ConeBatch:
        return GenPowerBatch(cones, precision)


class Layout(NamedTuple):
    """Cone k has u in rows ``cuts[2k]`` to ``cuts[2k + 1]``, then w up to ``cuts[2k + 2]``."""

    cuts: Index
    alpha: Array


class Scaling(NamedTuple):
    """H = D + aa' - bb' by rows, and φ and ‖t‖ by cones."""

    diagonal: Array
    added: Array
    removed: Array
    phi: Array
    norm: Array


class GenPowerBatch(ConeBatch):
    """Each cone enters the KKT matrix as a diagonal with two extra rows."""

    symmetric = False
    secant = False
    """Hz = s and Hz̃ = s̃ hold only to second order in the distance from the central path."""

    def __init__(self, cones: Sequence[GenPowerCone], precision: Precision) -> None:
        sizes = np.array([(len(cone.alphas), cone.n) for cone in cones]).ravel()
        cuts = np.cumsum([0, *sizes]).astype(np.uint32)
        self.dim, self.degree = int(cuts[-1]), int(sizes[::2].sum()) + len(cones)
        alpha = precision.zeros(self.dim)
        weighted = np.repeat(np.arange(len(sizes)) % 2 == 0, sizes)
        alpha[weighted] = precision.array([part for cone in cones for part in cone.alphas])
        self._layout = Layout(cuts, alpha)
        self._scaling = Scaling(*precision.zeros((3, self.dim)), *precision.zeros((2, len(cones))))
        self._work = precision.zeros(self.dim)

    def unit(self, s: Array, z: Array) -> None:
        _unit(self._layout.alpha, s)
        z[:] = s

    def pattern(self) -> BlockPattern:
        sizes = np.diff(self._layout.cuts[::2].astype(np.int64))
        own, extras = np.arange(self.dim), self.dim + np.arange(2 * len(sizes))
        first = np.repeat(extras[::2], sizes)
        rows = np.concatenate([own, own, own, extras]).astype(np.uint32)
        columns = np.concatenate([own, first, first + 1, extras]).astype(np.uint32)
        return BlockPattern(rows, columns, np.tile(np.array([-1, 1], np.int8), len(sizes)))

    def scale(self, s: Array, z: Array, mu: Scalar, dual: bool) -> bool:
        return _scale(self._layout, self._scaling, s, z, mu, dual)

    def fill(self, values: Array) -> None:
        _fill(self._layout.cuts, self._scaling, values)

    def slack_step(self, dz: Array, offset: Array, ds: Array) -> None:
        _slack_step(self._layout.cuts, self._scaling, dz, offset, ds)

    def corrector(
        self, s: Array, z: Array, ds: Array, dz: Array, target: Scalar, weight: Scalar, out: Array
    ) -> None:
        _solve_hessian(self._layout, self._scaling, z, ds, self._work)
        _corrector(self._layout, self._scaling, s, z, dz, self._work, target, weight, out)

    def step_length(self, s: Array, z: Array, ds: Array, dz: Array, limit: Scalar) -> Scalar:
        limit = _step_length(self._layout, s, ds, False, limit)
        return _step_length(self._layout, z, dz, True, limit)

    def barrier(self, s: Array, z: Array, ds: Array, dz: Array, alpha: Scalar) -> Scalar:
        return _barrier(self._layout, s, z, ds, dz, alpha)


@helper
def _parts(cuts: Index, k: int) -> tuple[int, int, int]:
    return int(cuts[2 * k]), int(cuts[2 * k + 1]), int(cuts[2 * k + 2])


@helper
def _sides(ray: Any, step: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The mean (0 if undefined) and the norm at v + step·dv, and the slope of their difference."""
    (cuts, alpha), k, v, dv, dual = ray
    head, middle, stop = _parts(cuts, k)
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
    mean, norm, slope = _sides(ray, step)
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
_solve = conjugate_solver(_shifted_mean)


@kernel
def _unit(alpha: Array, s: Array) -> None:
    for i in range(len(s)):
        s[i] = sqrt(1 + alpha[i]) if alpha[i] > 0 else alpha[i]


@helper
def _write_hessian(layout: Layout, scaling: Scaling, k: int, phi: Scalar, zeta: Scalar) -> None:
    """∇²f* at the point whose u and t stand in ``scaling.added``.

    It is D + (2‖t‖/ζ)·((m - ρ)²/(1 - ‖t‖) - (m + ρ)²/(1 + ‖t‖)), for ρ = t'r/‖t‖, where
    D = Σ(2αᵢ/ζ + 1 - αᵢ)pᵢ² + 2‖r‖²/ζ is at least (m + ρ)²/ζ. So D - bb' is positive definite,
    which keeps the expanded block quasidefinite.
    """
    (cuts, alpha), (diagonal, added, removed, _, _) = layout, scaling
    head, middle, stop = _parts(cuts, k)
    square, wide = like(phi, 0), 2 / zeta
    for i in range(middle, stop):
        square += added[i] * added[i]
    t = sqrt(square)
    up, down = sqrt(wide * t * (1 + t) / zeta), sqrt(wide * t / (1 + t))
    for i in range(head, middle):
        u = added[i]
        diagonal[i] = (wide * alpha[i] + 1 - alpha[i]) / u / u
        added[i], removed[i] = up * alpha[i] / u, down * alpha[i] / u
    for i in range(middle, stop):
        direction = added[i] / t / phi if t > 0 else t
        diagonal[i], added[i], removed[i] = wide / phi / phi, -up * direction, down * direction


@kernel
def _scale(layout: Layout, scaling: Scaling, s: Array, z: Array, mu: Scalar, dual: bool) -> bool:
    """H = μ∇²f*(z), or ∇²f* at a point midway between z and z̃ = -∇f(s), sized to z'Hz = s'z.

    The midpoint has u = √(u·ũ), and t averaged as Nesterov-Todd scaling would. So H is s/z on
    rows that act like inequalities, which no update of low rank could achieve in a long cone.
    """
    (cuts, alpha), (diagonal, added, removed, phis, norms) = layout, scaling
    zero = like(mu, 0)
    for k in range(len(phis)):
        head, middle, stop = _parts(cuts, k)
        phi, size, _ = _sides((layout, k, z, z, True), zero)
        if not (phi > size and isfinite(phi)):
            return False
        phis[k], norms[k], zeta = phi, size / phi, (phi - size) / phi * ((phi + size) / phi)
        for i in range(head, stop):
            added[i] = z[i] if i < middle else z[i] / phi
        if not dual:
            mean, norm, _ = _sides((layout, k, s, s, False), zero)
            if not mean > norm:
                return False
            h, shifted = _solve((alpha, head, middle), middle - head, norm / mean)
            root, other = sqrt(zeta), sqrt(2 / (2 + h))
            share, apart = root / (root + other), zero
            for i in range(head, middle):
                added[i] = sqrt(z[i] * (1 + alpha[i] * (1 + h)) / s[i])
            for i in range(middle, stop):
                change = -s[i] * shifted / mean / (2 + h) - added[i]
                added[i], apart = added[i] + share * change, apart + change * change
            phi, zeta = sqrt(phi * shifted / mean), root * other + share * (1 - share) * apart
        _write_hessian(layout, scaling, k, phi, zeta)
        gap = square = up = down = zero
        for i in range(head, stop):
            gap, square = gap + s[i] * z[i], square + diagonal[i] * z[i] * z[i]
            up, down = up + added[i] * z[i], down + removed[i] * z[i]
        square = (square - down * down) + up * up
        if not (dual or (gap > 0 and square > 0)):
            return False
        by = sqrt(mu if dual else gap / square)
        for i in range(head, stop):
            diagonal[i], added[i], removed[i] = (
                by * by * diagonal[i],
                by * added[i],
                by * removed[i],
            )
    return True


@kernel
def _fill(cuts: Index, scaling: Scaling, values: Array) -> None:
    """Each extra row is scaled so that an error in it moves the others by no more than itself."""
    diagonal, added, removed, phis, _ = scaling
    dim = len(diagonal)
    for k in range(len(phis)):
        head, _, stop = _parts(cuts, k)
        up = down = like(values, 1)
        for i in range(head, stop):
            up, down = max(up, abs(added[i])), max(down, abs(removed[i]))
        for i in range(head, stop):
            values[i] = -diagonal[i]
            values[dim + i], values[2 * dim + i] = down * removed[i], up * added[i]
        values[3 * dim + 2 * k], values[3 * dim + 2 * k + 1] = -down * down, up * up


@kernel
def _slack_step(cuts: Index, scaling: Scaling, dz: Array, offset: Array, ds: Array) -> None:
    diagonal, added, removed, phis, _ = scaling
    for k in range(len(phis)):
        head, _, stop = _parts(cuts, k)
        up = down = like(dz, 0)
        for i in range(head, stop):
            up, down = up + added[i] * dz[i], down + removed[i] * dz[i]
        for i in range(head, stop):
            ds[i] = (down * removed[i] - diagonal[i] * dz[i]) - up * added[i] - offset[i]


@kernel
def _solve_hessian(layout: Layout, scaling: Scaling, z: Array, rhs: Array, out: Array) -> None:
    """(p, r) of ∇²f*(z)⁻¹·rhs. Eliminating r leaves a diagonal less a multiple of αα'."""
    cuts, alpha = layout
    for k in range(len(scaling.phi)):
        head, middle, stop = _parts(cuts, k)
        phi, t = scaling.phi[k], scaling.norm[k]
        zeta, wide = (1 - t) * (1 + t), 1 + t * t
        along = top = bottom = like(t, 0)
        for i in range(middle, stop):
            along += z[i] * rhs[i]
        for i in range(head, middle):
            pivot = 2 * alpha[i] / zeta + 1 - alpha[i]
            out[i] = (z[i] * rhs[i] + 2 * alpha[i] * along / wide) / pivot
            top += alpha[i] * out[i]
            bottom += alpha[i] * (2 * alpha[i] / wide + 1 - alpha[i]) / pivot
        m = top / bottom
        for i in range(head, middle):
            out[i] += 4 * t * t / wide * m * alpha[i] / (2 * alpha[i] + zeta * (1 - alpha[i]))
        for i in range(middle, stop):
            out[i] = zeta * phi * rhs[i] / 2 + (2 * m - zeta * along) / wide * z[i] / phi


@kernel
def _corrector(
    layout: Layout,
    scaling: Scaling,
    s: Array,
    z: Array,
    dz: Array,
    v: Array,
    target: Scalar,
    weight: Scalar,
    out: Array,
) -> None:
    """s + σμ∇f* - ½·weight·∇³f*[Δz, v], with v given as (p, r).

    The names ending in 1 and 2 are first and second derivatives of φ² - ‖w‖², over its value.
    """
    cuts, alpha = layout
    for k in range(len(scaling.phi)):
        head, middle, stop = _parts(cuts, k)
        phi, t = scaling.phi[k], scaling.norm[k]
        by = 2 / ((1 - t) * (1 + t))
        u_mean = v_mean = mixed = u_norm = v_norm = cross = like(t, 0)
        for i in range(head, middle):
            p = alpha[i] * dz[i] / z[i]
            u_mean, v_mean, mixed = u_mean + p, v_mean + alpha[i] * v[i], mixed + p * v[i]
        for i in range(middle, stop):
            r, part = dz[i] / phi, z[i] / phi
            u_norm, v_norm, cross = u_norm + part * r, v_norm + part * v[i], cross + r * v[i]
        u1, v1, mean2 = by * (u_mean - u_norm), by * (v_mean - v_norm), 2 * u_mean * v_mean - mixed
        common = by * (mean2 - cross) - 2 * u1 * v1
        for i in range(head, middle):
            p, q = dz[i] / z[i], v[i]
            bend = (2 * u_mean - p) * v1 + (2 * v_mean - q) * u1
            bend -= 2 * (mean2 - p * v_mean - q * u_mean + p * q)
            third = by * alpha[i] * (common + bend) - 2 * (1 - alpha[i]) * p * q
            out[i] = s[i] - (target * (by * alpha[i] + 1 - alpha[i]) + weight * third / 2) / z[i]
        for i in range(middle, stop):
            third = common * z[i] / phi + v1 * dz[i] / phi + u1 * v[i]
            out[i] = s[i] + by * (target * z[i] / phi + weight * third / 2) / phi


@kernel
def _step_length(layout: Layout, v: Array, dv: Array, dual: bool, limit: Scalar) -> Scalar:
    for k in range(len(layout.cuts) // 2):
        head, middle, _ = _parts(layout.cuts, k)
        for i in range(head, middle):
            limit = keep_positive(v[i], dv[i], limit)
        limit = _find_boundary((layout, k, v, dv, dual), limit)
    return limit


@kernel
def _barrier(layout: Layout, s: Array, z: Array, ds: Array, dz: Array, step: Scalar) -> Scalar:
    cuts, alpha = layout
    total = like(step, 0)
    for k in range(len(cuts) // 2):
        head, middle, _ = _parts(cuts, k)
        mean, norm, _ = _sides((layout, k, s, ds, False), step)
        phi, size, _ = _sides((layout, k, z, dz, True), step)
        if not (mean > norm and phi > size):
            return like(step, math.inf)
        h, shifted = _solve((alpha, head, middle), middle - head, norm / mean)
        total += log(2 * shifted / (2 + h) / (mean * (phi - size)) * shifted / mean / (phi + size))
        for i in range(head, middle):
            pairing = (s[i] + step * ds[i]) * (z[i] + step * dz[i])
            total += (1 - alpha[i]) * log((1 + alpha[i] * (1 + h)) / pairing)
    return total
