"""The chain of transforms from a ``Problem`` to the data that the loop sees, and back."""

from __future__ import annotations

import copy
from collections.abc import Callable

from anycone.cones.linear import SizedCone
from anycone.data import ConicData, Point
from anycone.kkt.base import KKTFactory
from anycone.kkt.direct.system import DirectFactory
from anycone.precision import FLOAT64, Precision
from anycone.problem import Problem
from anycone.settings import Settings
from anycone.transforms.base import Transform
from anycone.transforms.equilibrate import Equilibration
from anycone.transforms.presolve import Presolve


class Pipeline:
    """Presolve, any rewriting of PSD cones, and equilibration, planned once for all precisions."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._problem, self._settings = problem, settings
        self.transforms: list[Transform] = []
        self.kkt: KKTFactory = DirectFactory()
        self.strategy, self.note = "plain", ""
        stages = [problem.cast(FLOAT64)]
        self._stages: dict[Precision, list[ConicData]] = {FLOAT64: stages}
        self._extend(Presolve(stages[0], problem.vacuous_rows))
        self._fits: Callable[[ConicData], bool] | None = None
        if _has_psd(stages[-1]):
            from anycone.transforms.strategy import plan

            self.strategy, rewrites, self.kkt, self.note, self._fits = plan(stages[-1], settings)
            for transform in rewrites:
                self._extend(transform)
        self.rewritten = len(self.transforms) > 1
        """Whether the loop's residuals differ from the problem's by more than their units."""
        self.equilibration = Equilibration(stages[-1], self._settings)
        self._extend(self.equilibration)

    def _extend(self, transform: Transform) -> None:
        stages = self._stages[FLOAT64]
        self.transforms.append(transform)
        stages.append(transform.apply(stages[-1]))

    def updated(self, problem: Problem) -> Pipeline | None:
        """The same plan for a problem of the same structure; None if its numbers void the plan."""
        old, new, result = self._problem.exact, problem.exact, copy.copy(self)
        stages = [problem.cast(FLOAT64)]
        result._problem, result._stages, result.transforms = problem, {FLOAT64: stages}, []
        for transform in self.transforms[:-1]:
            result._extend(transform)
        if self._fits and not self._fits(stages[1]):
            return None
        same_matrices = new.P is old.P and new.A is old.A
        earlier = self.equilibration if same_matrices else None
        result.equilibration = Equilibration(stages[-1], self._settings, earlier)
        result._extend(result.equilibration)
        return result

    def stages(self, precision: Precision) -> list[ConicData]:
        """The data rounded afresh to ``precision``, and then after each transform."""
        if precision not in self._stages:
            stages = [self._problem.cast(precision)]
            for transform in self.transforms:
                stages.append(transform.apply(stages[-1]))
            self._stages[precision] = stages
        return self._stages[precision]

    def undo(self, precision: Precision, point: Point, ray: bool, down_to: int = 0) -> Point:
        """Map a point of the last stage back to stage ``down_to``."""
        stages = self.stages(precision)
        for k in reversed(range(down_to, len(self.transforms))):
            point = self.transforms[k].undo(stages[k], point, ray)
        return point

    def carry(self, precision: Precision, point: Point) -> Point | None:
        """Map a point of the problem to the last stage; None if a transform cannot."""
        for transform, data in zip(self.transforms, self.stages(precision), strict=False):
            carried = transform.carry(data, point)
            if carried is None:
                return None
            point = carried
        return point


def _has_psd(data: ConicData) -> bool:
    # Presolve puts the sized cones first. A problem with no others need not load dense algebra.
    if not data.cones or isinstance(data.cones[-1], SizedCone):
        return False
    from anycone.cones.psd.cone import PSDCone

    return PSDCone in set(map(type, data.cones))
