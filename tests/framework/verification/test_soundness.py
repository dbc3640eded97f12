"""Problems built around a known rational optimum: no vector may lead to a false statement."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import anycone as ac
from anycone.verification.checker.bounds import Checker, Witness
from anycone.verification.data import statement_of
from anycone.verification.numbers import rationals

HALF = Fraction(1, 2)

# A cone, an s and a z that are complementary, and its rows that carry a √2 (z is then √2·z).
PAIRS = {
    "zero": (ac.ZeroCone(2), [0, 0], [3, -1], []),
    "nonnegative": (ac.NonnegativeCone(5), [0, 2, 0, 0, 1], [1, 0, 0, 3, 0], []),
    "second-order": (ac.SecondOrderCone(3), [5, 3, 4], [5, -3, -4], []),
    "rotated": (ac.SecondOrderCone(3), [3, 1, 2], [3, -1, -4], [2]),
    "exponential": (ac.ExponentialCone(), [0, 1, 1], [-1, -1, 1], []),
    "power": (ac.PowerCone(Fraction(1, 3)), [8, 1, 2], [HALF, 8, -6], []),
    "generalised": (ac.GenPowerCone([HALF, HALF], 2), [5, 5, 3, 4], [5, 5, -6, -8], []),
    "semidefinite": (ac.PSDCone(2), [1, 2, 4], [4, -4, 1], [1]),
}
LINEAR = ["zero", "nonnegative", "nonnegative"]


def planted(kinds, seed, quadratic):
    """A problem, its optimal value, and an optimal x and z in floats."""
    rng = np.random.default_rng(seed)
    cones, s, y, root2 = [], [], [], []
    for cone, slack, multiplier, marked in map(PAIRS.get, kinds):
        cones.append(cone)
        s, y = s + slack, y + multiplier
        root2 += [i in marked for i in range(cone.dim)]
    s, y, n = np.array(s, object), np.array(y, object), int(rng.integers(2, 7))
    assert s @ y == 0
    A = rng.integers(-9, 10, (len(s), n)).astype(object) * Fraction(1, 10)
    x = rng.integers(-6, 7, n).astype(object) * Fraction(1, 3)
    root = rng.integers(-2, 3, (n, 2)).astype(object) * quadratic
    P, sense = root @ root.T, int(rng.choice([1, -1]))
    q = -P @ x - A.T @ y
    problem = ac.Problem(P, q, A, A @ x + s, cones, root2_rows=root2, sense=sense, constant="0.7")
    value = sense * (x @ P @ x / 2 + q @ x) + Fraction(7, 10)
    return problem, value, x.astype(float), y.astype(float) / np.where(root2, np.sqrt(2), 1)


problems = st.builds(
    planted,
    st.one_of(st.just(LINEAR), st.lists(st.sampled_from(list(PAIRS)), min_size=1, max_size=3)),
    st.integers(0, 10**6),
    st.booleans(),
)


@settings(max_examples=60)
@given(
    problems,
    st.sampled_from([0, 1e-14, 1e-9, 1e-5, 1, 1e12, 1e300, math.nan, "early"]),
    st.sampled_from([None, "solved", "primal_infeasible", "dual_infeasible"]),
    st.sampled_from(["xz", "xz", "x", "z"]),
)
def test_bounds_hold_the_optimum_whatever_is_passed(built, noise, status, names):
    problem, value, x, z = built
    if noise == "early":
        early = ac.solve(problem, max_iter=2)
        vectors = {"x": early.x, "z": early.z}
    else:
        rng = np.random.default_rng(0)
        vectors = {
            "x": x + noise * rng.normal(size=len(x)),
            "z": z + noise * rng.normal(size=len(z)),
        }
    answer = {name: vectors[name] for name in names} | {"status": status}
    report = ac.verify(problem, answer, tol="1e-3", time_limit=0.3)
    assert report.lower <= value <= report.upper
    assert report.infeasible is None and report.exact in (None, value)
    if report.confirmed:
        assert abs(report.claimed_objective - value) <= max(1, abs(value)) / 990
    assert str(report) == report.to_dict()["text"]


@given(problems, st.sampled_from([0, 1e-12, 1e-3, 10]), st.integers(0, 10**6))
def test_the_checker_takes_no_false_witness(built, noise, seed):
    problem, value, x, z = built
    rng = np.random.default_rng(seed)
    x, y = (rationals(v + noise * rng.normal(size=len(v))).tolist() for v in (x, z))
    checker = Checker(statement_of(problem))
    findings = checker.check(dict.fromkeys(checker.tests, Witness(x, y, {})))
    assert findings.lower <= problem.sense * (value - problem.constant) <= findings.upper
    assert {"farkas", "ray"} <= findings.rejected.keys()


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans())
def test_degenerate_linear_and_quadratic_programs_are_solved_exactly(seed, quadratic):
    problem, value, _, _ = planted(LINEAR, seed, quadratic)
    assert ac.verify(problem, ac.solve(problem)).exact == value


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("kind", list(PAIRS)[2:])
def test_every_cone_is_enclosed_tightly(kind, quadratic):
    problem, value, _, _ = planted([kind], 4, quadratic)
    report = ac.verify(problem, ac.solve(problem))
    assert report.lower <= value <= report.upper
    assert report.upper - report.lower <= 1e-6 * max(1, abs(value))
    assert report.confirmed and report.digits >= 5
