"""Guesses at null vectors. The checker tests what it gets from here, and trusts none."""

from __future__ import annotations

from fractions import Fraction
from itertools import takewhile
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from anycone.verification.checker.arithmetic import ZERO, Tick, paced
from anycone.verification.checker.semidefinite import dense_cores
from anycone.verification.checker.statement import Matrix
from anycone.verification.numbers import Rationals, as_array, floats

TINY = 1e-3
"""An entry this much smaller than its neighbours is taken to be zero."""


def kernel_of(P: Matrix, tick: Tick) -> list[list[Any]]:
    """Vectors of small rationals that the dense cores of P, end to end, seem to send to zero."""
    cores, found, before = dense_cores(P, tick) or [], [], 0
    after = sum(map(len, cores))
    for core in cores:
        lower, after = np.zeros((len(core), len(core))), after - len(core)
        for i, row in enumerate(paced(core, tick)):
            lower[i, : i + 1] = floats(row)
        eigenvalues, vectors = np.linalg.eigh(lower)
        null = abs(eigenvalues) < 16 * np.finfo(np.float64).eps * eigenvalues[-1]
        basis = rational_basis(vectors[:, null].T, tick)
        found += [[*[ZERO] * before, *v, *[ZERO] * after] for v in basis if v is not None]
        before += len(core)
    return found


def rational_basis(basis: NDArray[np.float64], tick: Tick) -> list[Rationals | None]:
    """The echelon form of a basis in small rationals; None for a row that has no such form."""
    found: list[Rationals | None] = []
    for row in _echelon(basis, tick).tolist():
        tick()
        entries = list(takewhile(lambda a: a is not None, map(simplest, row)))
        found.append(as_array(entries) if len(entries) == len(row) else None)
    return found


def _echelon(basis: NDArray[np.float64], tick: Tick) -> NDArray[np.float64]:
    """The reduced row echelon form of a basis that is known only to a few digits."""
    basis, done = basis.copy(), 0
    for j in range(basis.shape[1]):
        if done == len(basis):
            break
        tick()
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
