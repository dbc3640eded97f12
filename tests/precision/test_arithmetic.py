"""Arithmetic and functions of every precision, compiled and interpreted, against mpmath."""

import itertools
import math
import operator
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from anycone.precision import (
    epsilon,
    exp,
    expm1,
    get_precision,
    isfinite,
    kernel,
    like,
    log,
    log1p,
    power,
    scratch,
    sqrt,
)
from anycone.precision.exact import rational
from support import PRECISIONS

ORACLE = mpmath.MPContext()
ORACLE.prec = 1200


@pytest.fixture(params=PRECISIONS)
def precision(request):
    chosen = get_precision(request.param)
    with chosen.active():
        yield chosen


@kernel
def _operations(x, y, out):
    for i in range(len(x)):
        a, b = x[i], y[i]
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = a + b, a - b, a * b, a / b
        out[i, 4], out[i, 5], out[i, 6], out[i, 7] = a - 3, 3 * a, 3 / a, a / 3
        out[i, 8], out[i, 9], out[i, 10] = abs(-a), min(a, b), like(a, max(a, b, 0))


OPERATIONS = [
    *(operator.add, operator.sub, operator.mul, operator.truediv),
    *(lambda a, b: a - 3, lambda a, b: 3 * a, lambda a, b: 3 / a, lambda a, b: a / 3),
    *(lambda a, b: abs(a), min, lambda a, b: max(a, b, 0)),
]


@kernel
def _relations(x, y, out):
    for i in range(len(x)):
        a, b = x[i], y[i]
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = a < b, a <= b, a > b, a >= b
        out[i, 4], out[i, 5], out[i, 6], out[i, 7] = a == b, a != b, a > 1, isfinite(a)


def relations(a, b):
    return [a < b, a <= b, a > b, a >= b, a == b, a != b, a > 1, abs(a) < math.inf]


@kernel
def _function(which, x, y):
    if which == 0:
        return sqrt(x[0])
    if which == 1:
        return exp(x[0])
    if which == 2:
        return log(x[0])
    if which == 3:
        return expm1(x[0])
    return log1p(x[0]) if which == 4 else power(x[0], y)


FUNCTIONS = ["sqrt", "exp", "log", "expm1", "log1p", "power"]


def both_ways(precision, function):
    """The kernel, and for the multi-word types also its source run on their Python scalars."""
    return [function, function.py_func] if precision.dtype.kind == "V" else [function]


def draw(generator, low, high):
    digits = Fraction(generator.getrandbits(300) + 2**300, 2**301)
    return digits * Fraction(2) ** generator.randint(low, high)


def pairs(precision, count):
    """Random pairs; many agree in their leading bits, or have runs of zeros and ones."""
    generator = random.Random(0)

    def sparse():
        places = [generator.choice([52, 53, 54, 105, 106, 107, 159, 160, 200]) for _ in range(3)]
        return 1 + sum(Fraction(generator.choice([-1, 0, 1]), 2**place) for place in places)

    for _ in range(count):
        a = generator.choice([-1, 1]) * draw(generator, -20, 20)
        shift = -generator.randint(0, precision.bits + 9)
        yield a, draw(generator, -20, 20)
        yield a, generator.choice([-1, 1]) * a * (1 + draw(generator, shift, shift))
        yield 3 + draw(generator, shift, shift), a * draw(generator, shift // 2, shift // 2)
        yield sparse(), generator.choice([-1, 1]) * sparse()


def test_operations_and_comparisons(precision):
    x, y = (precision.array(side) for side in zip(*pairs(precision, 150), strict=True))
    given = [(rational(a), rational(b)) for a, b in zip(x, y, strict=True)]
    bound = 4 * rational(precision.eps)
    for run in both_ways(precision, _operations):
        out = precision.zeros((len(x), len(OPERATIONS)))
        run(x, y, out)
        for (a, b), row in zip(given, out, strict=True):
            for operation, value in zip(OPERATIONS, row, strict=True):
                assert abs(rational(value) - operation(a, b)) <= bound * abs(operation(a, b))
    for run in both_ways(precision, _relations):
        truth = np.zeros((len(x), 8), bool)
        run(x, y, truth)
        assert truth.tolist() == [relations(a, b) for a, b in given]


@pytest.mark.parametrize("name", ["dd", "qd"])
def test_infinities_and_nan_behave_as_in_float64(name):
    precision = get_precision(name)
    special = [0.0, 1.5, -6.0, math.inf, -math.inf, math.nan, 1e308]
    x, y = np.array(list(itertools.product(special, special))).T.copy()
    with np.errstate(all="ignore"):
        expected = [[f(a, b) for f in OPERATIONS] for a, b in zip(x, y, strict=True)]
    for run in both_ways(precision, _operations):
        out = precision.zeros((len(x), len(OPERATIONS)))
        run(precision.array(x), precision.array(y), out)
        np.testing.assert_array_equal(precision.floats(out), expected)
    for run in both_ways(precision, _relations):
        truth = np.zeros((len(x), 8), bool)
        run(precision.array(x), precision.array(y), truth)
        assert truth.tolist() == [relations(a, b) for a, b in zip(x, y, strict=True)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_have_full_accuracy(precision, name):
    generator, top = random.Random(1), 6 if precision.name == "float32" else 9
    signed = name in ("exp", "expm1")
    points = [draw(generator, -40, top if signed else 30) for _ in range(60)]
    points += [draw(generator, -3, 3) for _ in range(60)]
    points += [1 + sign * draw(generator, -precision.bits, -1) for sign in (1, -1) * 20]
    points += [-p for p in points if signed or (name == "log1p" and p < Fraction(99, 100))]
    for point in points:
        x, y = precision.array([point]), precision.scalar(draw(generator, -3, 2) - 1)
        args = [oracle(v) for v in (x[0], y)]
        expected = getattr(ORACLE, name)(*args[: 2 if name == "power" else 1])
        for run in both_ways(precision, _function):
            error = oracle(run(FUNCTIONS.index(name), x, y)) - expected
            assert abs(error) <= 4 * oracle(precision.eps) * abs(expected), point


def oracle(value):
    exact = rational(value)
    return ORACLE.fdiv(int(exact.numerator), int(exact.denominator))


INF, NAN = math.inf, math.nan
EDGES = {
    "sqrt": {0: 0, 4: 2, -1: NAN, INF: INF, NAN: NAN},
    "exp": {0: 1, -INF: 0, INF: INF, NAN: NAN},
    "log": {1: 0, 0: -INF, -1: NAN, INF: INF, NAN: NAN},
    "expm1": {0: 0, -INF: -1, INF: INF, NAN: NAN},
    "log1p": {0: 0, -1: -INF, -2: NAN, INF: INF, NAN: NAN},
    "power": {0: 0, 1: 1, 4: 8, -1: NAN, INF: INF, NAN: NAN},
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_at_the_edges_of_their_domains(precision, name):
    for run in both_ways(precision, _function):
        y = precision.scalar(1.5)
        found = [float(run(FUNCTIONS.index(name), precision.array([x]), y)) for x in EDGES[name]]
        np.testing.assert_array_equal(found, list(EDGES[name].values()))


@pytest.mark.parametrize("name", ["dd", "qd"])
def test_exp_overflows_and_underflows_like_float64(name):
    precision = get_precision(name)
    for x, expected in {709.7: math.exp(709.7), 710: INF, 1e99: INF, -746: 0, -1e99: 0}.items():
        assert float(_function(1, precision.array([x]), precision.eps)) == pytest.approx(expected)
    assert float(_function(2, precision.array([5e-324]), precision.eps)) == math.log(5e-324)


@kernel
def _constants(x):
    out = scratch(x, 5)
    out[1], out[2], out[3] = epsilon(x), like(x, 1) / 3, like(x[0], math.inf) + x[0]
    out[4] += 7
    return out


def test_constants_take_the_type_of_their_model(precision):
    zero, eps, third, infinite, seven = _constants(precision.array([2]))
    assert (zero, eps, infinite, seven) == (0, precision.eps, math.inf, 7)
    assert abs(3 * rational(third) - 1) <= rational(eps)
