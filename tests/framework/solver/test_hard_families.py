"""Kinds of problem that interior-point solvers tend to get wrong, under default settings."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from known import (
    assert_infeasible,
    assert_optimal,
    assert_solved,
    assert_unbounded,
    floats,
    smat,
    value_at,
    vertex,
)

import anycone as ac

seeds = pytest.mark.parametrize("seed", range(8))


def box(p, q, lower, upper):
    """A separable QP over a box, and its optimum."""
    n = len(q)
    A, b = sp.vstack([sp.eye(n), -sp.eye(n)]), np.r_[upper, -lower]
    with np.errstate(divide="ignore"):
        x = np.clip(-q / p, lower, upper)
    return ac.Problem(sp.diags(p), q, A, b, [ac.NonnegativeCone(2 * n)]), p @ x**2 / 2 + q @ x


@seeds
def test_qp_with_rows_and_columns_in_wild_units(seed):
    rng = np.random.default_rng(seed)
    data, x = vertex(8, seed, rank=4)
    P, q, A, b, cones = data
    rows = 10 ** rng.permutation(np.linspace(-3, 5, 16))
    columns = 10 ** rng.permutation(np.linspace(-3, 5, 8))
    scaled = (P * np.outer(columns, columns), q * columns, A * np.outer(rows, columns), b * rows)
    assert_solved(ac.solve(ac.Problem(*scaled, cones)), value_at(data, x))


@seeds
def test_box_qp_with_entries_from_a_millionth_to_ten_billion(seed):
    rng = np.random.default_rng(seed)
    p, size, lower, width = 10 ** rng.uniform(-6, 10, (4, 10))
    problem, optimum = box(p, size * rng.choice([-1, 1], 10), lower, lower + width + lower / 1000)
    assert_solved(ac.solve(problem), optimum)


@seeds
@pytest.mark.parametrize("curvature", [0, 1e-16])
def test_tiny_objective_beside_large_bounds(seed, curvature):
    rng = np.random.default_rng(seed)
    q = rng.normal(size=6) * 10 ** rng.uniform(-10, -6)
    lower, upper = 10 ** rng.uniform(6, 10, (2, 6))
    problem, optimum = box(np.full(6, float(curvature)), q, -lower, upper)
    assert_solved(ac.solve(problem), optimum)


@pytest.mark.parametrize("distance", [1e6, 1e8, 1e10])
@pytest.mark.parametrize("weight", [1e-6, 1, 1e6])
def test_distant_feasible_set_is_not_called_empty(distance, weight):
    """The point of least norm with Σx ≥ distance has equal entries."""
    A, b = np.r_[-np.ones((1, 4)), -np.eye(4)], [-distance, 0, 0, 0, 0]
    problem = ac.Problem(weight * np.eye(4), np.zeros(4), A, b, [ac.NonnegativeCone(5)])
    assert_solved(ac.solve(problem), weight * distance**2 / 8)


def residual_bound(rng, factor):
    """‖Fx - g‖ ≤ t has a solution from the least-squares residual on."""
    F, g = rng.normal(size=(9, 4)), rng.normal(size=9)
    least = np.linalg.norm(F @ np.linalg.lstsq(F, g)[0] - g)
    A, b = np.r_[np.zeros((1, 4)), F], np.r_[least * factor, g]
    return ac.Problem(None, np.zeros(4), A, b, [ac.SecondOrderCone(10)])


def two_balls(rng, factor):
    """Balls meet once their radii add up to the distance between their centres."""
    first, second, share = rng.normal(size=3), rng.normal(size=3), rng.uniform(0.2, 0.8)
    reach = np.linalg.norm(first - second) * factor
    A = np.tile(np.r_[np.zeros((1, 3)), np.eye(3)], (2, 1))
    b = np.r_[share * reach, first, (1 - share) * reach, second]
    return ac.Problem(None, np.zeros(3), A, b, [ac.SecondOrderCone(4)] * 2)


def signal_to_noise(rng, factor):
    """h'w ≥ t·‖(w, 1)‖ with ‖w‖ ≤ 2 has a solution up to t = 2‖h‖/√5."""
    h = rng.normal(size=5)
    t = 2 * np.linalg.norm(h) / math.sqrt(5) / factor
    A = -np.r_[[h], t * np.eye(5), np.zeros((2, 5)), np.eye(5)]
    b = np.r_[np.zeros(6), t, 2, np.zeros(5)]
    return ac.Problem(None, np.zeros(5), A, b, [ac.SecondOrderCone(7), ac.SecondOrderCone(6)])


@pytest.mark.parametrize("margin", [1e-1, 1e-3, 1e-5, 1e-6, 1e-7])
@pytest.mark.parametrize("family", [residual_bound, two_balls, signal_to_noise])
def test_both_sides_of_a_bisection(family, margin):
    for seed in range(6):
        feasible = family(np.random.default_rng(seed), 1 + margin)
        assert_optimal(feasible, ac.solve(feasible))
        infeasible = family(np.random.default_rng(seed), 1 - margin)
        assert_infeasible(infeasible, ac.solve(infeasible))


def enclosing_ellipse(points):
    """min -log det B with ‖Bp + d‖ ≤ 1 at each point, as Σ tᵢ with tᵢ ≤ log Zᵢᵢ.

    [[B, Z], [Z', diag Z]] ⪰ 0 for a lower triangular Z says that det B ≥ det Z.
    """
    b11, b12, b22, d1, d2, z11, z21, z22, t1, t2 = np.eye(10)
    zero, root = np.zeros(10), math.sqrt(2)
    rows = [b11, root * b12, b22, root * z11, root * z21, z11, zero, root * z22, zero, z22]
    rows += [t1, zero, z11, t2, zero, z22]
    for u, v in points:
        rows += [zero, u * b11 + v * b12 + d1, u * b12 + v * b22 + d2]
    b = np.r_[np.zeros(10), [0, 1, 0] * 2, [1, 0, 0] * len(points)]
    cones = [ac.PSDCone(4), *[ac.ExponentialCone()] * 2, *[ac.SecondOrderCone(3)] * len(points)]
    return ac.Problem(None, -t1 - t2, -np.array(rows), b, cones)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("distance", [0, 1e2, 1e4, 1e6])
def test_smallest_ellipse_far_from_the_origin(distance, seed):
    """A regular polygon's smallest ellipse is its circle, and affine maps carry that over."""
    rng = np.random.default_rng(seed)
    angles = np.r_[2 * np.pi * np.arange(5) / 5, rng.uniform(0, 7, 10)]
    radii = np.r_[np.ones(5), rng.uniform(0, 0.9, 10)]
    stretch = np.diag(rng.uniform(1, 20, 2)) @ np.linalg.qr(rng.normal(size=(2, 2)))[0]
    points = (radii * [np.cos(angles), np.sin(angles)]).T @ stretch
    solution = ac.solve(enclosing_ellipse(points + distance * rng.uniform(0.5, 1, 2)))
    assert_solved(solution, np.linalg.slogdet(stretch)[1])


def sum_of_squares(coefficients, order):
    """max γ with p - γ = m'Gm and G ⪰ 0, for the monomials m = (1, t, ...) of this order."""
    size = order * (order + 1) // 2
    matching = np.zeros((2 * order - 1, size + 1))
    for k, unit in enumerate(np.eye(size)):
        for (i, j), entry in np.ndenumerate(smat(unit, order)):
            matching[i + j, k] += entry
    matching[0, size] = 1
    b = np.zeros(len(matching) + size)
    b[: len(coefficients)] = coefficients
    cones = [ac.NonnegativeCone(0), ac.ZeroCone(len(matching)), ac.PSDCone(0), ac.ZeroCone(0)]
    cones += [ac.PSDCone(order), ac.SecondOrderCone(0)]
    A = np.r_[matching, -np.eye(size, size + 1)]
    return ac.Problem(None, -np.eye(size + 1)[size], A, b, cones, sense=-1)


@seeds
@pytest.mark.parametrize("spare", [0, 1], ids=["singular optimum", "no interior"])
def test_degenerate_sum_of_squares_among_empty_cones(seed, spare):
    """A square plus a constant; a monomial too many forces a zero row on every Gram matrix."""
    rng = np.random.default_rng(seed)
    roots, least = rng.integers(-4, 5, 3) / 4, int(rng.integers(-3, 4))
    polynomial = np.polynomial.Polynomial.fromroots(roots) ** 2 + least
    assert_solved(ac.solve(sum_of_squares(polynomial.coef, 4 + spare)), least)


def stored_in_full(matrix):
    rows, columns = np.indices(matrix.shape).reshape(2, -1)
    stored = sp.csc_array((matrix.ravel(), (rows, columns)), shape=matrix.shape)
    assert stored.nnz == matrix.size
    return stored


@seeds
@pytest.mark.parametrize("infinity", [np.inf, 1e20, 1e30])
def test_explicit_zeros_and_infinite_bounds(seed, infinity):
    rng = np.random.default_rng(seed)
    data, x = vertex(5, seed, rank=seed % 3)
    P, q, A, b, _ = data
    A = np.r_[A, np.eye(5), -np.eye(5), np.zeros((3, 5)), np.full((1, 5), -0.0)]
    bounds = np.where(rng.random(10) < 0.6, infinity, 50)
    b, order = np.r_[b, bounds, infinity, 1, 0, 0], rng.permutation(24)
    cones = [ac.NonnegativeCone(10), ac.NonnegativeCone(14)]
    problem = ac.Problem(stored_in_full(P), q, stored_in_full(A[order]), b[order], cones)
    solution = ac.solve(problem)
    assert_solved(solution, value_at(data, x))
    assert_optimal(problem, solution)
    assert floats(solution.x) == pytest.approx(x, abs=1e-6)


def test_infinite_bounds_leave_a_problem_unbounded():
    A = stored_in_full(np.r_[np.eye(2), -np.eye(2)])
    for b in ([np.inf] * 4, [1, np.inf, 0, 0]):
        problem = ac.Problem(None, [1, -1], A, b, [ac.NonnegativeCone(4)])
        assert_unbounded(problem, ac.solve(problem))


@pytest.mark.parametrize(
    ("cone", "bound"),
    [(ac.NonnegativeCone(2), -np.inf), (ac.ZeroCone(2), np.inf), (ac.ZeroCone(2), -np.inf)],
)
def test_a_bound_that_nothing_meets_is_infeasible(cone, bound):
    solution = ac.solve(ac.Problem(None, [1, 1], np.eye(2), [1, bound], [cone]))
    assert solution.status == "primal_infeasible"
    assert solution.z[0] == 0 and solution.z[1] * bound == -np.inf


def test_a_ball_of_infinite_radius_constrains_nothing():
    A, b = np.r_[np.zeros((1, 2)), np.eye(2)], [np.inf, 0, 0]
    assert_solved(ac.solve(ac.Problem(np.eye(2), [3, 4], A, b, [ac.SecondOrderCone(3)])), -12.5)
