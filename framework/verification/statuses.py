"""Other solvers' words for a status, in ours."""

from __future__ import annotations

import re
from typing import Any

from anycone.precision.errors import InputError

UNBOUNDED, NO_OPTIMUM = "unbounded", "infeasible_or_unbounded"
"""Two claims that no status of ours makes: a ray with a feasible point, and either certificate."""

_OUTCOMES = {
    "solved": ("optimal", "optimal_solution_found", "optimum", "success", "locally_solved"),
    "primal_infeasible": ("infeasible", "primal_infeasibility", "prim_infeas_cer"),
    "dual_infeasible": ("dual_infeasibility", "dual_infeas_cer"),
    UNBOUNDED: ("primal_unbounded",),
    NO_OPTIMUM: (
        "unbounded_or_infeasible",
        "primal_infeasible_or_unbounded",
        "inf_or_unbd",
        "inforunbd",
    ),
}
_STOPS = {
    "max_iterations": (
        "max_iter",
        "max_iter_reached",
        "iteration_limit",
        "maximum_iterations_reached",
    ),
    "time_limit": ("max_time", "timelimit", "run_time_limit_reached"),
    "insufficient_progress": ("slow_progress", "suboptimal", "unsolved"),
    "numerical_error": ("solver_error", "numerics"),
    "interrupted": ("callback_terminated", "user_limit", "user_interrupt", "interrupted_by_user"),
}
_WORDS = {word: ours for ours, words in (_OUTCOMES | _STOPS).items() for word in (ours, *words)}
_REDUCED = re.compile(r"(?:almost|near|nearly)_(.*)|(.*?)_inaccurate(?:_.*)?")


def read_status(given: Any) -> str:
    """Our word for a status that is a string or a member of an enumeration."""
    text = re.sub(r"^(?:\w+\.)?(?:k(?=[A-Z])|PIQP_|OSQP_)?", "", str(getattr(given, "name", given)))
    word = "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))).lower()
    if word in _WORDS or (word := word.removesuffix("_reached")) in _WORDS:
        return _WORDS[word]
    if (match := _REDUCED.fullmatch(word)) and (
        ours := _WORDS.get(match[1] or match[2])
    ) in _OUTCOMES:
        return f"almost_{ours}"
    raise InputError(
        f"the status {given!r:.40} is not understood; use optimal, infeasible, unbounded or one of "
        "anycone's statuses, or leave it out"
    )
