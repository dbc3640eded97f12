"""A ball holds the exact value, so what is decided on balls is true."""

import operator
from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import anycone as ac
from anycone.transforms.presolve import balls

ALMOST_ONE = 1 + Fraction(1, 10**30)
NUMBERS = [0, 1, 2, 3, 2**26 - 1, 2**53 + 1, 10**30, 0.1, 0.3, 1e-120, "0.1", "0.2", "0.3", "0.7"]
NUMBERS += [Fraction(1, 3), Fraction(1, 3) * ALMOST_ONE, ALMOST_ONE, Fraction(1, 10**400)]
OPERATIONS = [
    (balls.minus, operator.sub),
    (balls.times, operator.mul),
    (balls.over, operator.truediv),
]
places = st.integers(0, 50)


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(NUMBERS), min_size=2, max_size=5),
    st.lists(st.tuples(st.sampled_from(OPERATIONS), places, places), max_size=8),
)
def test_every_result_holds_the_exact_value(numbers, program):
    exact = ac.Problem(None, numbers, None, None, []).exact
    found = balls.balls_of(exact.q.floats, balls.misleading_floats(exact)).tolist()
    pairs = list(zip(found, map(Fraction, numbers), strict=True))
    pairs += [(balls.signed(-1.0, ball), -value) for ball, value in pairs]
    for (on_balls, on_fractions), i, j in program:
        (a, x), (b, y) = pairs[i % len(pairs)], pairs[j % len(pairs)]
        if (on_balls is not balls.over or balls.accurate(b)) and np.isfinite(on_balls(a, b)):
            pairs.append((on_balls(a, b), on_fractions(x, y)))
    for ball, value in pairs:
        assert abs(Fraction(ball.real) - value) <= Fraction(ball.imag) * Fraction(101, 100)
        assert value >= 0 or not balls.nonnegative(ball)
