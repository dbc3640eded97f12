"""What happens at each iterate besides the mathematics: history, log, callback and limits."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from time import perf_counter
from typing import Any

from numba.core import event
from numpy.typing import NDArray

from anycone.data import Point
from anycone.ipm.answer import unscaled
from anycone.ipm.log import Log
from anycone.ipm.residuals import Measures
from anycone.ipm.steps import Move
from anycone.precision import FLOAT64, Array, Precision
from anycone.problem import Problem
from anycone.settings import RunSettings
from anycone.solution import Iteration, Status
from anycone.transforms.pipeline import Pipeline


class Progress:
    """What a callback sees: the log's ``record``, and x, s and z in the problem's own terms."""

    def __init__(self, record: Iteration, precision: Precision, point: Callable[[], Point]) -> None:
        self.record = record
        self._precision, self._make_point = precision, point

    @cached_property
    def _point(self) -> Point:
        with self._precision.active():
            return Point._make(map(self._precision.numbers, self._make_point()))

    @property
    def x(self) -> NDArray[Any]:
        """The primal variables."""
        return self._point.x

    @property
    def s(self) -> NDArray[Any]:
        """The slacks."""
        return self._point.s

    @property
    def z(self) -> NDArray[Any]:
        """The dual variables."""
        return self._point.z


class _CompileClock(event.Listener):
    """The seconds that this process has spent compiling, which no time limit should count."""

    seconds = 0.0
    _depth = 0

    def on_start(self, started: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._began = perf_counter()

    def on_end(self, ended: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += perf_counter() - self._began


_COMPILING = _CompileClock()
event.register("numba:compile", _COMPILING)


class Recorder:
    """Counts and records the iterates of one solve, across all its precisions."""

    def __init__(self, problem: Problem, settings: RunSettings, digits: float) -> None:
        self.started, self._compiled = perf_counter(), _COMPILING.seconds
        self.history: list[Iteration] = []
        self.iterations = 0
        self.log = Log(settings.verbose) if settings.verbose else None
        self.in_callback = False
        self._problem, self._callback = problem, settings.callback
        self._max_iter = 300 + 2 * round(digits) if settings.max_iter is None else settings.max_iter
        self._time_limit = math.inf if settings.time_limit is None else settings.time_limit
        self._precision: Precision = FLOAT64

    def begin(self, pipeline: Pipeline, precision: Precision) -> None:
        """A run of the loop is about to report its starting point."""
        self._pipeline, self._precision, self._stepped = pipeline, precision, False
        self._constant = precision.scalar(self._problem.constant)

    def __call__(self, v: Array, measures: Measures, move: Move) -> Status | None:
        """Record an iterate; returns a status if the callback or a limit ends the solve."""
        self.iterations += self._stepped
        self._stepped = True
        elapsed, sense = perf_counter() - self.started, self._problem.sense
        primal, dual, gap, primal_residual, dual_residual, _, _, ratio, mu, _, _, _ = measures
        record = Iteration(
            self.iterations,
            sense * primal + self._constant,
            sense * dual + self._constant,
            gap,
            primal_residual,
            dual_residual,
            ratio,
            mu,
            move.alpha,
            elapsed,
            self._precision.name,
        )
        self.history.append(record)
        if self.log:
            self.log.iteration(record)
        if self._callback:
            point = partial(unscaled, self._pipeline, self._precision, v.copy())
            self.in_callback = True
            stop = self._callback(Progress(record, self._precision, point))
            self.in_callback = False
            if stop:
                return Status.INTERRUPTED
        if self.iterations >= self._max_iter:
            return Status.MAX_ITERATIONS
        if elapsed - (_COMPILING.seconds - self._compiled) >= self._time_limit:
            return Status.TIME_LIMIT
        return None
