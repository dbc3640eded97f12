"""A float64 factor under a far wider precision, on whole problems."""

from fractions import Fraction

import pytest
from known import planted

import anycone as ac
from anycone.experiments import judge

CONES = {
    "exponential": [ac.ExponentialCone()] * 6,
    "power": [ac.PowerCone(Fraction(1, 3))] * 6,
    "small second-order": [ac.SecondOrderCone(3)] * 6,
    "large second-order": [ac.SecondOrderCone(9)] * 2,
    "semidefinite": [ac.PSDCone(4)] * 2,
}


@pytest.mark.parametrize("backend", ["qdldl", "lapack"])
@pytest.mark.parametrize("cones", CONES)
def test_forty_digits_on_curved_cones(cones, backend):
    problem = ac.Problem(*planted(CONES[cones], 8, seed=1)[0], CONES[cones])
    settings = {"precision": "qd", "tol": "1e-40", "backend": backend, "strategy": "plain"}
    solution = ac.solve(problem, **settings)
    assert (solution.status, solution.factor_precision) == ("solved", "float64")
    assert judge(problem, solution)["digits"] > 38


def curved():
    cones = CONES["exponential"]
    return ac.Problem(*planted(cones, 8, seed=1)[0], cones)


def path(solution):
    return list(dict.fromkeys((rung.precision, rung.backend) for rung in solution.rungs))


def test_the_ladder_climbs_past_a_precision_that_has_run_out():
    solution = ac.solve(curved(), tol="1e-40", backend="qdldl")
    assert solution.status == "solved"
    assert path(solution) == [("float64", "qdldl"), ("dd", "qdldl"), ("qd", "qdldl")]


def test_a_factor_that_is_the_limit_stops_the_ladder_or_hands_over():
    # Without refinement, a float64 factor gives no more digits under a wider precision.
    settings = {"tol": "1e-40", "refinement": "none"}
    alone = ac.solve(curved(), backend="qdldl", **settings)
    assert not alone.status.conclusive
    assert path(alone) == [("float64", "qdldl"), ("dd", "qdldl")]
    assert '["qdldl", "native"]' in alone.message
    relieved = ac.solve(curved(), backend=["qdldl", "native"], **settings)
    assert relieved.status == "solved"
    assert path(relieved) == [*path(alone), ("dd", "native"), ("qd", "native")]
