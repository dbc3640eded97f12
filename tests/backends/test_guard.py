"""A user's backend: its mistakes get errors, and spoil nothing."""

import numpy as np
import pytest
import scipy.sparse as sp

import anycone as ac
from anycone.backends.native.solver import Native
from anycone.precision.errors import InputError

LP = ac.Problem(None, [1, 1], [[-1, -2], [-3, -1]], [-1, -1], [ac.NonnegativeCone(2)])


class Dense(ac.LinearSolver):
    def analyse(self, pattern, precision, options):
        self.pattern = pattern

    def factor(self, values):
        upper = sp.csc_array((values, self.pattern.rows, self.pattern.starts)).toarray()
        self.matrix = upper + np.triu(upper, 1).T
        return True

    def solve(self, vectors):
        vectors[:] = np.linalg.solve(self.matrix, vectors.T).T


def dense_with(**members):
    return type("Mine", (Dense,), members)()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"name": None}, "name must be a string"),
        ({"factor_precision": lambda self, working: "float64"}, "factor_precision must return"),
        ({"factor_entries": None}, "factor_entries must be"),
        ({"factor_flops": np.nan}, "factor_flops must be"),
        ({"factor": lambda self, values: None}, "factor must return True or False, not None"),
        ({"factor": lambda self, values: values}, "factor must return True or False"),
        ({"solve": lambda self, v: np.linalg.solve(self.matrix, v.T).T}, "solve left its argument"),
    ],
)
def test_a_mistake_is_named(members, message):
    with pytest.raises(InputError, match=f"Mine.{message}"):
        ac.solve(LP, backend=dense_with(**members))


@pytest.mark.parametrize("part", ["starts", "rows", "signs"])
def test_the_pattern_is_read_only(part):
    def analyse(self, pattern, precision, options):
        getattr(pattern, part)[:] += 1

    with pytest.raises(ValueError, match="read-only"):
        ac.solve(LP, backend=dense_with(analyse=analyse))


def test_overwritten_values_change_nothing():
    def factor(self, values):
        Dense.factor(self, values)
        values[:] = np.nan
        return True

    spoiling = ac.solve(LP, backend=dense_with(factor=factor))
    assert spoiling.objective == ac.solve(LP, backend=Dense()).objective == pytest.approx(0.6)


@pytest.mark.parametrize("q", [[0, 0], [1, 2]])
def test_a_solution_may_equal_its_right_hand_side(q):
    problem = ac.Problem(np.eye(2), q, np.zeros((0, 2)), [], [])
    solution = ac.solve(problem, backend=Dense(), regularization=0, equilibrate=False)
    np.testing.assert_allclose(solution.x, np.negative(q), atol=1e-9)


@pytest.mark.parametrize("precision", ["float64", "mpfr:100"])
def test_our_backends_can_be_subclassed(precision):
    class Counting(Native):
        def analyse(self, pattern, precision, options):
            super().analyse(pattern, precision, options)

    solution = ac.solve(LP, backend=Counting(), precision=precision)
    assert (solution.status, solution.factor_precision) == ("solved", precision)
