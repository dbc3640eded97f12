"""exp, log and power of multi-word numbers in kernels.

All of them rest on eʳ - 1 for a small r, which comes from a table and a short Taylor series.
"""

from __future__ import annotations

import math
from typing import Any

import gmpy2
import numpy as np
from numba.extending import lower_builtin, overload

from anycone.precision.kernels import scalar
from anycone.precision.kernels.kernel import helper
from anycone.precision.kernels.routine import routine
from anycone.precision.kernels.scalar import Scalar, like
from anycone.precision.numbers.multiword.numba_type import Multiword
from anycone.precision.numbers.multiword.scalar import WIDE

CELLS, REACH = 256, 96
"""The table holds e^(j/CELLS) - 1 for |j| ≤ REACH, which covers |r| ≤ ½·log 2."""
SMALL = 0.28
"""Up to here, both x and log(1 + x) are within the table's reach."""
HUGE = 1000.0
"""Beyond this, eˣ is zero or infinite."""
LOG2 = math.log(2)


def _constants(x: Scalar) -> Any:
    """For the type of x: the table, the Taylor coefficients 1/n!, and the words of log 2."""
    raise NotImplementedError("only kernels have the tables")


@overload(_constants)
def _build_constants(x):  # type: ignore[no-untyped-def]
    def vector(values: Any) -> Any:
        return np.frombuffer(b"".join(map(x.scalar.split, values)), x.scalar.storage)

    table = vector(WIDE.expm1(j / CELLS) for j in range(-REACH, REACH + 1))
    terms = next(n for n in range(99) if (2 * CELLS) ** n * math.factorial(n + 1) > 4 / x.eps)
    taylor = vector(WIDE.div(1, gmpy2.fac(n + 1)) for n in range(terms))
    log2, rest = np.empty(x.count + 1), WIDE.const_log2()
    for i in range(len(log2)):
        log2[i] = float(rest)
        rest = WIDE.sub(rest, float(rest))
    return lambda x: (table, taylor, log2)


@helper
def _lead(x: Scalar) -> float:
    return like(0.0, x)


@helper
def _scaled(x: Scalar, exponent: int) -> Scalar:
    """x·2^exponent, in two steps so that neither factor overflows."""
    half = exponent // 2
    return x * math.ldexp(1.0, half) * math.ldexp(1.0, exponent - half)


@helper
def _plus_log2(x: Scalar, multiple: int) -> Scalar:
    """x + multiple·log 2, accurate even if nearly all of x cancels."""
    if multiple != 0:
        for word in _constants(x)[2]:
            x += like(x, word) * multiple
    return x


def _small_expm1(r: Scalar) -> Scalar:
    table, taylor, _ = _constants(r)
    cell = round(_lead(r) * CELLS)
    t = r - cell / CELLS
    series = like(r, 0)
    for n in range(len(taylor) - 1, -1, -1):
        series = (series + taylor[n]) * t
    known = table[cell + REACH]
    return known + (series + known * series)


_small_expm1 = routine(_small_expm1, __name__)


@helper
def _small_log1p(u: Scalar) -> Scalar:
    """From float64's guess y: log(1 + u) = y + log(1 + d), where 1 + d = (1 + u)/eʸ."""
    guess = math.log1p(_lead(u))
    back = _small_expm1(like(u, -guess))
    d = (u + back) + u * back
    return guess + (d - d * d * (0.5 - d / 3))


@helper
def _log_parts(x: Scalar) -> tuple[int, Scalar]:
    """The n and the small l with log x = n·log 2 + l."""
    n = round(math.log(_lead(x)) / LOG2)
    return n, _small_log1p(_scaled(x, -n) - 1)


@helper
def _scaled_exp(x: Scalar, exponent: int) -> Scalar:
    """eˣ·2^exponent."""
    n = round(_lead(x) / LOG2)
    return _scaled(_small_expm1(_plus_log2(x, -n)) + 1, n + exponent)


def exp(x: Scalar) -> Scalar:
    return _scaled_exp(x, 0) if abs(_lead(x)) < HUGE else like(x, math.exp(_lead(x)))


exp = routine(exp, __name__)


def expm1(x: Scalar) -> Scalar:
    return _small_expm1(x) if abs(_lead(x)) < LOG2 / 2 else exp(x) - 1


def log(x: Scalar) -> Scalar:
    if not 0 < _lead(x) < math.inf:
        return like(x, math.log(_lead(x)))
    n, small = _log_parts(x)
    return _plus_log2(small, n)


log = routine(log, __name__)


def log1p(x: Scalar) -> Scalar:
    return _small_log1p(x) if abs(_lead(x)) < SMALL else log(x + 1)


def power(x: Scalar, y: Scalar) -> Scalar:
    if not _lead(x) >= 0:
        return like(x, math.nan)
    if not (0 < _lead(x) < math.inf and math.isfinite(_lead(y))):
        return like(x, math.pow(_lead(x), _lead(y)))
    n, small = _log_parts(x)
    rough = _lead(y) * (n * LOG2 + _lead(small))
    if abs(rough) > HUGE:
        return like(x, math.exp(rough))
    # The whole part of y·n goes straight to the exponent, where it adds no rounding error.
    whole = round(_lead(y) * n)
    fraction = (like(y, _lead(y)) * n - whole) + (y - _lead(y)) * n
    return _scaled_exp(fraction * _plus_log2(like(x, 0), 1) + y * small, whole)


expm1, log1p, power = routine(expm1, __name__), routine(log1p, __name__), routine(power, __name__)


def _serve(general: Any, own: Any, arity: int = 1) -> None:
    lower_builtin(general, *[Multiword] * arity)(own.routine.lower)


_serve(scalar.exp, exp)
_serve(scalar.expm1, expm1)
_serve(scalar.log, log)
_serve(scalar.log1p, log1p)
_serve(scalar.power, power, 2)
