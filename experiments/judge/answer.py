"""What any solver, ours or a peer, is asked for and what it hands back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from anycone.precision.exact import nearest_float

DEFAULT_TOL = 1e-8


class Unsupported(Exception):
    """The solver is not made for this kind of problem, which is no failure."""


class Request(NamedTuple):
    """``tol`` is None for the solver's default. ``folder`` takes scratch files."""

    tol: Any
    time_limit: float
    memory_limit: float
    threads: int
    folder: str

    @property
    def float_tol(self) -> float:
        """The tolerance for a peer, which takes it as a float."""
        return max(nearest_float(self.tol or DEFAULT_TOL), 1e-300)


class Answer(NamedTuple):
    """A solver's claim, as a ``Status`` string, and its evidence in the problem's own rows.

    A vector that the solver does not give is None. Entries are floats, or, when ``bits`` is past
    53, numbers or numerals whose ``str`` has all their digits. ``tol`` is what it aimed for.
    """

    status: str
    x: Any = None
    s: Any = None
    z: Any = None
    iterations: int | None = None
    tol: Any = DEFAULT_TOL
    bits: int = 53
    details: dict[str, Any] | None = None


class Run(NamedTuple):
    """``solve`` is the timed part, set-up included; ``answer`` translates what it returned."""

    solve: Callable[[], Any]
    answer: Callable[[Any], Answer]
