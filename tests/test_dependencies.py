"""One small use of every dependency, which .ci/lowest repeats on the oldest versions allowed."""

from fractions import Fraction

import numpy as np
import pytest

import anycone as ac
from support import exact, needs


def disc():
    """max x + y in the disc of radius √2, as an LMI, with y ≤ log 9. The optimum is 2."""
    A = ac.sparse([-1, -1, -1], [1, 3, 6], [0, 1, 1], (9, 2))
    marks = np.isin(np.arange(9), [1, 3, 4])
    cones = [ac.PSDCone(3), ac.ExponentialCone()]
    return ac.Problem(None, [-1, -1], A, [2, 0, 1, 0, 0, 1, 0, 1, 9], cones, root2_rows=marks)


@pytest.mark.parametrize(
    ("precision", "tol"),
    [
        ("float32", 1e-3),
        ("float64", 1e-8),
        ("dd", 1e-18),
        ("mpmath:128", 1e-18),
        ("mpfr:256", 1e-18),
    ],
)
def test_precisions(precision, tol):
    solution = ac.solve(disc(), precision=precision, tol=tol)
    assert solution.status == "solved" and abs(exact(solution.objective) + 2) < 20 * tol


@pytest.mark.parametrize(
    "settings",
    [
        {"backend": "qdldl"},
        {"backend": "lapack", "threads": 2},
        {"backend": "native", "ordering": "amd"},
        {"backend": "native", "ordering": "metis"},
    ],
    ids=str,
)
def test_backends(settings):
    assert ac.solve(disc(), **settings).objective == pytest.approx(-2, rel=1e-7)


def test_a_file_is_solved_saved_and_proved(tmp_path):
    ac.write(disc(), tmp_path / "disc.cbf.gz")
    problem = ac.read(tmp_path / "disc.cbf.gz")
    ac.write_solution(ac.solve(problem, precision="mpmath:128"), tmp_path / "answer.json")
    report = ac.verify(problem, ac.read_solution(tmp_path / "answer.json"))
    assert report.lower <= -2 <= report.upper < report.lower + Fraction(1, 10**6)


@pytest.mark.parametrize("precision", ["dd", "mpmath:128"])
def test_a_number_of_the_answer_divides_in_its_precision(precision):
    problem = ac.Problem([[1]], [-1], np.zeros((0, 1)), [], [])
    x = ac.solve(problem, precision=precision).x[0]
    assert abs(exact(x / 3) - exact(x) / 3) < 1e-30


def test_cvxpy():
    needs("cvxpy")
    import cvxpy as cp

    import anycone.cvxpy  # noqa: F401

    x = cp.Variable(2)
    model = cp.Problem(cp.Maximize(cp.sum(cp.log(x)) - cp.sum_squares(x) / 2), [cp.norm(x) <= 9])
    assert model.solve(solver="ANYCONE") == pytest.approx(-1)
