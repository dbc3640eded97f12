"""A user's precision is checked where it enters."""

import gmpy2
import numpy as np
import pytest

import anycone as ac
from anycone.precision.exact import rational

PROBLEM = ac.Problem(None, [1, 1], [[-3, 0], [0, -7]], [-1, -1], [ac.NonnegativeCone(2)])


class Sound(ac.Precision):
    name, bits, dtype = "sound", 80, np.dtype(object)

    def active(self):
        return gmpy2.context(precision=80)

    def scalar(self, value):
        return gmpy2.mpfr(rational(value), 80)


def variant(**members):
    return type("Mine", (Sound,), members)()


MISTAKES = {
    "Mine.name": {"name": None},
    "Mine.bits": {"bits": 80.0},
    "Mine.dtype": {"dtype": np.dtype(int)},
    "which is not a number": {"scalar": lambda self, value: None},
    r"scalar\(0.5\) returned 0.0": {"scalar": lambda self, value: gmpy2.mpfr(int(value))},
    "fewer than the 200 bits": {"bits": 200},
    "return it from active": {"active": ac.Precision.active},
    r"zeros\(\) returned the dtype float64": {"zeros": lambda self, shape: np.zeros(shape)},
    r"zeros\(\) returned the shape": {"zeros": lambda self, shape: Sound().zeros(1)},
    r"array\(\) must return a NumPy array": {"array": lambda self, v: list(Sound().array(v))},
    r"array\(\) returned the shape": {"array": lambda self, v: Sound().array(v)[:2]},
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(ac.InputError, match=message):
        ac.solve(PROBLEM, precision=variant(**MISTAKES[message]))


def test_a_class_is_not_an_instance():
    with pytest.raises(ac.InputError, match=r"instance of the precision: Sound\(\)"):
        ac.solve(PROBLEM, precision=Sound)


def test_the_solver_never_writes_through_what_a_precision_returns():
    precision, array = variant(convert=lambda self, array, source: array), Sound().zeros(3)
    assert not np.shares_memory(precision.convert(array, precision), array)


def test_a_borrowed_name_does_not_make_two_precisions_one():
    solution = ac.solve(PROBLEM, precision=variant(name="float64"), backend="qdldl")
    assert solution.status == "solved" and (solution.x / 3)[0].precision == 80
