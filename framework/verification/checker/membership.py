"""Proofs that a vector lies in a cone or in its dual. Part of the checker.

A vector is given as rationals, with a mask of the entries that are to be multiplied by √2.
True is a proof. False means only that there is none.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from math import isqrt, lcm, prod
from typing import Any

import gmpy2
import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from anycone.verification.checker.semidefinite import dense_semidefinite, length
from anycone.verification.checker.statement import Block, Mask, Rationals, Tick


def contains(
    block: Block, v: Rationals, root2: Mask, dual: bool, kernel: Sequence[Rationals], tick: Tick
) -> bool:
    """Whether v is proved to lie in the block's cone, or in the dual cone if ``dual``."""
    tick()
    if block.kind in ("zero", "free"):
        return (block.kind == "zero") == dual or bool((v == 0).all())
    if block.kind == "nonnegative":
        return bool((v >= 0).all())
    if block.kind == "semidefinite":
        return dense_semidefinite(*unpack(v, root2), kernel, tick)
    if block.kind == "exponential":
        # The cone is convex, so it holds a box if it holds the corners.
        corners = product(
            *(_times_root2(a, v) if r else [a] for a, r in zip(v, root2, strict=True))
        )
        return all(_exponential(*((a - b, -a, c) if dual else (a, b, c))) for a, b, c in corners)
    squares = [2 * a * a if marked else a * a for a, marked in zip(v, root2, strict=True)]
    if block.kind == "second-order":
        return bool(v[0] >= 0 and squares[0] >= sum(squares[1:]))
    k = len(block.alphas)
    heads = [h / (a * a) if dual else h for h, a in zip(squares[:k], block.alphas, strict=True)]
    return min(v[:k]) >= 0 and _mean_at_least(heads, block.alphas, sum(squares[k:]))


def positions(size: int) -> NDArray[np.int64]:
    """For each entry of a symmetric matrix, its place in an ``svec`` of this size."""
    i, j = np.indices((isqrt(2 * size),) * 2)
    return np.maximum(i, j) * (np.maximum(i, j) + 1) // 2 + np.minimum(i, j)


def unpack(v: Rationals, root2: Mask) -> tuple[Rationals, Mask]:
    """The matrix whose ``svec`` is given, and its own mask: off the diagonal, v/√2 = √2·v/2."""
    place = positions(len(v))
    matrix, off = v[place], ~np.eye(len(place), dtype=bool)
    irrational = root2[place] != off
    matrix[irrational & off] /= 2
    return matrix, irrational


def _times_root2(a: Any, v: Rationals) -> tuple[Any, Any]:
    """Rationals on both sides of √2·a, finer than any entry of v."""
    unit = 2 ** (max(map(length, v)) + 128)
    below = isqrt(2 * unit * unit)
    return a * below / unit, a * (below + 1) / unit


def _exponential(x: Any, y: Any, z: Any) -> bool:
    """y·exp(x/y) ≤ z with y > 0, or the limit of such points."""
    if y > 0 and z > 0:
        return _logs_at_least([y], [z / y], x)
    return bool(y == 0 and x <= 0 and z >= 0)


def _mean_at_least(values: list[Any], alphas: Sequence[Any], bound: Any) -> bool:
    """Π valuesᵢ^αᵢ ≥ bound, for values and bound ≥ 0 and Σαᵢ = 1."""
    if bound == 0 or min(values) == 0:
        return bool(bound == 0)
    ratios, degree = [v / bound for v in values], lcm(*(int(a.denominator) for a in alphas))
    if degree <= 12:
        return bool(prod(r ** int(a * degree) for r, a in zip(ratios, alphas, strict=True)) >= 1)
    return _logs_at_least(alphas, ratios, 0)


def _logs_at_least(weights: Sequence[Any], values: list[Any], bound: Any) -> bool:
    """Σ weightsᵢ·log(valuesᵢ) ≥ bound, for positive weights and values."""

    def total(bits: int, rounding: int) -> Any:
        with gmpy2.context(precision=bits, round=rounding):
            logs = [mpq(gmpy2.log(gmpy2.mpfr(v))) for v in values]
        return sum(w * log for w, log in zip(weights, logs, strict=True))

    for bits in (128, 1024, 8192, 65536):
        if total(bits, gmpy2.RoundDown) >= bound:
            return True
        if total(bits, gmpy2.RoundUp) < bound:
            break
    return False
