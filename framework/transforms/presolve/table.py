"""The problem while it is being reduced, and the three steps that every reduction is made of.

Rows and columns are both *lines*: the m rows, and then the n columns. A bound is an inequality
row with one entry. A line that is removed keeps the list of entries that it had then, and those
entries never change again, as in an LU factorisation; ``replay`` reads them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.precision import helper, kernel
from anycone.transforms.presolve.balls import Balls, accurate, minus, over, times

Integers = NDArray[np.int32]

START, LISTED, ROOM, COUNT, KIND, WAITING, MARK, LOWER, UPPER = range(9)
"""Of a line: its list in the pool, its live entries, and for a column the entries of its bounds."""
ROW, COLUMN, LIVE = range(3)
"""Of an entry."""
HEAD, TAIL, ENTRIES, POOL, STEPS, TARGETS, WORK = range(7)
"""The counters."""

REMOVED, EQUALITY, INEQUALITY, CONIC, LINEAR, FIXABLE, PINNED = range(7)
"""Kinds of line. A fixable column may only be replaced by a constant, and a pinned one stays."""
PIVOT, FORCE, JOIN = range(3)
"""Kinds of step."""
NONE = -1

wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]
"""Helpers are given 64-bit indices, so that each is compiled only once."""


class Table(NamedTuple):
    """The matrix, listed by rows and by columns, and the record of what was done to it."""

    lines: Integers
    pool: Integers
    entries: Integers
    values: Balls
    sides: Balls
    """b and then q."""
    bounds: Balls
    """The value of each column's lower and upper bound; NaN for none."""
    queue: Integers
    """A ring of the lines that have changed since they were examined."""
    steps: Integers
    targets: Integers
    """The entry that each product of each pivot was subtracted from."""
    counters: NDArray[np.int64]


def table_of(
    rows: Integers, columns: Integers, values: Balls, sides: Balls, kinds: NDArray[Any], room: int
) -> Table:
    """The table of these entries, with space for ``room`` times as many. Columns are lines."""
    size, count = len(kinds), len(values)
    table = Table(
        np.zeros((size, 9), np.int32),
        np.empty(4 * room * count + 1000, np.int32),
        np.zeros((room * count, 3), np.int32),
        np.empty(room * count, np.complex128),
        sides,
        np.full((size, 2), np.nan, np.complex128),
        np.empty(size, np.int32),
        np.empty((size, 3), np.int32),
        np.empty(2 * room * count, np.int32),
        np.zeros(7, np.int64),
    )
    table.lines[:, KIND], table.lines[:, MARK:], table.values[:count] = kinds, NONE, values
    table.counters[ENTRIES], table.counters[POOL] = count, 2 * count
    _fill(table, rows, columns)
    return table


def wake_all(t: Table, lines: NDArray[np.intp]) -> None:
    """Have just these lines examined, in this order."""
    t.lines[:, WAITING] = 0
    t.queue[: len(lines)], t.lines[lines, WAITING] = lines, 1
    t.counters[HEAD], t.counters[TAIL] = 0, len(lines)


@kernel
def _fill(t: Table, rows: Integers, columns: Integers) -> None:
    lines, entries, pool = t.lines, t.entries, t.pool
    for k in range(len(rows)):
        lines[rows[k], ROOM] += 1
        lines[columns[k], ROOM] += 1
    for line in range(1, len(lines)):
        lines[line, START] = lines[line - 1, START] + lines[line - 1, ROOM]
    for k in range(len(rows)):
        if t.values[k] != 0:
            entries[k, ROW], entries[k, COLUMN], entries[k, LIVE] = rows[k], columns[k], 1
            for line in (rows[k], columns[k]):
                pool[lines[line, START] + lines[line, COUNT]] = k
                lines[line, LISTED] = lines[line, COUNT] = lines[line, COUNT] + 1


@helper
def _link(t: Table, k: int, row: int, column: int) -> None:
    lines = t.lines
    t.entries[k, ROW], t.entries[k, COLUMN], t.entries[k, LIVE] = row, column, 1
    for line in (row, column):
        start, listed = lines[line, START], lines[line, LISTED]
        if listed == lines[line, ROOM]:
            lines[line, START], lines[line, ROOM] = t.counters[POOL], 2 * listed + 2
            t.counters[POOL] += 2 * listed + 2
            for p in range(listed):
                t.pool[lines[line, START] + p] = t.pool[start + p]
        t.pool[lines[line, START] + listed] = k
        lines[line, LISTED] += 1
        lines[line, COUNT] += 1


@helper
def end(t: Table, k: int, which: int) -> int:
    """The row or the column of an entry."""
    return wide(t.entries[k, which])


@helper
def span(t: Table, line: int) -> range:
    """The places in the pool of a line's live entries."""
    lines = t.lines
    start = stop = lines[line, START] + 0
    if lines[line, LISTED] > lines[line, COUNT]:
        for p in range(start, start + lines[line, LISTED]):
            t.pool[stop] = t.pool[p]
            stop += t.entries[t.pool[p], LIVE]
        lines[line, LISTED] = lines[line, COUNT]
    t.counters[WORK] += lines[line, COUNT]
    return range(start, start + lines[line, COUNT])


@helper
def wake(t: Table, line: int) -> None:
    """Have a line examined again."""
    if not t.lines[line, WAITING]:
        t.lines[line, WAITING], t.queue[t.counters[TAIL] % len(t.queue)] = 1, line
        t.counters[TAIL] += 1


@helper
def remove(t: Table, line: int) -> None:
    """Take a line out. With no further step, it is a row whose multiplier is zero."""
    for p in span(t, line):
        k = t.pool[p]
        other = end(t, k, ROW) + end(t, k, COLUMN) - line
        t.entries[k, LIVE] = 0
        t.lines[other, COUNT] -= 1
        for side in (LOWER, UPPER):
            if t.lines[other, side] == k:
                t.lines[other, side], t.bounds[other, side - LOWER] = NONE, np.nan
        wake(t, other)
    t.lines[line, KIND] = REMOVED


@helper
def record(t: Table, kind: int, first: int, second: int) -> None:
    """Note a step. Each removes a row, so there is room."""
    at = t.counters[STEPS]
    t.steps[at, 0], t.steps[at, 1], t.steps[at, 2] = kind, first, second
    t.counters[STEPS] += 1


@helper
def bound_of(t: Table, k: int, sign: float) -> int:
    """Which bound of its variable makes sign·a·x least, for the entry a: LOWER or UPPER."""
    return LOWER if sign * t.values[k].real > 0 else UPPER


@helper
def subtract_row(t: Table, k: int, commit: bool) -> int:
    """Clear the column of entry k with multiples of its row, or only try it.

    Returns the number of new entries; NONE if one would be inaccurate, or find no room.
    """
    row, column, counters = end(t, k, ROW), end(t, k, COLUMN), t.counters
    below, length = span(t, column), t.lines[row, COUNT]
    new = room = 0
    for p in span(t, row):
        if t.pool[p] == k:
            continue
        other, ratio = end(t, t.pool[p], COLUMN), over(t.values[t.pool[p]], t.values[k])
        for at in span(t, other):
            t.lines[t.entries[t.pool[at], ROW], MARK] = t.pool[at]
        room += t.lines[other, COUNT] + len(below) + 1
        for at in below:
            if t.pool[at] == k:
                continue
            i = end(t, t.pool[at], ROW)
            target = wide(t.lines[i, MARK])
            fresh = target < 0 or t.entries[target, COLUMN] != other or not t.entries[target, LIVE]
            value = minus(0j if fresh else t.values[target], times(ratio, t.values[t.pool[at]]))
            new += fresh
            if not commit:
                if not (value == 0 or accurate(value)):
                    return NONE
                continue
            if fresh:
                target = counters[ENTRIES]
                counters[ENTRIES] += 1
                _link(t, target, i, other)
            t.values[target], t.targets[counters[TARGETS]] = value, target
            counters[TARGETS] += 1
            if value == 0:
                t.entries[target, LIVE] = 0
                t.lines[i, COUNT] -= 1
                t.lines[other, COUNT] -= 1
        if commit:
            t.sides[other] = minus(t.sides[other], times(ratio, t.sides[column]))
    for at in below:
        room += t.lines[t.entries[t.pool[at], ROW], LISTED] + length + 1
    fits = (
        counters[POOL] + 4 * room <= len(t.pool)
        and counters[ENTRIES] + new <= len(t.values)
        and counters[TARGETS] + length * len(below) <= len(t.targets)
    )
    return new if fits else NONE


@helper
def pivot(t: Table, k: int) -> None:
    """Solve the row of entry k, as an equation, for its variable, and substitute that everywhere.

    If the row has other entries, ``subtract_row`` must have been tried.
    """
    row, column = end(t, k, ROW), end(t, k, COLUMN)
    record(t, PIVOT, k, 0)
    remove(t, row)
    remove(t, column)
    value = over(t.sides[row], t.values[k])
    for p in span(t, column):
        i = t.entries[t.pool[p], ROW]
        t.sides[i] = minus(t.sides[i], times(value, t.values[t.pool[p]]))
    if t.lines[row, COUNT] > 1:
        subtract_row(t, k, True)
