"""Sparse Gaussian elimination in rationals, for systems of any shape and rank."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from anycone.verification.checker.arithmetic import Tick, magnitude

Row = dict[int, Any]
"""The nonzero coefficients of one equation, by unknown."""


def solve_exactly(
    equations: Sequence[Row], rhs: Sequence[Any], weights: Sequence[float], slack: float, tick: Tick
) -> Row | None:
    """The nonzero entries of one solution, or None if the equations contradict each other.

    Pivots are chosen for sparsity among the entries within a factor 2^slack of their row's
    largest, with column j scaled by 2^weights[j]. So the solution falls on the heavy unknowns.
    """
    system = _System(equations, rhs, weights, slack)
    steps = []
    while not system.contradictory and (pivot := system.choose()):
        steps.append(system.eliminate(*pivot, tick))
    if system.contradictory:
        return None
    solution: Row = {}
    for j, coefficient, row, value in reversed(steps):
        tick()
        if total := value - sum(a * solution[k] for k, a in row.items() if k in solution):
            solution[j] = total / coefficient
    return solution


class _System:
    """The equations still to be eliminated, with queues of the shortest rows and columns."""

    def __init__(
        self, equations: Sequence[Row], rhs: Sequence[Any], weights: Sequence[float], slack: float
    ) -> None:
        self.rows = {i: dict(row) for i, row in enumerate(equations) if row}
        self.rhs, self.weights, self.slack = list(rhs), weights, slack
        self.contradictory = any(value for i, value in enumerate(rhs) if i not in self.rows)
        self.columns: dict[int, set[int]] = defaultdict(set)
        for i, row in self.rows.items():
            for j in row:
                self.columns[j].add(i)
        self.short_rows = sorted((len(row), i) for i, row in self.rows.items())
        self.short_columns = sorted((len(rows), j) for j, rows in self.columns.items())
        self.floors: dict[int, float] = {}
        self.changes = [0] * len(equations)

    def stable(self, i: int, j: int) -> bool:
        row, weights = self.rows[i], self.weights
        if i not in self.floors:
            self.changes[i] = 0
            self.floors[i] = max(magnitude(a) + weights[k] for k, a in row.items()) - self.slack
        return magnitude(row[j]) + weights[j] >= self.floors[i]

    def choose(self) -> tuple[int, int] | None:
        """The cheaper by Markowitz's count of the best pivots of the shortest row and column."""
        rows, columns = self.rows, self.columns
        if not rows:
            return None
        candidates: list[tuple[int, int]] = []
        while self.short_columns and not candidates:
            count, j = self.short_columns[0]
            if count == len(columns[j]):
                candidates = [(i, j) for i in columns[j] if self.stable(i, j)]
            if not candidates:
                heapq.heappop(self.short_columns)
        if len(candidates) == 1 and count == 1:
            return candidates[0]
        while self.short_rows[0][0] != len(rows.get(i := self.short_rows[0][1], ())):
            heapq.heappop(self.short_rows)
        if self.changes[i]:
            self.floors.pop(i, None)
        candidates += [(i, j) for j in rows[i] if self.stable(i, j)]
        return min(candidates, key=lambda at: (len(rows[at[0]]) - 1) * (len(columns[at[1]]) - 1))

    def eliminate(self, i: int, j: int, tick: Tick) -> tuple[int, Any, Row, Any]:
        """Remove unknown j by equation i, and return that equation for back-substitution."""
        row, columns, rhs = self.rows.pop(i), self.columns, self.rhs
        for k in row:
            columns[k].discard(i)
        pivot = row.pop(j)
        for other in columns.pop(j):
            tick()
            target = self.rows[other]
            ratio = -target.pop(j) / pivot
            rhs[other] += ratio * rhs[i]
            for k, a in row.items():
                if k not in target:
                    target[k] = ratio * a
                    columns[k].add(other)
                elif total := target[k] + ratio * a:
                    target[k] = total
                else:
                    del target[k]
                    columns[k].discard(other)
            # A long row that changes a little at every step is not measured again at each.
            self.changes[other] += len(row) + 1
            if 8 * self.changes[other] >= len(target):
                self.floors.pop(other, None)
            if target:
                heapq.heappush(self.short_rows, (len(target), other))
            else:
                del self.rows[other]
                self.contradictory |= rhs[other] != 0
        for k in row:
            if columns[k]:
                heapq.heappush(self.short_columns, (len(columns[k]), k))
        return j, pivot, row, rhs[i]
