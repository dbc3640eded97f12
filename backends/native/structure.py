"""Where the numbers of a native factor are stored, and where each update lands.

A factor is a tree of nodes. A node is a run of columns that share their rows, stored as a
column-major matrix. Simplicial nodes, of one short column each, come first; the rest are panels.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import FactorOptions, Pattern
from anycone.backends.memory import check_factor_fits
from anycone.backends.ordering.graphs import graph_of
from anycone.backends.ordering.symbolic import Elimination
from anycone.precision import Index, kernel

Offsets = NDArray[np.int64]
WINDOW = 2048


class Nodes(NamedTuple):
    """An order of pivots, cut into nodes. Children come before their parents."""

    order: Index
    position: Index
    first: Index
    """Node s has the columns from ``first[s]`` to ``first[s + 1]``."""
    node: Index
    """The node of each column."""
    parent: Index
    """Each node's parent; the number of nodes for a root."""
    counts: Index
    """The entries below the diagonal in each simplicial node."""


class Structure(NamedTuple):
    """All that a factorisation needs to know before it sees the numbers."""

    order: Index
    first: Index
    parent: Index
    simplicial: int
    """The number of simplicial nodes."""
    starts: Index
    rows: Index
    """The ascending rows of each node, its own columns first."""
    offsets: Offsets
    """Where each node's numbers begin. For simplicial nodes this agrees with ``starts``."""
    update_starts: Index
    update_nodes: Index
    update_places: Index
    """For each panel, the earlier panels with a row among its columns, and that row's place."""
    entry_targets: Index
    """The place in the factor of each entry of the matrix."""
    product_targets: Index
    """The place of each product of two entries of a simplicial column, in order of use."""


def offsets_of(lengths: NDArray[Any]) -> Offsets:
    """Where runs of these lengths begin when laid end to end, and where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.add.accumulate(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def simplicial_order(elimination: Elimination) -> NDArray[np.intp]:
    """The pivots by level and then length, within windows that fit in cache.

    The processor then predicts the lengths of loops, and neighbours do not wait for each other.
    The highest levels keep their order.
    """
    keys = 64 * np.minimum(elimination.levels, 32) + np.minimum(elimination.counts, 63)
    old = np.argsort(np.minimum(keys, 64 * 32).astype(np.uint16), kind="stable")
    if len(old) <= WINDOW:
        return old
    window = max(WINDOW, len(old) >> 15)
    return old[np.argsort((old // window).astype(np.uint16), kind="stable")]


def reorder(elimination: Elimination, old: NDArray[np.intp]) -> tuple[Index, Index, Index, Index]:
    """The order, position, parent and counts when pivot k is the one that was ``old[k]``."""
    new = np.arange(len(old) + 1, dtype=np.uint32)
    new[old] = new[:-1].copy()
    order, position, parent, counts = elimination[:4]
    return order[old], new.take(position), new.take(parent[old]), counts[old]


def simplicial_nodes(elimination: Elimination) -> Nodes:
    """Every column as a node of its own."""
    order, position, parent, counts = elimination[:4]
    if len(order) > 150:
        order, position, parent, counts = reorder(elimination, simplicial_order(elimination))
    each = np.arange(len(order) + 1, dtype=np.uint32)
    return Nodes(order, position, each, each, parent, counts)


@kernel
def _visit_rows(
    graph_starts: Index,
    neighbours: Index,
    order: Index,
    node: Index,
    first: Index,
    parent: Index,
    work: Index,
    rows: Index,
    updates: Index,
) -> None:
    """Row k of L meets the nodes on the tree's paths from the entries in row k of the matrix.

    ``work[0]`` is each node's next free place in ``rows``; if ``rows`` is empty, it only counts.
    ``work[1]`` gets the starts of the nodes' ``updates``. ``node`` is by rows of the matrix.
    """
    free, update_starts, seen = work[0], work[1], work[2]
    filling, found = len(rows) > 0, 0
    for s in range(len(parent)):
        for k in range(first[s], first[s + 1]):
            if filling:
                rows[free[s]] = k
            free[s] += 1
            for p in range(graph_starts[order[k]], graph_starts[order[k] + 1]):
                d = node[neighbours[p]]
                while d < s and seen[d] != k:
                    if filling:
                        rows[free[d]] = k
                        updates[0, found], updates[1, found] = d, free[d]
                        found += seen[d] < first[s]
                    seen[d] = k
                    free[d] += 1
                    d = parent[d]
        update_starts[s + 1] = found


@kernel
def _find_targets(
    given_starts: Index,
    graph_starts: Index,
    neighbours: Index,
    sources: Index,
    order: Index,
    position: Index,
    first: Index,
    starts: Index,
    rows: Index,
    offsets: Offsets,
    work: Index,
    updates: Index,
    product_starts: Offsets,
    entry_targets: Index,
    product_targets: Index,
) -> None:
    local, update_starts = work[0], work[1]
    for s in range(len(first) - 1):
        height = starts[s + 1] - starts[s]
        for p in range(starts[s], starts[s + 1]):
            local[rows[p]] = p - starts[s]
        for k in range(first[s], first[s + 1]):
            column = offsets[s] + local[k] * height
            entry_targets[given_starts[order[k] + 1] - 1] = column + local[k]
            for p in range(graph_starts[order[k]], graph_starts[order[k] + 1]):
                if position[neighbours[p]] > k:
                    entry_targets[sources[p]] = column + local[position[neighbours[p]]]
        for e in range(update_starts[s], update_starts[s + 1]):
            d, a = updates[0, e], updates[1, e] + 0
            end = starts[d + 1] + 0
            while d + 1 < len(product_starts) and a < end and rows[a] < first[s + 1]:
                column = offsets[s] + local[rows[a]] * height
                shift = product_starts[d + 1] - (end - a) * (end - a + 1) // 2 - a
                for b in range(a, end):
                    product_targets[shift + b] = column + local[rows[b]]
                a += 1


def find_structure(
    pattern: Pattern, nodes: Nodes, number_bytes: int, options: FactorOptions
) -> Structure:
    """Lay out the factor. It is refused if, with its indices, it would not fit in memory."""
    graph, n = graph_of(pattern), pattern.order
    order, position, first, node, parent, counts = nodes
    simplicial, count = len(counts), len(parent)
    tree = (graph.starts, graph.neighbours, order, node.take(position), first, parent)
    work = np.zeros((3, n + 1), np.uint32)
    if simplicial == count:
        offsets = starts = offsets_of(counts + 1)
    else:
        _visit_rows(*tree, work, np.empty(0, np.uint32), np.empty((2, 0), np.uint32))
        starts, offsets = (
            offsets_of(work[0, :count]),
            offsets_of(work[0, :count] * np.diff(first).astype(np.int64)),
        )
        work[2] = 0
    lengths = counts.astype(np.int64)
    product_starts = offsets_of(lengths * (lengths + 1) >> 1)
    stored, listed, products = int(offsets[-1]), int(starts[-1]), int(product_starts[-1])
    check_factor_fits(stored, number_bytes + (12 * listed + 4 * products) / max(stored, 1), options)

    row_starts, rows = starts.astype(np.uint32), np.empty(listed, np.uint32)
    updates = np.empty((2, listed), np.uint32)
    work[0, : count + 1] = row_starts
    _visit_rows(*tree, work, rows, updates)
    targets = np.empty(len(pattern.rows), np.uint32), np.empty(products, np.uint32)
    layout = (row_starts, rows, offsets)
    _find_targets(
        pattern.starts,
        *graph,
        order,
        position,
        first,
        *layout,
        work,
        updates,
        product_starts,
        *targets,
    )
    between = _panel_updates(work[1, : count + 1], updates, simplicial)
    return Structure(order, first, parent, simplicial, *layout, *between, *targets)


def _panel_updates(starts: Index, updates: Index, simplicial: int) -> tuple[Index, Index, Index]:
    """The updates that come from panels, each panel's in ascending order of their sources."""
    if simplicial == len(starts) - 1:
        return starts[:0], starts[:0], starts[:0]
    kept = np.flatnonzero(updates[0, : starts[-1]] >= simplicial)
    kept_starts = np.searchsorted(kept, starts)
    targets = np.repeat(np.arange(len(starts) - 1), np.diff(kept_starts))
    kept = kept[np.argsort(targets * len(starts) + updates[0, kept])]
    return kept_starts.astype(np.uint32), updates[0, kept], updates[1, kept]
