"""Lists of ``name value``, as Gurobi, SCIP and MIPLIB write them."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

from anycone.formats.answers.lines import Line, by_name, columns_of
from anycone.precision.errors import InputError

if TYPE_CHECKING:
    from anycone.problem import Problem

_OBJECTIVE = re.compile(r"(?:#\s*objective\s+value\s*=|objective\s+value\s*:|=obj=)\s*(\S+)", re.I)
_COST = re.compile(r"\(obj:[^)]*\)\s*$", re.I)
_ADDED = re.compile(r"MPS_Rg.*|qmatrixvar|quadobjvar")
"""Variables that Gurobi adds for a ranged row, and SCIP for a quadratic objective."""


def read(lines: list[Line], problem: Problem) -> dict[str, Any]:
    """x, and the objective and the status where the file has them."""
    found: dict[str, Any] = {}
    entries, known, has_point = [], columns_of(problem), True
    for line in lines:
        words = _COST.sub("", line.text).split()
        if match := _OBJECTIVE.match(line.text.strip()):
            found["objective"] = line.number(match[1])
        elif (status := line.after("solution status:")) is not None:
            # SCIP writes a stop as "solving was interrupted [time limit reached]" in some places.
            found["status"] = status.rpartition("[")[2].rstrip("]")
        elif line.after("=infeas=") is not None:
            found["status"], has_point = "infeasible", False
        elif line.after("no solution available") is not None:
            has_point = False
        elif line.words[0].startswith("#") and line.words[0] not in known:
            continue
        elif len(words) < 2 or (len(words) > 2 and " ".join(words[:-1]) not in known):
            raise line.error(
                "expected a variable's name and its value; anycone reads the solution files of "
                "HiGHS, CSDP, SDPA, Gurobi and SCIP, and JSON"
            )
        elif words[0] in known or not _ADDED.fullmatch(words[0]):
            entries.append((line, " ".join(words[:-1]), words[-1]))
    if entries or (has_point and "objective" in found):
        found["x"] = by_name(entries, problem)
        # Gurobi's LP files hold the objective's constant as this variable, and its lists do not.
        listed = any(name == "Constant" for _, name, _ in entries)
        if "Constant" in known and "Constant.fixed" in (problem.row_names or ()) and not listed:
            found["x"][known["Constant"]] = 1
    if not found:
        raise InputError("the file holds neither a solution nor a status")
    return found
