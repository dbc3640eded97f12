"""Exact optima of linear and quadratic programs, from a guess at the active rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from gmpy2 import mpq

from anycone.verification.checker.bounds import Witness
from anycone.verification.numbers import Mask, Rationals, floats
from anycone.verification.search.ledger import Ledger
from anycone.verification.search.repair import Repair, weights_for
from anycone.verification.search.sides import room_of_variables

ROUNDS = 6
"""How often one guess is corrected before a sharper point is the better buy."""


class ActiveSet:
    """Offers a solution near (x, y) of Px + q + A'y = 0, with Ax = b on active rows, else y = 0.

    An interior-point method ends near the middle of the optimal face. So no basis is needed:
    whatever these equations leave free keeps its value, and with it the right sign.
    """

    def __init__(self, ledger: Ledger, x: Rationals, y: Rationals) -> None:
        self.ledger, self.data, self.x, self.y = ledger, ledger.data, x, y
        self.s, self.inequality = (
            self.data.b - self.data.A.times(x),
            self.data.linear["nonnegative"],
        )
        self.active = self.data.linear["zero"] | (self.inequality & (y > self.s))
        self.rounds = ROUNDS
        self.repair: Repair | None = None

    def settle(self, convex: bool) -> None:
        """Correct the guess until it is right. After a time-out, this goes on where it stopped."""
        data, n, inequality = self.data, self.data.n, self.inequality
        while self.rounds:
            self.repair = self.repair or self._equations()
            room = np.where(inequality & ~self.active, floats(self.s), np.inf)
            rooms = room_of_variables(data, room), np.where(inequality, floats(self.y), np.inf)
            start = np.r_[self.x, np.where(self.active, self.y, mpq(0))]
            weights = np.concatenate([*map(weights_for, rooms)])
            point, margin = self.repair.nearest(start, weights, self._hopeless)
            if point is None:
                break
            outside, negative = self._wrong(point, margin)
            witness = Witness(point[:n].tolist(), point[n:].tolist(), {})
            if not margin and not outside.any():
                self.ledger.offer("primal", witness._replace(y=[]))
            if not margin and convex and not negative.any():
                self.ledger.offer("dual", witness)
            if not (outside | negative).any():
                break
            self.active ^= outside | negative
            self.rounds, self.repair = self.rounds - 1, None
        self.rounds = 0

    def _equations(self) -> Repair:
        data, active, tick = self.data, self.active, self.ledger.clock.tick
        kept, rows = np.r_[np.ones(data.n, bool), active].tolist(), data.A.as_rows()
        equations = [rows[i] for i in np.flatnonzero(active)]
        columns = data.A.as_rows(data.n, transposed=True)
        for row, column in zip(data.P.as_rows(), columns, strict=True):
            equations.append(row | {k: a for k, a in column.items() if kept[k]})
        return Repair(equations, [*data.b[active], *-data.q], tick)

    def _hopeless(self, point: Rationals, margin: Any) -> bool:
        return any(rows.any() for rows in self._wrong(point, margin))

    def _wrong(self, point: Rationals, margin: Any) -> tuple[Mask, Mask]:
        """The rows where s, and those where y, is negative by more than a margin."""
        s = self.data.b - self.data.A.times(point[: self.data.n])
        return self.inequality & (s < -margin), self.inequality & (point[self.data.n :] < -margin)
