"""One solve: the loop on each rung of the ladder, and the answer that comes of it."""

from __future__ import annotations

import math
from time import perf_counter

from anycone.backends.blas_threads import limit_threads
from anycone.data import Point
from anycone.ipm.answer import as_solution, confirmed, without_iterate
from anycone.ipm.ladder import first_rung, rungs
from anycone.ipm.loop import Loop
from anycone.ipm.monitor import Candidate, Monitor, candidate_of
from anycone.ipm.progress import Recorder
from anycone.ipm.tolerances import Tolerances
from anycone.ipm.workspace import Workspace
from anycone.precision import FLOAT64, Array, Precision, Scalar
from anycone.precision.exact import ExactVector
from anycone.settings import Settings
from anycone.solution import Rung, Solution, Status

FLOAT64_DIGITS = 14
"""The most digits that a float64 answer is expected to hold."""

_STALLS = (Status.INSUFFICIENT_PROGRESS, Status.NUMERICAL_ERROR)


class Run:
    """The state of one solve. ``guess`` is a warm start (x, s, z) in the problem's terms."""

    def __init__(
        self, workspace: Workspace, settings: Settings, guess: list[ExactVector] | None
    ) -> None:
        self._workspace, self._settings, self._guess = workspace, settings, guess
        self._problem, self._times = workspace.problem, workspace.times
        self._times.update(setup=0.0, factor=0.0, solve=0.0)
        self._first = first_rung(settings.run.precision)
        self._tolerances = Tolerances.of(settings.tolerances, self._first)
        self._digits = self._tolerances.digits
        self._recorder = Recorder(self._problem, settings.run, self._digits)
        self._rungs: list[Rung] = []
        self._best: dict[Status, Candidate] = {}
        self._carried: tuple[Array, Precision] | None = None

    def solve(self) -> Solution:
        """Climb until a rung ends in something other than a stall."""
        if self._problem.impossible_rows is not None:
            return self._finish(Status.PRIMAL_INFEASIBLE)
        try:
            for precision, last in rungs(self._settings.run.precision, self._digits):
                with precision.active():
                    status = self._climb_to(precision, last)
                if status not in _STALLS:
                    break
        except (KeyboardInterrupt, SystemError) as error:
            # Ctrl-C inside a compiled call arrives wrapped in a SystemError.
            if not _is_interrupt(error):
                raise
            status = Status.INTERRUPTED
        return self._finish(status)

    def _climb_to(self, precision: Precision, last: bool) -> Status:
        """Run one rung from the best start at hand, and afresh if that start leads nowhere."""
        began = perf_counter()
        loop, pipeline = self._workspace.loop(precision), self._workspace.pipeline
        self._times["setup"] += perf_counter() - began
        warm = None
        if not self._rungs:
            if self._recorder.log:
                self._recorder.log.problem(self._problem, self._tolerances, pipeline.note)
            if self._guess is not None:
                warm = pipeline.carry(precision, Point._make(map(precision.array, self._guess)))
        with limit_threads(self._settings.linear.threads):
            resumed, before = self._carried is not None, self._least_error(precision)
            status = self._attempt(loop, last, warm, "climbing to " if self._rungs else "")
            if status in _STALLS and (
                (warm is not None and not self._reached(precision))
                or (resumed and not 10 * self._least_error(precision) < before)
            ):
                self._carried = None
                status = self._attempt(loop, last, None, "starting afresh in ")
        return status

    def _attempt(self, loop: Loop, last: bool, warm: Point | None, reason: str) -> Status:
        recorder, precision = self._recorder, loop.data.precision
        began, first = perf_counter(), recorder.iterations
        recorder.begin(self._workspace.pipeline, precision)
        if recorder.log:
            recorder.log.rung(loop.kkt.linear, reason)
        tolerances = self._tolerances.rounded(precision)
        safe = self._settings.tolerances.termination == "safe"
        monitor = Monitor(precision, tolerances, safe, last, recorder, self._confirm)
        status = Status.INTERRUPTED
        try:
            loop.kkt.linear.reset()
            if self._carried is None:
                loop.start(warm)
            else:
                loop.point.all[:] = precision.convert(*self._carried)
            status = loop.run(monitor)
        except ArithmeticError:
            if recorder.in_callback:
                raise
            status = Status.NUMERICAL_ERROR
        finally:
            self._keep(monitor.best, status, precision)
            count, seconds = recorder.iterations - first, perf_counter() - began
            self._rungs.append(Rung(precision.name, count, seconds, status.value))
        self._carried = None if monitor.sound is None else (monitor.sound, precision)
        if status in _STALLS:
            # A certificate may have met its tolerance while it was being followed further.
            return self._passing(self._tolerances) or status
        return status

    def _keep(self, found: dict[Status, Candidate], status: Status, precision: Precision) -> None:
        """Keep the better point, and only this run's certificates: it has seen the most."""
        known, point = self._best.get(Status.SOLVED), found.get(Status.SOLVED)
        if point is not None:
            self._best = dict(found)
            if (
                known
                and status is not Status.SOLVED
                and precision.scalar(known.error) < point.error
            ):
                self._best[Status.SOLVED] = known

    def _least_error(self, precision: Precision) -> Scalar:
        errors = [precision.scalar(candidate.error) for candidate in self._best.values()]
        return min(errors, default=math.inf)

    def _reached(self, precision: Precision) -> bool:
        """Whether the solve is as far as ``precision`` can be expected to take it."""
        return self._least_error(precision) < precision.eps_power(1, 2)

    def _confirm(self, candidate: Candidate) -> Candidate:
        return confirmed(self._problem, self._workspace.pipeline, self._settings, candidate)

    def _passing(self, tolerances: Tolerances) -> Status | None:
        """The kind of answer whose best iterate meets ``tolerances``; a certificate first."""
        for outcome in (Status.PRIMAL_INFEASIBLE, Status.DUAL_INFEASIBLE, Status.SOLVED):
            if (candidate := self._best.get(outcome)) is None:
                continue
            rounded = tolerances.rounded(candidate.precision)
            if candidate.meets(rounded):
                self._best[outcome] = candidate = self._confirm(candidate)
                if candidate.meets(rounded):
                    return outcome
        return None

    def _as_floats(self, answer: Candidate, tolerances: Tolerances | None) -> Candidate:
        """After a rescue, the answer in float64 if it passes so too: the user expects floats."""
        automatic = not self._settings.run.precision
        if answer.precision == FLOAT64 or not automatic or self._digits > FLOAT64_DIGITS:
            return answer
        v = FLOAT64.convert(answer.v, answer.precision)
        measures = self._workspace.loop(FLOAT64).residuals.measure(v)
        rounded = self._confirm(candidate_of(answer.outcome, v, measures, FLOAT64))
        return (
            rounded if tolerances is None or rounded.meets(tolerances.rounded(FLOAT64)) else answer
        )

    def _finish(self, status: Status) -> Solution:
        outcome: Status | None = status
        tolerances = self._tolerances
        if not status.conclusive:
            tolerances = Tolerances._make([tolerances.reduced] * 4)
            outcome = None if status is Status.INTERRUPTED else self._passing(tolerances)
            status = Status(f"almost_{outcome}") if outcome else status
        if answer := self._best.get(outcome or Status.SOLVED):
            linear = self._workspace.loop(answer.precision).kkt.linear
            answer = self._as_floats(answer, tolerances if outcome else None)
            solution = as_solution(self._problem, self._workspace.pipeline, status, answer, linear)
        else:
            solution = without_iterate(self._problem, self._first, status)
        recorder = self._recorder
        solution.iterations, solution.history = recorder.iterations, recorder.history
        solution.rungs, solution.solve_time = self._rungs, perf_counter() - recorder.started
        solution.times = self._times | {"other": solution.solve_time - sum(self._times.values())}
        if recorder.log:
            recorder.log.result(solution)
        return solution


def _is_interrupt(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None
