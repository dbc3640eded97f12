"""No wrong status on models that people write, in any units and on the edge of feasibility."""

import math
from fractions import Fraction

import numpy as np
import pytest
from known import assert_solved, planted

import anycone as ac
from support import exact, needs

needs("cvxpy")
import cvxpy as cp  # noqa: E402
import models  # noqa: E402

from anycone.cvxpy import AnyCone, to_problem  # noqa: E402

UNITS = (1e-6, 1e-3, 1, 1e3, 1e6, 1e9)
STATUSES = {models.INFEASIBLE: "primal_infeasible", models.UNBOUNDED: "dual_infeasible"}


def by_name(functions):
    return pytest.mark.parametrize("model", functions, ids=lambda function: function.__name__)


def solved(objective, constraints=(), **settings):
    return ac.solve(to_problem(cp.Problem(objective, list(constraints))), **settings)


def assert_answer(objective, constraints, answer):
    solution = solved(objective, constraints)
    # Where the last bits of the data decide, the rule may leave the question open, and says so.
    prefix = "almost_" if "owe their existence to the rounding" in solution.message else ""
    assert solution.status == prefix + STATUSES.get(answer, "solved"), solution.message
    if answer not in STATUSES:
        assert float(solution.objective) == pytest.approx(answer, rel=1e-5, abs=1e-10)


@by_name(models.FAMILIES)
def test_a_model_in_every_unit(model):
    for seed, unit in enumerate(UNITS):
        assert_answer(*model(np.random.default_rng(seed), unit))


@by_name(models.EDGES)
@pytest.mark.parametrize("margin", [1e-6, 0, -1e-6])
def test_a_model_on_the_edge_of_feasibility(model, margin):
    for seed, unit in enumerate(UNITS):
        assert_answer(*models.at_margin(model, np.random.default_rng(seed), unit, margin))


def rescaled(problem, rng):
    """Other units for each variable, for each row or curved cone, and for the objective."""
    columns, cost = 10 ** rng.uniform(-4, 4, problem.n), 10 ** rng.uniform(-4, 4)
    rows, stop = 10 ** rng.uniform(-4, 4, problem.m), 0
    for cone in problem.cones:
        first, stop = stop, stop + cone.dim
        if not cone.separable:
            rows[first:stop] = rows[first]
    P, A = problem.P.toarray() * np.outer(columns, columns), problem.A.toarray()
    data = cost * P, cost * columns * problem.q, A * np.outer(rows, columns), rows * problem.b
    return ac.Problem(*data, problem.cones, assume_convex=True)


@by_name(models.FAMILIES + models.EDGES)
def test_rescaling_changes_no_status(model):
    rng = np.random.default_rng(7)
    for margin in (1e-3, -1e-3) if model in models.EDGES else (None,):
        parts = model(rng, 1) if margin is None else models.at_margin(model, rng, 1, margin)
        problem = to_problem(cp.Problem(*parts[:2]))
        assert ac.solve(rescaled(problem, rng)).status == ac.solve(problem).status


@pytest.mark.parametrize("exponent", [36, 100, 150])
def test_a_huge_solution_is_found(exponent):
    x = cp.Variable()
    assert_answer(cp.Minimize(x), [cp.log(x) >= exponent], math.exp(exponent))


@pytest.mark.parametrize("steps", [35, 60])
def test_an_unstable_plant_is_feasible_over_any_horizon(steps):
    """The state only grows, so the best input is -0.9 throughout."""
    x, u = cp.Variable(steps + 1), cp.Variable(steps)
    constraints = [x[0] == 9.1, x[1:] == 2.7 * x[:-1] + u, cp.abs(u) <= 0.9]
    states = 0.9 / 1.7 + (9.1 - 0.9 / 1.7) * 2.7 ** np.arange(steps + 1)
    assert_answer(cp.Minimize(cp.sum_squares(x)), constraints, states @ states)


@pytest.mark.parametrize("gap", [2.0**-39, 1e-13, Fraction(1, 10**20), Fraction(1, 10**40)])
def test_a_thin_wedge_is_feasible(gap):
    """y ≥ x + 1 and y ≤ (1 + gap)·x meet at x = 1/gap."""
    A = [[1, -1], [-1 - gap, 1]]
    problem = ac.Problem(None, [1, 0], A, [-1, 0], [ac.NonnegativeCone(2)])
    assert_solved(ac.solve(problem), 1 / (Fraction(1 + gap) - 1))


@pytest.mark.parametrize("k", [10**4, 10**8, 10**11])
def test_whole_numbers_that_nearly_cancel(k):
    """The matrix has determinant one."""
    A = [[-k, k - 1], [k + 1, -k]]
    assert_solved(ac.solve(ac.Problem(None, [1, 0], A, [-1, 0], [ac.NonnegativeCone(2)])), k)


def test_rounded_data_is_taken_as_stated_only_on_request():
    """0.1 + 0.2 is above 0.3 in floats."""
    A, cones = [[-1, 0], [0, -1], [1, 1]], [ac.NonnegativeCone(3)]
    problem = ac.Problem(None, [1, 1], A, [-0.1, -0.2, 0.3], cones)
    assert_solved(ac.solve(problem), 0.3)
    assert ac.solve(problem, tol=1e-25).status == "primal_infeasible"
    decimal = ac.Problem(None, [1, 1], A, ["-0.1", "-0.2", "0.3"], cones)
    assert abs(exact(ac.solve(decimal, tol=1e-25).objective) - Fraction(3, 10)) < 1e-24


def test_a_lost_single_point_says_so():
    messages = set()
    for seed in range(6):
        objective, constraints, _ = models.second_stage(np.random.default_rng(seed), 1, 0)
        messages.add(solved(objective, constraints).message)
    assert any("rounding of the data" in message for message in messages)


def test_unbounded_with_no_ray_says_so():
    with pytest.raises(cp.SolverError, match="unbounded with no ray"):
        cp.Problem(cp.Maximize(cp.log(cp.Variable()))).solve(solver=AnyCone())


def test_infeasible_only_in_the_limit_is_left_open():
    solution = solved(cp.Minimize(0), [cp.bmat([[cp.Variable(), 1], [1, 0]]) >> 0])
    assert solution.status in ("almost_primal_infeasible", "insufficient_progress")


def test_cvxpy_finds_the_solver_by_name():
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(-x), [x >= 2])
    assert problem.solve(solver="anycone") == pytest.approx(-2)
    assert problem.solve(solver_path=[("ANYCONE", {"precision": "dd"})]) == pytest.approx(-2)
    assert problem.solver_stats.extra_stats.precision == "dd"
    problem.solve()
    assert problem.solver_stats.solver_name != "ANYCONE"


def test_what_cvxpy_accepts_as_convex_is_not_refused():
    (P, q, A, b), optimum = planted([ac.NonnegativeCone(12)], 5, 0, rank=2)
    x, rounded = cp.Variable(6), P.round(7)
    assert np.linalg.eigvalsh(rounded)[0] < -1e-9
    objective = cp.Minimize(cp.quad_form(x, rounded, assume_PSD=True) / 2 + q @ x)
    value = cp.Problem(objective, [A @ x <= b]).solve(solver=AnyCone())
    assert value == pytest.approx(optimum, rel=1e-5)
