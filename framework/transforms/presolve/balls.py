"""Float64 arithmetic that knows its error, so that what it decides is true of the exact data.

A ball is a complex number: its real part is the value, and its imaginary part bounds the distance
from the exact one. A radius of zero marks an exact value of at most 26 bits, whose products are
exact too. A radius of ``GIVEN`` times the value marks a number of the data that no other number
of the data rounds to, so that two such balls with one value are exactly equal.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.precision import helper
from anycone.precision.exact import ExactVector, nearest_float, rational
from anycone.problem import ExactData

Balls = NDArray[np.complex128]

GIVEN = 2.0**-52
SMALLEST, LARGEST = 1e-100, 1e100
"""Only values in this range count as exact or given, so that their products stay in range."""
_UNDERFLOW = 1e-300
_SPLITTER = 2.0**27 + 1


def misleading_floats(exact: ExactData) -> NDArray[np.float64]:
    """The magnitudes that look exact and are not, or that stand for two different numbers."""
    vectors = (exact.A.values, exact.b, exact.q)
    sizes: dict[Any, float] = {}
    if any(vector.source is not None for vector in vectors):
        for vector in vectors:
            sizes.update(_distinct(vector))
    sources, floats = list(sizes), np.array(list(sizes.values()))
    _, group, counts = np.unique(floats, return_inverse=True, return_counts=True)
    short = _are_short(floats)
    meanings: dict[float, Any] = {size: size for size in floats[short].tolist()}
    found = []
    for k in np.flatnonzero(short | (counts[group] > 1)).tolist():
        size, source = sizes[sources[k]], sources[k]
        source = source.lstrip("+-") if isinstance(source, str) else source
        first = meanings.setdefault(size, source)
        if first != source and abs(rational(first)) != abs(rational(source)):
            found.append(size)
    return np.array(found)


def _distinct(vector: ExactVector) -> Iterable[tuple[Any, float]]:
    """Each numeral or number of the vector, at least once, with the magnitude of its float."""
    given = (np.unique(vector.floats) if vector.source is None else vector.source).tolist()
    distinct = set(given)
    if vector.source is None or 50 * len(distinct) < len(given):
        return ((number, abs(nearest_float(number))) for number in distinct)
    return zip(given, np.abs(vector.floats).tolist(), strict=True)


def _are_short(sizes: NDArray[np.float64]) -> NDArray[np.bool_]:
    inside = np.where((sizes > SMALLEST) & (sizes < LARGEST), sizes, 0)
    return _SPLITTER * inside - (_SPLITTER * inside - inside) == sizes


def balls_of(values: NDArray[np.float64], misleading: NDArray[np.float64]) -> Balls:
    """The balls of rounded data."""
    sizes, balls = np.abs(values), values.astype(np.complex128)
    short = _are_short(sizes)
    vague = np.isin(sizes, misleading) | ~(short | (sizes > SMALLEST) & (sizes < LARGEST))
    balls.imag = np.where(short, 0, GIVEN * sizes)
    balls.imag[vague] = 2 * GIVEN * sizes[vague] + _UNDERFLOW
    return balls


@helper
def _result(value: float, radius: float, exact: bool) -> complex:
    split = _SPLITTER * value
    short = value == 0 or (SMALLEST < abs(value) < LARGEST and split - (split - value) == value)
    return complex(value, 0.0 if exact and short else radius + 2 * GIVEN * abs(value) + _UNDERFLOW)


@helper
def _same_size(a: complex, b: complex) -> bool:
    return abs(a.real) == abs(b.real) and a.imag == b.imag == GIVEN * abs(a.real) < LARGEST


@helper
def signed(sign: float, a: complex) -> complex:
    """sign·a, for a sign of ±1."""
    return complex(sign * a.real, a.imag)


@helper
def minus(a: complex, b: complex) -> complex:
    """a - b."""
    if b == 0:
        return a
    if a == 0:
        return signed(-1.0, b)
    if a.real == b.real and _same_size(a, b):
        return 0j
    value, radius = a.real - b.real, a.imag + b.imag
    exact = radius == 0 and a.real - value == b.real and value + b.real == a.real
    return _result(value, radius, exact)


@helper
def times(a: complex, b: complex) -> complex:
    """a·b."""
    if a == 0 or b == 0:
        return 0j
    if a.imag == 0 and abs(a.real) == 1:
        return signed(a.real, b)
    if b.imag == 0 and abs(b.real) == 1:
        return signed(b.real, a)
    radius = abs(a.real) * b.imag + (abs(b.real) + b.imag) * a.imag
    return _result(a.real * b.real, radius, a.imag + b.imag == 0)


@helper
def over(a: complex, b: complex) -> complex:
    """a/b, for a b that is ``accurate``."""
    value = a.real / b.real
    if a == 0 or (b.imag == 0 and abs(b.real) == 1):
        return complex(value, a.imag)
    if _same_size(a, b):
        return complex(value, 0.0)
    radius = (a.imag + abs(value) * b.imag) / (abs(b.real) - b.imag)
    return _result(value, radius, a.imag + b.imag == 0 and value * b.real == a.real)


@helper
def nonnegative(a: complex) -> bool:
    """Whether a ≥ 0 for certain. The margin covers the rounding of the radius."""
    return a.real - 2 * a.imag >= 0


@helper
def accurate(a: complex) -> bool:
    """Whether a is not zero, and has lost at most ten bits."""
    return a.imag < 1024 * GIVEN * abs(a.real)
