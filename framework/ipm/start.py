"""Starting points."""

from __future__ import annotations

from anycone.cones.linear import NonnegativeBatch
from anycone.cones.product import ProductCone
from anycone.data import ConicData, Point
from anycone.ipm.residuals import Residuals
from anycone.ipm.steps import StepRule
from anycone.ipm.variables import Variables, add_multiple
from anycone.kkt.base import KKTSystem
from anycone.precision import Array, Scalar, isfinite, kernel, like

LOOSE = 10
"""An inequality whose scaled bound is above this starts with a slack in proportion to it."""


def unit_start(data: ConicData, cones: ProductCone, point: Variables) -> None:
    """x = 0, τ = κ = 1, and the central point of every cone."""
    point.all[:] = data.precision.zeros(len(point.all))
    point.all[-2] = point.all[-1] = data.precision.scalar(1)
    for batch, (s, z) in zip(cones.active, point.parts, strict=True):
        batch.unit(s, z)


def cold_start(data: ConicData, cones: ProductCone, kkt: KKTSystem, point: Variables) -> None:
    """With symmetric cones, a least-squares point shifted inside them; else the unit start."""
    unit_start(data, cones, point)
    if not cones.symmetric:
        return
    precision, m = data.precision, len(data.b)
    one, identity = precision.scalar(1), point.s.copy()
    weights = precision.zeros(m)
    for batch, rows, (s, z) in zip(cones.active, cones.active_rows, point.parts, strict=True):
        _weigh(data.b[rows], isinstance(batch, NonnegativeBatch), s, z, weights[rows])
        batch.scale(s, z, one, False)
    rhs, solution = precision.zeros((2, 2, len(data.q) + m))
    _least_squares_rhs(data.q, data.b, rhs)
    # Without inequalities this solve is the answer, so it is worth refining.
    tolerance = precision.eps_power(1, 4) if cones.degree else precision.eps_power(7, 8)
    if not (kkt.factor() and kkt.solve(rhs, solution, (tolerance, tolerance))):
        return
    _least_squares_point(solution, weights, len(data.P.values) > 0, point.all)
    if not cones.degree:
        point.all[-1] = tolerance
        return
    pairs = list(zip(cones.active, point.parts, strict=True))
    primal = min([batch.margin(s) for batch, (s, _) in pairs])
    dual = min([batch.margin(z) for batch, (_, z) in pairs])
    _shift_inside(identity, weights, primal, dual, cones.degree, point.all)


def warm_start(
    data: ConicData,
    cones: ProductCone,
    residuals: Residuals,
    rule: StepRule,
    guess: Point,
    point: Variables,
) -> bool:
    """Go from the unit start most of the way to ``guess``: the further, the better it fits."""
    precision = data.precision
    one = precision.scalar(1)
    step = Variables(data, cones)
    step.x[:], step.z[:], step.all[-2] = guess.x, guess.z, one
    for rows in cones.active_rows:
        step.s[rows] = guess.s[rows]
    measures = residuals.measure(step.all)
    if not isfinite(measures.size_x + measures.size_z + measures.mu):
        return False
    misfit = max(measures.size_x, measures.size_z, abs(measures.mu))
    unit_start(data, cones, point)
    for batch, (s, z) in zip(cones.active, point.parts, strict=True):
        batch.scale(s, z, one, False)
    add_multiple(-one, point.all, step.all)
    margin = min(max(misfit / 100, precision.eps_power(3, 8)), one / 10)
    add_multiple((1 - margin) * rule.to_boundary(step, one), step.all, point.all)
    return True


@kernel
def _weigh(b: Array, inequalities: bool, s: Array, z: Array, weights: Array) -> None:
    """Move the unit point to (w, 1/w) on loose bounds, so that they do not pull on the start."""
    for i in range(len(b)):
        weights[i] = like(b, 1)
        if inequalities and b[i] > LOOSE:
            weights[i] = s[i] = b[i] / LOOSE
            z[i] = LOOSE / b[i]


@kernel
def _least_squares_rhs(q: Array, b: Array, rhs: Array) -> None:
    for j in range(len(q)):
        rhs[1, j] = -q[j]
    for i in range(len(b)):
        rhs[0, len(q) + i] = b[i]


@kernel
def _least_squares_point(solution: Array, weights: Array, quadratic: bool, v: Array) -> None:
    """x, z·w and s/w: from (0, b) and (-q, 0) apart if P = 0, and from their sum otherwise."""
    size, m = solution.shape[1], len(weights)
    for k in range(size):
        primal, dual = solution[0, k], solution[1, k]
        if quadratic:
            primal = dual = primal + dual
        if k < size - m:
            v[k] = primal
        else:
            weight = weights[k - size + m]
            v[k], v[k + m] = dual * weight if weight > 0 else dual, -primal * weight


@kernel
def _shift_inside(
    identity: Array, weights: Array, primal: Scalar, dual: Scalar, degree: int, v: Array
) -> None:
    """Raise the margins of s and z to at least one, undo the weights, and set κ = μ."""
    m, one = len(weights), like(primal, 1)
    primal = max(one, -primal / 100) - primal if primal < 1 else 0 * one
    dual = max(one, -dual / 100) - dual if dual < 1 else 0 * one
    total, at = 0 * one, len(v) - 2 - 2 * m
    for i in range(m):
        if weights[i] > 0:
            v[at + i] = (v[at + i] + dual * identity[i]) / weights[i]
            v[at + m + i] = (v[at + m + i] + primal * identity[i]) * weights[i]
            total += v[at + i] * v[at + m + i]
    v[len(v) - 1] = total / degree
