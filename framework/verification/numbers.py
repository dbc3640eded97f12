"""Passing between rationals, floats and text, outside the checker."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import isqrt, mpq, mpz
from numpy.typing import NDArray

from anycone.verification.checker.semidefinite import length, magnitude
from anycone.verification.checker.statement import Mask, Rationals

Floats = NDArray[np.float64]

_HUGE = mpq(10) ** 150


def floats(v: Any) -> Floats:
    """Rationals as floats, clipped so that their squares are finite too."""
    exact = v if isinstance(v, np.ndarray) else np.fromiter(v, object, len(v))
    try:
        return np.clip(exact.astype(np.float64), -1e150, 1e150)
    except OverflowError:
        return np.clip(exact, -_HUGE, _HUGE).astype(np.float64)


def rationals(v: Floats) -> Rationals:
    """Finite floats as rationals."""
    return np.fromiter((mpq(*a.as_integer_ratio()) for a in v.tolist()), object, len(v))


def largest(v: Rationals) -> Any:
    """‖v‖∞."""
    return max(map(abs, v), default=mpq(0))


def times_root2(v: Rationals, marked: Mask, extra: int) -> Rationals:
    """v with its marked entries times √2, to ``extra`` more bits than any entry of v has."""
    if not marked.any():
        return v
    unit = mpz(1) << extra + max(a.numerator.bit_length() for a in v)
    v = v.copy()
    v[marked] *= mpq(isqrt(2 * unit * unit), unit)
    return v


def fraction(a: Any) -> Any:
    """A rational as a Fraction. Infinities and None stay as they are."""
    if a is None or isinstance(a, float):
        return a
    return Fraction(int(a.numerator), int(a.denominator))


def ratio_text(a: Any) -> str | None:
    """``p/q``, of any length, or ``inf``."""
    return None if a is None else str(a if isinstance(a, float) else mpq(a))


def exponent(a: Any) -> int:
    """⌊log₁₀|a|⌋, for a ≠ 0."""
    k = math.floor((magnitude(a) - 1) * math.log10(2)) - 1
    while mpq(10) ** (k + 1) <= abs(a):
        k += 1
    return k


def decimal_text(a: Any, digits: int, direction: int = 0) -> str:
    """a to this many digits: rounded down, to nearest or up, for a direction of -1, 0 or 1."""
    if isinstance(a, float) or a == 0:
        return str(a) if a else "0"
    shift = exponent(a) - digits + 1
    scaled = mpq(a) / mpq(10) ** shift
    whole = math.ceil(scaled) if direction > 0 else math.floor(scaled + mpq(1 + direction, 2))
    text, sign = str(mpz(abs(whole))), "-" if a < 0 else ""
    point = len(text) + shift
    if not -4 < point <= max(digits, 16):
        return f"{sign}{text[0]}.{text[1:]}".rstrip("0").rstrip(".") + f"e{point - 1:+03d}"
    text = "0" * (1 - point) + text + "0" * shift
    return f"{sign}{text[: max(point, 1)]}.{text[max(point, 1) :]}".rstrip("0").rstrip(".")


def is_short(a: Any) -> bool:
    """Whether a ratio is short enough to read."""
    return length(a) <= 100
