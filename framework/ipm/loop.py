"""The predictor-corrector loop of Goulart and Chen, in any precision and on any KKT system."""

from __future__ import annotations

from time import perf_counter

from anycone.cones.product import ProductCone
from anycone.data import ConicData, Point
from anycone.ipm.monitor import Monitor
from anycone.ipm.newton import Newton
from anycone.ipm.residuals import Measures, Residuals
from anycone.ipm.start import cold_start, warm_start
from anycone.ipm.steps import Move, StepRule
from anycone.ipm.variables import Variables, add_multiple
from anycone.kkt.base import KKTSystem
from anycone.knobs import K
from anycone.precision import Scalar
from anycone.settings import StepSettings
from anycone.solution import Status


class Loop:
    """The iteration on one problem in one precision. ``point`` is the iterate."""

    def __init__(
        self,
        data: ConicData,
        cones: ProductCone,
        kkt: KKTSystem,
        residuals: Residuals,
        settings: StepSettings,
        times: dict[str, float],
    ) -> None:
        self.data, self.cones, self.kkt, self.residuals = data, cones, kkt, residuals
        self.point, self._affine, self._step = [Variables(data, cones) for _ in range(3)]
        self._scalings = [(b.scale, *self.point.parts[k]) for k, b in enumerate(cones.active)]
        self._newton = Newton(data, cones, kkt, self.point, residuals)
        self._rule = StepRule(cones, self.point, data.precision, settings)
        self._one, self._times = data.precision.scalar(1), times
        self._correctors = settings.correctors or 0
        if settings.correctors is None and self._rule.polyhedral:
            self._correctors = _worthwhile_correctors(kkt)

    def start(self, guess: Point | None) -> None:
        """Set the iterate from a guess at the solution, or from the data alone."""
        data, cones = self.data, self.cones
        if guess is None or not warm_start(
            data, cones, self.residuals, self._rule, guess, self.point
        ):
            cold_start(data, cones, self.kkt, self.point)

    def run(self, monitor: Monitor) -> Status:
        """Iterate until the monitor names a status, or no step can be made."""
        move, dual_scaling = Move(0 * self._one, 0 * self._one), False
        while True:
            measures = self.residuals.measure(self.point.all)
            if status := monitor.check(self.point.all, measures, move):
                return status
            found = self._move(measures, dual_scaling, monitor.wandering)
            if not (self.cones.symmetric or dual_scaling or (found and 10 * found.alpha > 1)):
                dual_scaling = True
                found = self._move(measures, dual_scaling, monitor.wandering)
            while not (found and 10_000 * found.alpha > 1):
                if not self.kkt.linear.stiffen():
                    return Status.INSUFFICIENT_PROGRESS if found else Status.NUMERICAL_ERROR
                found = self._move(measures, dual_scaling, True)
            move = found
            add_multiple(move.alpha, self._step.all, self.point.all)
            dual_scaling = dual_scaling and 2 * move.alpha < 1

    def _move(self, measures: Measures, dual_scaling: bool, cautious: bool) -> Move | None:
        """Find the combined step and its length; None on a numerical failure."""
        newton, rule, mu, one = self._newton, self._rule, measures.mu, self._one
        for scale, s, z in self._scalings:
            if not scale(s, z, mu, dual_scaling):
                return None
        started = perf_counter()
        factored = self.kkt.factor()
        self._times["factor"] += (factored_at := perf_counter()) - started

        if not (factored and newton.affine(measures, self._affine)):
            return None
        alpha = rule.to_boundary(self._affine, one)
        sigma = (1 - alpha) * (1 - alpha) * (1 - alpha)

        # The higher-order term is that of the whole affine step, and misleads when little of
        # that step can be taken.
        weight = alpha if cautious or 5 * alpha < 1 else one
        if not newton.combined(self._affine, sigma, mu, weight, self._step):
            return None
        alpha = rule.to_boundary(self._step, one)
        if self._correctors:
            alpha = self._lengthen(alpha, sigma, mu)
        alpha = rule.shortened(alpha, sigma)
        if dual_scaling or cautious or self.cones.always_dual:
            alpha = rule.centred(self._step, alpha)
        self._times["solve"] += perf_counter() - factored_at
        return Move(alpha, sigma, self.kkt.linear.error < 10)

    def _lengthen(self, alpha: Scalar, sigma: Scalar, mu: Scalar) -> Scalar:
        """Gondzio's centrality correctors, for as long as they lengthen the step."""
        for _ in range(self._correctors):
            if 10 * alpha > 9:
                break
            wanted, trial = min(self._one, (15 * alpha + K.asp) / 10), self._affine
            if not self._newton.recentred(self._step, wanted, sigma, mu, trial):
                break
            longer = self._rule.to_boundary(trial, self._one)
            if not longer > alpha:
                break
            enough = longer - alpha > (wanted - alpha) / 10
            self._step, self._affine, alpha = trial, self._step, longer
            if not enough:
                break
        return alpha


def _worthwhile_correctors(kkt: KKTSystem) -> int:
    """More correctors, the dearer a factorisation is beside a solve."""
    backend = kkt.linear.backend
    ratio = K.corr * backend.factor_flops / max(backend.factor_entries, 1)
    return (ratio > 20) + (ratio > 100) + (ratio > 400)
