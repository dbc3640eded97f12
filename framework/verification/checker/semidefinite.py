"""Proofs that a symmetric matrix is positive semidefinite. Part of the checker."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gmpy2 import isqrt, mpq, mpz

from anycone.verification.checker.guesses import NotDefinite, approximate_factor, approximate_kernel
from anycone.verification.checker.statement import Mask, Rationals, Tick, Triplets

Rows = dict[int, dict[int, Any]]
"""A symmetric matrix: the nonzero entries of each row."""

SMALL = 5
"""Rows with at most this many entries are eliminated exactly."""
MAX_DENSE = 3000
"""The largest part of a sparse matrix that is treated as dense."""


def length(a: Any) -> int:
    """The bits of a rational's numerator or denominator, whichever is longer."""
    return int(max(a.numerator.bit_length(), a.denominator.bit_length()))


def magnitude(a: Any) -> int:
    """log₂|a|, to within one."""
    return int(a.numerator.bit_length() - a.denominator.bit_length())


def dense_semidefinite(M: Rationals, root2: Mask, kernel: Sequence[Rationals], tick: Tick) -> bool:
    """Whether M, with its ``root2`` entries times √2, is proved semidefinite.

    If Mv = 0 and vᵢ ≠ 0, row i is a combination of the others, and M is semidefinite exactly
    when it is so without row and column i. ``kernel`` lists such vectors.
    """
    live = (M != 0).any(axis=1)
    for v in kernel:
        used = np.flatnonzero(live & (v != 0))
        parts = (np.where(root2[:, used] == marked, M[:, used], 0) for marked in (False, True))
        if len(used) and all((part @ v[used] == 0).all() for part in parts):
            live[used[0]] = False
    M, root2 = M[np.ix_(live, live)], root2[np.ix_(live, live)]
    if not (M.diagonal() > 0).all():
        return False
    rational = not (M[root2] != 0).any()
    try:
        if (len(M) > SMALL or not rational) and _definite(M, root2, tick):
            return True
    except NotDefinite:
        return False
    return rational and _eliminate(
        {i: {j: a for j, a in enumerate(row) if a} for i, row in enumerate(M)}, math.inf, tick
    )


def sparse_semidefinite(P: Triplets, tick: Tick) -> bool:
    """Whether the symmetric matrix P is proved semidefinite."""
    rows: Rows = {}
    for i, j, a in zip(P.rows.tolist(), P.columns.tolist(), P.values, strict=True):
        rows.setdefault(i, {})[j] = a
    if all(2 * row.get(i, 0) >= sum(map(abs, row.values())) for i, row in rows.items()):
        return True
    if not _eliminate(rows, SMALL, tick):
        return False
    if not rows or len(rows) > MAX_DENSE:
        return _eliminate(rows, math.inf, tick)
    zero = mpq(0)
    M = np.array([[row.get(j, zero) for j in rows] for row in rows.values()], dtype=object)
    return dense_semidefinite(M, np.zeros(M.shape, bool), approximate_kernel(M), tick)


def _eliminate(rows: Rows, longest: float, tick: Tick) -> bool:
    """Replace the matrix by Schur complements while it has a row no longer than ``longest``.

    False if that shows it to be indefinite. Otherwise it is semidefinite if what is left is.
    """
    queue = sorted((len(row), i) for i, row in rows.items())
    while queue and queue[0][0] <= longest:
        count, i = heapq.heappop(queue)
        if i not in rows or len(rows[i]) != count:
            continue
        row = rows.pop(i)
        pivot = row.pop(i, 0)
        if pivot < 0 or (pivot == 0 and row):
            return False
        for j, a in row.items():
            tick()
            target, ratio = rows[j], a / pivot
            del target[i]
            for k, c in row.items():
                target[k] = target.get(k, 0) - ratio * c
                if not target[k]:
                    del target[k]
            heapq.heappush(queue, (len(target), j))
    return True


def _definite(M: Rationals, root2: Mask, tick: Tick) -> bool:
    """Whether, for a positive diagonal D and some L, DMD - LL' is diagonally dominant.

    N is DMD cut to integers, so each entry is off by less than one, and each row by less than n.
    L is only a guess: the proof is the exact test on N - LL'.
    """
    n, bits = len(M), 60
    while bits == 60 or bits <= 2 * max(map(length, M.flat)) + 120:
        tick()
        d = np.array([mpq(2) ** (bits - magnitude(a) // 2) for a in M.diagonal()], dtype=object)
        scaled = M * d * d[:, None]
        N = np.frompyfunc(mpz, 1, 1)(scaled)
        N[root2] = [isqrt(mpz(2 * a * a)) * (1 if a > 0 else -1) for a in scaled[root2]]
        if (L := approximate_factor(N, bits, tick)) is not None:
            rest = N - _gram(L)
            if (2 * rest.diagonal() >= abs(rest).sum(axis=1) + n).all():
                return True
        bits *= 2
    return False


def _gram(L: Rationals) -> Rationals:
    """LL' for a matrix of integers, exactly."""
    size: Any = abs(L)
    count = size.max().bit_length() // 16 + 1
    if len(L) < 4 * count or len(L) * count >= 2**21:
        return L @ L.T
    # Products of 16-bit digits, and sums of fewer than 2²¹ of them, are exact in float64.
    sign = np.where(L < 0, -1.0, 1.0)
    digits = [sign * ((size >> 16 * k) & 0xFFFF).astype(np.float64) for k in range(count)]
    total = np.zeros(L.shape, dtype=object)
    for k in reversed(range(2 * count - 1)):
        part: Any = sum(digits[i] @ digits[k - i].T for i in range(count) if 0 <= k - i < count)
        total = (total << 16) + part.astype(np.int64).astype(object)
    return total
