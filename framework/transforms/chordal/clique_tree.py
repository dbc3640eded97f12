"""The clique tree of a chordal extension of a graph, and the merging of its cliques."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.backends.ordering.degree import minimum_degree
from anycone.cones.psd.sparse import graph_of

Clique = frozenset[int]
Weight = Callable[[Clique, Clique], float]
"""What merging two cliques saves. Only pairs of positive weight are merged."""

SMALL_FILL = 8
SMALL_SUPERNODE = 8
NEIGHBOURS_TRIED = 12
"""How many cliques near each one are weighed, which keeps a star of cliques from costing k²."""


class CliqueTree(NamedTuple):
    """A forest in which the cliques that hold any one vertex are connected.

    A parent comes before its children, and a root's parent is -1.
    """

    cliques: list[Clique]
    parents: list[int]


def cubic_weight(first: Clique, second: Clique) -> float:
    """|Cᵢ|³ + |Cⱼ|³ - |Cᵢ ∪ Cⱼ|³."""
    return len(first) ** 3 + len(second) ** 3 - len(first | second) ** 3


def overlap_weight(first: Clique, second: Clique) -> float:
    """The cubic weight plus |Cᵢ ∩ Cⱼ|⁴, for the entries that an overlap adds to the KKT matrix."""
    return cubic_weight(first, second) + len(first & second) ** 4


def clique_tree(order: int, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> CliqueTree:
    """The maximal cliques after minimum-degree elimination, for distinct edges row < column."""
    graph = graph_of(order, rows, columns)
    sequence = minimum_degree(graph).tolist()
    rank = np.argsort(sequence).tolist()
    bounds, neighbours = graph.starts.tolist(), graph.neighbours.tolist()

    cliques: list[Clique] = []
    links: list[set[int]] = []
    waiting: list[list[tuple[int, set[int]]]] = [[] for _ in range(order)]
    for v in sequence:
        later = {u for u in neighbours[bounds[v] : bounds[v + 1]] if rank[u] >= rank[v]} | {v}
        children, waiting[v] = waiting[v], []
        for _, separator in children:
            later |= separator
        # The clique of v is maximal unless it is all that a child's clique has left.
        own = next((k for k, separator in children if len(separator) == len(later)), len(cliques))
        if own == len(cliques):
            cliques.append(frozenset(later))
            links.append(set())
        for k, _ in children:
            if k != own:
                links[k].add(own)
                links[own].add(k)
        later.remove(v)
        if later:
            waiting[min(later, key=rank.__getitem__)].append((own, later))
    return _rooted(cliques, links)


def _rooted(cliques: list[Clique], links: list[set[int]]) -> CliqueTree:
    """Hang each component from its largest clique. Empty cliques are dropped."""
    tree, seen = CliqueTree([], []), set()
    for root in sorted(range(len(cliques)), key=lambda k: -len(cliques[k])):
        stack = [(root, -1)] if cliques[root] and root not in seen else []
        while stack:
            k, parent = stack.pop()
            seen.add(k)
            stack += [(child, len(tree.cliques)) for child in links[k] if child not in seen]
            tree.cliques.append(cliques[k])
            tree.parents.append(parent)
    return tree


class _Merger:
    """A clique tree without a root, whose edges can be contracted."""

    def __init__(self, tree: CliqueTree) -> None:
        self.cliques = list(tree.cliques)
        self.links: list[set[int]] = [set() for _ in tree.cliques]
        for k, parent in enumerate(tree.parents):
            if parent >= 0:
                self.links[k].add(parent)
                self.links[parent].add(k)

    def merge(self, kept: int, absorbed: int, cut: tuple[int, int]) -> None:
        """Join two cliques, after removing the edge ``cut`` from the path between them."""
        self.links[cut[0]].remove(cut[1])
        self.links[cut[1]].remove(cut[0])
        for other in self.links[absorbed]:
            self.links[other].remove(absorbed)
            self.links[other].add(kept)
        self.links[kept] |= self.links[absorbed]
        self.cliques[kept] |= self.cliques[absorbed]
        self.cliques[absorbed], self.links[absorbed] = frozenset(), set()

    def neighbours(self, start: int) -> Iterator[tuple[int, tuple[int, int]]]:
        """The neighbours in the reduced clique graph, nearest first, each with an edge to cut.

        Two cliques are adjacent in some clique tree exactly if their intersection is a separator
        on the path between them, and that separator's edge is the one they can replace.
        """
        own = self.cliques[start]
        queue = [(start, -1, len(own) + 1, (start, start))]
        for k, before, narrowest, cut in queue:
            for other in islice(self.links[k], NEIGHBOURS_TRIED + 1 - len(queue)):
                if other == before or not (shared := len(own & self.cliques[other])):
                    continue
                width = len(self.cliques[k] & self.cliques[other])
                path = (width, (k, other)) if width < narrowest else (narrowest, cut)
                queue.append((other, k, *path))
                if shared == path[0]:
                    yield other, path[1]


def components(tree: CliqueTree) -> CliqueTree:
    """One clique for each connected component."""
    parts: list[set[int]] = []
    owners: list[int] = []
    for clique, parent in zip(*tree, strict=True):
        owners.append(owners[parent] if parent >= 0 else len(parts))
        if parent < 0:
            parts.append(set())
        parts[owners[-1]] |= clique
    return CliqueTree([frozenset(part) for part in parts], [-1] * len(parts))


def merge_parent_child(tree: CliqueTree) -> CliqueTree:
    """From the leaves up, merge a clique into its parent if that adds few entries, or if both
    have few vertices outside their separators (Sun, Andersen and Vandenberghe)."""
    merger = _Merger(tree)
    shared = [
        len(clique & tree.cliques[parent]) if parent >= 0 else 0
        for clique, parent in zip(*tree, strict=True)
    ]
    for k, parent in reversed(list(enumerate(tree.parents))):
        if parent < 0:
            continue
        own, above = len(merger.cliques[k]) - shared[k], len(merger.cliques[parent])
        fill = own * (above - shared[k])
        if fill <= SMALL_FILL or max(own, above - shared[parent]) <= SMALL_SUPERNODE:
            merger.merge(parent, k, (parent, k))
    return _rooted(merger.cliques, merger.links)


def merge_clique_graph(tree: CliqueTree, weight: Weight) -> CliqueTree:
    """Merge the heaviest pair of the reduced clique graph while its weight is positive
    (Garstka, Cannon and Goulart)."""
    merger = _Merger(tree)
    cliques = merger.cliques
    heap = [(-np.inf, k) for k in range(len(cliques))]
    while heap:
        _, k = heapq.heappop(heap)
        pairs = [(weight(cliques[k], cliques[j]), j, cut) for j, cut in merger.neighbours(k)]
        if not pairs or not (best := max(pairs))[0] > 0:
            continue
        if heap and best[0] < -heap[0][0]:
            heapq.heappush(heap, (-best[0], k))
            continue
        kept, absorbed = sorted((k, best[1]), key=lambda j: -len(merger.links[j]))
        merger.merge(kept, absorbed, best[2])
        heapq.heappush(heap, (-np.inf, kept))
    return _rooted(cliques, merger.links)
