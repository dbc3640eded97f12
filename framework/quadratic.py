"""Checks on the matrix P of the objective: symmetry and convexity."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import FactorOptions, Pattern
from anycone.backends.native.solver import Native
from anycone.exact_matrix import ExactMatrix
from anycone.precision import FLOAT64, Index, kernel
from anycone.precision.errors import InputError

Floats = NDArray[np.float64]

ASYMMETRY = 1e-10
"""Mirror entries may differ by this share of the larger diagonal entry; the upper one is used."""

DENSE_UP_TO = 120
"""Up to this order, a dense factorisation takes less time than a sparse one takes to plan."""

ENTRY_ERROR, NORM_ERROR = 1e-5, 1e-12
"""P passes as convex if errors of this share of each entry, and of ‖P‖∞, could explain the rest."""


@kernel
def _split(starts: Index, rows: Index, values: Floats) -> tuple[Index, Index, int]:
    """The upper triangle's column starts and entries, and an entry with no mirror image or -1."""
    n = len(starts) - 1
    upper_starts = np.empty(n + 1, np.uint32)
    kept = np.empty(len(rows), np.uint32)
    diagonal = np.empty(n, np.float64)
    count, has_lower = 0, False
    for j in range(n):
        upper_starts[j], diagonal[j] = count, 0
        for k in range(starts[j], starts[j + 1]):
            if rows[k] <= j:
                kept[count] = k
                count += 1
            elif values[k] != 0:
                has_lower = True
            if rows[k] == j:
                diagonal[j] = abs(values[k])
    upper_starts[n] = count
    # Columns are visited in order, so one cursor a column finds every mirror entry.
    cursor = np.empty(n, np.uint32)
    for j in range(n):
        cursor[j] = starts[j]
    for j in range(n if has_lower else 0):
        for k in range(starts[j], starts[j + 1]):
            i = rows[k]
            while cursor[i] < starts[i + 1] and rows[cursor[i]] < j:
                cursor[i] += 1
            found = cursor[i] < starts[i + 1] and rows[cursor[i]] == j
            difference = abs(values[k] - (values[cursor[i]] if found else 0.0))
            if difference > ASYMMETRY * diagonal[i] and difference > ASYMMETRY * diagonal[j]:
                return upper_starts, kept[:count], int(np.int64(k))
    return upper_starts, kept[:count], -1


def upper_triangle(P: ExactMatrix) -> ExactMatrix:
    """The upper triangle of a matrix that is symmetric or already upper triangular."""
    starts, kept, wrong = _split(P.starts, P.rows, P.values.floats)
    if wrong >= 0:
        i, j = P.rows[wrong], P.columns()[wrong]
        raise InputError(
            f"P is neither symmetric nor upper triangular: P[{i}, {j}] is "
            f"{P.values.floats[wrong]} but P[{j}, {i}] is {P.to_scipy()[j, i]}"
        )
    return (
        P
        if len(kept) == len(P.rows)
        else ExactMatrix(P.shape, starts, P.rows[kept], P.values[kept])
    )


@kernel
def _shifted(starts: Index, rows: Index, values: Floats) -> tuple[Index, Index, Floats, int]:
    """P with the allowance for rounding on a full diagonal, scaled to rows of size one.

    The last result is 1 if that matrix is diagonally dominant, -1 if a diagonal entry is negative.
    """
    n = len(starts) - 1
    work = np.empty((2, n), np.float64)
    diagonal, size = work[0], work[1]
    for j in range(n):
        diagonal[j] = size[j] = 0
        for k in range(starts[j], starts[j + 1]):
            size[j] += abs(values[k])
            if rows[k] == j:
                diagonal[j] = values[k]
            else:
                size[rows[k]] += abs(values[k])
    norm, verdict = 1e-300, 1
    for j in range(n):
        norm = max(norm, size[j])
    for j in range(n):
        others = size[j] - abs(diagonal[j])
        allowance = ENTRY_ERROR * size[j] + NORM_ERROR * norm
        diagonal[j] += allowance
        verdict = min(verdict, -1 if diagonal[j] < 0 else 0 if diagonal[j] < others else 1)
        size[j] = 1 / math.sqrt(size[j] + allowance)
    room = len(rows) + n if verdict == 0 else 0
    new_starts, new_rows = np.empty(n + 1, np.uint32), np.empty(room, np.uint32)
    new_values, at = np.empty(room, np.float64), 0
    for j in range(n if verdict == 0 else 0):
        new_starts[j] = at
        for k in range(starts[j], starts[j + 1]):
            if rows[k] != j:
                new_rows[at], new_values[at] = rows[k], values[k] * size[j] * size[rows[k]]
                at += 1
        new_rows[at], new_values[at] = j, diagonal[j] * size[j] * size[j]
        at += 1
    new_starts[n] = at
    return new_starts, new_rows[:at], new_values[:at], verdict


@kernel
def _scatter(starts: Index, rows: Index, values: Floats, lower: Floats) -> None:
    for j in range(len(lower)):
        for k in range(starts[j], starts[j + 1]):
            lower[j, rows[k]] = values[k]


def _has_cholesky_factor(starts: Index, rows: Index, values: Floats) -> bool:
    n = len(starts) - 1
    if n > DENSE_UP_TO:
        factor = Native()
        pattern = Pattern(starts, rows, np.ones(n, np.int8))
        factor.analyse(pattern, FLOAT64, FactorOptions(ordering="amd"))
        return factor.factor(values) and not factor.repaired_pivots
    lower = np.zeros((n, n))
    _scatter(starts, rows, values, lower)
    try:
        np.linalg.cholesky(lower)
    except np.linalg.LinAlgError:
        return False
    return True


def check_convex(P: ExactMatrix) -> None:
    """Raise InputError if the matrix with this upper triangle is clearly not PSD."""
    starts, rows, values, verdict = _shifted(P.starts, P.rows, P.values.floats)
    if verdict == 0:
        verdict = 1 if _has_cholesky_factor(starts, rows, values) else -1
    if verdict < 0:
        raise InputError(
            "P is not positive semidefinite, so the objective is not convex: "
            "it has a negative eigenvalue too large to come from rounding"
        )
