"""NumPy on the arrays of an answer, and on the working arrays of dd and qd."""

import copy
import math
import pickle
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest

import anycone as ac
from anycone.precision.exact import rational

ORACLE = mpmath.MPContext()
ORACLE.prec = 600
VALUES = [Fraction(1, 3), Fraction(1, 7), Fraction(5, 11)]
TRUTH = [ORACLE.mpf(v.numerator) / v.denominator for v in VALUES]
MEAN = sum(TRUTH) / 3
SPREAD = ORACLE.sqrt(sum((v - MEAN) ** 2 for v in TRUTH) / 3)
LENGTH = ORACLE.sqrt(sum(v * v for v in TRUTH))
WEIGHTS = np.array([0.5, 2.0, -3.0])
WEIGHTED = sum(v * float(w) for v, w in zip(TRUTH, WEIGHTS, strict=True))


@pytest.fixture(params=["dd", "qd", "mpfr:200", "mpmath:200"])
def precision(request):
    return ac.get_precision(request.param)


@pytest.fixture
def x(precision):
    return precision.numbers(precision.array(VALUES))


def assert_has_all_digits(precision, found, expected):
    assert type(found) is type(precision.eps)
    assert abs(rational(found) / rational(expected) - 1) < 32 * rational(precision.eps)


def added_in_place(x):
    y = x.copy()
    y += x
    return y[0]


USES = {
    "sum": (lambda x: (x + x)[0], 2 * TRUTH[0]),
    "in place": (added_in_place, 2 * TRUTH[0]),
    "chain": (lambda x: (-((x[1:] / 3) ** 2))[0], -((TRUTH[1] / 3) ** 2)),
    "list": (lambda x: (x - [1, 2, 3])[0], TRUTH[0] - 1),
    "own entry": (lambda x: (x[1] * x)[0], TRUTH[0] * TRUTH[1]),
    "norm": (np.linalg.norm, LENGTH),
    "norm of columns": (lambda x: np.linalg.norm(np.stack([x, x], 1), axis=0)[1], LENGTH),
    "vector_norm": (np.linalg.vector_norm, LENGTH),
    "1-norm": (lambda x: np.linalg.norm(-x, 1), 3 * MEAN),
    "3-norm": (lambda x: np.linalg.norm(x, 3), ORACLE.cbrt(sum(v**3 for v in TRUTH))),
    "max-norm": (lambda x: np.linalg.norm(-x, np.inf), TRUTH[2]),
    "mean": (np.mean, MEAN),
    ".mean": (lambda x: x.mean(), MEAN),
    "std": (np.std, SPREAD),
    ".std": (lambda x: np.vstack([x, x]).std(axis=1)[0], SPREAD),
    "median": (lambda x: np.median(x[:2]), (TRUTH[0] + TRUTH[1]) / 2),
    "cumsum": (lambda x: np.cumsum(x)[-1], 3 * MEAN),
    "diff": (lambda x: np.diff(x)[0], TRUTH[1] - TRUTH[0]),
    "joined": (lambda x: (np.concatenate([x, x]) / 3)[3], TRUTH[0] / 3),
    "where": (lambda x: (np.where(x > 0.2, x, 0) / 3)[0], TRUTH[0] / 3),
    "@ floats": (lambda x: x @ WEIGHTS, WEIGHTED),
    "floats @": (lambda x: (np.array([WEIGHTS]) @ x)[0], WEIGHTED),
    "dot": (lambda x: np.dot(WEIGHTS, x), WEIGHTED),
    ".dot": (lambda x: x.dot(WEIGHTS), WEIGHTED),
    "sqrt": (lambda x: np.sqrt(x)[0], ORACLE.sqrt(TRUTH[0])),
    "exp": (lambda x: np.exp(x)[0], ORACLE.exp(TRUTH[0])),
    "log10": (lambda x: np.log10(abs(-x))[0], ORACLE.log10(TRUTH[0])),
    "arctan2": (lambda x: np.arctan2(x, 2)[0], ORACLE.atan2(TRUTH[0], 2)),
    "round": (lambda x: np.round(x, 2)[0], Fraction(33, 100)),
    "modulo": (lambda x: ((x + 2) % 2 + x // 1)[0], TRUTH[0]),
    "pickled": (lambda x: (pickle.loads(pickle.dumps(x)) / 3)[0], TRUTH[0] / 3),
    "copied": (lambda x: (copy.deepcopy(x) / 3)[0], TRUTH[0] / 3),
}


@pytest.mark.parametrize("use", USES)
def test_numpy_keeps_the_digits(precision, x, use):
    function, expected = USES[use]
    assert_has_all_digits(precision, function(x), expected)
    assert gmpy2.get_context().precision == mpmath.mp.prec == 53


def test_tests_and_casts_give_plain_arrays(precision, x):
    odd = precision.numbers(precision.array([-1, math.inf, math.nan]))
    assert np.isfinite(odd).tolist() == [True, False, False]
    assert np.isnan(np.sqrt(odd)).tolist() == [True, False, True]
    assert type(x > 0) is type(np.isnan(x)) is np.ndarray
    floats = [float(v) for v in VALUES]
    assert np.allclose(x, floats) and np.asarray(x, float).tolist() == floats
    assert np.sqrt(x.astype(float)).dtype == float and np.argmax(x) == 2
    assert np.linalg.norm(x.astype(float)) == np.linalg.norm(floats)


def test_the_longer_precision_wins(x):
    longer = ac.get_precision("mpfr:400")
    y = longer.numbers(longer.array(VALUES))
    for difference in (x - y, -(y - x)):
        assert rational(difference[0]) == rational(x[0]) - rational(y[0])
    with gmpy2.context(precision=500):
        assert (y / 3)[0].precision == 500


@pytest.mark.parametrize("name", ["dd", "qd", "mpmath:200"])
def test_numpy_takes_single_numbers(name):
    precision = ac.get_precision(name)
    third = precision.scalar("1/3")
    assert_has_all_digits(precision, np.log10(third), ORACLE.log10(TRUTH[0]))
    assert_has_all_digits(precision, np.exp(third), ORACLE.exp(TRUTH[0]))
    assert_has_all_digits(precision, (WEIGHTS * third)[1], 2 * TRUTH[0])
    assert_has_all_digits(precision, np.cos(np.array([third], object))[0], ORACLE.cos(TRUTH[0]))


def test_an_answer_is_such_an_array(precision):
    problem = ac.Problem(None, [1], [[-3]], [-1], [ac.NonnegativeCone(1)])
    solution = ac.solve(problem, precision=precision)
    for vector in (solution.x, solution.s, solution.z):
        assert_has_all_digits(precision, (vector / 3)[0], rational(vector[0]) / 3)


STORES = {
    "slice": lambda a, v: a.__setitem__(slice(None), v),
    "indices": lambda a, v: a.__setitem__([0, 1, 2], v),
    "view": lambda a, v: a.reshape(1, 3)[0].__setitem__(..., v),
    "flat": lambda a, v: setattr(a, "flat", v),
    "put": lambda a, v: np.put(a, [0, 1, 2], v),
    "copyto": np.copyto,
    "putmask": lambda a, v: np.putmask(a, np.ones(3, bool), v),
    "place": lambda a, v: np.place(a, np.ones(3, bool), vals=v),
}


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("name", ["dd", "qd"])
def test_what_is_stored_in_a_multiword_array_is_converted(name, store):
    precision, whole = ac.get_precision(name), [1, 0, 1]
    sources = [np.array(whole, kind) for kind in (int, bool, np.uint8, np.float32, object, str)]
    sources += [whole, np.longdouble(whole), [precision.scalar(1), 0, 1.0]]
    sources += [ac.get_precision(other).array(whole) for other in ("dd", "qd", "mpfr:80")]
    for source in sources:
        array = precision.array([7, 8, 9])
        STORES[store](array, source)
        assert list(array) == whole


@pytest.mark.parametrize("name", ["dd", "qd"])
def test_every_multiword_array_converts_or_refuses(name):
    precision = ac.get_precision(name)
    made = [precision.zeros(2), precision.array(["0.1", 2]), precision.array(np.ones(2))]
    made += [
        precision.convert(other.zeros(2), other)
        for other in map(ac.get_precision, ("float64", "dd", "qd", "mpfr:80"))
    ]
    made += [np.concatenate([made[0][:1]] * 2), np.empty_like(made[0]), made[0].copy()]
    made.append(pickle.loads(pickle.dumps(made[0])))
    for array in made:
        array[:] = np.array([2**62 + 1, 3])
        assert list(map(int, array)) == [2**62 + 1, 3]
        array.fill(np.int64(4))
        assert list(array) == [4, 4]
        for bad in (np.ones(2, complex), np.zeros(2, "V16"), None):
            with pytest.raises(ValueError, match="not a real number"):
                array[:] = bad
        with pytest.raises(ValueError, match="read-only"):
            array.flat[:] = np.ones(2, int)
