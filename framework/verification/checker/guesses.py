"""Guesses at factors and null vectors. The checker tests what it gets here, and trusts none."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import isqrt, mpq, mpz
from numpy.typing import NDArray

from anycone.verification.checker.statement import Rationals, Tick

TINY = 1e-3
"""An entry this much smaller than its neighbours is taken to be zero."""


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


def approximate_kernel(M: Rationals) -> list[Rationals]:
    """Vectors of small rationals that a symmetric matrix seems to send to zero."""
    size = abs(M).max()
    eigenvalues, vectors = np.linalg.eigh((M / size).astype(np.float64))
    null = abs(eigenvalues) < 16 * np.finfo(np.float64).eps * eigenvalues[-1]
    return [v for v in rational_basis(vectors[:, null].T) if v is not None]


def rational_basis(basis: NDArray[np.float64]) -> list[Rationals | None]:
    """The echelon form of a basis in small rationals; None for a row that has no such form."""
    rows = [[simplest(a) for a in row.tolist()] for row in _echelon(basis)]
    return [None if None in row else np.fromiter(row, object, len(row)) for row in rows]


def _echelon(basis: NDArray[np.float64]) -> NDArray[np.float64]:
    """The reduced row echelon form of a basis that is known only to a few digits."""
    basis, done = basis.copy(), 0
    for j in range(basis.shape[1]):
        if done == len(basis):
            break
        i = done + int(abs(basis[done:, j]).argmax())
        if abs(basis[i, j]) > TINY * abs(basis[i]).max():
            basis[[done, i]] = basis[[i, done]]
            pivot_row = basis[done] / basis[done, j]
            basis -= np.outer(basis[:, j], pivot_row)
            basis[done] = pivot_row
            done += 1
        else:
            basis[done:, j] = 0
    return basis[:done]


def simplest(a: float) -> Any:
    """A ratio of small integers that is suspiciously close to a, or None."""
    if abs(a - round(a)) < TINY:
        return mpq(round(a))
    for denominator, error in ((16, 1e-4), (1000, 1e-8)):
        guess = Fraction(float(a)).limit_denominator(denominator)
        if abs(guess - a) < error:
            return mpq(guess)
    return None
