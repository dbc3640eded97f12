"""The predictor-corrector loop of Goulart and Chen, in any precision and on any KKT system."""

from __future__ import annotations

from time import perf_counter

from anycone.cones.product import ProductCone
from anycone.data import ConicData, Point
from anycone.ipm.monitor import Monitor
from anycone.ipm.newton import Newton
from anycone.ipm.residuals import Measures, Residuals
from anycone.ipm.start import cold_start, warm_start
from anycone.ipm.steps import StepRule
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
        self.point, self._affine, self._step = (Variables(data, cones) for _ in range(3))
        self._newton = Newton(data, cones, kkt, self.point, residuals)
        self._rule = StepRule(cones, self.point, data.precision, settings)
        self._one = data.precision.scalar(1)
        self._times = times
        self._correctors = settings.correctors
        if self._correctors is None:
            self._correctors = _worthwhile_correctors(kkt) if self._rule.polyhedral else 0

    def start(self, guess: Point | None) -> None:
        """Set the iterate from a guess at the solution, or from the data alone."""
        self.kkt.linear.reset()
        parts = (self.data, self.cones)
        if guess is None or not warm_start(*parts, self.residuals, self._rule, guess, self.point):
            cold_start(*parts, self.kkt, self.point)

    def run(self, monitor: Monitor) -> Status:
        """Iterate until the monitor names a status, or no step can be made."""
        alpha, dual_scaling = 0 * self._one, False
        while True:
            measures = self.residuals.measure(self.point.all)
            if status := monitor.check(self.point.all, measures, alpha):
                return status
            length = self._direction(measures, dual_scaling, monitor.iteration == 0)
            if not (self.cones.symmetric or dual_scaling or (length and 10 * length > 1)):
                dual_scaling = True
                length = self._direction(measures, dual_scaling, False)
            while not (length and 10_000 * length > 1):
                if not self.kkt.linear.stiffen():
                    return Status.NUMERICAL_ERROR if length is None else Status.INSUFFICIENT_PROGRESS
                length = self._direction(measures, dual_scaling, False)
            alpha = length
            add_multiple(alpha, self._step.all, self.point.all)

    def _direction(self, measures: Measures, dual_scaling: bool, first: bool) -> Scalar | None:
        """Find the combined step, and return its length; None on a numerical failure."""
        newton, rule, mu = self._newton, self._rule, measures.mu
        for batch, (s, z) in zip(self.cones.batches, self.point.parts, strict=True):
            if not batch.scale(s, z, mu, dual_scaling):
                return None
        started = perf_counter()
        factored = self.kkt.factor()
        self._times["factor"] += (factored_at := perf_counter()) - started

        if not (factored and newton.affine(measures, self._affine)):
            return None
        alpha = rule.to_boundary(self._affine, self._one)
        sigma = (1 - alpha) * (1 - alpha) * (1 - alpha)

        # A poor start makes a long affine step, whose second-order term would mislead.
        weight = alpha if first and K.damp else self._one
        if not newton.combined(self._affine, sigma, mu, weight, self._step):
            return None
        alpha = rule.to_boundary(self._step, self._one)
        if self._correctors:
            alpha = self._lengthen(alpha, sigma, mu)
        alpha = rule.shortened(alpha, sigma)
        if dual_scaling:
            alpha = rule.centred(self._step, alpha)
        self._times["solve"] += perf_counter() - factored_at
        return alpha

    def _lengthen(self, alpha: Scalar, sigma: Scalar, mu: Scalar) -> Scalar:
        """Gondzio's centrality correctors, for as long as they lengthen the step."""
        for _ in range(self._correctors or 0):
            if 10 * alpha > 9:
                break
            wanted = min(self._one, 3 * alpha / 2 + self._one / 10)
            trial = self._affine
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
    return sum(ratio > step for step in (20, 100, 400))
