"""Separate primal and dual steps, and Gondzio's correctors, on planted LPs and QPs."""

import numpy as np
import pytest
from known import assert_optimal, assert_solved, floats

import anycone as ac


def packing(seed, curvature=0, n=120, m=40):
    """Sparse rows, and a planted solution whose entries spread over six orders of magnitude."""
    rng = np.random.default_rng(seed)
    A = np.vstack([rng.random((m, n)) * (rng.random((m, n)) < 0.1), -np.eye(n)])
    x, z = (10 ** rng.uniform(-3, 3, size) for size in (n, m + n))
    x[m:], z[m : 2 * m] = 0, 0
    b, P = np.r_[A[:m] @ x, np.zeros(n)], curvature * np.eye(n)
    q = -A.T @ z - P @ x
    problem = ac.Problem(P if curvature else None, q, A, b, [ac.NonnegativeCone(m + n)])
    return problem, q @ x + x @ P @ x / 2


class OneLength(ac.TunedMethod):
    def corrector(self, sigma, alpha):
        return self.state.combine(sigma, self.correction_weight(alpha))


def iterations(curvature=0, **settings):
    total = 0
    for seed in range(6):
        problem, optimum = packing(seed, curvature)
        solution = ac.solve(problem, **settings)
        assert_solved(solution, optimum)
        assert_optimal(problem, solution)
        total += solution.iterations
    return total


def test_separate_lengths_save_iterations():
    assert iterations(correctors=0) < iterations(method=OneLength())


@pytest.mark.parametrize("curvature", [0, 1e-3])
def test_correctors_save_iterations(curvature):
    assert iterations(curvature, correctors=3) < 0.9 * iterations(curvature, correctors=0)


@pytest.mark.parametrize("precision", ["float64", "dd"])
def test_each_residual_keeps_its_direction_and_falls_at_its_own_rate(precision):
    problem, seen = packing(0)[0], []

    def watch(progress):
        x, s, z = map(floats, (progress.x, progress.s, progress.z))
        seen.append((problem.A @ x + s - problem.b, problem.A.T @ z + problem.q))

    ac.solve(problem, correctors=2, precision=precision, max_iter=5, callback=watch)
    shares = []
    for first, last in zip(seen[0], seen[-1], strict=True):
        shares.append(first @ last / (first @ first))
        assert abs(last - shares[-1] * first).max() < 1e-6 * abs(first).max()
    assert 0 < min(shares) < 0.99 * max(shares) < 1


def test_a_method_may_measure_steps_by_itself():
    class Measuring(ac.TunedMethod):
        def longest_step(self, step):
            return self.state.to_boundary(step)

    assert iterations(method=Measuring(), correctors=1) == iterations(correctors=1)
