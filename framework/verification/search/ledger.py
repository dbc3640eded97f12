"""What every part of the search shares: the clock, the solver and the best witnesses so far."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from anycone.precision.errors import TooLargeError
from anycone.problem import Problem
from anycone.verification.checker.bounds import Checker, Rejected, Witness
from anycone.verification.checker.statement import Statement
from anycone.verification.claim import Claim, read_claim


class OutOfTime(Exception):
    """The time for this part of the search is spent."""


class Clock:
    """A deadline, and solves that keep to it."""

    def __init__(self, seconds: float) -> None:
        self.deadline = time.monotonic() + seconds
        self.ran_out = False

    def tick(self) -> None:
        """Raise OutOfTime after the deadline."""
        if time.monotonic() >= self.deadline:
            self.ran_out = True
            raise OutOfTime

    @contextmanager
    def share(self, part: float) -> Iterator[None]:
        """Run a block on this part of the time left, and go on after it if that is too little."""
        deadline, now = self.deadline, time.monotonic()
        self.deadline = min(deadline, now + part * (deadline - now))
        try:
            yield
        except OutOfTime:
            pass
        finally:
            self.deadline = deadline

    def solve(self, problem: Problem, tol: Any, precision: Any = "auto") -> Claim:
        """The solver's answer. It is a guess like any other: nothing rests on it."""
        from anycone.solver import solve

        self.tick()
        left = max(self.deadline - time.monotonic(), 1e-3)
        limit = {"time_limit": left} if left < math.inf else {}
        try:
            solution = solve(problem, tol=tol, precision=precision, **limit)
        except TooLargeError:
            solution = None
        if solution is not None and solution.status == "interrupted":
            raise KeyboardInterrupt
        self.tick()
        return read_claim(problem, solution, {})


class Ledger:
    """Keeps, for each role, the best witness that the checker has passed."""

    def __init__(self, statement: Statement, clock: Clock) -> None:
        self.statement, self.clock = statement, clock
        self.checker = Checker(statement, clock.tick)
        self.witnesses: dict[str, Witness] = {}
        self.values: dict[str, Any] = {}

    def offer(self, role: str, witness: Witness) -> bool:
        """Whether the witness is valid. It is kept if it is the best in its role."""
        try:
            value = self.checker.tests[role](witness)
        except Rejected:
            return False
        best = self.values.get(role)
        if best is None or (value < best if role == "primal" else value > best):
            self.witnesses[role], self.values[role] = witness, value
        return True

    @property
    def width(self) -> Any:
        """The distance between the bounds."""
        if "primal" in self.values and "dual" in self.values:
            return self.values["primal"] - self.values["dual"]
        return math.inf
