"""Proofs about an answer, ours or another solver's.

A search proposes rational witnesses. Only ``checker`` turns them into bounds.
"""

from __future__ import annotations

import math
import os
from typing import Any

from anycone.precision.errors import InputError
from anycone.precision.exact import nearest_float, rational
from anycone.problem import Problem
from anycone.verification.checker.bounds import Checker
from anycone.verification.checker.statement import Statement
from anycone.verification.claim import Claim, read_claim, require_problem
from anycone.verification.measurement import Measurement, Misfit, measure, measure_vectors
from anycone.verification.proof_file import read_proof
from anycone.verification.report import Report

__all__ = ["Measurement", "Misfit", "Report", "check_proof", "measure", "verify"]


def verify(
    problem: Problem,
    solution: Any = None,
    *,
    x: Any = None,
    s: Any = None,
    z: Any = None,
    tol: Any = "1e-5",
    time_limit: float | None = 120,
) -> Report:
    """Prove bounds on the optimal value of ``problem`` as stated, and judge an answer by them.

    ``solution`` is a Solution, the path of a saved one, a Clarabel result, ``(x, z)``,
    ``(x, s, z)``, a vector x, or a dict with some of x, s, z, status and objective. A claimed
    objective v is right if it is within ``tol``·max(1, |v|) of the optimal value. The search for
    a proof, which may solve the problem again, stops after about ``time_limit`` seconds.
    """
    from anycone.verification.search.driver import Search
    from anycone.verification.search.ledger import Clock, Ledger

    tolerance = _tolerance(tol)
    seconds = math.inf if time_limit is None else nearest_float(time_limit)
    if not seconds >= 0:
        raise InputError(f"time_limit must be None or at least 0, not {time_limit!r}")
    clock, data = Clock(seconds), Statement(require_problem(problem))
    claim = read_claim(problem, solution, {"x": x, "s": s, "z": z})
    measured, ledger = _measured(data, claim), Ledger(data, clock)
    search = Search(ledger, claim, measured, tolerance)
    search.run()
    clock.deadline = math.inf
    findings = ledger.checker.check(ledger.witnesses)
    return Report(data, findings, claim, measured, tolerance, search.obstacles())


def check_proof(problem: Problem, path: str | os.PathLike[str]) -> Report:
    """Check a proof written by ``Report.save``, without solving.

    The report holds what the file's witnesses prove about this problem, and nothing else.
    """
    data = Statement(require_problem(problem))
    witnesses, claim, tol = read_proof(path, data)
    missing = {role: f"the proof holds no feasible {role} point" for role in ("primal", "dual")}
    findings = Checker(data).check(witnesses)
    return Report(data, findings, claim, _measured(data, claim), _tolerance(tol), missing)


def _tolerance(tol: Any) -> Any:
    value = rational(tol)
    if not 0 < value < 1:
        raise InputError(f"tol must lie between 0 and 1, not {tol!s:.40}")
    return value


def _measured(data: Statement, claim: Claim) -> Measurement:
    return measure_vectors(data, claim.vectors, claim.infeasible)
