"""The residuals G(v) of the embedding, and the errors that termination is decided on."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.data import ConicData, Matrix
from anycone.precision import Array, Scalar, epsilon, helper, kernel, like, sqrt
from anycone.precision.kernels.binding import bind
from anycone.transforms.equilibrate import Units, cone_groups

OWN_TERMS = 10
"""A row's residual is held to the tolerance of this many times its own terms."""


class Measures(NamedTuple):
    """What an iterate is worth. The first seven are in the units of the unscaled problem."""

    primal_objective: Scalar
    dual_objective: Scalar
    gap: Scalar
    primal_residual: Scalar
    dual_residual: Scalar
    primal_certificate: Scalar
    """The relative error of z as a proof that the problem is infeasible; infinite if it is none."""
    dual_certificate: Scalar
    kappa_over_tau: Scalar
    mu: Scalar
    size_x: Scalar
    """‖r_x‖∞, but no less than ``negligible``."""
    size_z: Scalar
    negligible: Scalar
    """The size of residual that weighs as much in the duality gap as complementarity does."""


class Residuals:
    """``r`` is [r_x, r_z, r_τ] = [-Px - A'z - qτ, s + Ax - bτ, κ + q'x + b'z + x'Px/τ]."""

    def __init__(self, data: ConicData, units: Units, degree: int, constant: Scalar, safe: bool):
        n, m = len(data.q), len(data.b)
        self.r = data.precision.zeros(n + m + 1)
        self.products = data.precision.zeros(3 * n + 2 * m)
        """[Px, A'z, Ax], and then the sums of the sizes of the terms in r_x and r_z."""
        self._measure = bind(
            _measure,
            data.precision.dtype,
            data.P,
            data.q,
            data.A,
            data.b,
            cone_groups(data.cones),
            units,
            degree,
            constant,
            safe,
            self.products,
            self.r,
        )

    def measure(self, v: Array) -> Measures:
        """Update the residuals for the iterate [x, z, s, τ, κ], and measure it."""
        return Measures._make(self._measure(v))


@kernel
def _measure(
    P: Matrix,
    q: Array,
    A: Matrix,
    b: Array,
    groups: NDArray[np.int64],
    units: Units,
    degree: int,
    constant: Scalar,
    safe: bool,
    products: Array,
    r: Array,
    v: Array,
) -> tuple[Scalar, ...]:
    """The paper's tests and, if ``safe``, the safeguards that docs/statuses.md sets out."""
    n, m = len(q), len(b)
    columns, rows, cost = units
    x, z, s = v[:n], v[n : n + m], v[n + m : n + 2 * m]
    tau, kappa = v[n + 2 * m], v[n + 2 * m + 1]
    Px, Atz, Ax = products[:n], products[n : 2 * n], products[2 * n : 2 * n + m]
    column_terms, row_terms = products[2 * n + m : 3 * n + m], products[3 * n + m :]
    zero, one = like(tau, 0), like(tau, 1)
    for i in range(len(products)):
        products[i] = zero
    _multiply(P, A, x, z, Px, Atz, Ax, column_terms, row_terms)

    size_x = q_max = dual_terms = x_norm = r_d = mass = zero
    qx = xPx = x_r = summands = zero
    for j in range(n):
        r[j] = -Px[j] - Atz[j] - q[j] * tau
        unit = 1 / (cost * columns[j])
        size_x, q_max = max(size_x, abs(r[j])), max(q_max, abs(q[j]) * unit)
        dual_terms = max(dual_terms, max(abs(Px[j]), abs(Atz[j])) * unit)
        x_norm, r_d = x_norm + _square(x[j] * columns[j]), r_d + _square(r[j] * unit)
        qx, xPx, x_r = qx + q[j] * x[j], xPx + x[j] * Px[j], x_r + x[j] * r[j]
        mass, summands = mass + abs(x[j]), summands + abs(q[j] * x[j])
    size_z = b_max = primal_terms = s_norm = z_norm = r_p = zero
    bz = sz = z_r = zero
    for i in range(m):
        r[n + i] = entry = s[i] + Ax[i] - b[i] * tau
        unit = 1 / rows[i]
        size_z, b_max = max(size_z, abs(entry) / max(one, abs(b[i]))), max(b_max, abs(b[i]) * unit)
        primal_terms = max(primal_terms, abs(Ax[i]) * unit)
        s_norm, z_norm = s_norm + _square(s[i] * unit), z_norm + _square(z[i] * rows[i])
        r_p += _square(entry * unit)
        bz, sz, z_r = bz + b[i] * z[i], sz + s[i] * z[i], z_r + z[i] * entry
        mass, summands = mass + abs(z[i]), summands + abs(b[i] * z[i])
    r[n + m] = kappa + qx + bz + xPx / tau
    x_norm, s_norm, z_norm = sqrt(x_norm), sqrt(s_norm), sqrt(z_norm) / cost

    primal = (qx + xPx / (2 * tau)) / (tau * cost)
    dual = (-bz - xPx / (2 * tau)) / (tau * cost)
    objective = min(abs(primal), abs(dual))
    gap = abs(primal - dual) / max(one, objective)
    primal_residual = sqrt(r_p) / max(tau, b_max * tau + x_norm + s_norm)
    dual_residual = sqrt(r_d) / max(tau, q_max * tau + x_norm + z_norm)
    if safe:
        # The gap is s'z less two terms of either sign, and is small too when they only cancel.
        terms = (abs(sz) + abs(x_r) + abs(z_r)) / (10 * tau * tau * cost)
        objective = max(min(one, 1 / cost), min(objective, abs(primal + constant)))
        rounding = epsilon(tau) * summands / (4 * tau * cost)
        gap = max(max(abs(primal - dual), terms), rounding) / objective
        for j in range(n):
            factor = cost * columns[j]
            least = tau * max(min(one, factor), abs(q[j]))
            own = OWN_TERMS * max(least, column_terms[j])
            scale = min(own, max(least, dual_terms * factor))
            if abs(r[j]) > dual_residual * scale:
                dual_residual = abs(r[j]) / scale
        _share_within_cones(groups, s, row_terms)
        for i in range(m):
            least = tau * max(min(one, rows[i]), abs(b[i]))
            own = OWN_TERMS * max(least, row_terms[i])
            scale = min(own, max(least, primal_terms * rows[i]))
            if abs(r[n + i]) > primal_residual * scale:
                primal_residual = abs(r[n + i]) / scale

    # The data was rounded, so an error that comes out as zero is not known to be below eps.
    gap = epsilon(tau) if gap < epsilon(tau) else gap
    primal_residual, dual_residual = (
        max(primal_residual, epsilon(tau)),
        max(dual_residual, epsilon(tau)),
    )

    infeasible = unbounded = like(tau, math.inf)
    if kappa > tau:
        if bz < 0:
            infeasible = _farkas_error(units, b, z, Atz, max(one, x_norm + z_norm), safe) / -bz
        if qx < 0:
            unbounded = _ray_error(units, P, q, x, s, Px, Ax, x_norm, s_norm, safe) / -qx
    complementarity = sz + tau * kappa
    negligible = complementarity / (mass + tau)
    return (
        primal,
        dual,
        gap,
        primal_residual,
        dual_residual,
        infeasible,
        unbounded,
        kappa / tau,
        complementarity / (degree + 1),
        max(size_x, negligible),
        max(size_z, negligible),
        negligible,
    )


@helper
def _multiply(
    P: Matrix,
    A: Matrix,
    x: Array,
    z: Array,
    Px: Array,
    Atz: Array,
    Ax: Array,
    column_terms: Array,
    row_terms: Array,
) -> None:
    """Add Px, A'z and Ax, and the sizes of their terms, in one pass over each matrix."""
    for j in range(len(x)):
        entry = x[j]
        curvature = total = size = like(entry, 0)
        for k in range(P.starts[j], P.starts[j + 1]):
            i = P.rows[k]
            term = P.values[k] * x[i]
            curvature, size = curvature + term, size + abs(term)
            if i != j:
                term = P.values[k] * entry
                Px[i], column_terms[i] = Px[i] + term, column_terms[i] + abs(term)
        for k in range(A.starts[j], A.starts[j + 1]):
            i = A.rows[k]
            term, other = A.values[k] * z[i], A.values[k] * entry
            total, size = total + term, size + abs(term)
            Ax[i], row_terms[i] = Ax[i] + other, row_terms[i] + abs(other)
        Px[j], Atz[j], column_terms[j] = curvature, total, size


@helper
def _share_within_cones(groups: NDArray[np.int64], s: Array, terms: Array) -> None:
    """The rows of a cone that is not separable have one scale: the largest of theirs."""
    at = 0
    for g in range(len(groups)):
        largest = like(terms, 0)
        for i in range(at, at + groups[g]):
            largest = max(largest, max(terms[i], abs(s[i])))
        for i in range(at, at + groups[g]):
            terms[i] = largest
        at += abs(int(groups[g]))


@helper
def _square(value: Scalar) -> Scalar:
    return value * value


@helper
def _farkas_error(units: Units, b: Array, z: Array, Atz: Array, size: Scalar, safe: bool) -> Scalar:
    """‖A'z‖: over ``size`` in the paper; else unscaled and scaled, with its rounding error."""
    total = largest = rounding = like(size, 0)
    for j in range(len(Atz)):
        total += _square(Atz[j] / units.columns[j])
        largest = max(largest, abs(Atz[j]))
    if not safe:
        return sqrt(total) / size
    for i in range(len(z)):
        rounding = max(rounding, abs(z[i]) * (1 + abs(b[i])))
    return max(sqrt(total), largest + epsilon(size) * rounding)


@helper
def _ray_error(
    units: Units,
    P: Matrix,
    q: Array,
    x: Array,
    s: Array,
    Px: Array,
    Ax: Array,
    x_norm: Scalar,
    s_norm: Scalar,
    safe: bool,
) -> Scalar:
    """The same for ‖Px‖ and ‖Ax + s‖. A small column of P does not count as a zero one."""
    one = like(x_norm, 1)
    curvature = violation = largest = rounding = like(x_norm, 0)
    for j in range(len(x)):
        curvature += _square(Px[j] / units.columns[j])
        rounding = max(rounding, abs(x[j]) * (1 + abs(q[j])))
        column = like(one, 0)
        for k in range(P.starts[j], P.starts[j + 1]):
            column = max(column, abs(P.values[k]))
        largest = max(largest, abs(Px[j]) / (column if 0 < column < 1 else one))
    for i in range(len(s)):
        violation += _square((Ax[i] + s[i]) * units.cost / units.rows[i])
        largest = max(largest, abs(Ax[i] + s[i]))
    if not safe:
        return max(sqrt(curvature) / max(one, x_norm), sqrt(violation) / max(one, x_norm + s_norm))
    return max(sqrt(max(curvature, violation)), largest + epsilon(one) * rounding)
