"""Guesses at Cholesky factors. Whatever comes from here is tested, so it need not be trusted."""

from __future__ import annotations

from operator import mul
from typing import Any

from anycone.verification.checker.arithmetic import Tick, isqrt

Triangle = list[list[Any]]
"""The lower triangle of a matrix, row by row."""

FLOAT_BITS = 60
"""A factor of this many bits is sought in float64, with NumPy if that is present."""


class NotDefinite(Exception):
    """The matrix seems to have a negative eigenvalue, so more bits would not help."""


def approximate_factor(N: Triangle, bits: int, tick: Tick) -> Triangle | None:
    """Integers L with LL' a little below N, whose diagonal is near 4^bits; None if too close."""
    if bits == FLOAT_BITS:
        try:
            return _float_factor(N)
        except ImportError:
            pass
    shift = 8 * len(N) << bits
    factor = _integer_factor(N, shift, tick)
    if factor is None and _integer_factor(N, -shift, tick) is None:
        raise NotDefinite
    return factor


def _float_factor(N: Triangle) -> Triangle | None:
    import numpy as np

    n = len(N)
    if any(max(map(abs, row)) > 16 << 2 * FLOAT_BITS for row in N):
        raise NotDefinite
    matrix = np.zeros((n, n))
    matrix[np.tril_indices(n)] = [float(a) for row in N for a in row]
    matrix = np.ldexp(matrix, -2 * FLOAT_BITS)
    try:
        eigenvalues = np.linalg.eigvalsh(matrix)
        noise = 4 * np.finfo(np.float64).eps * max(n, eigenvalues[-1] * np.sqrt(n))
        if eigenvalues[0] < -4 * noise:
            raise NotDefinite
        if eigenvalues[0] < noise:
            return None
        lower = np.linalg.cholesky(matrix - 0.75 * eigenvalues[0] * np.eye(n))
    except np.linalg.LinAlgError:
        return None
    rows = np.ldexp(lower, FLOAT_BITS).astype(np.int64).tolist()
    return [row[: i + 1] for i, row in enumerate(rows)]


def _integer_factor(N: Triangle, shift: int, tick: Tick) -> Triangle | None:
    """The factor of N - shift·I in integer arithmetic, or None at a pivot that is not positive."""
    L: Triangle = []
    for given in N:
        tick()
        row: list[Any] = []
        for a, above in zip(given, L, strict=False):
            row.append((a - sum(map(mul, row, above))) // above[-1])
        pivot = given[-1] - shift - sum(map(mul, row, row))
        if pivot <= 0:
            return None
        L.append([*row, isqrt(pivot)])
    return L
