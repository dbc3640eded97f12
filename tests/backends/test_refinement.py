"""Regularisation and refinement around a backend."""

import numpy as np
import pytest
from backends.matrices import pattern_of, random_kkt

from anycone.backends.refinement.settings import LinearSettings
from anycone.backends.refinement.solver import RefinedSolver
from anycone.precision import FLOAT64, get_precision


def refined(matrix, precision=FLOAT64, **settings):
    pattern, values = pattern_of(matrix)
    solver = RefinedSolver(pattern, precision, LinearSettings(**settings))
    assert solver.factor(precision.array(values))
    return solver


def solution(solver, rhs, tolerance):
    precision = solver.precision
    rhs, tolerance = precision.array(rhs)[None], precision.scalar(tolerance)
    out = rhs.copy()
    assert solver.solve(rhs, out, (tolerance, tolerance))
    return precision.floats(out[0])


def test_the_published_regularisation_is_fixed():
    solver = refined(np.diag([1e24, -1.0]), refinement="paper")
    assert solver.regularization == 1e-8 + 2.0**-104 * 1e24
    assert not solver.stiffen()
    assert refined(np.eye(2), refinement="paper", regularization=1e-3).regularization == 1e-3
    wide = refined(np.eye(2), get_precision("dd"), refinement="paper")
    assert float(wide.regularization) == pytest.approx(1e-8 * 2.0**-26, rel=1e-9, abs=0)


@pytest.mark.parametrize(("pivot", "passes"), [(1.0, 1), (1e-5, 3), (5e-8, 10), (3e-8, 1)])
def test_the_published_refinement_ignores_the_tolerance(pivot, passes):
    # Every pass multiplies the residual by δ / (pivot + δ).
    solver = refined(np.diag([pivot]), refinement="paper")
    solution(solver, [1.0], 0.5)
    assert solver.passes == passes
    left = (1e-8 / (pivot + 1e-8)) ** (passes + 1)
    assert solver.residual_norm == pytest.approx(left, rel=1e-6, abs=1e-15)


def test_the_residual_norm_is_that_of_the_answer():
    matrix, rhs = random_kkt(20, 12, 0.2), np.arange(32.0)
    solver = refined(matrix, regularization=1e-2)
    x = solution(solver, rhs, 1e-6)
    assert solver.residual_norm == pytest.approx(abs(rhs - matrix @ x).max() / 31, rel=1e-4)
    first = solver.passes
    solution(solver, rhs, 1e-6)
    assert solver.passes == 2 * first > 0


@pytest.mark.parametrize(("backend", "limited"), [("lapack", True), ("native", False)])
def test_only_a_narrow_factor_that_keeps_missing_is_the_limit(backend, limited):
    matrix, dd = random_kkt(6, 4, 0.5), get_precision("dd")
    solver = refined(matrix, dd, backend=backend, refinement="none")
    for tolerance, expected in ((1e-3, False), (1e-40, False), (1e-40, limited)):
        solver.factor(dd.array(pattern_of(matrix)[1]))
        solution(solver, np.arange(10.0), tolerance)
        assert solver.limited == expected
    solver.reset()
    assert not solver.limited
