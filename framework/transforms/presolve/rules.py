"""The reductions that look at one row or one column."""

from __future__ import annotations  # noqa: I001

import math

from anycone.precision import helper, kernel
from anycone.transforms.presolve.balls import LARGEST, minus, nonnegative, over, signed, times
from anycone.transforms.presolve.table import (
    COLUMN, CONIC, COUNT, EQUALITY, FORCE, HEAD, INEQUALITY, KIND, LINEAR, LOWER, NONE, PINNED,
    ROW, TAIL, UPPER, WAITING, WORK, Table, bound_of, end, pivot, record, remove, span,
    subtract_row, wake, wide,
)  # fmt: skip

PIVOT_SHARE = 0.01
"""A row is solved only for an entry of at least this share of its largest."""
SHORT_COLUMN, SHORT_ROW = 8, 100
"""Implied bounds are sought for columns, and in rows, of at most this many entries."""
MOST_PRODUCTS = 1000
"""The most multiplications that one substitution may take."""


@helper
def _least(t: Table, row: int, sign: float, flipped: int) -> complex:
    """The least of sign·(a'x - b) within the bounds; NaN if there is none.

    The variable of the entry ``flipped`` is put at its other bound.
    """
    slack, values, bounds, entries = t.sides[row], t.values, t.bounds, t.entries
    for p in span(t, row):
        k = wide(t.pool[p])
        upper = (sign * values[k].real < 0) != (k == flipped)
        bound = bounds[entries[k, COLUMN], int(upper)]
        if bound != 0:
            if math.isnan(bound.real):
                return bound
            slack = minus(slack, times(values[k], bound))
    return signed(-sign, slack)


@helper
def can_fix(t: Table, k: int) -> bool:
    """Whether the row of entry k may give its variable a value."""
    finite = abs(t.sides[end(t, k, ROW)].real) < LARGEST
    return finite and t.lines[end(t, k, COLUMN), KIND] != PINNED


@helper
def _force(t: Table, row: int, sign: float) -> None:
    """Fix the variables of a row that holds only when each is at a bound."""
    for p in span(t, row):
        if t.lines[t.entries[t.pool[p], COLUMN], KIND] == PINNED:
            return
    record(t, FORCE, row, int(sign))
    remove(t, row)
    for p in span(t, row):
        k = wide(t.pool[p])
        pivot(t, wide(t.lines[end(t, k, COLUMN), bound_of(t, k, sign)]))


@helper
def _offer_bound(t: Table, k: int) -> None:
    """Make a row with one entry the bound of its variable, if it is the tightest."""
    column, side = end(t, k, COLUMN), bound_of(t, k, -1.0)
    value = over(t.sides[end(t, k, ROW)], t.values[k])
    gain = (t.bounds[column, side - LOWER].real - value.real) * t.values[k].real
    if t.lines[column, side] == NONE or gain > 0:
        t.lines[column, side], t.bounds[column, side - LOWER] = k, value
        wake(t, column)
        for p in span(t, column):
            if t.pool[p] != k:
                wake(t, end(t, t.pool[p], ROW))


@helper
def _examine_row(t: Table, row: int) -> None:
    """Singleton, redundant and forcing rows. An empty row is one of the last two, or stays."""
    equality, is_bound = t.lines[row, KIND] == EQUALITY, False
    if t.lines[row, COUNT] == 1:
        k = wide(t.pool[span(t, row).start])
        if equality:
            if can_fix(t, k):
                pivot(t, k)
            return
        _offer_bound(t, k)
        is_bound = t.lines[end(t, k, COLUMN), bound_of(t, k, -1.0)] == k
    for sign in (-1.0, 1.0):
        least = _least(t, row, sign, NONE)
        if sign < 0 and not equality:
            if nonnegative(least) and not is_bound:
                remove(t, row)
                return
        elif least == 0:
            _force(t, row, sign)
            return


@helper
def _implied(t: Table, column: int, side: int) -> int:
    """The entry of a bound, if one other row and the other variables' bounds imply it."""
    bound = wide(t.lines[column, side])
    if bound != NONE and t.lines[column, COUNT] <= SHORT_COLUMN:
        for p in span(t, column):
            k = wide(t.pool[p])
            row, sign = end(t, k, ROW), 1.0 if bound_of(t, k, -1.0) == side else -1.0
            usable = (sign > 0 or t.lines[row, KIND] == EQUALITY) and k != bound
            if usable and t.lines[row, COUNT] <= SHORT_ROW and nonnegative(_least(t, row, sign, k)):
                return bound
    return NONE


@helper
def _tight_row(t: Table, column: int, lower: int, upper: int) -> int:
    """The entry of the only inequality that stops the variable from moving at no cost.

    The bounds with the entries ``lower`` and ``upper`` do not count.
    """
    for sign in (1.0, -1.0):
        if nonnegative(signed(sign, t.sides[column])):
            found = stops = 0
            for p in span(t, column):
                k = t.pool[p]
                if t.lines[t.entries[k, ROW], KIND] == EQUALITY:
                    return NONE
                if sign * t.values[k].real < 0 and k != lower and k != upper:
                    found, stops = k, stops + 1
                    if stops > 1:
                        break
            if stops == 1:
                return found
    return NONE


@helper
def _is_stable(t: Table, k: int) -> bool:
    for p in span(t, end(t, k, ROW)):
        if PIVOT_SHARE * abs(t.values[t.pool[p]].real) > abs(t.values[k].real):
            return False
    return True


@helper
def _may_pay(t: Table, k: int, lower: int, upper: int) -> bool:
    """Whether a pivot makes few enough products to be worth trying, without these bounds."""
    length, count = t.lines[end(t, k, ROW), COUNT], t.lines[end(t, k, COLUMN), COUNT]
    products = (length - 1) * (count - 1 - int(lower != NONE) - int(upper != NONE))
    return products <= min(2 * (length + count - 1), MOST_PRODUCTS)


@helper
def _substitute(t: Table, column: int) -> None:
    """Eliminate a variable by a row that is tight at a solution, if A gets no more entries.

    This covers doubleton equations, free column singletons and slack variables. The variable's
    bounds become rows in the others, unless they are implied.
    """
    k, length = NONE, MOST_PRODUCTS
    for p in span(t, column):
        row = t.entries[t.pool[p], ROW]
        if t.lines[row, KIND] == EQUALITY and t.lines[row, COUNT] < length:
            k, length = t.pool[p], t.lines[row, COUNT]
    lower, upper = wide(t.lines[column, LOWER]), wide(t.lines[column, UPPER])
    equation = k != NONE
    if not equation:
        k = _tight_row(t, column, lower, upper)
    if k == NONE or not _may_pay(t, k, lower, upper):
        return
    lower, upper = _implied(t, column, LOWER), _implied(t, column, UPPER)
    if not (equation or _tight_row(t, column, lower, upper) == k):
        return
    if not (_may_pay(t, k, lower, upper) and can_fix(t, k) and _is_stable(t, k)):
        return
    length, implied = t.lines[end(t, k, ROW), COUNT], int(lower != NONE) + int(upper != NONE)
    removed = length + t.lines[column, COUNT] - 1
    new = subtract_row(t, k, False)
    if new == NONE or new - implied * (length - 1) > removed:
        return
    for bound in (lower, upper):
        if bound != NONE:
            remove(t, end(t, bound, ROW))
    pivot(t, k)


@kernel
def settle(t: Table, substituting: bool, budget: int) -> None:
    """Examine the waiting lines until none is left, or ``budget`` entries have been read."""
    counters = t.counters
    while counters[HEAD] < counters[TAIL] and counters[WORK] < budget:
        line = wide(t.queue[counters[HEAD] % len(t.queue)])
        counters[HEAD] += 1
        t.lines[line, WAITING], kind = 0, t.lines[line, KIND]
        if EQUALITY <= kind < CONIC:
            _examine_row(t, line)
        elif kind == LINEAR:
            k = _tight_row(t, line, NONE, NONE)
            if k != NONE and t.lines[end(t, k, ROW), COUNT] == 1 and can_fix(t, k):
                pivot(t, k)
            elif substituting:
                _substitute(t, line)


@kernel
def open_boxes(t: Table) -> None:
    """Where a variable has two bounds and a row implies one of them, drop that one."""
    for row in range(len(t.lines)):
        kind = t.lines[row, KIND]
        for sign in (1.0, -1.0):
            if t.lines[row, COUNT] < 2 or not (
                kind == EQUALITY or (kind == INEQUALITY and sign > 0)
            ):
                continue
            least = _least(t, row, sign, NONE)
            for p in span(t, row) if least.real <= 0 else range(0):
                k = wide(t.pool[p])
                column = end(t, k, COLUMN)
                bound = wide(t.lines[column, bound_of(t, k, -sign)])
                width = minus(t.bounds[column, 0], t.bounds[column, 1])
                size = complex(abs(t.values[k].real), t.values[k].imag)
                if bound != NONE and nonnegative(minus(least, times(size, width))):
                    remove(t, end(t, bound, ROW))
