"""One solve: the loop on each rung of the ladder, within the user's limits."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.backends.blas_threads import limit_threads
from anycone.data import Point
from anycone.ipm.answer import as_solution, confirmed, unscaled
from anycone.ipm.ladder import first_rung, rungs
from anycone.ipm.log import Log
from anycone.ipm.loop import Loop
from anycone.ipm.monitor import Candidate, Monitor, meets
from anycone.ipm.residuals import Measures
from anycone.ipm.tolerances import Tolerances
from anycone.precision import Array, Precision, Scalar
from anycone.problem import Problem
from anycone.settings import Settings
from anycone.solution import Iteration, Rung, Solution, Status
from anycone.transforms.pipeline import Pipeline

_STALLS = (Status.INSUFFICIENT_PROGRESS, Status.NUMERICAL_ERROR)


class Progress:
    """What a callback sees: the log's ``record``, and x, s and z in the problem's own terms."""

    def __init__(self, record: Iteration, precision: Precision, point: Callable[[], Point]):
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


class Run:
    """The state of one solve. ``loop_for`` gives the loop of a precision, building it if new."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        pipeline: Pipeline,
        loop_for: Callable[[Precision], Loop],
        times: dict[str, float],
    ) -> None:
        self._problem, self._settings, self._pipeline = problem, settings, pipeline
        self._loop_for, self._times = loop_for, times
        self._started = perf_counter() - times["setup"]
        self._tolerances = Tolerances.of(settings.tolerances, first_rung(settings.run.precision))
        self._digits = self._tolerances.digits
        limit, seconds = settings.run.max_iter, settings.run.time_limit
        self._max_iter = 300 + 2 * round(self._digits) if limit is None else limit
        self._time_limit = math.inf if seconds is None else seconds
        self._log = Log(settings.run.verbose) if settings.run.verbose else None
        self._history: list[Iteration] = []
        self._rungs: list[Rung] = []
        self._best: dict[Status, Candidate] = {}
        self._iterations = 0

    def solve(self, guess: Callable[[Precision], Point | None]) -> Solution:
        """Climb until a rung ends in something other than a stall."""
        if self._log:
            self._log.problem(self._problem, self._tolerances, self._pipeline.note)
        status, carried = Status.NUMERICAL_ERROR, None
        try:
            for precision, last in rungs(self._settings.run.precision, self._digits):
                with precision.active():
                    status, carried = self._climb_to(precision, last, guess, carried)
                if status not in _STALLS:
                    break
        except (KeyboardInterrupt, SystemError) as error:
            # Ctrl-C inside a compiled call arrives wrapped in a SystemError.
            if not _is_interrupt(error) or not self._best:
                raise
            status = Status.INTERRUPTED
        return self._finish(status)

    def _climb_to(
        self,
        precision: Precision,
        last: bool,
        guess: Callable[[Precision], Point | None],
        carried: tuple[Array, Precision] | None,
    ) -> tuple[Status, tuple[Array, Precision] | None]:
        """Run one rung from the best start at hand, and afresh if that start leads nowhere."""
        began = perf_counter()
        self._loop = loop = self._loop_for(precision)
        self._times["setup"] += perf_counter() - began
        self._constant = precision.scalar(self._problem.constant)
        with limit_threads(self._settings.linear.threads):
            warm = None if self._rungs else guess(precision)
            before = self._least_error()
            status, sound = self._attempt(last, warm, carried, "climbing to " if self._rungs else "")
            fruitless = carried is not None and not self._least_error() < before / 10
            if status in _STALLS and (warm is not None or fruitless):
                status, sound = self._attempt(last, None, None, "starting afresh in ")
        return status, None if sound is None else (sound, loop.data.precision)

    def _attempt(
        self, last: bool, warm: Point | None, carried: tuple[Array, Precision] | None, reason: str
    ) -> tuple[Status, Array | None]:
        loop, began, first = self._loop, perf_counter(), self._iterations
        precision = loop.data.precision
        if self._log:
            self._log.rung(loop.kkt.linear, reason)
        tolerances = self._tolerances.rounded(precision)
        safe = self._settings.tolerances.termination == "safe"
        monitor = Monitor(precision, tolerances, safe, last, self._report, self._confirm, 0 if carried is None else 1)
        self._fresh = True
        status = Status.INTERRUPTED
        try:
            if carried is None:
                loop.start(warm)
            else:
                loop.kkt.linear.reset()
                loop.point.all[:] = precision.convert(*carried)
            status = loop.run(monitor)
        except ArithmeticError:
            if self._in_callback:
                raise
            status = Status.NUMERICAL_ERROR
        finally:
            for outcome, candidate in monitor.best.items():
                known = self._best.get(outcome)
                if known is None or outcome is status or candidate.error < self._size(known, precision):
                    self._best[outcome] = candidate
            elapsed = perf_counter() - began
            self._rungs.append(Rung(precision.name, self._iterations - first, elapsed, status.value))
        if status in _STALLS:
            status = self._certificate_in_hand() or status
        return status, monitor.sound

    _in_callback = False

    @staticmethod
    def _size(candidate: Candidate, precision: Precision) -> Scalar:
        return precision.scalar(candidate.error)

    def _least_error(self) -> Scalar:
        precision = self._loop.data.precision
        errors = [self._size(candidate, precision) for candidate in self._best.values()]
        return min(errors, default=precision.scalar(math.inf))

    def _certificate_in_hand(self) -> Status | None:
        """A certificate that met the tolerance, and was being followed further at the stall."""
        for outcome, candidate in self._best.items():
            tolerances = self._tolerances.rounded(candidate.precision)
            if meets(outcome, candidate.measures, tolerances):
                self._best[outcome] = candidate = self._confirm(candidate)
                if meets(outcome, candidate.measures, tolerances):
                    return outcome
        return None

    def _confirm(self, candidate: Candidate) -> Candidate:
        return confirmed(self._problem, self._pipeline, self._settings, candidate)

    def _report(self, v: Array, measures: Measures, alpha: Scalar) -> Status | None:
        """Record an iterate, and apply the limits and the callback."""
        self._iterations += not self._fresh
        self._fresh = False
        elapsed, precision = perf_counter() - self._started, self._loop.data.precision
        sense, constant = self._problem.sense, self._constant
        primal, dual, gap, primal_residual, dual_residual, _, _, ratio, mu = measures[:9]
        record = Iteration(
            self._iterations,
            sense * primal + constant,
            sense * dual + constant,
            gap,
            primal_residual,
            dual_residual,
            ratio,
            mu,
            alpha,
            elapsed,
            precision.name,
        )
        self._history.append(record)
        if self._log:
            self._log.iteration(record)
        if callback := self._settings.run.callback:
            kept, self._in_callback = v.copy(), True
            stop = callback(
                Progress(record, precision, lambda: unscaled(self._pipeline, precision, kept))
            )
            self._in_callback = False
            if stop:
                return Status.INTERRUPTED
        if self._iterations >= self._max_iter:
            return Status.MAX_ITERATIONS
        return Status.TIME_LIMIT if elapsed >= self._time_limit else None

    def _finish(self, status: Status) -> Solution:
        answer = self._best.get(status)
        if answer is None:
            status, answer = self._settle(status)
        linear = self._loop_for(answer.precision).kkt.linear
        solution = as_solution(self._problem, self._pipeline, status, answer, linear)
        solution.iterations, solution.history = self._iterations, self._history
        solution.rungs, solution.solve_time = self._rungs, perf_counter() - self._started
        solution.times = self._times | {"other": solution.solve_time - sum(self._times.values())}
        if self._log:
            self._log.result(solution)
        return solution

    def _settle(self, status: Status) -> tuple[Status, Candidate]:
        """The best iterate of an unfinished solve, with an "almost" status if it earns one."""
        reduced = Tolerances._make([self._tolerances.reduced] * 4)
        ranked = sorted(self._best.values(), key=lambda c: float(c.error))
        for candidate in [] if status is Status.INTERRUPTED else ranked:
            with candidate.precision.active():
                tolerances = reduced.rounded(candidate.precision)
                if meets(candidate.outcome, candidate.measures, tolerances):
                    candidate = self._confirm(candidate)
                    if meets(candidate.outcome, candidate.measures, tolerances):
                        return Status(f"almost_{candidate.outcome}"), candidate
        if Status.SOLVED in self._best:
            return status, self._best[Status.SOLVED]
        precision = self._loop.data.precision
        v, unknown = precision.zeros(len(self._loop.point.all)), precision.scalar(np.nan)
        v[-2] = precision.scalar(1)
        measures = Measures._make([unknown] * len(Measures._fields))
        return status, Candidate(Status.SOLVED, unknown, v, measures, precision)


def _is_interrupt(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
