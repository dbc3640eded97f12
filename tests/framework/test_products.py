"""``Problem.in_precision``: Ax, A'z and Px from the exact data."""

from fractions import Fraction

import numpy as np
import pytest

import anycone as ac
from anycone.precision import get_precision
from anycone.precision.exact import rational
from support import PRECISIONS

PROBLEM = ac.Problem(
    [[2, "0.1"], [0, 1]],
    ["1/3", 0],
    [["0.1", 1], [0, "-1/7"], [1, 0]],
    ["0.7", "inf", 1],
    [ac.ZeroCone(1), ac.NonnegativeCone(2)],
    root2_rows=[False, False, True],
)


@pytest.mark.parametrize("name", PRECISIONS)
def test_products_have_all_the_digits_of_the_precision(name):
    (P, q, A, b), eps = PROBLEM.in_precision(name), rational(get_precision(name).eps)
    x, z = ["1/3", 3], np.array([1.0, 7, 0])
    for found, expected in (
        ((A @ x)[:2], ["91/30", "-3/7"]),
        (A.T @ z, ["1/10", 0]),
        (z @ A, ["1/10", 0]),
        (P @ x, ["29/30", "91/30"]),
        (q, ["1/3", 0]),
    ):
        for value, truth in zip(found, map(Fraction, expected), strict=True):
            assert abs(rational(value) - truth) <= eps * abs(truth)
    assert abs(rational((A @ x)[2]) ** 2 - Fraction(2, 9)) <= eps
    assert abs(rational(b[2]) ** 2 - 2) <= 4 * eps and b[1] == np.inf


def test_the_residuals_of_an_answer_are_as_small_as_it_says():
    solution = ac.solve(PROBLEM, precision="dd", tol="1e-25")
    P, q, A, _ = PROBLEM.in_precision(solution)
    assert np.linalg.norm(P @ solution.x + q + A.T @ solution.z) < 1e-24
    with pytest.raises(ac.InputError, match="vector of 2 entries"):
        A @ solution.z
