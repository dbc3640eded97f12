"""The epigraph form of a quadratic objective, which solvers of linear conic programs need."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from anycone.cones.second_order import SecondOrderCone
from anycone.precision.errors import InputError
from anycone.problem import Problem

SHIFTS = (0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-11, 1e-10)
"""Shares of its own diagonal that are added in turn to a singular P, until it factors."""


def epigraph(problem: Problem) -> Problem:
    """The problem in (x, t): min t + q'x, with ½x'Px ≤ t as ‖(t - ½, Rx)‖ ≤ t + ½ and R'R = P.

    The data are rounded to float64. A problem with a linear objective is returned as it is.
    """
    if not problem.P.count_nonzero():
        return problem
    R = _square_root(problem.P)
    A = sp.block_array([[problem.A, None], [None, -np.ones((2, 1))], [-R, None]], format="csc")
    return Problem(
        None,
        np.append(problem.q, 1),
        A,
        np.concatenate([problem.b, [0.5, -0.5], np.zeros(R.shape[0])]),
        [*problem.cones, SecondOrderCone(2 + R.shape[0])],
        constant=problem.constant,
        sense=problem.sense,
        name=problem.name,
    )


def _square_root(upper: Any) -> Any:
    """A sparse R with R'R = P, from the upper triangle of P."""
    import qdldl

    used = np.flatnonzero(upper.diagonal() > 0)
    block, pick = upper[used][:, used], sp.eye_array(upper.shape[0], format="csr")[used]
    for shift in SHIFTS if len(used) else ():
        shifted = sp.csc_matrix(block + sp.diags_array(shift * block.diagonal()))
        try:
            L, pivots, order = qdldl.Solver(shifted, upper=True).factors()
        except (ValueError, RuntimeError):
            continue
        if (pivots > 0).all():
            return sp.diags_array(np.sqrt(pivots)) @ (L.T + sp.eye_array(len(used))) @ pick[order]
    raise InputError("P is slightly indefinite, so it has no square root and no epigraph form")
