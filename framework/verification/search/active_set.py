"""Exact optima of linear and quadratic programs, from a guess at the active rows."""

from __future__ import annotations

import numpy as np
from gmpy2 import mpq

from anycone.verification.checker.bounds import Witness
from anycone.verification.numbers import Rationals, floats
from anycone.verification.search.ledger import Ledger
from anycone.verification.search.repair import Repair, weights_for
from anycone.verification.search.sides import room_of_variables

ROUNDS = 6
"""How often one guess is corrected before a sharper point is the better buy."""


def settle_active_set(ledger: Ledger, x: Rationals, y: Rationals, convex: bool) -> None:
    """Offer a solution near (x, y) of Px + q + A'y = 0, with Ax = b on active rows, else y = 0.

    An interior-point method ends near the middle of the optimal face. So no basis is needed:
    whatever these equations leave free keeps its value, and with it the right sign.
    """
    data, n, tick = ledger.data, ledger.data.n, ledger.clock.tick
    inequality, rows, curvature = data.linear["nonnegative"], data.A.as_rows(), data.P.as_rows()
    columns = data.A.as_rows(n, transposed=True)
    s = data.b - data.A.times(x)
    active = data.linear["zero"] | (inequality & (y > s))
    for _ in range(ROUNDS):
        kept = np.r_[np.ones(n, bool), active].tolist()
        equations = [rows[i] for i in np.flatnonzero(active)]
        for row, column in zip(curvature, columns, strict=True):
            equations.append(row | {k: a for k, a in column.items() if kept[k]})
        room = room_of_variables(data, np.where(inequality & ~active, floats(s), np.inf))
        weights = np.r_[weights_for(room), weights_for(np.where(inequality, floats(y), np.inf))]
        start = np.r_[x, np.where(active, y, mpq(0))]
        point = Repair(equations, [*data.b[active], *-data.q], tick).nearest(start, weights)
        if point is None:
            return
        outside = inequality & (data.A.times(point[:n]) > data.b)
        negative = inequality & (point[n:] < 0)
        witness = Witness(point[:n].tolist(), point[n:].tolist(), {})
        if not outside.any():
            ledger.offer("primal", witness._replace(y=[]))
        if convex and not negative.any():
            ledger.offer("dual", witness)
        wrong = outside | negative
        if not wrong.any():
            return
        active ^= wrong
