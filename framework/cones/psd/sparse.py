"""The Cholesky factor of a sparse block: sparse columns first, and then one dense triangle.

The factor lies in a full square, of which only its own entries are touched.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.backends.ordering.degree import minimum_degree
from anycone.backends.ordering.graphs import Graph
from anycone.cones.psd.blocks import copy, triangle_entries
from anycone.cones.psd.step import allowance
from anycone.precision import Array, Scalar, epsilon, helper, isfinite, kernel, like, sqrt
from anycone.precision.dense import potrf, trsm
from anycone.precision.dense.vectors import axpy
from anycone.precision.kernels.scalar import unsigned

Places = NDArray[np.int64]

COLUMN_COST = 6
"""Multiply-adds of a dense product that take the time of one by a sparse column."""
STRIP = 128
"""The rows of a matrix that are solved for together, so that they stay in the cache."""


class Pattern(NamedTuple):
    """A pattern of order n, whose factor has ``split`` sparse columns in this ``sequence``."""

    n: int
    split: int
    sequence: Places
    starts: Places
    rows: Places
    """The rows of each sparse column below the diagonal."""
    sources: Places
    """The places of the pattern in ``svec``, ascending, with the whole diagonal."""
    targets: Places
    """The place of each in the reordered lower triangle."""


def graph_of(n: int, rows: Places, columns: Places) -> Graph:
    """The graph with these distinct edges."""
    tails, heads = np.concatenate([rows, columns]), np.concatenate([columns, rows])
    by_tail = np.lexsort((heads, tails))
    starts = np.searchsorted(tails[by_tail], np.arange(n + 1))
    return Graph(starts.astype(np.uint32), heads[by_tail].astype(np.uint32))


def analyse(n: int, places: Places) -> Pattern | None:
    """The pattern of these places in ``svec``; None if a dense inverse is about as fast."""
    sources = np.union1d(places, np.arange(n) * (np.arange(n) + 3) // 2)
    i, j = triangle_entries(sources)
    sequence = minimum_degree(graph_of(n, i[i != j], j[i != j])).astype(np.int64)
    low, high = np.sort(np.argsort(sequence)[[i, j]], axis=0)
    filled, counts = np.zeros((n, n), bool), np.zeros(n, np.int64)
    filled[low, high] = low != high
    _fill_in(filled, counts)
    starts = np.append(0, np.cumsum(counts))
    costs = 2 * COLUMN_COST * starts + np.arange(n, -1, -1) ** 2
    split = int(costs.argmin())
    if 4 * costs[split] > 3 * n * n:
        return None
    rows = np.flatnonzero(filled[:split]) % n
    return Pattern(n, split, sequence, starts[: split + 1], rows, sources, high + low * n)


@kernel
def _fill_in(filled: NDArray[np.bool_], counts: Places) -> None:
    """Each column hands its rows to its parent, which is the first of them."""
    for j in range(len(counts)):
        parent = -1
        for i in range(j + 1, len(counts)):
            if filled[j, i]:
                counts[j] += 1
                if parent < 0:
                    parent = i
                else:
                    filled[parent, i] = True


@kernel
def count_outside(sources: Places, v: Array) -> int:
    """How many entries of v are not zero, apart from those at ``sources``."""
    count = 0
    for i in range(len(v)):
        count += 1 if v[i] != 0 else 0
    for i in sources:
        count -= 1 if v[i] != 0 else 0
    return count


@kernel
def find_nonzeros(v: Array, out: Places) -> None:
    """Write the places of v's entries that are not zero."""
    count = 0
    for i in range(len(v)):
        if v[i] != 0:
            out[count] = i
            count += 1


@helper
def _factor_at(pattern: Pattern, v: Array, dv: Array, alpha: Scalar, L: Array) -> bool:
    n, split, _, starts, rows, sources, targets = pattern
    zero, half_root = like(alpha, 0), 1 / sqrt(like(alpha, 2))
    for j in range(split):
        for i in rows[starts[j] : starts[j + 1]]:
            L[i + j * n] = zero
    for j in range(split, n):
        column = L[j * (n + 1) : (j + 1) * n]
        for i in range(len(column)):
            column[i] = zero
    for t in range(len(sources)):
        entry = v[sources[t]] + alpha * dv[sources[t]]
        L[targets[t]] = entry if targets[t] % (n + 1) == 0 else half_root * entry
    for j in range(split):
        column, below = L[j * n :], rows[starts[j] : starts[j + 1]]
        if not (column[j] > 0 and isfinite(column[j])):
            return False
        column[j] = sqrt(column[j])
        for i in below:
            column[i] /= column[j]
        for t in range(len(below)):
            later, entry = L[below[t] * n :], column[below[t]]
            for i in below[t:]:
                later[unsigned(i)] -= entry * column[unsigned(i)]
    return split == n or potrf(n - split, L[split * (n + 1) :], n)


@kernel
def factor(pattern: Pattern, v: Array, L: Array) -> bool:
    """Whether V is positive definite. If so, L is its factor."""
    return _factor_at(pattern, v, v, like(v, 0), L)


@kernel
def step_length(pattern: Pattern, v: Array, dv: Array, limit: Scalar, room: Array) -> Scalar:
    """The largest α ≤ ``limit`` with V + αΔV ⪰ 0, by bisection, to within ``allowance``."""
    low, high, eps = like(limit, 0), limit, epsilon(limit)
    if _factor_at(pattern, v, dv, limit, room):
        return limit
    while high - low > max(allowance(low), eps):
        middle = (low + high) / 2
        if _factor_at(pattern, v, dv, middle, room):
            low = middle
        else:
            high = middle
    return low


@kernel
def divide(pattern: Pattern, L: Array, M: Array, strip: Array) -> None:
    """M ← M·V⁻¹, for the V whose factor is L."""
    n, split, sequence, starts, rows, _, _ = pattern
    for first in range(0, n, STRIP):
        height = min(STRIP, n - first)
        for j in range(n):
            copy(height, M[first + sequence[j] * n :], strip[j * height :])
        for j in range(split):
            _scale(height, 1 / L[j * (n + 1)], strip[j * height :])
            for i in rows[starts[j] : starts[j + 1]]:
                axpy(height, -L[i + j * n], strip, j * height, strip, i * height)
        for turn in range(2 if split < n else 0):
            corner, rest = L[split * (n + 1) :], strip[split * height :]
            trsm(True, turn == 0, False, height, n - split, corner, n, rest, height)
        for j in range(split - 1, -1, -1):
            for i in rows[starts[j] : starts[j + 1]]:
                axpy(height, -L[i + j * n], strip, i * height, strip, j * height)
            _scale(height, 1 / L[j * (n + 1)], strip[j * height :])
        for j in range(n):
            copy(height, strip[j * height :], M[first + sequence[j] * n :])


@helper
def _scale(count: int, factor: Scalar, v: Array) -> None:
    for i in range(count):
        v[i] *= factor
