"""What the three-dimensional nonsymmetric cones share: scaling, correction and step length.

A cone gives the Hessian of its dual barrier as a product R'R. The scaling is formed in the
coordinates that R defines, where that Hessian is the identity, so that nothing large cancels as
the iterate nears the boundary.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from anycone.cones.base import BlockPattern, ConeBatch
from anycone.cones.boundary import named_after
from anycone.precision import (
    Array,
    Precision,
    Scalar,
    epsilon,
    helper,
    isfinite,
    kernel,
    like,
    sqrt,
)

Triple = tuple[Scalar, Scalar, Scalar]
Rows = tuple[Triple, Triple, Triple]
Pair = tuple[Scalar, Scalar]


class Oracles(NamedTuple):
    """The helpers that define a cone. Each takes the cone's pair of parameters first."""

    factor: Callable[..., tuple[Scalar, Rows]]
    """(z) → a number for ``third`` (NaN outside K*), and R with R'R = ∇²f*(z) and R[1]·z = 0."""
    conjugate: Callable[..., Triple]
    """(s) → -∇f(s), or NaN outside K."""
    third: Callable[..., Triple]
    """(z, the number from ``factor``, u, v) → ∇³f*(z)[u, v]."""
    barrier: Callable[..., Scalar]
    """(s, z) → f(s) + f*(z) + 3, or NaN outside the cones."""
    reach: Callable[..., Scalar]
    """(v, dv, whether v is dual, limit) → the step to the boundary."""


class Scaling(NamedTuple):
    """For each cone: 2 parameters, 1 kept number, 9 of R, 3 of s̃ = -∇f*(z), and 6 of -H."""

    parameters: Array
    kept: Array
    factor: Array
    shadow: Array
    block: Array


@helper
def _get(v: Array, k: int) -> Triple:
    return v[3 * k], v[3 * k + 1], v[3 * k + 2]


@helper
def _put(v: Array, k: int, value: Triple) -> None:
    v[3 * k], v[3 * k + 1], v[3 * k + 2] = value


@helper
def inner(u: Triple, v: Triple) -> Scalar:
    """u'v."""
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@helper
def plus(u: Triple, by: Scalar, v: Triple) -> Triple:
    """u + by·v."""
    return u[0] + by * v[0], u[1] + by * v[1], u[2] + by * v[2]


@helper
def times(by: Scalar, v: Triple) -> Triple:
    """by·v."""
    return by * v[0], by * v[1], by * v[2]


@helper
def product(rows: Rows, v: Triple) -> Triple:
    """M·v."""
    return inner(rows[0], v), inner(rows[1], v), inner(rows[2], v)


@helper
def combination(rows: Rows, v: Triple) -> Triple:
    """M'·v."""
    return plus(plus(times(v[0], rows[0]), v[1], rows[1]), v[2], rows[2])


@helper
def _cross(u: Triple, v: Triple) -> Triple:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@helper
def inverse_transpose(rows: Rows) -> Rows:
    """M⁻ᵀ, by cofactors."""
    first = _cross(rows[1], rows[2])
    by = 1 / inner(rows[0], first)
    last = times(by, rows[0])
    return times(by, first), _cross(rows[2], last), _cross(last, rows[1])


@helper
def log_third(slope: Triple, bend: Scalar, powers: Pair, z: Pair, u: Triple, v: Triple) -> Triple:
    """∇³(-log ψ)[u, v], for ∇ψ = ψ·slope and ∇²ψ = -ψ·bend·dd' with d = (1/z₀, -1/z₁, 0).

    ψ·bend must be a multiple of z₀^powers[0]·z₁^powers[1].
    """
    u0, u1, v0, v1 = u[0] / z[0], u[1] / z[1], v[0] / z[0], v[1] / z[1]
    du, dv, su, sv = u0 - u1, v0 - v1, inner(slope, u), inner(slope, v)
    first = powers[0] * du * dv - du * (sv + v0) - dv * (su + u0)
    second = powers[1] * du * dv + du * (sv + v1) + dv * (su + u1)
    return plus(
        (bend * first / z[0], bend * second / z[1], like(bend, 0)),
        -2 * su * sv - bend * du * dv,
        slope,
    )


@helper
def _add_outer(block: Array, k: int, by: Scalar, v: Triple) -> None:
    w = times(by, v)
    _put(block, 2 * k, plus(_get(block, 2 * k), v[1], (like(by, 0), w[0], w[1])))
    _put(block, 2 * k + 1, plus(_get(block, 2 * k + 1), v[2], w))
    block[6 * k] += v[0] * w[0]


class Kernels:
    """The kernels of one class of cones."""

    def __init__(self, oracles: Oracles) -> None:
        factor, conjugate, third, barrier, reach = oracles
        own = named_after(factor)

        @kernel
        @own
        def scale(scaling: Scaling, s: Array, z: Array, mu: Scalar, dual: bool) -> bool:
            """H = ss'/(s'z) + δδ'/(δ'δ_z) + tnn', the BFGS update of μ∇²f*(z).

            Here δ = s - μs̃, δ_z = z - μz̃, and n is normal to z and z̃. Close to the central
            path δ is mostly rounding, so only the equation Hz = s is imposed.
            """
            parameters, kept, factors, shadows, block = scaling
            zero, one, close = like(mu, 0), like(mu, 1), sqrt(epsilon(mu))
            for k in range(len(kept)):
                pair, sk, zk = (parameters[2 * k], parameters[2 * k + 1]), _get(s, k), _get(z, k)
                kept[k], rows = factor(pair, zk)
                gap = 3 * mu if dual else inner(sk, zk)
                if not (isfinite(kept[k]) and gap > 0):
                    return False
                centre = product(rows, zk)
                shadow = combination(rows, centre)
                _put(shadows, k, shadow)
                for i in range(3):
                    _put(factors, 3 * k + i, rows[i])
                local = gap / 3
                delta, image, curvature = (zero, one, zero), (zero, one, zero), one
                if dual:
                    sk = times(mu, shadow)
                else:
                    off = product(inverse_transpose(rows), times(1 / local, sk))
                    off = plus(off, -inner(off, centre) / inner(centre, centre), centre)
                    square = inner(off, off)
                    if square > close:
                        other = product(rows, conjugate(pair, sk))
                        measured = -local * inner(off, other)
                        if not isfinite(measured):
                            return False
                        # Self-concordance promises twice this; less is the work of rounding.
                        if 2 * measured * (1 + sqrt(square)) > square:
                            delta, image, curvature = off, times(local, other), measured
                normal = _cross(centre, image)
                _put(block, 2 * k, (zero, zero, zero))
                _put(block, 2 * k + 1, (zero, zero, zero))
                _add_outer(block, k, -local / inner(normal, normal), combination(rows, normal))
                _add_outer(block, k, -local / curvature, combination(rows, delta))
                _add_outer(block, k, -1 / gap, sk)
                if not isfinite(block[6 * k] + block[6 * k + 2] + block[6 * k + 5]):
                    return False
            return True

        @kernel
        @own
        def corrector(
            scaling: Scaling,
            s: Array,
            z: Array,
            ds: Array,
            dz: Array,
            target: Scalar,
            weight: Scalar,
            out: Array,
        ) -> None:
            """s - σμ·s̃ + weight·η, for η = -½∇³f*(z)[Δz, ∇²f*(z)⁻¹Δs]."""
            parameters, kept, factors, shadows, _ = scaling
            for k in range(len(kept)):
                pair = parameters[2 * k], parameters[2 * k + 1]
                inverse = inverse_transpose(
                    (_get(factors, 3 * k), _get(factors, 3 * k + 1), _get(factors, 3 * k + 2))
                )
                solved = combination(inverse, product(inverse, _get(ds, k)))
                term = third(pair, _get(z, k), kept[k], _get(dz, k), solved)
                _put(out, k, plus(plus(_get(s, k), -target, _get(shadows, k)), -weight / 2, term))

        @kernel
        @own
        def step_length(
            parameters: Array, v: Array, dv: Array, dual: bool, limit: Scalar
        ) -> Scalar:
            for k in range(len(parameters) // 2):
                pair = parameters[2 * k], parameters[2 * k + 1]
                limit = reach(pair, _get(v, k), _get(dv, k), dual, limit)
                if not limit > 0:
                    break
            return limit

        @kernel
        @own
        def total_barrier(
            parameters: Array, s: Array, z: Array, ds: Array, dz: Array, alpha: Scalar
        ) -> Scalar:
            total = like(alpha, 0)
            for k in range(len(parameters) // 2):
                total += barrier(
                    (parameters[2 * k], parameters[2 * k + 1]),
                    plus(_get(s, k), alpha, _get(ds, k)),
                    plus(_get(z, k), alpha, _get(dz, k)),
                )
                if not isfinite(total):
                    return like(alpha, math.inf)
            return total

        self.scale, self.corrector = scale, corrector
        self.step_length, self.barrier = step_length, total_barrier


@kernel
def _slack_step(block: Array, dz: Array, offset: Array, ds: Array) -> None:
    for k in range(len(dz) // 3):
        (a, b, c), last = _get(block, 2 * k), _get(block, 2 * k + 1)
        image = product(((a, b, last[0]), (b, c, last[1]), last), _get(dz, k))
        for i in range(3):
            ds[3 * k + i] = image[i] - offset[3 * k + i]


class TripleBatch(ConeBatch):
    """Cones of three rows and degree three. Both arrays given have a row for each cone."""

    symmetric = False
    correctors = 4

    def __init__(
        self, kernels: Kernels, parameters: Any, centres: Any, precision: Precision
    ) -> None:
        count = len(parameters)
        self.dim = self.degree = 3 * count
        self._kernels, self._centres = kernels, centres.ravel()
        work = [precision.zeros(size * count) for size in (1, 9, 3, 6)]
        self._scaling = Scaling(parameters.ravel(), *work)

    def unit(self, s: Array, z: Array) -> None:
        s[:] = z[:] = self._centres

    def pattern(self) -> BlockPattern:
        heads = np.arange(0, self.dim, 3, dtype=np.uint32)[:, None]
        rows, columns = np.array([[0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2]], np.uint32)
        return BlockPattern((heads + rows).ravel(), (heads + columns).ravel(), np.zeros(0, np.int8))

    def scale(self, s: Array, z: Array, mu: Scalar, dual: bool) -> bool:
        return self._kernels.scale(self._scaling, s, z, mu, dual)

    def fill(self, values: Array) -> None:
        values[:] = self._scaling.block

    def slack_step(self, dz: Array, offset: Array, ds: Array) -> None:
        _slack_step(self._scaling.block, dz, offset, ds)

    def corrector(
        self, s: Array, z: Array, ds: Array, dz: Array, target: Scalar, weight: Scalar, out: Array
    ) -> None:
        self._kernels.corrector(self._scaling, s, z, ds, dz, target, weight, out)

    def step_length(self, s: Array, z: Array, ds: Array, dz: Array, limit: Scalar) -> Scalar:
        reach, parameters = self._kernels.step_length, self._scaling.parameters
        return reach(parameters, z, dz, True, reach(parameters, s, ds, False, limit))

    def barrier(self, s: Array, z: Array, ds: Array, dz: Array, alpha: Scalar) -> Scalar:
        return self._kernels.barrier(self._scaling.parameters, s, z, ds, dz, alpha)
