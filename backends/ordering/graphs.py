"""Fill-reducing orderings of a graph, from SuiteSparse's AMD and from METIS."""

from __future__ import annotations

import ctypes
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from anycone.backends.base import Pattern
from anycone.backends.memory import check_fits
from anycone.precision import Index, kernel
from anycone.precision.errors import TooLargeError

ORDERINGS = ("auto", "amd", "metis")
MAX_EDGES = 2**31 - 1
LEAST_DENSE = 16
"""AMD never calls a vertex of this degree dense."""
_AMD_DENSE_COUNT = 6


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


@functools.cache
def _amd_order() -> Any:
    """The library's C entry point, since its Python wrapper takes dense matrices only."""
    from suitesparse_amd import _amd

    function = getattr(ctypes.CDLL(_amd.__file__), "amd_order", None)
    if function is not None:
        function.argtypes = [ctypes.c_int32] + 5 * [ctypes.c_void_p]
    return function


def dense_degree(n: int) -> float:
    """The degree above which AMD, by default, calls a vertex dense."""
    return max(10 * math.sqrt(n), LEAST_DENSE)


def minimum_degree(graph: Graph, dense: float | None = None) -> Index:
    """The vertices in approximate minimum degree order.

    Those whose degree is over ``dense`` are left out of it, and follow by ascending degree.
    """
    n = len(graph.starts) - 1
    if not len(graph.neighbours):
        return np.arange(n, dtype=np.uint32)
    if (amd_order := _amd_order()) is None:  # a build that hides its C symbols
        return nested_dissection(graph)
    order, info = np.empty(n, np.uint32), (ctypes.c_double * 20)()
    control = (ctypes.c_double * 5)((dense or dense_degree(n)) / math.sqrt(n), 1)
    addresses = (array.ctypes.data for array in (graph.starts, graph.neighbours, order))
    if amd_order(n, *addresses, control, info) < 0:
        raise TooLargeError(f"there is not enough memory to order a matrix of order {n:,}")
    if count := int(info[_AMD_DENSE_COUNT]):
        last = order[n - count :]
        last[:] = last[np.argsort(graph.starts[last + 1] - graph.starts[last], kind="stable")]
    return order


def nested_dissection(graph: Graph) -> Index:
    """The vertices in METIS's nested dissection order."""
    if not len(graph.neighbours):
        return np.arange(len(graph.starts) - 1, dtype=np.uint32)
    import pymetis

    kind = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.starts.astype(kind), graph.neighbours.astype(kind))
    return np.array(pymetis.nested_dissection(adjacency)[0], dtype=np.uint32)
