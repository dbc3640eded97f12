"""What an answer claims, from any of the forms that ``verify`` accepts."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from anycone.precision.errors import InputError
from anycone.precision.exact import rational
from anycone.problem import Problem
from anycone.verification.checker.statement import Rationals


class Vectors(NamedTuple):
    """x, s and z in rationals; None where one is missing or not finite."""

    x: Rationals | None = None
    s: Rationals | None = None
    z: Rationals | None = None


class Claim(NamedTuple):
    """An answer. ``objective`` is in the problem's own sense, with its constant."""

    status: str | None
    objective: Any
    vectors: Vectors

    @property
    def infeasible(self) -> str | None:
        """``primal`` or ``dual``, if the claim is that this problem has no feasible point."""
        match = re.fullmatch(r"(?:almost_)?(primal|dual)_infeasible", self.status or "")
        return match[1] if match else None


def require_problem(problem: Any) -> Problem:
    """The argument, or an InputError if it is not a Problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {type(problem).__name__}")
    return problem


def exact_vectors(problem: Problem, x: Any, s: Any, z: Any) -> Vectors:
    """The given vectors as rationals, with their sizes checked."""
    return Vectors(
        _vector("x", x, problem.n, "variables", None),
        _vector("s", s, problem.m, "rows", problem.vacuous_rows),
        _vector("z", z, problem.m, "rows", None),
    )


def read_claim(problem: Problem, answer: Any, keywords: Mapping[str, Any]) -> Claim:
    """The claim of a Solution, a saved one, a Clarabel result or plain vectors."""
    if isinstance(answer, str | os.PathLike):
        from anycone.formats import read_solution

        answer = read_solution(answer)
    fields = _fields(answer)
    for name, value in keywords.items():
        if value is not None and fields.get(name) is not None:
            raise InputError(f"{name} is given twice: in the solution and as a keyword")
        if value is not None:
            fields[name] = value
    vectors = exact_vectors(problem, fields.get("x"), fields.get("s"), fields.get("z"))
    status, objective = fields.get("status"), _finite(fields.get("objective"))
    if status is not None:
        status = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(status).rpartition(".")[2]).lower()
    if (value := _finite(fields.get("obj_val"))) is not None:
        objective = problem.sense * value + problem.constant
    claim = Claim(status, objective, vectors)
    return claim._replace(objective=None) if claim.infeasible else claim


def _fields(answer: Any) -> dict[str, Any]:
    names = ("x", "s", "z", "status", "objective", "obj_val")
    if answer is None:
        return {}
    if isinstance(answer, Mapping):
        if not any(name in answer for name in names):
            raise InputError(
                f"a solution's keys are x, s, z, status and objective: {[*answer][:5]}"
            )
        return {name: answer.get(name) for name in names}
    if hasattr(answer, "x"):
        return {name: getattr(answer, name, None) for name in names}
    if not isinstance(answer, tuple | list | np.ndarray):
        raise InputError(
            "expected a Solution, the path of a saved one, a Clarabel result, (x, z) or a dict, "
            f"not {type(answer).__name__}"
        )
    if isinstance(answer, np.ndarray) or not any(v is None or np.ndim(v) for v in answer):
        return {"x": answer}
    if len(answer) not in (2, 3):
        raise InputError(f"expected (x, z) or (x, s, z), but there are {len(answer)} vectors")
    return dict(zip("xz" if len(answer) == 2 else "xsz", answer, strict=True))


def _finite(value: Any) -> Any:
    exact = None if value is None else rational(value)
    return None if isinstance(exact, float) else exact


def _vector(name: str, given: Any, size: int, unit: str, ignored: Any) -> Rationals | None:
    if given is None:
        return None
    entries = np.array(given, dtype=object)
    if sum(extent != 1 for extent in entries.shape) > 1:
        raise InputError(f"{name} must be a vector, but its shape is {entries.shape}")
    if entries.size != size:
        raise InputError(f"{name} has {entries.size} entries, but the problem has {size} {unit}")
    entries = entries.ravel()
    if ignored is not None:
        entries[ignored] = 0
    try:
        exact = [rational(entry) for entry in entries]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return None if any(isinstance(a, float) for a in exact) else np.fromiter(exact, object, size)
