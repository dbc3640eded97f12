"""Checks on the matrix P of the objective: symmetry and convexity."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from anycone.exact_matrix import ExactMatrix, sparse
from anycone.precision import FLOAT64, Index, kernel
from anycone.precision.errors import InputError

Floats = NDArray[np.float64]

ASYMMETRY = 1e-10
"""Mirror entries may differ by this share of the larger diagonal entry; the upper one is used."""

NEGATIVE_CURVATURE = 1e-7
"""Eigenvalues above minus this share of ‖P‖∞ are put down to rounding in the data."""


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
                return upper_starts, kept[:count], k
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
def _dominance(starts: Index, rows: Index, values: Floats) -> tuple[float, float, float]:
    """Gershgorin's lower bound on the eigenvalues, ‖P‖∞, and the least diagonal entry."""
    n = len(starts) - 1
    diagonal, radius = np.empty(n, np.float64), np.empty(n, np.float64)
    for j in range(n):
        diagonal[j] = radius[j] = 0
        for k in range(starts[j], starts[j + 1]):
            if rows[k] == j:
                diagonal[j] = values[k]
            else:
                radius[j] += abs(values[k])
                radius[rows[k]] += abs(values[k])
    bound = norm = least = 0.0
    for j in range(n):
        bound = min(bound, diagonal[j] - radius[j])
        norm = max(norm, abs(diagonal[j]) + radius[j])
        least = min(least, diagonal[j])
    return bound, norm, least


def check_convex(P: ExactMatrix) -> None:
    """Raise InputError if the matrix with this upper triangle is clearly not PSD."""
    if not len(P.rows):
        return
    bound, norm, least = _dominance(P.starts, P.rows, P.values.floats)
    if least < -1e-12 * norm:
        raise InputError(f"P is not positive semidefinite: it has {least} on its diagonal")
