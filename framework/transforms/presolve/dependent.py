"""Equations that are combinations of others, found by a sparse elimination on a copy of them."""

from __future__ import annotations  # noqa: I001

import numpy as np

from anycone.precision import helper, kernel
from anycone.transforms.presolve.table import (
    COLUMN, COUNT, ENTRIES, EQUALITY, HEAD, KIND, LINEAR, LIVE, NONE, REMOVED, ROW, TAIL, WAITING,
    WORK, Integers, Table, end, pivot, remove, span, subtract_row, table_of, wake_all, wide,
)  # fmt: skip

PASSES = 20
"""The search ends when it has read as many entries as this many passes over the equations would."""
PRODUCTS = (0, 4, 16, 64, 256, 1024)
"""Each sweep takes the pivots that make at most so many products, so that cheap ones go first."""
FEW_ENTRIES = 10_000
ROOM = 4
"""The copy may grow to this many times its entries."""


def drop_dependent(t: Table, m: int) -> None:
    """Remove the equations that cancel exactly, right-hand side included. A has ``m`` rows."""
    entries, equation = t.entries[: t.counters[ENTRIES]], t.lines[:, KIND] == EQUALITY
    kept = np.flatnonzero(equation[entries[:, ROW]] & (entries[:, LIVE] != 0))
    # A few long equations cost the factor nothing, and would be dear to search.
    if not 0 < len(kept) <= max(int(equation.sum()) ** 2, FEW_ENTRIES):
        return
    kinds = np.where(equation, EQUALITY, REMOVED)
    kinds[m:] = LINEAR
    rows, columns = entries[kept, ROW], entries[kept, COLUMN]
    copy = table_of(rows, columns, t.values[kept], t.sides.copy(), kinds, ROOM)
    for products in PRODUCTS:
        wake_all(copy, m + np.flatnonzero(copy.lines[m:, COUNT]))
        _eliminate(copy, products, PASSES * len(kept))
    vanished = (copy.lines[:, KIND] == EQUALITY) & (copy.lines[:, COUNT] == 0) & (copy.sides == 0)
    _remove_all(t, np.flatnonzero(vanished).astype(np.int32))


@helper
def _shortest_row(t: Table, column: int) -> int:
    """The entry of the column whose row is shortest."""
    best, length = NONE, len(t.lines)
    for p in span(t, column):
        count = t.lines[t.entries[t.pool[p], ROW], COUNT]
        if count < length:
            best, length = t.pool[p], count
    return best


@kernel
def _eliminate(t: Table, products: int, budget: int) -> None:
    counters = t.counters
    while counters[HEAD] < counters[TAIL] and counters[WORK] < budget:
        line = wide(t.queue[counters[HEAD] % len(t.queue)])
        counters[HEAD] += 1
        t.lines[line, WAITING], count = 0, wide(t.lines[line, COUNT])
        if t.lines[line, KIND] == LINEAR and count > 0:
            k = _shortest_row(t, line)
            row = end(t, k, ROW)
            cheap = (count - 1) * (t.lines[row, COUNT] - 1) <= products
            if count == 1:
                remove(t, row)  # Nothing can cancel this entry.
            elif cheap and subtract_row(t, k, False) != NONE:
                pivot(t, k)


@kernel
def _remove_all(t: Table, rows: Integers) -> None:
    for at in range(len(rows)):
        remove(t, wide(rows[at]))
