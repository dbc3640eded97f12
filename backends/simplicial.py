"""Up-looking LDLᵀ, one entry at a time: the fastest way when the factor is very sparse."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import FactorOptions, Pattern
from anycone.backends.memory import check_fits, number_bytes
from anycone.backends.pivots import pivot_limits, repair
from anycone.backends.symbolic import Elimination
from anycone.precision import Array, Index, Precision, isfinite, kernel, like


class Structure(NamedTuple):
    """Where the entries of the permuted matrix K and of its factor L are."""

    matrix_starts: Index
    matrix_rows: Index
    matrix_sources: Index
    """The upper triangle of K by columns, and each entry's place among the caller's values."""
    starts: Index
    rows: Index
    """L by columns, without its diagonal."""
    row_starts: Index
    row_columns: Index
    row_places: Index
    """L by rows, and each entry's place in its column."""


@kernel
def _fill(
    given_starts: Index,
    given_rows: Index,
    position: Index,
    parent: Index,
    counts: Index,
    structure: Structure,
    work: Index,
) -> None:
    matrix_starts, matrix_rows, sources, starts, rows, row_starts, row_columns, places = structure
    n = len(position)
    free, seen = work[0], work[1]
    for j in range(n):
        for p in range(given_starts[j], given_starts[j + 1]):
            a, b = position[given_rows[p]], position[j]
            free[a if a > b else b] += 1
    matrix_starts[0] = starts[0] = row_starts[0] = 0
    for k in range(n):
        matrix_starts[k + 1] = matrix_starts[k] + free[k]
        starts[k + 1] = starts[k] + counts[k]
        free[k] = matrix_starts[k]
    for j in range(n):
        for p in range(given_starts[j], given_starts[j + 1]):
            a, b = position[given_rows[p]], position[j]
            k = a if a > b else b
            matrix_rows[free[k]] = b if a > b else a
            sources[free[k]] = p
            free[k] += 1
    for k in range(n):
        free[k] = starts[k]
        seen[k] = k
        length = 0
        for p in range(matrix_starts[k], matrix_starts[k + 1]):
            i = matrix_rows[p]
            while seen[i] != k:
                seen[i] = k
                rows[free[i]] = k
                free[i] += 1
                length += 1
                i = parent[i]
        row_starts[k + 1] = row_starts[k] + length
    for k in range(n):
        free[k] = row_starts[k]
    for j in range(n):
        for p in range(starts[j], starts[j + 1]):
            k = rows[p]
            row_columns[free[k]] = j
            places[free[k]] = p
            free[k] += 1


def _structure(pattern: Pattern, elimination: Elimination) -> Structure:
    n, given, below = pattern.order, len(pattern.rows), elimination.entries - pattern.order
    sizes = (n + 1, given, given, n + 1, below, n + 1, below, below)
    structure = Structure(*[np.empty(size, np.uint32) for size in sizes])
    _fill(pattern.starts, pattern.rows, *elimination[1:4], structure, np.zeros((2, n), np.uint32))
    return structure


@kernel
def _factor(
    matrix_starts: Index,
    matrix_rows: Index,
    sources: Index,
    starts: Index,
    rows: Index,
    row_starts: Index,
    row_columns: Index,
    places: Index,
    signs: NDArray[np.int8],
    limits: Array,
    lower: Array,
    inverse: Array,
    work: Array,
    values: Array,
) -> int:
    """Row k of L solves L₁₁D₁l = K[:k, k]. Returns the pivots repaired, or -1 on overflow."""
    zero = like(limits, 0)
    repaired = 0
    for k in range(len(signs)):
        work[k] = zero
        for p in range(matrix_starts[k], matrix_starts[k + 1]):
            work[matrix_rows[p]] = values[sources[p]]
        pivot = work[k]
        work[k] = zero
        for e in range(row_starts[k], row_starts[k + 1]):
            j, place = row_columns[e], places[e]
            y = work[j]
            work[j] = zero
            for p in range(starts[j], place):
                work[rows[p]] -= lower[p] * y
            entry = y * inverse[j]
            lower[place] = entry
            pivot -= entry * y
        if not isfinite(pivot):
            return -1
        pivot, replaced = repair(pivot, signs[k], limits)
        repaired += replaced
        inverse[k] = 1 / pivot
    return repaired


@kernel
def _solve(
    order: Index, starts: Index, rows: Index, lower: Array, inverse: Array, x: Array, b: Array
) -> None:
    """Solve for the one vector ``b``."""
    n = len(order)
    for j in range(n):
        x[j] = b[order[j]]
    for j in range(n):
        u = x[j]
        for p in range(starts[j], starts[j + 1]):
            x[rows[p]] -= lower[p] * u
    for j in range(n - 1, -1, -1):
        u = x[j] * inverse[j]
        for p in range(starts[j], starts[j + 1]):
            u -= lower[p] * x[rows[p]]
        x[j] = b[order[j]] = u


class Simplicial:
    """The numbers of one factorisation."""

    def __init__(
        self,
        pattern: Pattern,
        elimination: Elimination,
        precision: Precision,
        options: FactorOptions,
    ) -> None:
        size = elimination.entries * (number_bytes(precision) + 12)
        check_fits(size, options.memory_limit, f"a factor of {elimination.entries:,} entries")
        key = ("simplicial", options.ordering)
        if key not in pattern.analyses:
            pattern.analyses[key] = _structure(pattern, elimination)
        structure, n = pattern.analyses[key], pattern.order
        numbers = precision.zeros(len(structure.rows)), precision.zeros(n), precision.zeros(n)
        signs = pattern.signs.take(elimination.order)
        # Flat arguments, because Numba finds the type of a named tuple slowly on every call.
        self._factor_arguments = (*structure, signs, pivot_limits(precision), *numbers)
        self._solve_arguments = (elimination.order, structure.starts, structure.rows, *numbers)

    def factor(self, values: Array) -> int:
        """The number of pivots repaired, or -1 if the factor is not finite."""
        return _factor(*self._factor_arguments, values)

    def solve(self, vectors: Array) -> None:
        """Overwrite each row with its solution."""
        for vector in vectors:
            _solve(*self._solve_arguments, vector)
