"""Starting points."""

from __future__ import annotations

from anycone.cones.product import ProductCone
from anycone.data import ConicData, Point, dot
from anycone.ipm.residuals import Residuals
from anycone.ipm.steps import StepRule
from anycone.ipm.variables import Variables, add_multiple
from anycone.kkt.base import KKTSystem
from anycone.knobs import K
from anycone.precision import Array, Scalar, isfinite, kernel, sqrt


def unit_start(data: ConicData, cones: ProductCone, point: Variables) -> None:
    """x = 0, τ = κ = 1, and the central point of every cone."""
    point.x[:] = data.precision.zeros(len(point.x))
    point.all[-2] = point.all[-1] = data.precision.scalar(1)
    for batch, (s, z) in zip(cones.batches, point.parts, strict=True):
        batch.unit(s, z)


def cold_start(data: ConicData, cones: ProductCone, kkt: KKTSystem, point: Variables) -> None:
    """With symmetric cones, a least-squares point shifted inside them; else the unit start."""
    unit_start(data, cones, point)
    if not cones.symmetric or K.start == 0:
        return
    precision, n = data.precision, len(data.q)
    one = precision.scalar(1)
    for batch, (s, z) in zip(cones.batches, point.parts, strict=True):
        batch.scale(s, z, one, False)
    rhs, solution = precision.zeros((2, 2, n + len(data.b)))
    rhs[0, n:] = data.b
    add_multiple(-one, data.q, rhs[1, :n])
    # Without inequalities this solve is the answer, so it is worth refining.
    tolerance = precision.eps_power(*((1, 4) if cones.degree else (7, 8)))
    if not (kkt.factor() and kkt.solve(rhs, solution, (tolerance, tolerance))):
        return
    identity = point.s.copy()
    primal, dual = solution
    if len(data.P.values):
        add_multiple(one, dual, primal)
        dual = primal
    point.x[:], point.z[:], point.s[:] = primal[:n], dual[n:], precision.zeros(len(data.b))
    for batch, rows, (s, _) in zip(cones.batches, cones.rows, point.parts, strict=True):
        if batch.degree:
            add_multiple(-one, primal[n:][rows], s)
    if not cones.degree:
        point.all[-1] = tolerance
        return
    for side, vector in enumerate((point.s, point.z)):
        margins = [batch.margin(part[side]) for batch, part in zip(cones.batches, point.parts, strict=True)]
        least = min([margin for margin in margins if margin is not None])
        if K.start == 1:
            if least < 1:
                add_multiple(-least, identity, vector)
                add_multiple(max(one, -least * K.a), identity, vector)
        elif least < 0:
            add_multiple(-least * 1.5, identity, vector)
    if K.start == 2:
        sz, es, ez = _dot(point.s, point.z), _dot(identity, point.s), _dot(identity, point.z)
        add_multiple(max(sz / (2 * ez), one * K.c) if ez > 0 else one, identity, point.s)
        add_multiple(max(sz / (2 * es), one * K.c) if es > 0 else one, identity, point.z)
    if K.b:
        point.all[-1] = _dot(point.s, point.z) / cones.degree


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
    step.x[:], step.s[:], step.z[:] = guess
    for batch, (s, z) in zip(cones.batches, step.parts, strict=True):
        if not batch.degree:
            s[:] = precision.zeros(batch.dim)
    step.all[-2] = one
    measures = residuals.measure(step.all)
    misfit = max(measures.size_x, measures.size_z, abs(measures.mu))
    if not isfinite(misfit):
        return False
    unit_start(data, cones, point)
    for batch, (s, z) in zip(cones.batches, point.parts, strict=True):
        batch.scale(s, z, one, False)
    add_multiple(-one, point.all, step.all)
    margin = min(max(misfit / 10, precision.eps_power(3, 8)), one / 10)
    add_multiple((1 - margin) * rule.to_boundary(step, one), step.all, point.all)
    return True


@kernel
def _dot(u: Array, v: Array) -> Scalar:
    return dot(u, v)
