"""Exact numbers as text."""

from __future__ import annotations

from typing import Any

import gmpy2

ROUNDED_DIGITS = 34
"""The significant digits of a number that has to be rounded to be written."""


def finite_decimal(value: Any) -> str | None:
    """An ``mpq`` as a decimal that equals it, or None if there is none."""
    rest, twos = gmpy2.remove(value.denominator, 2)
    rest, fives = gmpy2.remove(rest, 5)
    if rest != 1:
        return None
    places = max(twos, fives)
    return _decimal(value.numerator * gmpy2.mpz(10) ** places // value.denominator, -places)


def exact_text(value: Any) -> str:
    """An ``mpq`` as a decimal or, failing that, a ratio. A float stands for ±inf or NaN."""
    return str(value) if isinstance(value, float) else finite_decimal(value) or str(value)


def rounded_decimal(value: Any, digits: int = ROUNDED_DIGITS) -> str:
    """An ``mpq`` as a decimal of at least ``digits`` significant digits."""
    size = gmpy2.num_digits(value.numerator) - gmpy2.num_digits(value.denominator)
    places = digits + 1 - size
    return _decimal(round(value * gmpy2.mpq(10) ** places), -places)


def _decimal(integer: Any, exponent: int) -> str:
    """integer·10^exponent, in positional form unless that needs a long run of zeros."""
    written = str(abs(gmpy2.mpz(integer)))
    digits = written.rstrip("0")
    if not digits:
        return "0"
    point, sign = len(written) + exponent, "-" if integer < 0 else ""
    if not -5 < point <= max(16, len(digits)):
        return f"{sign}{digits[0]}.{digits[1:]}".rstrip(".") + f"e{point - 1}"
    if point <= 0:
        return f"{sign}0.{'0' * -point}{digits}"
    return f"{sign}{digits[:point].ljust(point, '0')}.{digits[point:]}".rstrip(".")
