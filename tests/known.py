"""Problems whose answers are known by construction, and checks independent of the solver."""

import math
from fractions import Fraction

import numpy as np

import anycone as ac
from support import exact


def linear():
    """min -3x - 4y with 2x + y ≤ 10, x + 3y ≤ 16, x + y + w = 9 and all ≥ 0: (14, 22, 9)/5."""
    A = [[1, 1, 1], [2, 1, 0], [1, 3, 0], [-1, 0, 0], [0, -1, 0], [0, 0, -1]]
    cones = [ac.ZeroCone(1), ac.NonnegativeCone(5)]
    return ac.Problem(None, ["-0.3", "-0.4", 0], A, [9, 10, 16, 0, 0, 0], cones), Fraction(-13, 5)


def quadratic():
    """min x² + xy + 2y² - x/10 with x + y = 1 and 0 ≤ x ≤ 2/3, where the upper bound binds."""
    A, b = [[1, 1], [1, 0], [-1, 0]], [1, Fraction(2, 3), 0]
    cones = [ac.ZeroCone(1), ac.NonnegativeCone(2)]
    return ac.Problem([[2, 1], [1, 4]], ["-0.1", 0], A, b, cones), Fraction(37, 45)


def second_order():
    """Two linear costs, each over a ball of radius 1/10: -(‖(3, 4)‖ + ‖(1, 1, 3, 3, 4)‖)/10."""
    A = np.zeros((9, 7), dtype=int)
    A[[1, 2, 4, 5, 6, 7, 8], range(7)] = -1
    b = ["0.1", 0, 0, "0.1", 0, 0, 0, 0, 0]
    cones = [ac.SecondOrderCone(3), ac.SecondOrderCone(6)]
    return ac.Problem(None, [3, 4, 1, 1, 3, 3, 4], A, b, cones), Fraction(-11, 10)


SMALL = [linear, quadratic, second_order]


def error(solution, optimum):
    """The exact error of the objective, relative to the optimum where that is above one."""
    return abs(exact(solution.objective) - Fraction(optimum)) / max(1, abs(Fraction(optimum)))


def assert_solved(solution, optimum, tol=1e-6):
    assert solution.status == "solved", solution
    assert error(solution, optimum) <= Fraction(tol), (solution, float(optimum))


def floats(vector):
    return np.array([float(value) for value in vector])


def svec(matrix):
    j, i = np.tril_indices(len(matrix))
    return matrix[i, j] * np.where(i == j, 1, math.sqrt(2))


def smat(vector, order):
    j, i = np.tril_indices(order)
    matrix = np.zeros((order, order))
    matrix[i, j] = matrix[j, i] = vector / np.where(i == j, 1, math.sqrt(2))
    return matrix


def _weights(cone):
    if isinstance(cone, ac.PowerCone):
        return floats([cone.alpha, 1 - cone.alpha])
    return floats(cone.alphas)


def _within(cone, v, dual, slack):
    """Whether v, moved inwards by ``slack``, is in the cone or in its dual."""
    if isinstance(cone, ac.ZeroCone):
        return dual or np.abs(v).max() <= slack
    if isinstance(cone, ac.NonnegativeCone):
        return v.min() >= -slack
    if isinstance(cone, ac.SecondOrderCone):
        return np.linalg.norm(v[1:]) <= v[0] + slack
    if isinstance(cone, ac.PSDCone):
        return np.linalg.eigvalsh(smat(v, cone.order))[0] >= -slack
    if isinstance(cone, ac.ExponentialCone):
        x, y, z = (v[0] - v[1], -v[0], v[2]) if dual else v
        x, y, z = x - slack, y + slack, z + slack
        return y > 0 and z > 0 and x <= y * math.log(z / y)
    alphas = _weights(cone)
    bases = (v[: len(alphas)] + slack) / (alphas if dual else 1)
    return bases.min() >= 0 and np.linalg.norm(v[len(alphas) :]) <= np.prod(bases**alphas)


def assert_in_cones(cones, vector, slack, dual=False):
    stop = 0
    for cone in cones:
        part = vector[stop : (stop := stop + cone.dim)]
        assert not cone.dim or _within(cone, part, dual, slack), (cone, part)


def dense(problem):
    """P in full, q, A and b."""
    upper = problem.P.toarray()
    return upper + np.triu(upper, 1).T, problem.q, problem.A.toarray(), problem.b


def _size(*vectors):
    return max(np.abs(vector).max(initial=1) for vector in vectors)


def assert_optimal(problem, solution, tol=1e-6):
    """The KKT conditions, on the rows with a finite bound."""
    assert solution.status == "solved", solution
    P, q, A, b = dense(problem)
    x, s, z = map(floats, (solution.x, solution.s, solution.z))
    kept = np.abs(b) < 1e19
    assert not z[~kept].any()
    assert np.abs(A @ x + s - np.where(kept, b, 0))[kept].max(initial=0) <= tol * _size(b[kept], x)
    assert np.abs(P @ x + q + A.T @ z).max(initial=0) <= tol * _size(q, P @ x, z)
    assert abs(s[kept] @ z[kept]) <= tol * _size(float(solution.objective))
    assert_in_cones(problem.cones, s, tol)
    assert_in_cones(problem.cones, z, tol, dual=True)


def assert_infeasible(problem, solution, tol=1e-7):
    """A'z = 0, b'z = -1 and z is in the dual cone."""
    assert solution.status == "primal_infeasible", solution
    _, _, A, b = dense(problem)
    z = floats(solution.z)
    assert abs(b[z != 0] @ z[z != 0] + 1) <= tol * _size(z)
    assert np.abs(A.T @ z).max(initial=0) <= tol * _size(z)
    assert_in_cones(problem.cones, z, tol * _size(z), dual=True)
    assert float(solution.objective) == problem.sense * math.inf


def assert_unbounded(problem, solution, tol=1e-7):
    """Px = 0, q'x = -1 and -Ax is in the cone."""
    assert solution.status == "dual_infeasible", solution
    P, q, A, b = dense(problem)
    x = floats(solution.x)
    assert abs(q @ x + 1) <= tol * _size(x)
    assert np.abs(P @ x).max(initial=0) <= tol * _size(x)
    assert_in_cones(problem.cones, np.where(b < 1e19, -A @ x, 0), 10 * tol * _size(x))
    assert float(solution.objective) == -problem.sense * math.inf


def _boundary_pair(cone, rng):
    """s in the cone and z in its dual, with s'z = 0 and both on the boundary where possible."""
    size = cone.dim
    if isinstance(cone, ac.ZeroCone) or not size:
        return np.zeros(size), rng.normal(size=size)
    if isinstance(cone, ac.NonnegativeCone) or size == 1:
        values, active = rng.uniform(0.5, 2, size), rng.random(size) < 0.5
        return values * ~active, values * active
    if isinstance(cone, ac.SecondOrderCone):
        tail = rng.normal(size=size - 1)
        return np.r_[np.linalg.norm(tail), tail], np.r_[np.linalg.norm(tail), -tail]
    if isinstance(cone, ac.PSDCone):
        basis = np.linalg.qr(rng.normal(size=(cone.order, cone.order)))[0]
        pair = _boundary_pair(ac.NonnegativeCone(cone.order), rng)
        return tuple(svec(basis * values @ basis.T) for values in pair)
    if isinstance(cone, ac.ExponentialCone):
        t = rng.uniform(-1, 1)
        return np.array([t, 1, math.exp(t)]), np.array([-1, t - 1, math.exp(-t)])
    alphas = _weights(cone)
    bases, tail = rng.uniform(0.5, 2, len(alphas)), rng.normal(size=size - len(alphas))
    mean, tail = np.prod(bases**alphas), tail / np.linalg.norm(tail)
    return np.r_[bases, mean * tail], np.r_[alphas * mean / bases, -tail]


def complementary(cones, rng):
    pairs = [_boundary_pair(cone, rng) for cone in cones]
    return tuple(np.concatenate([np.zeros(0), *(pair[k] for pair in pairs)]) for k in (0, 1))


def interior(cones, rng):
    """Strictly feasible s and z: the mean of many points on the boundary, over all its faces."""
    return np.mean([complementary(cones, rng) for _ in range(30)], axis=0)


def planted(cones, n, seed, rank=0):
    """(P, q, A, b) with P of this rank, and the optimum that they were built around."""
    rng = np.random.default_rng(seed)
    s, z = complementary(cones, rng)
    A, root, x = rng.normal(size=(len(s), n)), rng.normal(size=(rank, n)), rng.normal(size=n)
    # Both sides are strictly feasible, so rounding the data moves the optimum by little.
    inner_s, inner_z = interior(cones, rng)
    A = np.c_[A, s - inner_s]
    away = inner_z - z
    if abs(away @ away) > 1e-9:
        A[:, :n] -= np.outer(away, away @ A[:, :n]) / (away @ away)
    P = np.zeros((n + 1, n + 1))
    P[:n, :n], P[n, n], x = root.T @ root, 1, np.r_[x, 0]
    q = -P @ x - A.T @ z
    return (P, q, A, A @ x + s), x @ P @ x / 2 + q @ x


def vertex(n, seed, rank=0):
    """An LP or QP in n variables with 2n inequalities, of which the first n bind: data and x."""
    rng = np.random.default_rng(seed)
    A, root, x = rng.normal(size=(2 * n, n)), rng.normal(size=(rank, n)), rng.normal(size=n)
    A[:n] += math.sqrt(n) * 2 * np.eye(n)
    s, z = np.r_[np.zeros(n), rng.uniform(0.5, 2, n)], np.r_[rng.uniform(0.5, 2, n), np.zeros(n)]
    P = root.T @ root
    return (P, -P @ x - A.T @ z, A, A @ x + s, [ac.NonnegativeCone(2 * n)]), x


def value_at(data, x):
    return x @ data[0] @ x / 2 + data[1] @ x
