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
