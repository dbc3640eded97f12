"""What an answer claims, from any of the forms that ``verify`` accepts."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from anycone.precision.errors import InputError
from anycone.precision.exact import rational, refuse_masked
from anycone.verification.data import Data
from anycone.verification.numbers import Rationals, as_array, rationals
from anycone.verification.statuses import NO_OPTIMUM, UNBOUNDED, read_status

_FIELDS = ("x", "s", "z", "status", "objective", "obj_val", "x_digits")
_FEW_DIGITS = range(4, 15)
_INFEASIBLE = {
    "primal_infeasible": "primal",
    "dual_infeasible": "dual",
    UNBOUNDED: "dual",
    NO_OPTIMUM: "either",
}


class Vectors(NamedTuple):
    """x, s and z in rationals; None where one is missing or not finite."""

    x: Rationals | None = None
    s: Rationals | None = None
    z: Rationals | None = None


class Claim(NamedTuple):
    """An answer. ``objective`` is in the problem's own sense, with its constant."""

    status: str | None = None
    objective: Any = None
    vectors: Vectors = Vectors()
    flaw: str | None = None
    """What keeps the answer from being confirmed, whatever is proved."""
    x_digits: int | None = None
    """The few digits that its file prints of x, which is then judged no more finely."""
    feasible: bool = False
    """Whether it has a point that is not among ``vectors``, and was found feasible."""

    @property
    def outcome(self) -> str:
        """The status, at whatever accuracy."""
        return (self.status or "").removeprefix("almost_")

    @property
    def infeasible(self) -> str | None:
        """``primal``, ``dual`` or ``either``, if that problem is said to have no feasible point."""
        return _INFEASIBLE.get(self.outcome)


def exact_vectors(data: Data, x: Any, s: Any, z: Any) -> Vectors:
    """The given vectors as rationals, with their sizes checked."""
    return Vectors(
        exact_vector("x", x, data.n, "variables"),
        exact_vector("s", s, data.m, "rows", data.linear["free"]),
        exact_vector("z", z, data.m, "rows"),
    )


def read_claim(data: Data, answer: Any, keywords: Mapping[str, Any]) -> Claim:
    """The claim of a Solution, a solution file, another solver's result or plain vectors."""
    if isinstance(answer, Claim):
        return answer
    if isinstance(answer, str | os.PathLike):
        from anycone.formats.answers import read_answer
        from anycone.formats.files import blaming

        fields = read_answer(answer, data.problem)
        with blaming(answer):
            return read_claim(data, fields, keywords)
    fields = _fields(answer)
    for name, value in keywords.items():
        if value is not None and fields.get(name) is not None:
            raise InputError(f"{name} is given twice: in the solution and as a keyword")
        if value is not None:
            fields[name] = value
    status, objective = fields.get("status"), fields.get("objective")
    if objective is not None:
        objective = _number("objective", objective)
    elif fields.get("obj_val") is not None:
        objective = _number("obj_val", fields["obj_val"])
        if not isinstance(objective, float):
            objective = data.statement.sense * objective + data.statement.constant
    vectors = exact_vectors(data, fields.get("x"), fields.get("s"), fields.get("z"))
    claim = Claim(None if status is None else read_status(status), objective, vectors)
    if vectors.x is not None and fields.get("x_digits") in _FEW_DIGITS:
        claim = claim._replace(x_digits=int(fields["x_digits"]))
    if claim.infeasible:
        return claim._replace(objective=None)
    if isinstance(objective, float):
        return claim._replace(objective=None, flaw=f"the claimed objective is {objective}")
    # The slack of a bound past the range of its precision overflows in a right answer.
    for name in "xz" if any(b > 1e38 for b in data.b) else "xsz":
        if fields.get(name) is not None and getattr(vectors, name) is None:
            return claim._replace(flaw=f"the given {name} holds NaN or an infinity")
    return claim


def _fields(answer: Any) -> dict[str, Any]:
    if answer is None:
        return {}
    if isinstance(answer, Mapping) or hasattr(answer, "x"):
        return _named_fields(answer)
    if not isinstance(answer, tuple | list | np.ndarray):
        raise InputError(
            "expected a Solution, the path of its file, a Clarabel result, (x, z) or a dict, "
            f"not {type(answer).__name__}"
        )
    if isinstance(answer, np.ndarray) or not any(v is None or np.ndim(v) for v in answer):
        return {"x": answer}
    if len(answer) not in (2, 3):
        raise InputError(f"expected (x, z) or (x, s, z), but there are {len(answer)} vectors")
    return dict(zip("xz" if len(answer) == 2 else "xsz", answer, strict=True))


def _named_fields(answer: Any) -> dict[str, Any]:
    def get(source: Any, name: str) -> Any:
        if not isinstance(source, Mapping):
            return getattr(source, name, None)
        found = (value for key, value in source.items() if str(key).lower() == name)
        return source[name] if name in source else next(found, None) if len(name) > 1 else None

    if isinstance(answer, Mapping) and not any(name in answer for name in _FIELDS):
        raise InputError(f"a solution's keys are x, s, z, status and objective: {[*answer][:5]}")
    fields = {name: get(answer, name) for name in _FIELDS}
    if fields["status"] is None:
        fields["status"] = get(get(answer, "info"), "status")  # SCS and OSQP keep it there.
    elif isinstance(fields["status"], int) and get(answer, "success"):
        fields["status"] = "solved"  # SciPy's numbers mean something else in each of its solvers.
    return fields


def _number(name: str, value: Any) -> Any:
    try:
        return rational(value[()] if isinstance(value, np.ndarray) else value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def exact_vector(
    name: str, given: Any, size: int, unit: str, ignored: Any = None
) -> Rationals | None:
    """One vector in rationals, with its ``ignored`` entries zero; None if missing or not finite."""
    if given is None:
        return None
    try:
        refuse_masked(given)
        if isinstance(given, np.ndarray) and given.dtype == np.float64 and given.shape == (size,):
            given = given if ignored is None else np.where(ignored, 0, given)
            return rationals(given) if np.isfinite(given).all() else None
        entries = np.array(given, dtype=object)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if sum(extent != 1 for extent in entries.shape) > 1:
        raise InputError(f"{name} must be a vector, but its shape is {entries.shape}")
    if entries.size != size:
        raise InputError(f"{name} has {entries.size} entries, but the problem has {size} {unit}")
    entries = entries.ravel()
    if ignored is not None:
        entries[ignored] = 0
    try:
        exact = [*map(rational, entries)]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return None if any(isinstance(a, float) for a in exact) else as_array(exact)
