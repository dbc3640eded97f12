"""The partition of a factor into simplicial columns and dense panels (relaxed supernodes)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import Pattern
from anycone.backends.ordering import Graph
from anycone.backends.simplicial import Columns, find_columns
from anycone.backends.symbolic import Elimination
from anycone.precision import Index, helper, kernel

MAX_WIDTH = 128
"""Wider supernodes are cut, so that little above the diagonal is stored and threads can share."""
SHORT_COLUMN = 12
SIBLING_WIDTH = 32


class Panels(NamedTuple):
    """Runs of columns of L that share their rows, each stored as a column-major matrix."""

    first: Index
    """Panel s has the columns from ``first[s]`` to ``first[s + 1]``."""
    row_starts: Index
    rows: Index
    """The ascending rows of each panel, its own columns first."""
    offsets: NDArray[np.int64]
    """Where each panel's numbers begin."""
    update_starts: Index
    update_panels: Index
    update_places: Index
    """For each panel, the earlier ones with a row among its columns, and that row's place."""


class Partition(NamedTuple):
    """An order that puts the simplicial columns first and keeps each panel together."""

    order: Index
    columns: Columns
    panels: Panels
    parent: Index
    """The tree of panels, in postorder; a root's parent is the number of panels."""


@helper
def _panel_cost(width: float, below: float) -> float:
    """The time for a panel's share of one factorisation and its solves, in scalar multiply-adds."""
    products = width * (below * (below + width) / 2 + width * width / 6)
    return products / 12 + 4 * width * (below + width / 2) + below * (below / 2 + 30) + 400


@kernel
def _amalgamate(parent: Index, counts: Index, group: Index, work: NDArray[np.float64]) -> None:
    """Set ``group`` to one plus the last column of each column's supernode; 0 if it is simplicial.

    A supernode joins its next sibling, or else its parent, whenever ``_panel_cost`` falls.
    """
    n = len(parent)
    width, below, scalar_cost, waiting, dense = work[0], work[1], work[2], work[3], work[4]
    for j in range(n):
        group[j] = j
        width[j] += 1
        below[j] = counts[j]
        scalar_cost[j] += below[j] * (below[j] / 2 + 15)
        if counts[j] < SHORT_COLUMN and not waiting[j]:
            continue
        for target in (j, np.int64(parent[j])):
            child = int(waiting[target]) - 1
            if child < 0 or target == n:
                continue
            joined, apart = width[child] + width[j], _panel_cost(width[child], below[child])
            height = counts[target] + (0.0 if target == j else 1.0)
            kept = _panel_cost(width[j], below[j])
            into = j
            if (target != j and joined > SIBLING_WIDTH) or _panel_cost(
                joined, height
            ) > apart + kept:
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
        if parent[j] == n and _panel_cost(width[j], 0.0) < scalar_cost[j]:
            dense[j] = 1
    for j in range(n - 1, -1, -1):
        group[j] = group[group[j]] if group[j] != j else (j + 1 if dense[j] else 0)


@kernel
def _visit_rows(
    graph_starts: Index,
    neighbours: Index,
    order: Index,
    entry: Index,
    first: Index,
    parent: Index,
    work: Index,
    rows: Index,
    update_panels: Index,
    update_places: Index,
) -> None:
    """Walk the row subtrees of the tree of panels, advancing each panel's two cursors in ``work``.

    With empty outputs this counts their lengths. ``entry`` is the first panel above each vertex.
    """
    row_free, update_free, seen = work[0], work[1], work[2]
    for s in range(len(parent)):
        for k in range(first[s], first[s + 1]):
            if len(rows):
                rows[row_free[s]] = k
            row_free[s] += 1
            for p in range(graph_starts[order[k]], graph_starts[order[k] + 1]):
                d = entry[neighbours[p]]
                while d < s and seen[d] != k:
                    if len(rows):
                        rows[row_free[d]] = k
                    if seen[d] < first[s]:
                        if len(rows):
                            update_panels[update_free[s]] = d
                            update_places[update_free[s]] = row_free[d]
                        update_free[s] += 1
                    seen[d] = k
                    row_free[d] += 1
                    d = parent[d]


def _offsets(lengths: NDArray[np.integer], kind: type = np.uint32) -> NDArray[np.integer]:
    return np.concatenate(([0], np.cumsum(lengths, dtype=np.int64))).astype(kind)


def _find_panels(graph: Graph, order: Index, entry: Index, first: Index, parent: Index) -> Panels:
    tree = (graph.starts, graph.neighbours, order, entry, first, parent)
    work, nothing = np.zeros((3, len(parent)), np.uint32), np.empty(0, np.uint32)
    _visit_rows(*tree, work, nothing, nothing, nothing)
    row_starts, update_starts = _offsets(work[0]), _offsets(work[1])
    offsets = _offsets(work[0].astype(np.int64) * np.diff(first), np.int64)
    work[0], work[1], work[2] = row_starts[:-1], update_starts[:-1], 0
    rows, updates = np.empty(row_starts[-1], np.uint32), np.empty((2, update_starts[-1]), np.uint32)
    _visit_rows(*tree, work, rows, updates[0], updates[1])
    targets = np.repeat(np.arange(len(parent)), np.diff(update_starts))
    ascending = np.argsort(targets * len(parent) + updates[0])
    return Panels(first, row_starts, rows, offsets, update_starts, *updates.take(ascending, axis=1))


def partition(pattern: Pattern, graph: Graph, elimination: Elimination) -> Partition:
    """Split the factor of ``elimination``."""
    n = pattern.order
    group = np.empty(n, np.uint32)
    _amalgamate(elimination.parent, elimination.counts, group, np.zeros((5, n + 1)))
    old = np.argsort(group, kind="stable")
    new = np.full(n + 1, n, np.uint32)
    new[old] = np.arange(n)
    order, position = elimination.order[old], new[elimination.position]
    parent, group = new[elimination.parent[old]], group[old]
    simplicial = int(np.searchsorted(group, 1))
    counts = elimination.counts[old[:simplicial]]
    columns = find_columns(pattern, graph, order, position, parent, counts)

    begins = np.flatnonzero(np.diff(group, prepend=0))
    widths = np.diff(begins, append=n)
    pieces = -(-widths // MAX_WIDTH)
    owner = np.repeat(np.arange(len(begins)), pieces)
    piece = np.arange(len(owner)) - _offsets(pieces, np.int64)[owner]
    first = np.append(begins[owner] + piece * widths[owner] // pieces[owner], n).astype(np.uint32)
    panel = np.full(n + 1, len(owner), np.uint32)
    panel[simplicial:n] = np.repeat(np.arange(len(owner)), np.diff(first))
    above = np.where(piece + 1 < pieces[owner], panel[first[1:]], panel[parent[first[1:] - 1]])
    # Pointer jumping takes each simplicial column to its first ancestor in a panel.
    ancestor = np.concatenate((parent[:simplicial], np.arange(simplicial, n + 1)))
    while ancestor.min() < simplicial:
        ancestor = ancestor[ancestor]
    panels = _find_panels(graph, order, panel[ancestor[position]], first, above)
    return Partition(order, columns, panels, above)
