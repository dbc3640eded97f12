"""What a solver keeps between solves: the plan of transforms, and a loop for each precision."""

from __future__ import annotations

from anycone.cones.product import ProductCone
from anycone.exact_matrix import on_pattern
from anycone.ipm.answer import residuals_of
from anycone.ipm.loop import Loop
from anycone.kkt.base import KKTSystem
from anycone.precision import Precision
from anycone.problem import Problem
from anycone.settings import Settings
from anycone.transforms.pipeline import Pipeline


class Workspace:
    """Builds each part when it is first needed."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self._settings = problem, settings
        self.times: dict[str, float] = {}
        """Seconds by phase, which the loops add to."""
        self.systems: dict[Precision, tuple[ProductCone, KKTSystem]] = {}
        self._loops: dict[Precision, Loop] = {}
        self._pipeline: Pipeline | None = None

    @property
    def pipeline(self) -> Pipeline:
        """The transforms."""
        if self._pipeline is None:
            self._pipeline = Pipeline(self.problem, self._settings)
        return self._pipeline

    def loop(self, precision: Precision) -> Loop:
        """The loop on the data rounded to ``precision``."""
        if precision not in self._loops:
            pipeline, settings = self.pipeline, self._settings
            data = pipeline.stages(precision)[-1]
            if precision not in self.systems:
                cones = ProductCone(data.cones, precision)
                self.systems[precision] = cones, pipeline.kkt(data, cones, settings)
            cones, kkt = self.systems[precision]
            units = pipeline.equilibration.units(precision)
            residuals = residuals_of(self.problem, settings, data, units, cones.degree)
            self._loops[precision] = Loop(data, cones, kkt, residuals, settings.steps, self.times)
        return self._loops[precision]

    def update(self, new: Problem) -> None:
        """Take a problem of the same sizes and cones, keeping whatever still serves."""
        old, self.problem, self._loops = self.problem, new, {}
        kept, self._pipeline = self._pipeline, None
        if kept and _align(new, old):
            self._pipeline = kept.updated(new)
        if self._pipeline is None:
            self.systems = {}
            return
        for precision, (_, kkt) in self.systems.items():
            with precision.active():
                kkt.update(self._pipeline.stages(precision)[-1])


def _align(new: Problem, old: Problem) -> bool:
    """Store the matrices of ``new`` on the patterns of ``old``; False if the structure differs."""
    P, A = on_pattern(new.exact.P, old.exact.P), on_pattern(new.exact.A, old.exact.A)
    rows, known = new.vacuous_rows, old.vacuous_rows
    same_rows = rows is known or (rows is not None and known is not None and (rows == known).all())
    if P is None or A is None or not same_rows or new.impossible_rows is not None:
        return False
    new.exact = new.exact._replace(P=P, A=A)
    return True
