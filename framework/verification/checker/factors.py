"""Guesses at Cholesky factors. Whatever comes from here is tested, so it need not be trusted."""

from __future__ import annotations

from operator import mul
from typing import Any

from anycone.verification.checker.arithmetic import Tick, isqrt, paced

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
            return _float_factor(N, tick)
        except ImportError:
            pass
    shift = 8 * len(N) << bits
    factor = _integer_factor(N, shift, tick)
    if factor is None and _integer_factor(N, -shift, tick) is None:
        raise NotDefinite
    return factor


def _float_factor(N: Triangle, tick: Tick) -> Triangle | None:
    import numpy as np

    n, lower = len(N), np.zeros((len(N), len(N)))
    for i, row in enumerate(paced(N, tick)):
        if max(max(row), -min(row)) > 16 << 2 * FLOAT_BITS:
            raise NotDefinite
        lower[i, : i + 1] = [*map(float, row)]
    lower = np.ldexp(lower, -2 * FLOAT_BITS)
    noise = 4 * np.finfo(np.float64).eps * max(n, np.linalg.norm(lower) * np.sqrt(n))
    for shift in paced((1000 * noise, noise, -4 * noise), tick):
        try:
            factor = np.ldexp(np.linalg.cholesky(lower - shift * np.eye(n)), FLOAT_BITS)
        except np.linalg.LinAlgError:
            continue
        rows = (row[: i + 1].astype(np.int64).tolist() for i, row in enumerate(factor))
        return [*paced(rows, tick)] if shift > 0 else None
    raise NotDefinite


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
