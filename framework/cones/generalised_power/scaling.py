"""The generalised power cone's scaling and correction.

Derivatives of f* at z = (u, w) are written in the relative changes pᵢ = duᵢ/uᵢ and r = dw/φ, with
m = α'p, t = w/φ and ζ = 1 - ‖t‖².
"""

from __future__ import annotations

from typing import NamedTuple

from anycone.cones.generalised_power.barrier import Layout, parts, sides, solve_conjugate
from anycone.precision import Array, Index, Scalar, helper, isfinite, kernel, like, sqrt


class Scaling(NamedTuple):
    """H = D + aa' - bb' by rows, and φ and ‖t‖ by cones."""

    diagonal: Array
    added: Array
    removed: Array
    phi: Array
    norm: Array


@helper
def _write_hessian(layout: Layout, scaling: Scaling, k: int, phi: Scalar, zeta: Scalar) -> None:
    """∇²f* at the point whose u and t stand in ``scaling.added``.

    It is D + (2‖t‖/ζ)·((m - ρ)²/(1 - ‖t‖) - (m + ρ)²/(1 + ‖t‖)), for ρ = t'r/‖t‖, where
    D = Σ(2αᵢ/ζ + 1 - αᵢ)pᵢ² + 2‖r‖²/ζ is at least (m + ρ)²/ζ. So D - bb' is positive definite,
    which keeps the expanded block quasidefinite.
    """
    (cuts, alpha), (diagonal, added, removed, _, _) = layout, scaling
    head, middle, stop = parts(cuts, k)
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


@helper
def _map_to(scaling: Scaling, head: int, stop: int, s: Array, z: Array) -> bool:
    """Size H to z'Hz = s'z, then add (s - Hz)/(a'z) to a, which makes Hz = s.

    The second change is skipped where a'z happens to be so small that it would distort H.
    """
    diagonal, added, removed, _, _ = scaling
    gap = square = up = down = change = like(s, 0)
    for i in range(head, stop):
        gap, square = gap + s[i] * z[i], square + diagonal[i] * z[i] * z[i]
        up, down = up + added[i] * z[i], down + removed[i] * z[i]
    square = (square - down * down) + up * up
    if not (gap > 0 and square > 0):
        return False
    by, room = gap / square, like(s, 1)
    for apply in (False, True):
        for i in range(head, stop):
            error = s[i] / by - (diagonal[i] * z[i] - down * removed[i]) - up * added[i]
            if not apply:
                change += error * error / diagonal[i]
                room += added[i] * added[i] / diagonal[i]
            elif change < 100 * room * up * up:
                added[i] += error / up
    root = sqrt(by)
    for i in range(head, stop):
        diagonal[i], added[i], removed[i] = by * diagonal[i], root * added[i], root * removed[i]
    return True


@kernel
def scale(layout: Layout, scaling: Scaling, s: Array, z: Array) -> bool:
    """H is ∇²f* at a point midway between z and z̃ = -∇f(s), adjusted to Hz = s.

    The midpoint has u = √(u·ũ), and t averaged as Nesterov-Todd scaling would. So H is s/z on
    rows that act like inequalities, which no update of low rank could achieve in a long cone.
    """
    (cuts, alpha), (_, point, _, phis, norms) = layout, scaling
    zero = like(s, 0)
    for k in range(len(phis)):
        head, middle, stop = parts(cuts, k)
        phi, size, _ = sides((layout, k, z, z, True), zero)
        mean, norm, _ = sides((layout, k, s, s, False), zero)
        if not (phi > size and mean > norm and isfinite(phi)):
            return False
        phis[k], norms[k] = phi, size / phi
        h, shifted = solve_conjugate((alpha, head, middle), middle - head, norm / mean)
        root, other = sqrt((phi - size) / phi * ((phi + size) / phi)), sqrt(2 / (2 + h))
        share, apart = root / (root + other), zero
        for i in range(head, middle):
            point[i] = sqrt(z[i] * (1 + alpha[i] * (1 + h)) / s[i])
        for i in range(middle, stop):
            change = -s[i] * shifted / mean / (2 + h) - z[i] / phi
            point[i], apart = z[i] / phi + share * change, apart + change * change
        zeta = root * other + share * (1 - share) * apart
        _write_hessian(layout, scaling, k, sqrt(phi * shifted / mean), zeta)
        if not _map_to(scaling, head, stop, s, z):
            return False
    return True


@kernel
def fill(cuts: Index, scaling: Scaling, values: Array) -> None:
    """Each extra row is scaled so that an error in it moves the others by no more than itself."""
    diagonal, added, removed, phis, _ = scaling
    dim = len(diagonal)
    for k in range(len(phis)):
        head, _, stop = parts(cuts, k)
        up = down = like(values, 1)
        for i in range(head, stop):
            up, down = max(up, abs(added[i])), max(down, abs(removed[i]))
        for i in range(head, stop):
            values[i] = -diagonal[i]
            values[dim + i], values[2 * dim + i] = down * removed[i], up * added[i]
        values[3 * dim + 2 * k], values[3 * dim + 2 * k + 1] = -down * down, up * up


@kernel
def slack_step(cuts: Index, scaling: Scaling, dz: Array, offset: Array, ds: Array) -> None:
    diagonal, added, removed, phis, _ = scaling
    for k in range(len(phis)):
        head, _, stop = parts(cuts, k)
        up = down = like(dz, 0)
        for i in range(head, stop):
            up, down = up + added[i] * dz[i], down + removed[i] * dz[i]
        for i in range(head, stop):
            ds[i] = (down * removed[i] - diagonal[i] * dz[i]) - up * added[i] - offset[i]


@kernel
def solve_hessian(layout: Layout, scaling: Scaling, z: Array, rhs: Array, out: Array) -> None:
    """(p, r) of ∇²f*(z)⁻¹·rhs. Eliminating r leaves a diagonal less a multiple of αα'."""
    cuts, alpha = layout
    for k in range(len(scaling.phi)):
        head, middle, stop = parts(cuts, k)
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
def corrector(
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
        head, middle, stop = parts(cuts, k)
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
