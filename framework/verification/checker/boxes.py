"""Bounds on the variables, and the convex objective that they put under an indefinite one."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from anycone.verification.checker.arithmetic import ZERO, Q, Tick, Vector, length, magnitude
from anycone.verification.checker.statement import Matrix, Statement

Inequality = tuple[list[tuple[int, Any]], Any]
"""The terms (j, aⱼ) and the right-hand side c of Σ aⱼxⱼ ≤ c."""

PASSES = 4
"""How often the rows are searched for bounds that follow from those found so far."""


class Objective(NamedTuple):
    """½x'Px + q'x + offset."""

    P: Matrix
    q: Vector
    offset: Any


def variable_bounds(data: Statement, tick: Tick) -> tuple[list[Any], list[Any]]:
    """Lower and upper bounds that every feasible x keeps; None where none was found."""
    lower: list[Any] = [None] * data.n
    upper: list[Any] = [None] * data.n
    inequalities = sorted(_inequalities(data), key=lambda inequality: len(inequality[0]))
    for _ in range(PASSES):
        for terms, limit in inequalities:
            tick()
            # Each term is at least its coefficient times one end of its variable's range.
            ends = [lower[j] if a > 0 else upper[j] for j, a in terms]
            unknown = sum(end is None for end in ends)
            if unknown > 1:
                continue
            least = [ZERO if e is None else a * e for (_, a), e in zip(terms, ends, strict=True)]
            room = limit - sum(least)
            for (j, a), end, own in zip(terms, ends, least, strict=True):
                if end is None or not unknown:
                    side, tighter = (upper, min) if a > 0 else (lower, max)
                    bound = _shortened((room + own) / a, up=a > 0)
                    side[j] = bound if side[j] is None else tighter(side[j], bound)
    return lower, upper


def _shortened(a: Any, up: bool) -> Any:
    """a, rounded outward if it is long: along a chain of rows the digits would pile up."""
    if length(a) <= 128:
        return a
    unit = Q(2) ** (magnitude(a) - 64)
    return unit * (math.ceil(a / unit) if up else math.floor(a / unit))


def _inequalities(data: Statement) -> list[Inequality]:
    rows: list[list[tuple[int, Any]]] = [[] for _ in range(data.m)]
    for i, j, a in data.A.entries:
        if a:
            rows[i].append((j, a))
    found = []
    for kind, members, _ in data.blocks:
        if kind == "nonnegative":
            found += [(rows[i], data.b[i]) for i in members]
            continue
        if kind == "zero":
            radius = ZERO
        elif kind == "second-order" and not rows[members[0]]:
            # No entry of a ball's vector passes its radius, and √2 is less than 2.
            radius = abs(data.b[members[0]]) * (2 if data.root2[members[0]] else 1)
        else:
            continue
        for i in members:
            negated = [(j, -a) for j, a in rows[i]]
            found += [(rows[i], data.b[i] + radius), (negated, radius - data.b[i])]
    return found


def shifted(data: Statement, shift: Vector) -> Objective:
    """f(x) + ½Σ shiftⱼ·xⱼ²."""
    diagonal = [(j, j, d) for j, d in enumerate(shift) if d]
    return Objective(data.P._replace(entries=[*data.P.entries, *diagonal]), data.q, ZERO)


def underestimate(data: Statement, shift: Vector, tick: Tick) -> Objective | None:
    """f(x) + ½Σ shiftⱼ·(xⱼ - lⱼ)(xⱼ - uⱼ), which is at most f(x) wherever l ≤ x ≤ u.

    None if a shift is negative, or falls on a variable without both bounds.
    """
    q, offset = list(data.q), ZERO
    if any(shift):
        for j, (d, low, high) in enumerate(zip(shift, *variable_bounds(data, tick), strict=True)):
            if d < 0 or (d and (low is None or high is None)):
                return None
            if d:
                q[j] -= d * (low + high) / 2
                offset += d * low * high / 2
    return Objective(shifted(data, shift).P, q, offset)
