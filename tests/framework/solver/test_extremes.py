"""Large numbers must neither hide a contradiction nor pass for one."""

import math

import numpy as np
import pytest
from known import assert_infeasible, assert_solved, assert_unbounded

import anycone as ac

sizes = pytest.mark.parametrize(("large", "gap"), [(1e4, 1e-3), (1e7, 1e-3), (1e10, 1)])


@sizes
def test_a_large_variable_does_not_hide_clashing_bounds(large, gap):
    A, b = [[1, 0], [-1, 0], [0, -1]], [1, -1 - gap, -large]
    problem = ac.Problem(None, [1, 1], A, b, [ac.NonnegativeCone(3)])
    assert_infeasible(problem, ac.solve(problem))


@sizes
def test_a_large_variable_does_not_hide_clashing_equations(large, gap):
    A, b = [[1, 0], [1, 0], [0, 1]], [1, 1 + gap, large]
    problem = ac.Problem(np.eye(2), [1, 1], A, b, [ac.ZeroCone(3)])
    assert_infeasible(problem, ac.solve(problem))


@sizes
def test_a_large_cost_does_not_hide_a_ray(large, gap):
    problem = ac.Problem(None, [-gap, large], -np.eye(2), [0, -1], [ac.NonnegativeCone(2)])
    assert_unbounded(problem, ac.solve(problem))


@pytest.mark.parametrize("t", [10, 20, 23])
def test_a_large_exponential_is_not_infeasible(t):
    problem = ac.Problem(None, [1], [[0], [0], [-1]], [t, 1, 0], [ac.ExponentialCone()])
    assert_solved(ac.solve(problem), math.exp(t))


@pytest.mark.parametrize("n", [10, 20, 22])
def test_a_chain_of_growth_is_neither_infeasible_nor_unbounded(n):
    """x₀ ≥ 1 and xₖ₊₁ ≥ 3xₖ, and the same with every inequality reversed."""
    A, first, last = 3 * np.eye(n, k=-1) - np.eye(n), np.eye(n)[0], np.eye(n)[-1]
    for sign in (1, -1):
        problem = ac.Problem(None, sign * last, sign * A, -sign * first, [ac.NonnegativeCone(n)])
        assert_solved(ac.solve(problem), sign * 3 ** (n - 1))


@pytest.mark.parametrize("size", [1e-30, 1e-12, 1e12, 1e30])
@pytest.mark.parametrize("part", "qAb")
def test_one_number_of_any_size(part, size):
    """min qx with ax ≥ b."""
    q, a, b = (size if name == part else 1 for name in "qAb")
    solution = ac.solve(ac.Problem(None, [q], [[-a]], [-b], [ac.NonnegativeCone(1)]))
    assert solution.status == "solved"
    assert float(solution.x[0]) == pytest.approx(b / a, rel=1e-6, abs=0)
