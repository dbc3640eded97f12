"""Random problems over mixed cones in any order, built around an optimum or a certificate."""

from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from known import (
    assert_infeasible,
    assert_optimal,
    assert_solved,
    assert_unbounded,
    interior,
    planted,
)

import anycone as ac

tenths = st.integers(1, 9).map(lambda k: Fraction(k, 10))
cone = st.one_of(
    st.builds(ac.ZeroCone, st.integers(0, 2)),
    st.builds(ac.NonnegativeCone, st.integers(0, 5)),
    st.builds(ac.SecondOrderCone, st.integers(0, 8)),
    st.builds(ac.PSDCone, st.integers(0, 4)),
    st.builds(ac.ExponentialCone),
    st.builds(ac.PowerCone, tenths),
    st.builds(lambda a, n: ac.GenPowerCone([a / 2, a / 2, 1 - a], n), tenths, st.integers(1, 3)),
)
mixes = st.lists(cone, min_size=1, max_size=6).filter(lambda cones: sum(c.dim for c in cones) > 2)
sizes, seeds = st.integers(2, 8), st.integers(0, 10**6)


@settings(max_examples=100)
@given(mixes, sizes, seeds, st.integers(0, 8))
def test_planted_optimum_is_found(cones, n, seed, rank):
    data, optimum = planted(cones, n, seed, rank)
    problem = ac.Problem(*data, cones)
    solution = ac.solve(problem)
    assert_solved(solution, optimum)
    assert_optimal(problem, solution)


@settings(max_examples=60)
@given(mixes, sizes, seeds, st.booleans())
def test_planted_infeasibility_is_certified(cones, n, seed, curved):
    rng = np.random.default_rng(seed)
    z, feasible_z = interior(cones, rng)[1], interior(cones, rng)[1]
    A, b = rng.normal(size=(len(z), n)), rng.normal(size=len(z))
    A -= np.outer(z, z @ A) / (z @ z)
    b -= z * (z @ b + 1) / (z @ z)
    problem = ac.Problem(np.eye(n) if curved else None, -A.T @ feasible_z, A, b, cones)
    assert_infeasible(problem, ac.solve(problem))


@settings(max_examples=60)
@given(mixes, sizes, seeds, st.booleans())
def test_planted_ray_is_certified(cones, n, seed, curved):
    rng = np.random.default_rng(seed)
    s, b = interior(cones, rng)[0], interior(cones, rng)[0]
    A, q = np.c_[-s, rng.normal(size=(len(s), n - 1))], np.r_[-1, rng.normal(size=n - 1)]
    # The ray is the first axis, until an integer change of variables hides it.
    mixing = np.eye(n) + np.tril(rng.integers(-1, 2, (n, n)), -1)
    P = mixing[1:].T @ mixing[1:] if curved else None
    problem = ac.Problem(P, q @ mixing, A @ mixing, b, cones)
    assert_unbounded(problem, ac.solve(problem))
