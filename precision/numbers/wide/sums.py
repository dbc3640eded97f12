"""Sums of products of wide numbers, added as integers and rounded once.

Rounding each product and each sum would take MPFR twice as long as the multiplications.
"""

from __future__ import annotations

from anycone.precision.kernels.kernel import helper
from anycone.precision.kernels.routine import routine
from anycone.precision.kernels.scalar import Array, Scalar, like
from anycone.precision.numbers.wide import limbs
from anycone.precision.numbers.wide.library import LIMB_BITS, WORD, ZERO_EXPONENT
from anycone.precision.numbers.wide.limbs import exponent_of, is_negative, leading_limbs, number_at

IRREGULAR = 2**62
"""In place of an exponent: some entry is infinite, NaN or no MPFR number."""


@helper
def exponent_at(x: Array, i: int) -> int:
    """The exponent of x[i]; half of ``-IRREGULAR`` for a zero, so that two can be added."""
    number = number_at(x, i)
    if number == 0 or ZERO_EXPONENT < exponent_of(number) < -IRREGULAR:
        return IRREGULAR
    return max(exponent_of(number), -IRREGULAR // 2)


@helper
def _add_product(total: int, size: int, a: int, b: int, shift: int, product: int) -> None:
    """Add |a·b|, which is 2^shift times smaller than the largest term, to ``size`` + 2 limbs."""
    kept = size - (shift >> 6)
    (left, m), (right, n) = leading_limbs(a, kept), leading_limbs(b, kept)
    if m < n:
        left, m, right, n = right, n, left, m
    limbs.mpn_mul((product, left, m, right, n))
    used = min(kept, m + n)
    low, high = total + WORD * (kept - used), total + WORD * kept
    factor = 1 << (LIMB_BITS - 1 - shift % LIMB_BITS)
    carry = limbs.mpn_addmul_1((low, product + WORD * (m + n - used), used, factor))
    limbs.mpn_add_1((high, high, size + 2 - kept, carry))


def dot(n: int, x: Array, i: int, x_step: int, y: Array, j: int, y_step: int) -> Scalar:
    """``vectors.dot``. Before it is rounded, its error is under n·2⁻⁶⁰·eps of the largest term."""
    top = -IRREGULAR if n > 1 else IRREGULAR
    for p in range(n):
        e, f = exponent_at(x, i + p * x_step), exponent_at(y, j + p * y_step)
        top = IRREGULAR if max(e, f) == IRREGULAR else max(top, e + f)
    if abs(top) > IRREGULAR // 4:
        total = like(x, 0)
        for p in range(n):
            total += x[i + p * x_step] * y[j + p * y_step]
        return total
    size = limbs.limbs_for(limbs.result_bits(x)) + 1
    plus, minus, product = limbs.room(x), limbs.room(x), limbs.room(x)
    limbs.mpn_zero((plus, size + 2))
    limbs.mpn_zero((minus, size + 2))
    for p in range(n):
        a, b = number_at(x, i + p * x_step), number_at(y, j + p * y_step)
        if min(exponent_of(a), exponent_of(b)) != ZERO_EXPONENT:
            shift = top - exponent_of(a) - exponent_of(b)
            if shift < LIMB_BITS * size:
                side = plus if is_negative(a) == is_negative(b) else minus
                _add_product(side, size, a, b, shift, product)
    sign = 1
    if limbs.mpn_cmp((plus, minus, size + 2)) < 0:
        plus, minus, sign = minus, plus, -1
    limbs.mpn_sub_n((plus, plus, minus, size + 2))
    return limbs.rounded(x, plus, sign * (size + 2), top + 1 - LIMB_BITS * (size + 1))


dot = routine(dot, __name__)
