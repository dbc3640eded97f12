"""Nested dissection of what remains once minimum degree has taken the cheapest pivots.

METIS's time goes with the number of vertices, and most rows of a KKT matrix are so short that
it gains nothing on them. On the rest it is several times quicker, and usually finds less fill.
"""

from __future__ import annotations

import numpy as np

from anycone.backends.ordering.graphs import Graph
from anycone.backends.ordering.metis import nested_dissection
from anycone.precision import Index, kernel

CHEAP_COLUMN = 8


@kernel
def _cheap_roots(parent: Index, counts: Index, roots: Index) -> None:
    """For each pivot in a subtree of cheap columns, the root of the largest such; else n."""
    n = len(parent)
    for j in range(n):
        if counts[j] >= CHEAP_COLUMN or roots[j] == n:
            roots[j] = roots[parent[j]] = n
    for j in range(n - 1, -1, -1):
        if roots[j] != n:
            roots[j] = j if parent[j] == n or roots[parent[j]] == n else roots[parent[j]]


def dissect_remainder(graph: Graph, order: Index, parent: Index, counts: Index) -> Index:
    """The cheap subtrees of an elimination, and then the other vertices in METIS's order."""
    from scipy.sparse import csr_array

    n = len(order)
    roots = np.zeros(n + 1, np.uint32)
    _cheap_roots(parent, counts, roots)
    cheap = roots[:n] < n
    first, rest = order[cheap], order[~cheap]
    edges = np.ones(len(graph.neighbours), bool)
    rows = csr_array((edges, graph.neighbours, graph.starts), shape=(n, n))[rest]
    # Eliminating a subtree joins all its neighbours to each other.
    subtrees = csr_array((np.ones(len(first), bool), (first, roots[:n][cheap])), shape=(n, n))
    touched = rows @ subtrees
    heads, tails = (rows[:, rest] + touched @ touched.T).tocsr().sorted_indices().nonzero()
    apart = heads != tails
    starts = np.searchsorted(heads[apart], np.arange(len(rest) + 1))
    remainder = Graph(starts.astype(np.uint32), tails[apart].astype(np.uint32))
    return np.concatenate((first, rest[nested_dissection(remainder)]))
