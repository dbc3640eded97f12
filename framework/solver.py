"""``solve`` and ``Solver``."""

from __future__ import annotations

from time import perf_counter
from typing import Any

from anycone.cones.product import ProductCone
from anycone.data import Point
from anycone.exact_matrix import on_pattern
from anycone.ipm.answer import contradiction, residuals_of
from anycone.ipm.ladder import first_rung
from anycone.ipm.loop import Loop
from anycone.ipm.run import Run
from anycone.kkt.base import KKTSystem
from anycone.precision import Precision
from anycone.precision.errors import InputError
from anycone.precision.exact import ExactVector
from anycone.problem import Problem
from anycone.settings import Settings
from anycone.solution import Solution
from anycone.transforms.pipeline import Pipeline

_DEFAULTS = Settings()


class Solver:
    """Solves one problem, and solves it again after ``update`` without repeating the analysis.

    The settings are those of ``solve``. One solver must not be used from two threads at once.
    """

    def __init__(self, problem: Problem, **settings: Any) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"expected a Problem, not {problem!r:.60}; anycone.read opens a file")
        self.problem = problem
        self.settings = _DEFAULTS.changed(**settings)
        self._pipeline: Pipeline | None = None
        self._systems: dict[Precision, tuple[ProductCone, KKTSystem]] = {}
        self._loops: dict[Precision, Loop] = {}
        self._times: dict[str, float] = {}

    def solve(self, warm_start: Any = None) -> Solution:
        """Solve, starting near ``warm_start`` if given: a ``Solution``, or vectors (x, s, z)."""
        started = perf_counter()
        guess = _checked_guess(self.problem, warm_start)
        if self.problem.impossible_rows is not None:
            return contradiction(self.problem, first_rung(self.settings.run.precision))
        if self._pipeline is None:
            self._pipeline = Pipeline(self.problem, self.settings)
        pipeline = self._pipeline

        def carried(precision: Precision) -> Point | None:
            if guess is None:
                return None
            return pipeline.carry(precision, Point._make(map(precision.array, guess)))

        self._times.update(setup=perf_counter() - started, factor=0.0, solve=0.0)
        return Run(self.problem, self.settings, pipeline, self._loop, self._times).solve(carried)

    def update(self, *, P: Any = None, q: Any = None, A: Any = None, b: Any = None) -> None:
        """Replace some of the data, keeping the sizes and cones.

        The ordering, symbolic factor and scaling are kept, unless P or A gains an entry or the
        set of infinite bounds changes. The problem that the solver was given is not altered.
        """
        old = self.problem
        new = old.updated(P, q, A, b)
        self.problem, self._loops = new, {}
        if not (self._pipeline and _align(new, old) and self._pipeline.update(new)):
            self._pipeline, self._systems = None, {}
        elif P is not None or A is not None:
            for precision, (_, kkt) in self._systems.items():
                with precision.active():
                    kkt.update(self._pipeline.stages(precision)[-1])

    def _loop(self, precision: Precision) -> Loop:
        if precision not in self._loops:
            assert self._pipeline is not None
            data = self._pipeline.stages(precision)[-1]
            if precision not in self._systems:
                cones = ProductCone(data.cones, precision)
                self._systems[precision] = cones, self._pipeline.kkt(data, cones, self.settings)
            cones, kkt = self._systems[precision]
            units = self._pipeline.equilibration.units(precision)
            residuals = residuals_of(self.problem, self.settings, data, units, cones.degree)
            steps = self.settings.steps
            self._loops[precision] = Loop(data, cones, kkt, residuals, steps, self._times)
        return self._loops[precision]


def solve(problem: Problem, **settings: Any) -> Solution:
    """Solve a problem. Numerical trouble comes back as a status; bad input raises InputError.

    The usual settings are ``precision="auto"``, ``backend="auto"``, ``tol``, ``max_iter``,
    ``time_limit``, ``threads`` and ``verbose``. docs/settings.md lists them all.
    """
    return Solver(problem, **settings).solve()


def _align(new: Problem, old: Problem) -> bool:
    """Store the matrices of ``new`` on the patterns of ``old``; False if the structure differs."""
    P, A = on_pattern(new.exact.P, old.exact.P), on_pattern(new.exact.A, old.exact.A)
    rows, known = new.vacuous_rows, old.vacuous_rows
    same_rows = rows is known or (rows is not None and known is not None and (rows == known).all())
    if P is None or A is None or not same_rows:
        return False
    new.exact = new.exact._replace(P=P, A=A)
    return True


def _checked_guess(problem: Problem, warm_start: Any) -> list[ExactVector] | None:
    if isinstance(warm_start, Solution):
        if warm_start.status.infeasible:
            return None
        warm_start = (warm_start.x, warm_start.s, warm_start.z)
    if warm_start is None:
        return None
    if not isinstance(warm_start, tuple | list) or len(warm_start) != 3:
        raise InputError("warm_start must be a Solution or three vectors (x, s, z)")
    vectors = [ExactVector.of(vector) for vector in warm_start]
    for name, vector, size in zip("xsz", vectors, (problem.n, problem.m, problem.m), strict=True):
        if len(vector) != size:
            raise InputError(f"warm_start has {len(vector)} entries in {name}, not {size}")
    return vectors
