"""Models as people write them in CVXPY, each with its answer in closed form.

A family takes a random generator and a unit, and gives an objective, constraints and the answer:
the optimum, or a status. Those in ``EDGES`` also take a relative margin, which is positive when
the model is feasible. At zero it is feasible, but has no interior.
"""

import math

import cvxpy as cp
import numpy as np

INFEASIBLE, UNBOUNDED = "infeasible", "unbounded"
FAMILIES, EDGES = [], []


def family(function):
    FAMILIES.append(function)
    return function


def edge(function):
    EDGES.append(function)
    return function


def rotation(rng, n):
    return np.linalg.qr(rng.normal(size=(n, n)))[0]


def spread(rng, n):
    """A positive definite matrix, and its eigenvalues."""
    values, Q = rng.uniform(0.5, 3, n), rotation(rng, n)
    matrix = Q * values @ Q.T
    return (matrix + matrix.T) / 2, values


@family
def knapsack(rng, unit):
    gains, caps, x = np.sort(rng.uniform(1, 2, 5)), unit * rng.uniform(1, 2, 5), cp.Variable(5)
    budget = caps[3:].sum() + caps[2] / 2
    best = gains[3:] @ caps[3:] + gains[2] * caps[2] / 2
    return cp.Maximize(gains @ x), [x >= 0, x <= caps, cp.sum(x) <= budget], best


@family
def median(rng, unit):
    data, x = unit * rng.normal(size=7), cp.Variable()
    return cp.Minimize(cp.norm1(x - data)), [], np.abs(data - np.median(data)).sum()


@family
def compound_interest(rng, unit):
    steps, rate = int(rng.integers(10, 40)), rng.uniform(1.5, 3)
    x = cp.Variable(steps + 1)
    return cp.Minimize(x[-1]), [x[0] >= unit, x[1:] >= rate * x[:-1]], unit * rate**steps


@family
def reinvestment(rng, unit):
    steps, rate = int(rng.integers(10, 40)), rng.uniform(1.5, 3)
    x = cp.Variable(steps + 1)
    return cp.Maximize(x[-1]), [x[0] <= unit, x[1:] <= rate * x[:-1]], unit * rate**steps


@family
def arbitrage(rng, unit):
    A, x = rng.normal(size=(3, 5)), cp.Variable(5)
    return cp.Minimize(rng.normal(size=5) @ x), [A @ x <= unit * rng.normal(size=3)], UNBOUNDED


@family
def repeated_equations(rng, unit):
    """Six equations of rank three, consistent but for rounding."""
    A, x = rng.normal(size=(6, 3)) @ rng.normal(size=(3, 5)), cp.Variable(5)
    b = A @ (unit * rng.normal(size=5))
    return cp.Minimize(cp.norm(x)), [A @ x == b], np.linalg.norm(np.linalg.pinv(A, 1e-10) @ b)


@family
def conflicting_equations(rng, unit):
    """Five equations of rank three, which rounding makes solvable by a huge x."""
    A, x = rng.normal(size=(5, 3)) @ rng.normal(size=(3, 5)), cp.Variable(5)
    return cp.Minimize(0), [A @ x == unit * rng.normal(size=5)], INFEASIBLE


@family
def conflict_among_inequalities(rng, unit):
    A, x = rng.normal(size=(5, 3)) @ rng.normal(size=(3, 6)), cp.Variable(6)
    constraints = [A @ x == unit * rng.normal(size=5), x[0] >= unit]
    return cp.Minimize(cp.abs(x[1])), constraints, INFEASIBLE


@family
def exact_fit(rng, unit):
    A, x = rng.normal(size=(3, 5)), cp.Variable(5)
    return cp.Minimize(cp.norm(A @ x - unit * rng.normal(size=3)) + unit), [], unit


@family
def least_squares(rng, unit):
    A, b, x = rng.normal(size=(9, 4)), unit * rng.normal(size=9), cp.Variable(4)
    return cp.Minimize(cp.sum_squares(A @ x - b)), [], np.linalg.lstsq(A, b)[1][0]


@family
def flat_valley(rng, unit):
    """A singular P, with q in its range but for rounding."""
    G, y, x = rng.normal(size=(5, 3)), unit * rng.normal(size=3), cp.Variable(5)
    return cp.Minimize(cp.quad_form(x, cp.psd_wrap(G @ G.T)) - 2 * (G @ y) @ x), [], -y @ y


@family
def sloping_valley(rng, unit):
    G, x = rng.normal(size=(5, 3)), cp.Variable(5)
    slope = unit * rng.normal(size=5)
    return cp.Minimize(cp.quad_form(x, cp.psd_wrap(G @ G.T)) + slope @ x), [], UNBOUNDED


@family
def largest_square(rng, unit):
    total, x = unit * rng.uniform(1, 5), cp.Variable(3)
    return cp.Minimize(cp.max(cp.square(x))), [cp.sum(x) == total], (total / 3) ** 2


@family
def fourth_powers(rng, unit):
    total, x = unit * rng.uniform(1, 5), cp.Variable(2)
    return cp.Minimize(cp.sum(cp.power(x, 4))), [cp.sum(x) == total], 2 * (total / 2) ** 4


@family
def ball_by_squares(rng, unit):
    c, radius, x = rng.normal(size=4), unit * rng.uniform(1, 2), cp.Variable(4)
    return cp.Maximize(c @ x), [cp.sum_squares(x) <= radius**2], radius * np.linalg.norm(c)


@family
def reciprocals(rng, unit):
    weights, x = rng.uniform(1, 4, 4), cp.Variable(4)
    return cp.Minimize(weights @ cp.inv_pos(x)), [cp.sum(x) <= unit], sum(weights**0.5) ** 2 / unit


@family
def square_roots(rng, unit):
    weights, x = rng.uniform(1, 4, 4), cp.Variable(4)
    best = math.sqrt(unit) * np.linalg.norm(weights)
    return cp.Maximize(weights @ cp.sqrt(x)), [cp.sum(x) <= unit], best


@family
def parabola_above_a_line(rng, unit):
    x, y, least = cp.Variable(), cp.Variable(), unit * rng.uniform(1, 2)
    return cp.Minimize(y), [cp.square(x) <= y, x >= least], least**2


@family
def peak_of_a_parabola(rng, unit):
    x, t, slope = cp.Variable(), cp.Variable(), unit * rng.uniform(1, 2)
    return cp.Maximize(slope * x - t), [cp.square(x) <= t], slope**2 / 4


@family
def open_cone(rng, unit):
    x, t = cp.Variable(3), cp.Variable()
    return cp.Maximize(2 * x[0] - t), [cp.norm(x - unit * rng.normal(size=3)) <= t], UNBOUNDED


@family
def logarithms(rng, unit):
    weights, x = rng.uniform(1, 4, 4), cp.Variable(4)
    best = weights @ np.log(unit * weights / weights.sum())
    return cp.Maximize(weights @ cp.log(x)), [cp.sum(x) <= unit], best


@family
def entropy(rng, unit):
    total, x = unit * rng.uniform(5, 9), cp.Variable(4)
    return cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == total], -total * math.log(total / 4)


@family
def exponentials(rng, unit):
    """The unit sets the exponent, from -28 to 41."""
    mean, x = 2 * math.log(unit) + rng.uniform(-1, 1), cp.Variable(3)
    return cp.Minimize(cp.sum(cp.exp(x))), [cp.sum(x) == 3 * mean], 3 * math.exp(mean)


@family
def soft_maximum(rng, unit):
    mean, x = unit * rng.uniform(1, 2), cp.Variable(4)
    return cp.Minimize(cp.log_sum_exp(x)), [cp.sum(x) == 4 * mean], mean + math.log(4)


@family
def p_norm(rng, unit):
    c, p, x = rng.normal(size=4), rng.uniform(1.3, 4), cp.Variable(4)
    best = unit * np.linalg.norm(c, p / (p - 1))
    return cp.Maximize(c @ x), [cp.pnorm(x, p, approx=False) <= unit], best


@family
def real_powers(rng, unit):
    p, x = rng.uniform(1.3, 3), cp.Variable(3)
    cost = cp.sum(cp.power(x, p, approx=False))
    return cp.Minimize(cost), [cp.sum(x) == 3 * unit], 3 * unit**p


@family
def cobb_douglas(rng, unit):
    shares, prices = rng.dirichlet(np.full(3, 5.0)), rng.uniform(1, 3, 3)
    x, t = cp.Variable(3), cp.Variable()
    best = unit * np.prod((shares / prices) ** shares)
    return cp.Maximize(t), [cp.PowConeND(x, t, shares), prices @ x <= unit], best


@family
def largest_eigenvalue(rng, unit):
    (C, values), X = spread(rng, 4), cp.Variable((4, 4), PSD=True)
    return cp.Maximize(cp.trace(C @ X)), [cp.trace(X) == unit], unit * values.max()


@family
def trace_of_an_inverse(rng, unit):
    (C, values), X = spread(rng, 3), cp.Variable((3, 3), symmetric=True)
    constraints = [cp.bmat([[X, np.eye(3)], [np.eye(3), unit * C]]) >> 0]
    return cp.Minimize(cp.trace(X)), constraints, (1 / values).sum() / unit


@family
def log_determinant(rng, unit):
    (C, values), X = spread(rng, 3), cp.Variable((3, 3), symmetric=True)
    return cp.Maximize(cp.log_det(X)), [X << unit * C], np.log(unit * values).sum()


@family
def unstable_system(rng, unit):
    A, P = rng.normal(size=(4, 4)), cp.Variable((4, 4), symmetric=True)
    A += (0.1 - np.linalg.eigvals(A).real.max()) * np.eye(4)
    margin = unit * np.eye(4)
    return cp.Minimize(0), [A.T @ P + P @ A << -margin, P >> margin], INFEASIBLE


@family
def stable_system(rng, unit):
    A, P = rng.normal(size=(3, 3)), cp.Variable((3, 3), symmetric=True)
    A -= (10 ** rng.uniform(-5, 0) + np.linalg.eigvals(A).real.max()) * np.eye(3)
    operator = np.kron(A.T, np.eye(3)) + np.kron(np.eye(3), A.T)
    gramian = np.linalg.solve(operator, -unit * np.eye(3).ravel())
    constraints = [A.T @ P + P @ A << -unit * np.eye(3), P >> 0]
    return cp.Minimize(cp.trace(P)), constraints, gramian[::4].sum()


@family
def fidelity_with_a_pure_state(rng, unit):
    v, G, X = rng.normal(size=4), unit**0.5 * rng.normal(size=(4, 4)), cp.Variable((4, 4))
    v *= unit**0.5
    block = cp.bmat([[np.outer(v, v), X], [X.T, G @ G.T]])
    return cp.Maximize(cp.trace(X)), [block >> 0], np.linalg.norm(v @ G)


@edge
def supply_and_demand(rng, unit, margin):
    demand, costs, X = unit * rng.uniform(1, 2, 4), rng.uniform(1, 2, 4), cp.Variable((3, 4))
    supply = rng.dirichlet(np.full(3, 5.0)) * demand.sum() * (1 + margin)
    constraints = [X >= 0, cp.sum(X, axis=1) <= supply, cp.sum(X, axis=0) >= demand]
    return cp.Minimize(cp.sum(X @ costs)), constraints, costs @ demand


@edge
def best_return(rng, unit, margin):
    """Only the best asset reaches the best return, and a margin lets in some of the second."""
    returns, w = np.array([1, 0.5, 0.1]) * rng.uniform(1, 2), cp.Variable(3)
    constraints = [w >= 0, cp.sum(w) == unit, returns @ w >= unit * returns[0] * (1 - margin)]
    best = unit**2 * ((1 - 2 * margin) ** 2 + (2 * margin) ** 2)
    return cp.Minimize(cp.sum_squares(w)), constraints, best


@edge
def second_stage(rng, unit, margin):
    A, b, c = rng.normal(size=(8, 3)), unit * rng.normal(size=8), rng.normal(size=3)
    fit, x = np.linalg.lstsq(A, b)[0], cp.Variable(3)
    least = np.linalg.norm(A @ fit - b)
    room = least * math.sqrt(max(margin * (2 + margin), 0) * c @ np.linalg.solve(A.T @ A, c))
    constraints = [cp.norm(A @ x - b) <= least * (1 + margin)]
    return cp.Minimize(c @ x + 10 * unit), constraints, c @ fit - room + 10 * unit


@edge
def touching_balls(rng, unit, margin):
    first, second, x = unit * rng.normal(size=3), unit * rng.normal(size=3), cp.Variable(3)
    distance = np.linalg.norm(second - first)
    radius = distance / 2 * (1 + margin)
    constraints = [cp.norm(x - first) <= radius, cp.norm(x - second) <= radius]
    return cp.Maximize((second - first) / distance @ (x - first)), constraints, radius


@edge
def most_entropy(rng, unit, margin):
    n = int(rng.integers(3, 7))
    x = cp.Variable(n)
    constraints = [cp.sum(x) == 1, cp.sum(cp.entr(x)) >= math.log(n) * (1 - margin)]
    return cp.Minimize(unit * cp.sum(x)), constraints, unit


@edge
def means(rng, unit, margin):
    """The geometric mean reaches the arithmetic one only where all entries are equal."""
    x, mean = cp.Variable(2), unit * rng.uniform(1, 2)
    constraints = [
        cp.PowCone3D(x[0], x[1], mean, 0.3),
        0.3 * x[0] + 0.7 * x[1] == mean * (1 + margin),
    ]
    return cp.Minimize(3 * x[0] + 7 * x[1]), constraints, 10 * mean * (1 + margin)


@edge
def spectral_bound(rng, unit, margin):
    (C, values), X = spread(rng, 3), cp.Variable((3, 3), PSD=True)
    constraints = [cp.trace(X) == unit, cp.trace(C @ X) >= unit * values.max() * (1 - margin)]
    return cp.Minimize(cp.trace(C @ X)), constraints, unit * values.max() * (1 - margin)


def at_margin(function, rng, unit, margin):
    """A model of ``EDGES``, with the answer that goes with the margin."""
    objective, constraints, best = function(rng, unit, margin)
    return objective, constraints, best if margin >= 0 else INFEASIBLE
