"""Estimates of an iteration's cost, in the time of one multiply-add of a dense product."""

from __future__ import annotations

from typing import Any

import numpy as np

ENTRY_COST = 200
"""Of one entry of the matrix or its factor: placing, copying and the triangular solves."""
SCHUR_OVERHEAD = 5e5
"""Of the extra calls that a Schur system makes."""
HKM_FROM = 64
"""The order from which the HKM scaling saves more than its calls, one block at a time, cost."""
HKM_GAIN = 30
"""The products of a block's order that it saves."""
SOLVES = 4
"""The linear solves of an iteration."""


def dense_cost(unknowns: Any) -> Any:
    """Of a dense Schur complement of this order."""
    k = np.asarray(unknowns, float)
    return k**3 / 6 + ENTRY_COST * k**2


def quadratic_cost(order: Any, unknowns: Any, spread: float) -> Any:
    """Of a quadratic block that leaves these unknowns, and whose weights have this ``spread``.

    Conjugate gradients take about 2√spread steps in each solve.
    """
    n = np.asarray(order, float)
    product = n**3 + 100 * n**2
    steps = SOLVES * (1 + 2 * np.sqrt(spread - 1))
    return dense_cost(unknowns) + (10 + unknowns) * product + steps * (6 * product + SCHUR_OVERHEAD)
