"""The grouping of a factor's long columns into dense panels (relaxed supernodes)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.backends.native.structure import Nodes, offsets_of, reorder, simplicial_order
from anycone.backends.ordering.symbolic import Elimination
from anycone.precision import Index, helper, kernel

MAX_WIDTH = 128
"""Wider supernodes are cut, so that little above the diagonal is stored and threads can share."""
SIBLING_WIDTH = 24
SHORT_COLUMN, LONG_COLUMN = 16, 96
"""A short column never starts a panel. A long one is always in one, or its targets fill memory."""


@helper
def _panel_cost(width: float, below: float) -> float:
    """The time for a panel's share of one factorisation and its solves, in scalar multiply-adds.

    The weights are fitted: its own elimination is slower than its product with itself, which
    must then be scattered, and every stored entry is read by each solve.
    """
    own, stored = width * width * (below + width / 3) / 2, width * (below + width / 2)
    update = below * (below * (0.1 * width + 0.6) + 20)
    return 0.8 * own + update + 10 * stored + 50 * width + 500


@kernel
def _amalgamate(parent: Index, counts: Index, group: Index, work: NDArray[np.float64]) -> None:
    """Set ``group`` to one plus the last column of each column's supernode; 0 if it is simplicial.

    A supernode is complete when its last column j is reached. It then waits at its parent, to join
    its next sibling or else the parent, whichever first lowers ``_panel_cost``. It becomes a panel
    (``dense``) if that beats scalar work, or if one below it is.
    """
    n = len(parent)
    width, below, scalar_cost, waiting, dense = work[0], work[1], work[2], work[3], work[4]
    for j in range(n):
        group[j] = j
        width[j] += 1
        below[j] = counts[j]
        scalar_cost[j] += below[j] * (below[j] / 2 + 8)
        if counts[j] < SHORT_COLUMN and not waiting[j]:
            continue
        for target in (j, np.int64(parent[j])):
            child = int(waiting[target]) - 1
            if child < 0 or target == n:
                continue
            joined, apart = width[child] + width[j], _panel_cost(width[child], below[child])
            # Two siblings' rows are among their parent's own and those below it.
            height = counts[target] + (0.0 if target == j else 1.0)
            gain = apart + _panel_cost(width[j], below[j]) - _panel_cost(joined, height)
            into: Any = j
            if gain < 0 or (target != j and joined > SIBLING_WIDTH):
                into, height = target, float(counts[target])
                own = width[target] + (0 if target == j else 1)
                if _panel_cost(own + width[child], height) > apart + _panel_cost(own, height):
                    if dense[child] or apart < scalar_cost[child]:
                        dense[child] = dense[target] = 1
                    continue
            group[child] = into
            width[into] += width[child]
            scalar_cost[into] += scalar_cost[child]
            dense[into] += dense[child]
            below[into] = height
        waiting[parent[j]] = j + 1
        dense_root = parent[j] == n and _panel_cost(width[j], 0.0) < scalar_cost[j]
        if dense_root or counts[j] > LONG_COLUMN:
            dense[j] = 1
    for j in range(n - 1, -1, -1):
        group[j] = group[group[j]] if group[j] != j else (j + 1 if dense[j] else 0)


def panel_nodes(elimination: Elimination) -> Nodes:
    """The simplicial columns, and then the panels in postorder."""
    n = len(elimination.order)
    group = np.empty(n, np.uint32)
    _amalgamate(elimination.parent, elimination.counts, group, np.zeros((5, n + 1)))
    single, grouped = simplicial_order(elimination), np.flatnonzero(group)
    single = single[group[single] == 0]
    grouped = grouped[np.argsort(group[grouped], kind="stable")]
    order, position, parent, counts = reorder(elimination, np.concatenate((single, grouped)))

    begins = len(single) + np.flatnonzero(np.diff(group[grouped], prepend=0))
    widths = np.diff(begins, append=n)
    pieces = -(-widths // MAX_WIDTH)
    owner = np.repeat(np.arange(len(begins)), pieces)
    piece = np.arange(len(owner)) - offsets_of(pieces)[owner]
    cuts = begins[owner] + piece * widths[owner] // pieces[owner]
    first = np.concatenate((np.arange(len(single)), cuts, [n])).astype(np.uint32)
    node = np.repeat(np.arange(len(first), dtype=np.uint32), np.diff(first, append=n + 1))
    above = node[parent[first[1:] - 1]]
    continued = len(single) + np.flatnonzero(piece + 1 < pieces[owner])
    above[continued] = continued + 1
    return Nodes(order, position, first, node, above, counts[: len(single)])
