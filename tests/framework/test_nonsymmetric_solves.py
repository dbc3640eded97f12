"""Solves with exponential, power and custom cones, against closed forms."""

import runpy
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import sparse

import anycone as ac
from anycone.verification import measure
from support import PRECISIONS, ROOT, exact, public_problem

fair_shares = runpy.run_path(str(ROOT / "examples" / "custom_cone.py"))["fair_shares"]
mp = mpmath.MPContext()
mp.prec = 400


def euler():
    return ac.Problem(None, [1], [[0], [0], [-1]], [1, 1, 0], [ac.ExponentialCone()])


def cube_root():
    cone = ac.PowerCone(Fraction(1, 3))
    return ac.Problem(None, [-1], [[0], [0], [-1]], [2, 1, 0], [cone], sense=-1)


def geometric_mean():
    """The largest t with ‖(t, t)‖ ≤ (2·3·5)^(1/3)."""
    A, cone = [[0], [0], [0], [-1], [-1]], ac.GenPowerCone(["1/3"] * 3, 2)
    return ac.Problem(None, [-1], A, [2, 3, 5, 0, 0], [cone], sense=-1)


def maximum_entropy():
    """On {0, 1, 2} with mean 4/7, the distribution is (4, 2, 1)/7."""
    A = np.zeros((11, 6), dtype=int)
    A[0, :3], A[1, :3] = 1, [0, 7, 14]
    for i in range(3):
        A[2 + 3 * i, 3 + i] = A[3 + 3 * i, i] = -1
    cones = [ac.ZeroCone(2)] + [ac.ExponentialCone()] * 3
    return ac.Problem(None, [0, 0, 0, -1, -1, -1], A, [1, 4] + [0, 0, 1] * 3, cones, sense=-1)


CLOSED_FORMS = {
    euler: +mp.e,
    cube_root: mp.cbrt(2),
    geometric_mean: mp.cbrt(30) / mp.sqrt(2),
    maximum_entropy: mp.log(7) - 10 * mp.log(2) / 7,
    fair_shares: -mp.log(6),
}


@pytest.mark.parametrize("build", CLOSED_FORMS)
def test_closed_forms_to_45_digits(build):
    solution = ac.solve(build(), precision="mpfr:256", tol="1e-50")
    assert solution.status == "solved"
    assert abs(exact(solution.objective) - exact(CLOSED_FORMS[build])) < 1e-45
    if build is maximum_entropy:
        assert all(
            abs(7 * exact(p) - k) < 1e-45 for p, k in zip(solution.x, (4, 2, 1), strict=False)
        )


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("build", CLOSED_FORMS)
def test_closed_forms_in_every_precision(build, precision):
    solution = ac.solve(build(), precision=precision)
    assert solution.status == "solved"
    allowed = 20 * 2.0 ** (-ac.get_precision(precision).bits / 2)
    assert abs(exact(solution.objective) - exact(CLOSED_FORMS[build])) < allowed


MIX = [
    ac.ExponentialCone(),
    ac.NonnegativeCone(2),
    ac.PowerCone(0.3),
    ac.PSDCone(2),
    ac.GenPowerCone([0.25, 0.75], 2),
    ac.ZeroCone(1),
    ac.SecondOrderCone(5),
    ac.PowerCone(0.8),
    ac.ExponentialCone(),
]


def inside(dual):
    """A point inside the cones of MIX, or their duals."""
    parts = [[-1, 1, 2], [1, 1], [1, 1, 0.5], [1, 0.5, 1], [1, 1, 0.3, -0.3], [dual]]
    return np.concatenate([*parts, [3, 1, -1, 1, 0], [2, 1, -1], [-1, 0.5, 1]])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("status", ["solved", "primal_infeasible", "dual_infeasible"])
def test_a_mix_of_cones_with_a_quadratic_objective(status, seed):
    random, s, z = np.random.default_rng(seed), inside(False), inside(True)
    A, root = random.standard_normal((len(s), 6)), random.standard_normal((3, 6))
    q, b = -A.T @ z, s + A @ random.standard_normal(6)
    if status == "primal_infeasible":
        A -= np.outer(z, z @ A) / (z @ z)
        b -= z * (b @ z + 1) / (z @ z)
        q = -A.T @ z
    if status == "dual_infeasible":
        A[:, 0], root[:, 0], q[0], b = -s, 0, -1, s
    problem = ac.Problem(root.T @ root, q, A, b, MIX)
    solution = ac.solve(problem, precision="float64")
    assert solution.status == status
    if status == "solved":
        assert measure(problem, solution.x, solution.s, solution.z).error < 1e-7
    else:
        assert ac.verify(problem, solution).confirmed


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("count", "length", "n"), [(1, 100, 1), (1, 20, 20), (10, 20, 1)])
def test_long_generalised_power_cones_need_few_iterations(count, length, n, seed):
    random, m = np.random.default_rng(seed), count * (length + n)
    cones = [ac.GenPowerCone(random.dirichlet(np.ones(length)), n) for _ in range(count)]
    s, z = random.lognormal(0, 2, (2, m)) * np.tile(np.arange(length + n) < length, count)
    A = random.standard_normal((m, m // 2)) * (random.random((m, m // 2)) < 8 / m)
    problem = ac.Problem(None, -A.T @ z, A, s + A @ random.standard_normal(m // 2), cones)
    solution = ac.solve(problem, precision="float64", max_iter=40)
    assert solution.status == "solved"
    assert measure(problem, solution.x, solution.s, solution.z).error < 1e-6


def calls_in_iterations(count, iterations):
    """How many Python-level calls a second solve makes, with so many cones of each kind."""
    cones = [ac.ExponentialCone()] * count + [ac.PowerCone(0.3)] * count
    A = sparse.kron(sparse.eye(2 * count), [[0], [0], [-1.0]], format="csc")
    problem = ac.Problem(None, np.ones(2 * count), A, [1.0, 1, 0] * 2 * count, cones)
    solver = ac.Solver(problem, precision="float64", max_iter=iterations)
    solver.solve()
    events = []
    sys.setprofile(lambda *event: events.append(None))
    try:
        assert solver.solve().iterations == iterations
    finally:
        sys.setprofile(None)
    return len(events)


def test_an_iteration_makes_no_python_call_per_cone():
    assert calls_in_iterations(2000, 3) - calls_in_iterations(2000, 2) < 2000


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("cblib_exp/gp_dave_1", 5.5065265),
        ("cblib_exp/LogExpCR-n20-m400", 0.01648144),
        ("cblib_pow/HMCR-n20-m400", 0.03457429),
    ],
)
def test_public_problems(name, objective):
    solution = ac.solve(ac.read(public_problem(name + ".cbf.gz")))
    assert solution.status == "solved"
    assert solution.objective == pytest.approx(objective, rel=1e-6, abs=1e-6)
