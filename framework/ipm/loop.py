"""The predictor-corrector loop of Goulart and Chen, in any precision and on any KKT system."""

from __future__ import annotations

from time import perf_counter

from anycone.cones.product import ProductCone
from anycone.data import ConicData, Point
from anycone.ipm.endgame import Endgame
from anycone.ipm.monitor import Monitor
from anycone.ipm.newton import Newton
from anycone.ipm.residuals import Measures, Residuals
from anycone.ipm.start import cold_start, warm_start
from anycone.ipm.steps import Move, StepRule
from anycone.ipm.variables import Variables, add_multiple
from anycone.kkt.base import KKTSystem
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
        self._correctors = settings.correctors
        if settings.correctors is None:
            self._correctors = _worthwhile_correctors(cones, kkt)
        # In short precisions the solve is over before the endgame's centring has paid for itself.
        long = data.precision.bits > 64 and settings.step_fraction is None
        self._has_endgame = long and not self._rule.polyhedral
        self._endgame: Endgame | None = None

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
        self._endgame = Endgame(self._rule) if self._has_endgame else None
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
        for scale, s, z in self._scalings:
            if not scale(s, z, measures.mu, dual_scaling):
                return None
        started = perf_counter()
        factored = self.kkt.factor()
        self._times["factor"] += (factored_at := perf_counter()) - started

        found = factored and self._newton.affine(measures, self._affine)
        move = self._corrected(measures, dual_scaling, cautious) if found else None
        self._times["solve"] += perf_counter() - factored_at
        return move

    def _corrected(self, measures: Measures, dual_scaling: bool, cautious: bool) -> Move | None:
        """From the affine step to the combined one."""
        newton, rule, mu, one = self._newton, self._rule, measures.mu, self._one
        alpha = rule.to_boundary(self._affine, one)
        endgame = None if dual_scaling or cautious else self._endgame
        if endgame and (sigma := endgame.sigma(measures, self._affine, alpha)):
            if not newton.combined(self._affine, sigma, mu, (1 - sigma) * (1 - sigma), self._step):
                return None
            return Move(endgame.length(self._step, sigma), sigma, self.kkt.linear.error < 10)

        sigma = (1 - alpha) * (1 - alpha) * (1 - alpha)
        # The higher-order term is that of the whole affine step, and misleads when little of
        # that step can be taken.
        weight = alpha if cautious or 5 * alpha < 1 else one
        if not newton.combined(self._affine, sigma, mu, weight, self._step):
            return None
        alpha = rule.to_boundary(self._step, one)

        # Further correctors take that term from the last combined step, while they lengthen it.
        for _ in range(self._correctors or 0):
            if alpha >= rule.enough or not newton.combined(
                self._step, sigma, mu, one, self._affine
            ):
                break
            longer = rule.to_boundary(self._affine, one)
            if not longer >= alpha:
                break
            self._step, self._affine, alpha = self._affine, self._step, longer

        alpha = rule.shortened(alpha, sigma)
        if dual_scaling or cautious:
            alpha = rule.centred(self._step, alpha)
        return Move(alpha, sigma, self.kkt.linear.error < 10)


def _worthwhile_correctors(cones: ProductCone, kkt: KKTSystem) -> int:
    """As many as the cones ask for, or more the dearer a factorisation is beside a solve."""
    backend = kkt.linear.backend
    ratio = backend.factor_flops / max(backend.factor_entries, 1)
    count = (ratio > 20) + (ratio > 100) + (ratio > 400)
    return max([count] + [batch.correctors for batch in cones.active])
