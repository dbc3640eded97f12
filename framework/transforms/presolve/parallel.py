"""The reductions of rows, and of columns, that are multiples of each other."""

from __future__ import annotations  # noqa: I001

import numpy as np
from numpy.typing import NDArray

from anycone.precision import helper, kernel
from anycone.transforms.presolve.balls import minus, nonnegative, over, signed, times
from anycone.transforms.presolve.rules import can_fix
from anycone.transforms.presolve.table import (
    COLUMN, COUNT, EQUALITY, INEQUALITY, JOIN, KIND, LINEAR, LIVE, LOWER, MARK, NONE, REMOVED, ROW,
    UPPER, Table, end, pivot, record, remove, span, wake, wide,
)  # fmt: skip

NEIGHBOURS = 3
"""A line is compared with this many of the earlier survivors that have its key."""


def merge_parallel(t: Table) -> None:
    """Find candidates by a key that multiples share, and compare those exactly."""
    keys = np.zeros(len(t.lines))
    _find_keys(t, keys)
    lines = np.flatnonzero(keys)
    _merge(t, keys, lines[np.argsort(keys[lines], kind="stable")])


@helper
def _across(t: Table, line: int, k: int) -> int:
    """The other line through entry k; NONE if it is a bound of ``line``."""
    if k == t.lines[line, LOWER] or k == t.lines[line, UPPER]:
        return NONE
    return end(t, k, ROW) + end(t, k, COLUMN) - line


@kernel
def _find_keys(t: Table, keys: NDArray[np.float64]) -> None:
    """Sums of whole numbers, so that the order of a line's entries does not matter."""
    for line in range(len(keys)):
        kind = t.lines[line, KIND]
        if kind == LINEAR or (EQUALITY <= kind <= INEQUALITY and t.lines[line, COUNT] > 1):
            last, unit, key = NONE, 1.0, 0.0
            for p in span(t, line):
                other = _across(t, line, wide(t.pool[p]))
                if other > last:
                    last, unit = other, t.values[t.pool[p]].real
            for p in span(t, line):
                other = _across(t, line, wide(t.pool[p])) + 1
                weight = (((other * 48271) & 0xFFFFFFF) ** 2 >> 14) & 0xFFFFFFF
                key += np.floor(weight * (t.values[t.pool[p]].real / unit))
            keys[line] = key


@helper
def _ratio(t: Table, line: int, model: int) -> complex:
    """The λ for which ``line`` is exactly λ times ``model``, bounds apart; else zero."""
    count, ratio = 0, 0j
    for p in span(t, model):
        other = _across(t, model, wide(t.pool[p]))
        if other != NONE:
            t.lines[other, MARK], count = t.pool[p], count + 1
    for p in span(t, line):
        other = _across(t, line, wide(t.pool[p]))
        if other == NONE:
            continue
        k, value = wide(t.lines[other, MARK]), t.values[t.pool[p]]
        if k == NONE or _across(t, model, k) != other or not t.entries[k, LIVE]:
            return 0j
        if ratio == 0:
            ratio = over(value, t.values[k])
        if minus(value, times(ratio, t.values[k])) != 0:
            return 0j
        count -= 1
    return ratio if count == 0 else 0j


@helper
def _absorb(t: Table, line: int, model: int) -> None:
    """Remove ``line`` if it is a multiple of ``model`` and that makes it needless."""
    ratio, kind, model_kind = _ratio(t, line, model), t.lines[line, KIND], t.lines[model, KIND]
    if ratio == 0:
        return
    excess = minus(t.sides[line], times(ratio, t.sides[model]))
    if kind == LINEAR:
        # The model can do this variable's work at no more cost, and has no bound in the way.
        for sign in (1.0, -1.0):
            bound = wide(t.lines[line, LOWER if sign > 0 else UPPER])
            free = t.lines[model, UPPER if sign * ratio.real > 0 else LOWER] == NONE
            if free and bound != NONE and nonnegative(signed(sign, excess)) and can_fix(t, bound):
                pivot(t, bound)
                return
    elif kind == EQUALITY:
        if model_kind == EQUALITY and excess == 0:
            remove(t, line)
    elif model_kind == EQUALITY or ratio.real > 0:
        if nonnegative(excess):
            remove(t, line)
    elif ratio == -1 and excess == 0:
        record(t, JOIN, model, line)
        remove(t, line)
        t.lines[model, KIND] = EQUALITY
        wake(t, model)


@kernel
def _merge(t: Table, keys: NDArray[np.float64], lines: NDArray[np.intp]) -> None:
    """``lines`` are in the order of their keys. Those that survive are moved to its front."""
    kept = 0
    for at in range(len(lines)):
        line = lines[at]
        for back in range(1, min(kept, NEIGHBOURS) + 1):
            other = lines[kept - back]
            if keys[other] != keys[line]:
                break
            for first, second in ((line, other), (other, line)):
                if t.lines[line, KIND] != REMOVED and t.lines[other, KIND] != REMOVED:
                    _absorb(t, first, second)
            if t.lines[other, KIND] == REMOVED:
                lines[kept - back], line = line, other
                break
        if t.lines[line, KIND] != REMOVED:
            lines[kept], kept = line, kept + 1
