"""Approximate Cholesky factors. The checker tests what it gets here, and trusts none of it."""

from __future__ import annotations

import numpy as np
from gmpy2 import isqrt, mpz

from anycone.verification.statement import Rationals, Tick


class NotDefinite(Exception):
    """The matrix has a negative eigenvalue, so more bits would not help."""


def approximate_factor(N: Rationals, bits: int, tick: Tick) -> Rationals | None:
    """Integers L with LL' a little below N, whose diagonal is near 4^bits; None if too close."""
    n = len(N)
    if bits > 64:
        shift = mpz(8 * n) << bits
        factor = _fixed_point(N, shift, tick)
        if factor is None and _fixed_point(N, -shift, tick) is None:
            raise NotDefinite
        return factor
    if abs(N).max() > mpz(16) << 2 * bits:
        raise NotDefinite
    matrix = np.ldexp(N.astype(np.float64), -2 * bits)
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
    return np.ldexp(lower, bits).astype(np.int64).astype(object)


def _fixed_point(N: Rationals, shift: int, tick: Tick) -> Rationals | None:
    """The factor of N - shift·I in integer arithmetic, or None at a pivot that is not positive."""
    L = np.full(N.shape, mpz(0), dtype=object)
    for j in range(len(N)):
        tick()
        column = N[j:, j] - L[j:, :j] @ L[j, :j]
        if column[0] <= shift:
            return None
        L[j, j] = isqrt(column[0] - shift)
        L[j + 1 :, j] = column[1:] // L[j, j]
    return L
