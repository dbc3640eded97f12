"""Left-looking LDLᵀ, one entry at a time: the fastest way for the short columns of a factor.

The columns treated here come first. Any later ones belong to ``supernodal``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import Pattern
from anycone.backends.ordering import Graph
from anycone.backends.pivots import pivot_limits, repair
from anycone.precision import Array, Index, Precision, helper, isfinite, kernel, like


class Columns(NamedTuple):
    """Where the entries of the permuted matrix K, and of the first columns of L, are."""

    matrix_starts: Index
    matrix_rows: Index
    sources: Index
    """The lower triangle of K by columns, and each entry's place among the caller's values."""
    starts: Index
    rows: Index
    """The columns of L, without the diagonal."""
    row_starts: Index
    row_columns: Index
    places: Index
    """The same entries by rows, and each one's place in its column."""


@kernel
def _fill(
    given_starts: Index,
    graph_starts: Index,
    neighbours: Index,
    edge_sources: Index,
    order: Index,
    position: Index,
    parent: Index,
    counts: Index,
    matrix_starts: Index,
    matrix_rows: Index,
    sources: Index,
    starts: Index,
    rows: Index,
    row_starts: Index,
    row_columns: Index,
    places: Index,
    free: Index,
) -> None:
    """Row k of L is the union of the tree's paths from the entries in row k of K."""
    width = len(counts)
    given = found = 0
    matrix_starts[0] = starts[0] = row_starts[0] = 0
    for k in range(len(order)):
        if k < width:
            free[k] = starts[k]
            starts[k + 1] = starts[k] + counts[k]
        matrix_rows[given] = k
        sources[given] = given_starts[order[k] + 1] - 1
        given += 1
        for p in range(graph_starts[order[k]], graph_starts[order[k] + 1]):
            j = position[neighbours[p]]
            if j > k:
                matrix_rows[given] = j
                sources[given] = edge_sources[p]
                given += 1
            while j < k and j < width and (free[j] == starts[j] or rows[free[j] - 1] != k):
                rows[free[j]] = k
                row_columns[found] = j
                places[found] = free[j]
                free[j] += 1
                found += 1
                j = parent[j]
        matrix_starts[k + 1] = given
        row_starts[k + 1] = found


def find_columns(
    pattern: Pattern, graph: Graph, order: Index, position: Index, parent: Index, counts: Index
) -> Columns:
    """The structure of as many leading columns of L as ``counts`` has entries."""
    n, width, given, below = len(order), len(counts), len(pattern.rows), int(counts.sum())
    sizes = (n + 1, given, given, width + 1, below, n + 1, below, below, width)
    arrays = [np.empty(size, np.uint32) for size in sizes]
    _fill(pattern.starts, *graph, order, position, parent, counts, *arrays)
    return Columns(*arrays[:-1])


@helper
def scatter_column(
    k: int, columns: tuple[Index, ...], lower: Array, pivots: Array, values: Array, work: Array
) -> None:
    """Write into ``work``, which holds zeros, column k of K - LDLᵀ over the simplicial columns."""
    matrix_starts, matrix_rows, sources, starts, rows, row_starts, row_columns, places = columns
    for p in range(matrix_starts[k], matrix_starts[k + 1]):
        work[matrix_rows[p]] = values[sources[p]]
    for e in range(row_starts[k], row_starts[k + 1]):
        j = row_columns[e]
        scaled = lower[places[e]] * pivots[j]
        for p in range(places[e], starts[j + 1]):
            work[rows[p]] -= lower[p] * scaled


@kernel
def _factor(
    columns: tuple[Index, ...],
    signs: NDArray[np.int8],
    limits: Array,
    lower: Array,
    pivots: Array,
    work: Array,
    values: Array,
) -> int:
    starts, rows = columns[3], columns[4]
    zero = like(limits, 0)
    repaired, finite = 0, True
    for k in range(len(starts) - 1):
        scatter_column(k, columns, lower, pivots, values, work)
        finite &= isfinite(work[k])
        pivot, replaced = repair(work[k], signs[k], limits)
        repaired += replaced
        pivots[k] = pivot
        work[k] = zero
        inverse = 1 / pivot
        for p in range(starts[k], starts[k + 1]):
            lower[p] = work[rows[p]] * inverse
            work[rows[p]] = zero
    return repaired if finite else -1


@kernel
def _sweep(
    order: Index,
    starts: Index,
    rows: Index,
    lower: Array,
    pivots: Array,
    work: Array,
    vectors: Array,
    forward: bool,
    backward: bool,
) -> None:
    """Substitute for one or two vectors: forward into the rows of ``work``, backward out of them."""
    n, width, pair = len(order), len(starts) - 1, len(vectors) > 1
    x, y, first, last = work[0], work[1], vectors[0], vectors[-1]
    if forward:
        for j in range(n):
            x[j], y[j] = first[order[j]], last[order[j]]
        for j in range(width):
            u, v = x[j], y[j]
            for p in range(starts[j], starts[j + 1]):
                i, entry = rows[p], lower[p]
                x[i] -= entry * u
                if pair:
                    y[i] -= entry * v
    if backward:
        for j in range(width - 1, -1, -1):
            u = x[j] / pivots[j]
            v = y[j] / pivots[j] if pair else u
            for p in range(starts[j], starts[j + 1]):
                i, entry = rows[p], lower[p]
                u -= entry * x[i]
                if pair:
                    v -= entry * y[i]
            x[j], y[j] = u, v
        for j in range(n):
            last[order[j]] = y[j]
            first[order[j]] = x[j]


class Simplicial:
    """The numbers of the simplicial columns: a whole factorisation, if they are all there are."""

    def __init__(
        self, columns: Columns, order: Index, signs: NDArray[np.int8], precision: Precision
    ) -> None:
        n = len(order)
        lower, pivots = precision.zeros(len(columns.rows)), precision.zeros(n)
        self.work = precision.zeros((2, n))
        # Plain tuples, because Numba finds the type of a named one slowly on every call.
        self.state = (tuple(columns), signs.take(order), pivot_limits(precision), lower, pivots)
        self._column = precision.zeros(n)
        self._sweep_arguments = (order, columns.starts, columns.rows, lower, pivots, self.work)

    def factor(self, values: Array) -> int:
        """The number of pivots repaired, or -1 if the factor is not finite."""
        return _factor(*self.state, self._column, values)

    def solve(self, vectors: Array, forward: bool = True, backward: bool = True) -> None:
        """Overwrite one or two rows with their solutions."""
        _sweep(*self._sweep_arguments, vectors, forward, backward)
