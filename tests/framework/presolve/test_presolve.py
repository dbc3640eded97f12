"""Each reduction, and random problems that are full of them, against planted answers."""

from fractions import Fraction
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from known import assert_infeasible, assert_optimal, assert_solved, assert_unbounded

import anycone as ac
from anycone.precision import FLOAT64
from anycone.transforms.pipeline import Pipeline
from support import exact

TENTH, TINY = Fraction(1, 10), Fraction(1, 10**30)
solve, Solver = partial(ac.solve, presolve=True), partial(ac.Solver, presolve=True)


def linear(q, equal=(), below=(), P=None):
    """Each row is its coefficients and then its right-hand side."""
    rows = np.array([*equal, *below], dtype=object)
    cones = [ac.ZeroCone(len(equal)), ac.NonnegativeCone(len(below))]
    return ac.Problem(P, q, rows[:, :-1], rows[:, -1], cones)


def left(problem, **settings):
    """The variables and rows that the loop sees."""
    data = Pipeline(problem, Solver(problem, **settings).settings).stages(FLOAT64)[-1]
    return len(data.q), len(data.b)


def positive(n):
    return [[-int(i == j) for j in range(n + 1)] for i in range(n)]


EYE, HALF = np.eye(2), Fraction(1, 2)
CASES = {
    "fixed": (linear([-1, 0], [[2, 0, 6]], P=[[2, 1], [1, 2]]), Fraction(15, 4), (1, 0)),
    "equal bounds": (linear([1, -1], [], [[1, 0, "0.3"], [-1, 0, "-0.3"]], EYE), "-0.155", (1, 0)),
    "forcing": (linear([-1, -2], [], [["0.1", "0.7", 0], *positive(2)]), 0, (0, 0)),
    "forcing above": (linear([1, 2], [[1, 2, 3]], [[1, 0, 1], [0, 1, 1]]), 3, (0, 0)),
    "redundant": (linear([1, -1], [], [[-1, -1, 5], *positive(2)], EYE), -HALF, (2, 2)),
    "duplicate": (linear([-2, -2], [], [[1, 1, 2], [3, 3, 9], [2, 2, 4]], EYE), -3, (2, 1)),
    "duplicate decimals": (linear([0, 0], [["0.3", "0.4", "0.5"]] * 2, P=EYE), HALF, (2, 1)),
    "two sides": (linear([-3, -3], [], [[1, 1, 2], [-1, -1, -2]], EYE), -5, (2, 1)),
    "other side": (linear([3, 3], [], [[1, 1, 2], [-1, -1, -2]], EYE), 7, (2, 1)),
    "dependent": (
        linear([0] * 3, [[1, 1, 1, 3], [1, 2, 3, 6], [0, 1, 2, 3]], P=np.eye(3)),
        1.5,
        (3, 2),
    ),
    "doubleton": (linear([1, 0], [[1, 2, 4]], positive(2), [[0, 0], [0, 2]]), 3, (1, 2)),
    "free singleton": (linear([1, 0, 0], [[1, 1, 1, 4]], P=np.diag([0, 1, 1])), 3, (2, 0)),
    "pushed to a row": (linear([1, 0], [], [[-1, 2, 0]], [[0, 0], [0, 1]]), -2, (1, 0)),
    "dearer twin": (linear([1, 2, 3], [], [[-1, -1, -1, -2], *positive(3)]), 2, (0, 0)),
}


@pytest.mark.parametrize("name", CASES)
def test_each_reduction_is_made_and_undone(name):
    problem, optimum, sizes = CASES[name]
    assert left(problem) == sizes
    assert left(problem, presolve=False) == (problem.n, problem.m)
    solution = solve(problem)
    assert_solved(solution, float(Fraction(optimum)))
    assert_optimal(problem, solution)
    assert solution.history[-1].objective == pytest.approx(solution.objective, abs=1e-7)


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (linear([-1, 0], [], [[1, 1, 1 + TINY], [-1, 0, -1], [0, -1, 0]]), -1 - TINY),
        (linear([-1, -1], [], [[1, 1, 1], [1, 1, 1 - TINY], *positive(2)]), TINY - 1),
        (linear([0, -1], [], [[1, 1, 1], [1, 1 + TINY, 1], *positive(2)]), -1 / (1 + TINY)),
        (linear([-1, 0], [], [[1, 1, TENTH + TINY], [-1, -1, -TENTH], [0, -1, 0]]), -TENTH - TINY),
        (linear([1, 1 - TINY], [], [[-1, -1, -1], *positive(2)]), 1 - TINY),
        (linear([1 - TINY, 1], [], [[-1, -1, -1], *positive(2)]), 1 - TINY),
    ],
)
def test_what_only_the_roundings_share_is_not_used(problem, optimum):
    solution = solve(problem, precision="qd", tol="1e-40")
    assert solution.status == "solved"
    assert abs(exact(solution.objective) - optimum) < TINY / 10**8


def degenerate(seed, unit=1, curved=False, n=14):
    """Sparse rows of small numbers, most of them tight at a known x, and that x's objective."""
    rng = np.random.default_rng(seed)
    x, rows = rng.integers(0, 3, n), []
    for _ in range(n):
        row = np.zeros(n, int)
        row[rng.choice(n, rng.integers(1, 5))] = 1
        twin = rows and rng.random() < 0.15
        rows.append(
            rows[rng.integers(len(rows))] * rng.choice([-1, 1, 2])
            if twin
            else row * rng.choice([-2, -1, 1, 1, 3], n)
        )
    A, equal = np.array(rows), rng.integers(0, n // 2)
    A[:, 0] = A[:, 1] * rng.choice([-1, 1, 2])
    A = np.vstack(
        [A, -np.eye(n, dtype=int)[rng.random(n) < 0.85], np.eye(n, dtype=int)[rng.random(n) < 0.4]]
    )
    s = rng.integers(0, 3, len(A)) * (np.arange(len(A)) >= equal) * rng.integers(0, 2, len(A))
    z = np.where(s > 0, 0, rng.integers(0, 3, len(A)) - (np.arange(len(A)) < equal))
    cones, root = [ac.ZeroCone(equal), ac.NonnegativeCone(len(A) - equal)], np.zeros((2, n), int)
    if curved:
        root[:, -3:] = rng.integers(-2, 3, (2, 3))
        A = np.vstack([A, np.eye(n, dtype=int)[-5:-2]])
        s, z, cones = np.r_[s, 5, 3, 4], np.r_[z, 5, -3, -4], [*cones, ac.SecondOrderCone(3)]
    A, P = A.astype(object) * unit, root.T @ root
    q, b = -P @ x - A.T @ z, A @ x + s
    return ac.Problem(P, q, A, b, cones), Fraction(int(x @ P @ x), 2) + q @ x


@pytest.mark.parametrize("unit", [1, Fraction(3, 10), 0.7])
@pytest.mark.parametrize("curved", [False, True])
def test_planted_optimum_is_restored(unit, curved):
    before = after = 0
    for seed in range(20):
        problem, optimum = degenerate(seed, unit, curved)
        solution = solve(problem)
        assert_solved(solution, float(optimum))
        assert_optimal(problem, solution)
        before, after = before + problem.m, after + left(problem)[1]
    assert after < 0.8 * before


@pytest.mark.parametrize(
    ("precision", "digits"),
    [("float32", 3), ("dd", 24), ("qd", 50), ("mpmath:160", 36), ("mpfr:160", 36)],
)
def test_no_digits_are_lost(precision, digits):
    for seed in range(2):
        problem, optimum = degenerate(seed, Fraction(3, 10))
        solution = solve(problem, precision=precision, tol=Fraction(1, 10**digits))
        assert solution.status == "solved" and left(problem)[1] < problem.m
        x, s, z = (np.array([*map(exact, v)]) for v in (solution.x, solution.s, solution.z))
        A, b, q = (
            np.vectorize(lambda v: Fraction(v).limit_denominator(10))(v)
            for v in (problem.A.toarray(), problem.b, problem.q)
        )
        errors = [*(A @ x + s - b), *(A.T @ z + q), q @ x - optimum, b @ z + optimum]
        assert max(map(abs, errors)) < Fraction(100, 10**digits)


def test_certificates_are_restored():
    for seed in range(20):
        problem, optimum = degenerate(seed)
        A, b, q, cones = problem.A.toarray(), problem.b, problem.q, problem.cones
        cut = ac.Problem(
            None, q, np.vstack([A, q]), np.r_[b, optimum - 1], [*cones, ac.NonnegativeCone(1)]
        )
        assert_infeasible(cut, solve(cut))
        # A new variable undoes the first, and gains.
        ray = ac.Problem(None, np.r_[q, -q[0] - 1], np.c_[A, -A[:, 0]], b, cones)
        assert_unbounded(ray, solve(ray))


def test_variables_of_a_psd_cone_stay():
    A = np.vstack([[1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], -np.eye(3, 4)])
    problem = ac.Problem(None, [0, 1, 0, 1], A, [1, 1, 2, 0, 0, 0], [ac.ZeroCone(3), ac.PSDCone(2)])
    assert left(problem) == (3, 5)
    assert_solved(solve(problem), 2 - np.sqrt(2))


def test_an_update_may_void_any_reduction():
    for seed in range(6):
        problem, _ = degenerate(seed)
        solver = Solver(problem)
        solution, rng = solver.solve(), np.random.default_rng(seed)
        for _ in range(3):
            inequality = np.arange(problem.m) >= problem.cones[0].dim
            x, tight = rng.integers(0, 3, problem.n), rng.random(problem.m) < 0.5
            z = rng.integers(0, 3, problem.m) * tight
            solver.update(q=-problem.A.T @ z, b=problem.A @ x + (inequality & ~tight))
            solution = solver.solve(warm_start=solution)
            assert_solved(solution, solver.problem.q @ x)
            assert_optimal(solver.problem, solution)


def test_an_update_that_keeps_the_reductions_keeps_the_analysis_and_the_warm_start():
    problem = CASES["other side"][0]
    solver = Solver(problem)
    first, systems = solver.solve(), solver._workspace.systems
    solver.update(q=[3, 3.001])
    second = solver.solve(warm_start=first)
    assert solver._workspace.systems is systems
    assert_solved(second, 7.001 - 0.001**2 / 4)
    assert second.history[0].dual_residual < 1e-2


def test_rounding_left_in_b_is_not_an_infeasibility():
    problem = linear([1, 1, 1], [[1, 0, 0, 0.1], [0, 1, 0, 0.2], [1, 1, 1, 0.3]], positive(3))
    assert_solved(solve(problem), 0.3)


@pytest.mark.parametrize("error", [1e-15, 1e-13, -1e-11])
def test_what_is_within_the_tolerance_is_not_an_infeasibility(error):
    problem = linear([1, 1], [[1, 0, 0.1], [0, 1, 0.2], [1, 1, 0.3 + error]], positive(2))
    assert_solved(solve(problem), 0.3)
    ray = linear([0.3, -0.3 - abs(error)], [[1, -1, 0]], positive(2))
    assert solve(ray).status == solve(ray, presolve=False).status


def test_dependent_equations_that_disagree_are_infeasible():
    problem = linear([0] * 3, [[1, 1, 1, 3], [1, 2, 3, 6], [0, 1, 2, 4]], P=np.eye(3))
    solution = solve(problem)
    assert_infeasible(problem, solution)
    assert len(solution.rungs) == 1


def test_a_stall_is_followed_by_a_solve_without_presolve():
    class Fussy(ac.TunedMethod):
        def accepts(self, length):
            return len(self.state.point.x) == problem.n

    problem, optimum, _ = CASES["doubleton"]
    assert_solved(solve(problem, method=Fussy(), precision="float64"), optimum)


def test_by_default_only_large_problems_of_the_tuned_method_are_presolved():
    n = 11_000
    chain = sp.diags_array([np.ones(n), -np.ones(n - 1)], offsets=[0, -1])
    large = ac.Problem(None, np.ones(n), chain, np.ones(n), [ac.ZeroCone(n)])
    assert left(large, presolve=None) == (0, 0)
    assert_solved(ac.solve(large), n * (n + 1) / 2)
    assert left(CASES["forcing"][0], presolve=None) == (2, 3)
    assert ac.Solver(large, method="paper").settings.transforms.presolve is False
