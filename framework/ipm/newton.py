"""Search directions: the linearised embedding, solved with one factorisation and three solves.

With θ = Δτ/τ the paper's step is (Δx, Δz) = w₁ + θw₂, where Kw₁ = (d_x, d_s - d_z) and
Kw₂ = τ(-q, b). Near a solution w₂ is nearly the iterate itself, so errors in it do not shrink
with μ. There the step is written as w₁ + θw₂ + θ(x, z) instead ("anchored"): then
Kw₂ = (r_x, s + Hz - r_z), and every term of the equation for θ is of the size of μ.
"""

from __future__ import annotations

from typing import NamedTuple

from anycone.cones.product import ProductCone
from anycone.data import ConicData, Matrix, add_product, dot
from anycone.ipm.residuals import Measures, Residuals
from anycone.ipm.variables import Variables, add_multiple
from anycone.kkt.base import KKTSystem
from anycone.knobs import K
from anycone.precision import Array, Scalar, kernel, like


class Work(NamedTuple):
    """The iterate, its residuals, and the arrays of the three solves.

    Rows of ``rhs`` and ``w``: the τ column, then the current step's own. θ follows from
    ``border``·w and the three ``scalars``: two of θ's equation, and d_κ.
    """

    v: Array
    r: Array
    rhs: Array
    w: Array
    border: Array
    minus_Hz: Array
    d_s: Array
    offset: Array
    scalars: Array


class Newton:
    """Computes the affine and combined steps at the iterate ``point``."""

    def __init__(
        self,
        data: ConicData,
        cones: ProductCone,
        kkt: KKTSystem,
        point: Variables,
        residuals: Residuals,
    ) -> None:
        precision, m, size = data.precision, len(data.b), len(data.q) + len(data.b)
        self._data, self._cones, self._kkt = data, cones, kkt
        self._point, self._residuals = point, residuals
        self._work = work = Work(
            point.all,
            residuals.r,
            precision.zeros((2, size)),
            precision.zeros((2, size)),
            precision.zeros(size),
            precision.zeros(m),
            precision.zeros(m),
            precision.zeros(m),
            precision.zeros(3),
        )
        self._own = (work.rhs[1:], work.w[1:])
        self._d_s, self._offsets = cones.split(work.d_s), cones.split(work.offset)
        self._linear_rows = [
            rows for batch, rows in zip(cones.batches, cones.rows, strict=True) if batch.slack_from_residual
        ]
        self._one = precision.scalar(1)
        self._forcing = precision.eps_power(K.force, 16)

    def affine(self, measures: Measures, step: Variables) -> bool:
        """Write the step for σ = 0, solving for the τ column in the same pass."""
        work, data = self._work, self._data
        self._anchored = bool(measures.kappa_over_tau < K.anchor)
        self._tolerance = (self._forcing * measures.size_x, self._forcing * measures.size_z)
        _prepare_affine(work)
        if self._anchored and not self._cones.symmetric:
            self._apply_dual_scalings()
        _prepare_column(work, data.q, data.b, self._residuals.products, self._anchored)
        return self._kkt.solve(work.rhs, work.w, self._scaled(K.aff)) and self._finish(self._one, step)

    def _scaled(self, f):
        return (self._tolerance[0] * f, self._tolerance[1] * f)

    def combined(
        self, affine: Variables, sigma: Scalar, mu: Scalar, weight: Scalar, step: Variables
    ) -> bool:
        """Write the step towards σμ, with ``weight`` times the higher-order term of ``affine``."""
        target = sigma * mu
        for batch, (s, z), (ds, dz), d_s in zip(
            self._cones.batches, self._point.parts, affine.parts, self._d_s, strict=True
        ):
            batch.corrector(s, z, ds, dz, target, weight, d_s)
        _prepare_combined(self._work, affine.all, 1 - sigma, target, weight)
        return self._kkt.solve(*self._own, self._tolerance) and self._finish(1 - sigma, step)

    def recentred(
        self, last: Variables, alpha: Scalar, sigma: Scalar, mu: Scalar, step: Variables
    ) -> bool:
        """Write the step ``last`` again, corrected for the products that stray at length α."""
        for batch, (s, z), (ds, dz), d_s in zip(
            self._cones.batches, self._point.parts, last.parts, self._d_s, strict=True
        ):
            batch.recentre(s, z, ds, dz, alpha, sigma * mu, d_s)
        _prepare_recentred(self._work, last.all, 1 - sigma, sigma * mu, alpha)
        return self._kkt.solve(*self._own, self._tolerance) and self._finish(1 - sigma, step)

    def _apply_dual_scalings(self) -> None:
        """Hz = s is known for symmetric cones only."""
        for batch, rows, (_, z) in zip(
            self._cones.batches, self._cones.rows, self._point.parts, strict=True
        ):
            if not batch.symmetric:
                batch.slack_step(z, self._data.precision.zeros(batch.dim), self._work.minus_Hz[rows])

    def _finish(self, share: Scalar, step: Variables) -> bool:
        """Recover the whole step from w₁ and w₂. ``share`` = 1 - σ of the residuals is removed."""
        theta = _combine(self._work, share, self._anchored, step.all)
        for batch, (ds, dz), offset in zip(
            self._cones.batches, step.parts, self._offsets, strict=True
        ):
            if not batch.slack_from_residual:
                batch.slack_step(dz, offset, ds)
        if self._anchored:
            add_multiple(theta, self._point.all, step.all)
        if self._linear_rows:
            slack = self._work.offset
            _linear_slack(self._data.A, self._data.b, self._work.r, share, step.all, slack)
            for rows in self._linear_rows:
                step.s[rows] = slack[rows]
        return True


@kernel
def _own_rhs(work: Work, share: Scalar) -> None:
    """(d_x, d_s - d_z), for d = share·r."""
    own, r, d_s = work.rhs[1], work.r, work.d_s
    n = len(own) - len(d_s)
    for j in range(n):
        own[j] = share * r[j]
    for i in range(len(d_s)):
        own[n + i] = d_s[i] - share * r[n + i]


@kernel
def _prepare_affine(work: Work) -> None:
    """d_s = s and d_κ = κτ."""
    v, size = work.v, len(work.border)
    for i in range(len(work.d_s)):
        work.d_s[i], work.minus_Hz[i] = v[size + i], -v[size + i]
    work.scalars[2] = v[len(v) - 2] * v[len(v) - 1]
    _own_rhs(work, like(v, 1))


@kernel
def _prepare_combined(
    work: Work, affine: Array, share: Scalar, target: Scalar, weight: Scalar
) -> None:
    """d_κ = κτ + ΔκΔτ - σμ."""
    v, k = work.v, len(affine) - 1
    work.scalars[2] = v[k] * v[k - 1] + weight * affine[k] * affine[k - 1] - target
    _own_rhs(work, share)


@kernel
def _prepare_recentred(
    work: Work, last: Array, share: Scalar, target: Scalar, alpha: Scalar
) -> None:
    v, k = work.v, len(last) - 1
    product = (v[k] + alpha * last[k]) * (v[k - 1] + alpha * last[k - 1])
    if product < target / 10:
        work.scalars[2] += product - target / 10
    _own_rhs(work, share)


@kernel
def _prepare_column(work: Work, q: Array, b: Array, Px: Array, anchored: bool) -> None:
    """The right-hand side of w₂, and what θ's equation (times τ) takes from the iterate."""
    v, r, rhs, _, border, minus_Hz, _, _, scalars = work
    n, m = len(q), len(b)
    tau, kappa = v[n + 2 * m], v[n + 2 * m + 1]
    pivot = complementarity = tau * kappa
    if anchored:
        for j in range(n):
            rhs[0, j], border[j] = r[j], -r[j]
        for i in range(m):
            z, s = v[n + i], v[n + m + i]
            rhs[0, n + i] = s - minus_Hz[i] - r[n + i]
            border[n + i] = s + minus_Hz[i] - r[n + i]
            pivot -= z * minus_Hz[i]
            complementarity += s * z
        scalars[0], scalars[1] = pivot, complementarity
    else:
        for j in range(n):
            rhs[0, j], border[j] = -tau * q[j], tau * q[j] + 2 * Px[j]
            pivot += v[j] * Px[j]
        for i in range(m):
            rhs[0, n + i] = border[n + i] = tau * b[i]
        scalars[0], scalars[1] = pivot, tau * r[n + m]


@kernel
def _combine(work: Work, share: Scalar, anchored: bool, step: Array) -> Scalar:
    """Write the step, less θ times the iterate if anchored, and the offset that gives its Δs."""
    v, _, _, w, border, minus_Hz, d_s, offset, scalars = work
    size, m = len(border), len(d_s)
    tau, kappa, d_kappa = v[size + m], v[size + m + 1], scalars[2]
    numerator = share * scalars[1] - d_kappa + dot(border, w[1])
    if anchored:
        numerator -= dot(v[size - m : size], d_s)
    theta = numerator / (scalars[0] - dot(border, w[0]))
    for i in range(size):
        step[i] = w[1, i] + theta * w[0, i]
    carried = theta if anchored else like(theta, 0)
    for i in range(m):
        offset[i] = d_s[i] + carried * (v[size + i] - minus_Hz[i])
    step[size + m] = (theta - carried) * tau
    step[size + m + 1] = -d_kappa / tau - (theta + carried) * kappa
    return theta


@kernel
def _linear_slack(A: Matrix, b: Array, r: Array, share: Scalar, step: Array, out: Array) -> None:
    """Δs = bΔτ - AΔx - d_z."""
    n = len(A.starts) - 1
    for i in range(len(b)):
        out[i] = share * r[n + i] - b[i] * step[len(step) - 2]
    add_product(A, step[:n], out)
    for i in range(len(b)):
        out[i] = -out[i]
