"""The choice of an elimination order, with its tree and the size of its factor."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import FactorOptions, Pattern
from anycone.backends.ordering import metis
from anycone.backends.ordering.degree import LEAST_DENSE, dense_degree, minimum_degree
from anycone.backends.ordering.dissection import CHEAP_COLUMN, dissect_remainder
from anycone.backends.ordering.graphs import Graph, graph_of
from anycone.precision import Index, kernel
from anycone.precision.errors import InputError

ORDERINGS = ("auto", "amd", "metis")


class Elimination(NamedTuple):
    """An order of pivots in which every subtree of the elimination tree is contiguous."""

    order: Index
    """The row of the matrix that each pivot is."""
    position: Index
    """The inverse of ``order``."""
    parent: Index
    """Each pivot's parent in the tree; n for a root."""
    counts: Index
    """The entries below the diagonal in each column of L."""
    levels: Index
    """The height of each pivot's subtree; 0 for a leaf."""
    entries: int
    """The entries of L and D."""
    flops: float
    """The multiply-adds of one factorisation."""


@kernel
def _postorder(starts: Index, neighbours: Index, out: Index, work: NDArray[np.int32]) -> None:
    """From the order in ``out[0]``, fill ``out[:3]`` with a postorder, its inverse and its tree."""
    n = len(starts) - 1
    order, position, parent = out[0], out[1], out[2]
    given, above, ancestor, size = work[0], work[1], work[2], work[3]
    for k in range(n):
        given[k] = order[k]
        position[order[k]] = k
        above[k] = ancestor[k] = n
        size[k] = 1
    for k in range(n):
        for p in range(starts[given[k]], starts[given[k] + 1]):
            i = position[neighbours[p]] + 0
            while i < k:
                following = ancestor[i]
                ancestor[i] = k
                if following == n:
                    above[i] = k
                    size[k] += size[i]
                i = following
    # Parents before children, each subtree takes the last free places below its parent's.
    free = ancestor
    free[n] = n
    for back in range(n):
        k = n - 1 - back
        place = free[above[k]] - 1
        free[above[k]] -= size[k]
        free[k] = place
        order[place] = given[k]
        position[given[k]] = place
        parent[place] = n if above[k] == n else position[given[above[k]]]


@kernel
def _count(
    starts: Index, neighbours: Index, out: Index, work: NDArray[np.int32]
) -> tuple[int, float]:
    """Fill ``out[3:]`` with levels and column counts, without forming L (Gilbert, Ng and Peyton).

    Row i of L is a subtree. Putting +1 on its leaves, and -1 on the meeting points of successive
    leaves and on i itself, makes the sum over a column's descendants 1 just where L has an entry.
    """
    n = len(starts) - 1
    order, position, parent, counts, levels = out[0], out[1], out[2], out[3], out[4]
    previous, weight, ancestor = work[0], work[1], work[2]
    for k in range(n):
        previous[k] = ancestor[k] = k
        weight[k] = 0
    entries, flops = n, 0.0
    for k in range(n):
        for p in range(starts[order[k]], starts[order[k] + 1]):
            i = position[neighbours[p]]
            if i > k:
                meeting = previous[i]
                while ancestor[meeting] != meeting:
                    ancestor[meeting] = ancestor[ancestor[meeting]]
                    meeting = ancestor[meeting]
                weight[k] += 1
                weight[meeting] -= 1
                previous[i] = k
        count = weight[k]
        counts[k] = count
        entries += count
        flops += count * (count + 1) / 2
        if parent[k] < n:
            ancestor[k] = parent[k]
            weight[parent[k]] += count
            if levels[parent[k]] <= levels[k]:
                levels[parent[k]] = levels[k] + 1
    return entries, flops


def eliminate(graph: Graph, order: Index) -> Elimination:
    """The elimination that has the same fill as ``order``."""
    n = len(order)
    out, work = np.zeros((5, n), np.uint32), np.empty((4, n + 1), np.int32)
    out[0] = order
    _postorder(*graph[:2], out, work)
    return Elimination(out[0], out[1], out[2], out[3], out[4], *_count(*graph[:2], out, work))


def eliminate_dense(n: int, backwards: bool = False) -> Elimination:
    """The elimination of a full matrix, in its own order or the reverse."""
    steps = np.arange(n, dtype=np.uint32)
    below = steps[::-1].copy()
    order = below if backwards else steps
    return Elimination(order, order, steps + 1, below, steps, n * (n + 1) // 2, (n**3 - n) / 6)


def _cheaper(*eliminations: Elimination) -> Elimination:
    return min(eliminations, key=lambda elimination: elimination.flops)


def _dense_last(graph: Graph, degrees: Index, bar: float) -> Elimination:
    """Minimum degree on the vertices whose degree is at most ``bar``, and then the others.

    AMD does not see edges to those others, so it may take first a vertex that has many and spread
    them to all its neighbours. If most lead to such vertices, putting these last is tried too.
    """
    found = eliminate(graph, minimum_degree(graph, bar))
    if found.flops > 6 * found.entries:
        heavy = degrees[graph.neighbours[np.repeat(degrees > bar, degrees)]] > LEAST_DENSE
        if 2 * np.count_nonzero(heavy) > len(heavy):
            return _cheaper(found, eliminate(graph, minimum_degree(graph, LEAST_DENSE)))
    return found


def _by_degree(graph: Graph) -> Elimination:
    """Minimum degree, with a low bar for dense vertices where the usual one cannot repay its time.

    AMD's time grows with the sum of the squared degrees of the vertices that it does order.
    """
    n, edges = len(graph.starts) - 1, len(graph.neighbours)
    if edges < 10_000:
        return eliminate(graph, minimum_degree(graph))
    degrees, low, usual = np.diff(graph.starts), max(3 * edges / n, 40), dense_degree(n)
    squares = np.square(degrees[(degrees > low) & (degrees <= usual)], dtype=float).sum()
    if squares > max(50 * edges, 2e6):
        quick = _dense_last(graph, degrees, low)
        if 3 * quick.flops < squares:
            return quick
    return _dense_last(graph, degrees, usual)


def _dissection_pays(graph: Graph, known: Elimination, effort: float) -> bool:
    """Whether saving a quarter of twenty factorisations would repay METIS's time."""
    fixed = 400 * len(graph.neighbours) + 1e7
    if effort * known.flops < fixed:
        return False
    return effort * known.flops > fixed + 10_000 * int((known.counts >= CHEAP_COLUMN).sum())


def _choose(pattern: Pattern, ordering: str, effort: float) -> Elimination:
    if ordering not in ORDERINGS:
        raise InputError(f"unknown ordering {ordering!r}: use {', '.join(ORDERINGS)}")
    n = pattern.order
    if len(pattern.rows) == n * (n + 1) // 2:
        # Backwards, the given columns are copied without transposing. With mixed signs the
        # caller's order is kept, since it puts last the pivots that only regularisation supports.
        return eliminate_dense(n, backwards=bool((pattern.signs > 0).all()))
    graph, found = graph_of(pattern), pattern.analyses
    if ordering == "metis":
        if metis.library():
            return eliminate(graph, metis.nested_dissection(graph))
        warnings.warn(
            "pymetis is not installed, so minimum degree takes METIS's place", stacklevel=1
        )
    if ordering == "amd":
        return eliminate(graph, minimum_degree(graph))
    if "degree" not in found:
        found["degree"] = _by_degree(graph)
    known = found["degree"]
    if "dissection" not in found and _dissection_pays(graph, known, effort) and metis.library():
        order = dissect_remainder(graph, known.order, known.parent, known.counts)
        found["dissection"] = eliminate(graph, order)
    return _cheaper(known, found.get("dissection", known))


def elimination_of(pattern: Pattern, options: FactorOptions, effort: float = 1) -> Elimination:
    """The elimination that ``options`` asks for, computed once for each pattern.

    ``effort`` is the cost of a multiply-add against float64's: dearer ones justify more search.
    """
    key = ("elimination", options.ordering, effort if options.ordering == "auto" else 1)
    if key not in pattern.analyses:
        pattern.analyses[key] = _choose(pattern, options.ordering, effort)
    return pattern.analyses[key]


def symbolic_cost(pattern: Pattern, options: FactorOptions) -> tuple[int, float]:
    """The entries of the factor and the multiply-adds to compute it, without allocating it."""
    elimination = elimination_of(pattern, options)
    return elimination.entries, elimination.flops
