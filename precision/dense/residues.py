"""Products of matrices of wide numbers, as products of float64 matrices modulo many primes.

Each row of the left factor and each column of the right one is scaled to integers. Modulo a small
prime the BLAS multiplies those exactly, and the Chinese remainder theorem gives the product back.
The ways to and from the residues are matrix products too, with the digits of the integers. So the
cubic part of the work grows only linearly with the width.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from anycone.precision import dense
from anycone.precision.kernels.kernel import helper
from anycone.precision.kernels.scalar import Array, Scalar, scratch, unsigned
from anycone.precision.numbers.wide import limbs
from anycone.precision.numbers.wide.library import LIMB_BITS
from anycone.precision.numbers.wide.sums import IRREGULAR, exponent_at

DIGIT, MOST_TERMS = 21, 1024
"""Digits, and residues of either sign, are below 2^DIGIT. So many products of two add exactly."""
MASK = 2**DIGIT - 1
SPARE = 16
"""Bits that absorb the sum of up to ``MOST_TERMS`` errors of truncation."""
SMALLEST = 500
_SIZES = 0.5 ** np.arange(SMALLEST + 1)
"""Powers of two whose products do not underflow."""
_ROUNDER = 1.5 * 2.0**52
_TABLES: dict[int, Array] = {}


@functools.cache
def _moduli(count: int) -> Array:
    """A table with a row for each of the largest primes below 2^(DIGIT + 1), and 2n + 2 columns.

    The n = ``_digits(count)`` first hold the powers of 2^DIGIT modulo the prime. The next n hold
    the digits of the number that is 1 modulo this prime and 0 modulo the others. Then come its
    ratio to their product M, and the prime. A last row holds the digits of M.
    """
    import gmpy2

    primes = [2 ** (DIGIT + 1) + 1]
    while len(primes) <= count:
        primes.append(next(filter(gmpy2.is_prime, range(primes[-1] - 2, 0, -2))))
    product, n = math.prod(primes[1:]), _digits(count)

    def digits(number: int) -> list[int]:
        return [*gmpy2.unpack(number, DIGIT), *[0] * n][:n]

    table = np.zeros((count + 1, 2 * n + 2))
    for row, p in zip(table, primes[1:], strict=False):
        powers = [(pow(2, DIGIT * t, p) + p // 2) % p - p // 2 for t in range(n)]
        inverse = pow(product // p, -1, p)
        row[:] = [*powers, *digits(inverse * (product // p)), inverse / p, p]
    table[count, :n] = digits(product)
    # Threads may race to get here, and compiled code must not be left with the loser's table.
    return _TABLES.setdefault(count, table.ravel())


moduli = limbs.from_python(_moduli)


@helper
def _digits(primes: int) -> int:
    """How many digits hold the product of so many primes."""
    return (DIGIT + 1) * primes // DIGIT + 1


@helper
def _primes(bits: int) -> int:
    """How many primes make a product of more bits. It is rounded up, so that tables are few."""
    count, step = 100 * bits // (100 * DIGIT + 99) + 1, 2
    while 16 * step < count:
        step *= 2
    return -(-count // step) * step


@helper
def _survey(
    count: int, k: int, x: Array, across: int, along: int, tops: Any, sizes: Array
) -> int:  # fmt: skip
    """Find each vector's top exponent, and its entries' sizes beside it. Gives the widest gap."""
    span = 0
    for i in range(count):
        top = -IRREGULAR
        for p in range(k):
            top = max(top, exponent_at(x, i * across + p * along))
        if top == IRREGULAR:
            return IRREGULAR
        tops[i] = top if top > -IRREGULAR // 2 else 0
        for p in range(k):
            exponent = exponent_at(x, i * across + p * along)
            if exponent > -IRREGULAR // 2:
                span = max(span, top - exponent)
                sizes[i * k + p] = _SIZES[min(top - exponent, SMALLEST)]
    return span


@helper
def _guard_bits(m: int, n: int, k: int, sizes: Array) -> int:
    """How many bits a sum of |terms| can lie below the largest entries of its row and column."""
    sums, least = scratch(sizes, m * n), 1.0
    dense.gemm(True, False, m, n, k, 1.0, sizes, k, sizes[m * k :], k, 0.0, sums, m)
    for i in range(m * n):
        least = min(least, sums[i]) if sums[i] > 0 else least
    return SPARE + int(-math.log2(least)) if least > _SIZES[SMALLEST - SPARE] else IRREGULAR


@helper
def _reduce(size: int, primes: int, table: Array, residues: Array) -> None:
    """Replace ``size`` integers for each prime by their remainders of least magnitude."""
    columns = 2 * _digits(primes) + 2
    for r in range(primes):
        prime, own = table[(r + 1) * columns - 1], residues[r * size :]
        inverse = 1 / prime
        for i in range(size):
            own[unsigned(i)] -= prime * (own[unsigned(i)] * inverse + _ROUNDER - _ROUNDER)


@helper
def _residues(
    count: int, k: int, x: Array, across: int, along: int, tops: Any, bits: int,
    primes: int, digits: Array, out: Array,
) -> None:  # fmt: skip
    """For each prime, the remainders of the vectors, each scaled to integers below 2^bits."""
    table, n, size = moduli(primes), -(-bits // DIGIT), count * k
    for i in range(count):
        for p in range(k):
            number = limbs.number_at(x, i * across + p * along)
            exponent, at = limbs.exponent_of(number), (i * k + p) * n
            length = exponent - tops[i] + bits if exponent > -IRREGULAR else 0
            sign = -1.0 if limbs.is_negative(number) else 1.0
            for t in range(n):
                field = limbs.bits_from(number, length - DIGIT * t) if length > DIGIT * t else 0
                digits[unsigned(at + t)] = sign * (field & MASK)
    ld = 2 * _digits(primes) + 2
    dense.gemm(True, False, size, primes, n, 1.0, digits, n, table, ld, 0.0, out, size)
    _reduce(size, primes, table, out)


@helper
def _number(model: Array, n: int, sums: Array, product: Array, exponent: int) -> Scalar:
    """2^exponent times the least remainder, modulo M, of an integer whose digits are not carried.

    sums[n] is its ratio to M.
    """
    turns = int(sums[n] + _ROUNDER - _ROUNDER)
    words = sums.view(np.int64)  # The limbs fill more slowly than the digits are used up.
    carry = limb = filled = size = 0
    for t in range(n):
        carry += int(sums[unsigned(t)]) - turns * int(product[unsigned(t)])
        digit, carry = carry & MASK, carry >> DIGIT
        limb |= digit << filled
        filled += DIGIT
        if filled >= LIMB_BITS:
            words[unsigned(size)] = limb
            size, filled = size + 1, filled - LIMB_BITS
            limb = digit >> (DIGIT - filled)
    words[size], address = limb | carry << filled, limbs.address_of(words)
    if carry < 0:
        limbs.mpn_neg((address, address, size + 1))
    return limbs.rounded(model, address, -size - 1 if carry < 0 else size + 1, exponent)


@helper
def multiply(
    lower: bool, m: int, n: int, k: int, alpha: Scalar, a: Array, a_row: int, a_column: int,
    b: Array, b_row: int, b_column: int, beta: Scalar, c: Array, ldc: int,
) -> bool:  # fmt: skip
    """C ← alpha·AB + beta·C, or its ``lower`` triangle if B is A'. False if integers do not suit.

    Before it is rounded, an entry of AB is within eps/4 of the sum of its terms' magnitudes.
    """
    tops, sizes = np.empty(m + n, np.int64), np.zeros((m + n) * k)
    a_span = _survey(m, k, a, a_row, a_column, tops, sizes)
    b_span = _survey(n, k, b, b_column, b_row, tops[m:], sizes[m * k :])
    if max(a_span, b_span) == IRREGULAR:
        return False
    bits, guard = limbs.result_bits(c), _guard_bits(m, n, k, sizes)
    a_bits, b_bits = bits + min(a_span, guard), bits + min(b_span, guard)
    primes = _primes(a_bits + b_bits + SPARE)
    if primes > MOST_TERMS or a_bits + b_bits > 6 * bits + 8 * LIMB_BITS:
        return False
    table, length, size = moduli(primes), _digits(primes), m * n
    rows, ld = length + 1, 2 * length + 2
    # One block, since the system's allocator would hand several back and fault them in anew.
    first = max((m + n) * k, size) * rows
    work = np.empty(first + max(m * k, n * k, size) * rows)
    left, right, products = work[:first], work[0 if lower else m * k * primes :], work[first:]
    _residues(m, k, a, a_row, a_column, tops, a_bits, primes, products, left)
    if not lower:
        _residues(n, k, b, b_column, b_row, tops[m:], b_bits, primes, products, right)
    for r in range(primes):
        x, y = left[r * m * k :], right[r * n * k :]
        dense.gemm(True, False, m, n, k, 1.0, x, k, y, k, 0.0, products[r * size :], m)
    _reduce(size, primes, table, products)
    sums, basis, product = left, table[length:], table[primes * ld :]
    dense.gemm(False, True, rows, size, primes, 1.0, basis, ld, products, size, 0.0, sums, rows)
    plain, negated, fresh, kept = alpha == 1, alpha == -1, beta == 0, beta == 1
    for j in range(n):
        for i in range(j if lower else 0, m):
            exponent = tops[i] + tops[m + j] - a_bits - b_bits
            term = _number(c, length, sums[(i + j * m) * rows :], product, exponent)
            term = term if plain else -term if negated else alpha * term
            if not fresh:
                term += c[i + j * ldc] if kept else beta * c[i + j * ldc]
            c[i + j * ldc] = term
    return True
