"""Proofs that a vector lies in a cone or in its dual.

A vector is given as rationals, with a mask of the entries that are to be multiplied by √2.
True is a proof. False means only that there is none.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

from anycone.verification.checker.arithmetic import (
    Tick,
    Vector,
    dot,
    isqrt,
    length,
    logarithms,
    total,
)
from anycone.verification.checker.factors import Triangle
from anycone.verification.checker.semidefinite import dense_semidefinite
from anycone.verification.checker.statement import Block


def contains(
    block: Block, v: Vector, root2: Sequence[bool], dual: bool, kernel: Sequence[Vector], tick: Tick
) -> bool:
    """Whether v is proved to lie in the block's cone, or in the dual cone if ``dual``."""
    tick()
    if block.kind in ("zero", "free"):
        return (block.kind == "zero") == dual or not any(v)
    if block.kind == "nonnegative":
        return all(a >= 0 for a in v)
    if block.kind == "semidefinite":
        return dense_semidefinite(*_unpack(v, root2), kernel, tick)
    if block.kind == "exponential":
        # The cone is convex, so it holds a box if it holds the corners.
        sides = [_around_root2(a, v) if marked else [a] for a, marked in zip(v, root2, strict=True)]
        corners = ((a - b, -a, c) if dual else (a, b, c) for a, b, c in product(*sides))
        return all(_exponential(*corner) for corner in corners)
    squares = [2 * a * a if marked else a * a for a, marked in zip(v, root2, strict=True)]
    if block.kind == "second-order":
        return bool(v[0] >= 0 and squares[0] >= total(squares[1:]))
    k = len(block.alphas)
    heads = [h / (a * a) if dual else h for h, a in zip(squares[:k], block.alphas, strict=True)]
    return min(v[:k]) >= 0 and _mean_at_least(heads, block.alphas, total(squares[k:]))


def _unpack(v: Vector, root2: Sequence[bool]) -> tuple[Triangle, Triangle]:
    """The matrix whose ``svec`` is given, and its own mask: off the diagonal, v/√2 = √2·v/2."""
    matrix, irrational = [], []
    for i in range(isqrt(2 * len(v))):
        first, last = i * (i + 1) // 2, i * (i + 3) // 2
        pairs = zip(v[first:last], root2[first:last], strict=True)
        matrix.append([*(a if marked else a / 2 for a, marked in pairs), v[last]])
        irrational.append([*(not marked for marked in root2[first:last]), bool(root2[last])])
    return matrix, irrational


def _around_root2(a: Any, v: Vector) -> list[Any]:
    """Rationals on both sides of √2·a, finer than any entry of v."""
    unit = 2 ** (max(map(length, v)) + 128)
    below = isqrt(2 * unit * unit)
    return [a * below / unit, a * (below + 1) / unit]


def _exponential(x: Any, y: Any, z: Any) -> bool:
    """y·exp(x/y) ≤ z with y > 0, or the limit of such points."""
    if y > 0 and z > 0:
        return _logs_at_least([y], [z / y], x)
    return bool(y == 0 and x <= 0 and z >= 0)


def _mean_at_least(values: Vector, alphas: Vector, bound: Any) -> bool:
    """Π valuesᵢ^αᵢ ≥ bound, for values and bound ≥ 0 and Σαᵢ = 1."""
    if bound == 0 or min(values) == 0:
        return bool(bound == 0)
    ratios, degree = [v / bound for v in values], math.lcm(*(int(a.denominator) for a in alphas))
    if degree <= 12:
        powers = (r ** int(a * degree) for r, a in zip(ratios, alphas, strict=True))
        return bool(math.prod(powers) >= 1)
    return _logs_at_least(alphas, ratios, 0)


def _logs_at_least(weights: Vector, values: Vector, bound: Any) -> bool:
    """Σ weightsᵢ·log(valuesᵢ) ≥ bound, for positive weights and values."""
    for bits in (128, 1024, 8192, 65536):
        if dot(weights, logarithms(values, bits, up=False)) >= bound:
            return True
        if dot(weights, logarithms(values, bits, up=True)) < bound:
            break
    return False
