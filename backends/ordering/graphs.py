"""The graph of a pattern, which is what an ordering sees of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anycone.backends.base import Pattern
from anycone.backends.memory import check_fits
from anycone.precision import Index, kernel
from anycone.precision.errors import TooLargeError

MAX_EDGES = 2**31 - 1


class Graph(NamedTuple):
    """Both triangles of a pattern without the diagonal. Each vertex's neighbours ascend."""

    starts: Index
    neighbours: Index
    sources: Index = np.empty(0, np.uint32)
    """Each edge's place among the entries of its pattern, if it came from one."""


@kernel
def _mirror(starts: Index, rows: Index, first: Index, neighbours: Index, sources: Index) -> None:
    """Fill a graph. ``first`` comes as zeros, one longer than the graph's ``starts``."""
    n = len(starts) - 1
    for j in range(n):
        for p in range(starts[j], starts[j + 1] - 1):
            first[rows[p] + 2] += 1
            first[j + 2] += 1
    for j in range(n):
        first[j + 2] += first[j + 1]
    for j in range(n):
        for p in range(starts[j], starts[j + 1] - 1):
            i = rows[p]
            neighbours[first[i + 1]] = j
            neighbours[first[j + 1]] = i
            sources[first[i + 1]] = sources[first[j + 1]] = p
            first[i + 1] += 1
            first[j + 1] += 1


def graph_of(pattern: Pattern) -> Graph:
    """The adjacency graph of ``pattern``."""
    edges = 2 * (len(pattern.rows) - pattern.order)
    if edges > MAX_EDGES:
        raise TooLargeError(f"the matrix has {edges:,} entries; orderings take {MAX_EDGES:,}")
    check_fits(8 * edges, None, f"ordering a matrix of {edges:,} entries")
    first = np.zeros(pattern.order + 2, np.uint32)
    neighbours, sources = np.empty(edges, np.uint32), np.empty(edges, np.uint32)
    _mirror(pattern.starts, pattern.rows, first, neighbours, sources)
    return Graph(first[:-1], neighbours, sources)
