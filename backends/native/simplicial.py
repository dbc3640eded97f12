"""Right-looking LDLᵀ, one entry at a time: the fastest way for the short columns of a factor."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import Pattern
from anycone.backends.native.pivots import pivot_limits, repair, wants_shift
from anycone.backends.native.structure import Structure
from anycone.precision import Array, Index, Precision, isfinite, kernel, like
from anycone.precision.kernels.scalar import unsigned


@kernel
def _factor(
    starts: Index,
    rows: Index,
    entry_targets: Index,
    product_targets: Index,
    signs: NDArray[np.int8],
    limits: Array,
    terms: Array,
    numbers: Array,
    values: Array,
) -> int:
    """Copy in the matrix and eliminate the simplicial columns, leaving 1/D on their diagonal.

    ``terms`` sums the sizes of what is subtracted from each pivot. Returns the pivots repaired,
    or -1 if one is not finite.
    """
    zero = like(limits, 0)
    for p in range(len(numbers)):
        numbers[p] = zero
    for j in range(len(terms)):
        terms[j] = zero
    for p in range(len(values)):
        numbers[entry_targets[p]] = values[p]
    repaired, done, one = 0, unsigned(0), unsigned(1)
    for j in range(len(starts) - 1):
        diagonal, end = starts[j], starts[j + 1]
        if not isfinite(numbers[diagonal]):
            return -1
        pivot, replaced = repair(numbers[diagonal], signs[j], terms[j], limits)
        repaired += replaced
        numbers[diagonal] = inverse = 1 / pivot
        for a in range(diagonal + one, end):
            entry = numbers[a] * inverse
            square = entry * numbers[a]
            numbers[product_targets[done]] -= square
            terms[rows[a]] += abs(square)
            done += one
            for b in range(a + one, end):
                numbers[product_targets[done]] -= entry * numbers[b]
                done += one
            numbers[a] = entry
    return repaired


@kernel
def _sweep(
    order: Index,
    starts: Index,
    rows: Index,
    numbers: Array,
    work: Array,
    vectors: Array,
    forward: bool,
    backward: bool,
) -> None:
    """Substitute for one or two vectors: forward into ``work``, backward out of them."""
    n, width, pair, one = len(order), len(starts) - 1, len(vectors) > 1, unsigned(1)
    x, y, first, last = work[0], work[1], vectors[0], vectors[-1]
    if forward:
        for j in range(n):
            x[j] = first[order[j]]
            if pair:
                y[j] = last[order[j]]
        for j in range(width):
            u, v = x[j], y[j]
            for p in range(starts[j] + one, starts[j + 1]):
                i, entry = rows[p], numbers[p]
                x[i] -= entry * u
                if pair:
                    y[i] -= entry * v
    if backward:
        for back in range(width):
            k = unsigned(width - 1 - back)
            inverse = numbers[starts[k]]
            u = x[k] * inverse
            v = y[k] * inverse if pair else u
            for p in range(starts[k] + one, starts[k + one]):
                i, entry = rows[p], numbers[p]
                u -= entry * x[i]
                if pair:
                    v -= entry * y[i]
            x[k] = u
            if pair:
                y[k] = v
        for j in range(n):
            first[order[j]] = x[j]
            if pair:
                last[order[j]] = y[j]


class Simplicial:
    """The numbers of a factor, and the work on its simplicial columns."""

    def __init__(self, structure: Structure, pattern: Pattern, precision: Precision) -> None:
        order, starts = structure.order, structure.starts[: structure.simplicial + 1]
        self._numbers = numbers = precision.zeros(int(structure.offsets[-1]))
        self._work, terms = precision.zeros((2, len(order))), precision.zeros(len(order))
        limits = pivot_limits(precision, wants_shift(pattern))
        self._state = (pattern.signs.take(order), limits, terms, numbers)
        targets = (structure.rows, structure.entry_targets, structure.product_targets)
        self._factor = partial(_factor, starts, *targets, *self._state)
        self._sweep = partial(_sweep, order, starts, structure.rows, numbers, self._work)

    def factor(self, values: Array) -> int:
        """The number of pivots repaired, or -1 if the factor is not finite."""
        return self._factor(values)

    def solve(self, vectors: Array) -> None:
        """Overwrite one or two rows with their solutions."""
        self._sweep(vectors, True, True)
