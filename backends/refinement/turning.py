"""A change of basis that makes the dense blocks of curved cones diagonal.

Such a block has eigenvalues from μ to 1/μ along directions that are no axes, so rounding its
entries destroys the small ones. With H = LDL', pivoted so that no entry of L is above one,
L⁻¹KL⁻ᵀ has the graded diagonal D in its place, as for a linear program, and can be rounded.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import Pattern
from anycone.precision import Array, Precision, kernel, like

Places = NDArray[np.int64]

LARGEST_BLOCK = 256
"""Turning a larger block would cost more than a factorisation is likely to."""


class Blocks(NamedTuple):
    """Block k has the unknowns ``members[starts[k] : starts[k + 1]]``.

    From ``squares[k]`` on, ``sources`` has the place of each entry of its square among the old
    values. From ``panels[k]`` on, ``targets`` has the new places of its diagonal, and then of its
    entries beside each neighbour. ``moved`` has the new place of each old value. An entry that has
    no place points just past the end.
    """

    starts: Places
    members: Places
    squares: Places
    sources: Places
    panels: Places
    targets: Places
    moved: Places


class Factors(NamedTuple):
    """For each block, its members in the order of elimination, and L by rows in that order."""

    starts: Places
    squares: Places
    order: Places
    lower: Array


class Turning:
    """The congruence TKT', for the blocks from ``split`` on that have no unknown of ``spared``."""

    def __init__(
        self, pattern: Pattern, precision: Precision, split: int, spared: Places | None = None
    ) -> None:
        key = ("turning", split)
        if key not in pattern.analyses:
            pattern.analyses[key] = _plan(pattern, split, spared)
        self.pattern, self._blocks = pattern.analyses[key]
        blocks = self._blocks
        lower = precision.zeros(len(blocks.sources))
        self._factors = Factors(blocks.starts, blocks.squares, blocks.members.copy(), lower)
        self._values = precision.zeros(len(self.pattern.rows) + 1)

    def matrix(self, values: Array) -> Array:
        """Choose T for the matrix with these entries, and return those of TKT'."""
        _turn(self._blocks, self._factors, values, self._values)
        return self._values[:-1]

    def forward(self, vectors: Array) -> None:
        """Multiply each row by T."""
        _forward(self._factors, vectors)

    def backward(self, vectors: Array) -> None:
        """Multiply each row by T'."""
        _backward(self._factors, vectors)


def _offsets(counts: Places) -> Places:
    return np.append(0, np.cumsum(counts))


def _plan(pattern: Pattern, split: int, spared: Places | None) -> tuple[Pattern, Blocks]:
    """A block is a group of rows that are tied to each other, mostly directly, and to x alone."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n, rows = pattern.order, pattern.rows.astype(np.int64)
    columns = np.arange(n).repeat(np.diff(pattern.starts))
    inner = rows >= split
    ties = coo_array((np.ones(inner.sum()), (rows[inner], columns[inner])), shape=(n, n))
    count, group = connected_components(ties, directed=False)
    sizes = np.bincount(group, minlength=count)
    chosen = (sizes > 1) & (sizes <= LARGEST_BLOCK)
    chosen &= sizes * sizes <= 8 * np.bincount(group[columns[inner]], minlength=count)
    chosen[group[pattern.signs > 0]] = False
    if spared is not None:
        chosen[group[spared]] = False
    turned = chosen[group]
    block = np.cumsum(chosen)[group] - 1
    members = np.flatnonzero(turned)
    members, sizes = members[np.argsort(block[members], kind="stable")], sizes[chosen]
    starts, squares = _offsets(sizes), _offsets(sizes * sizes)
    local = np.zeros(n, np.int64)
    local[members] = np.arange(len(members)) - starts[block[members]]

    inside, beside = turned[columns] & inner, turned[columns] & ~inner
    sources, i, j = np.full(squares[-1], len(rows)), rows[inside], columns[inside]
    for a, b in ((i, j), (j, i)):
        sources[squares[block[j]] + local[a] * sizes[block[j]] + local[b]] = np.flatnonzero(inside)

    # Each line of a panel is a pair (block, 1 + neighbour), or (block, 0) for the diagonal.
    pairs = block[columns[beside]] * (n + 1) + rows[beside] + 1
    owner, line = np.divmod(np.union1d(pairs, np.arange(len(sizes)) * (n + 1)), n + 1)
    lengths = sizes[owner]
    ends = _offsets(lengths)
    within = members[np.arange(ends[-1]) + (starts[owner] - ends[:-1]).repeat(lengths)]
    line = line.repeat(lengths)
    old, filled = columns * n + rows, within * n + np.where(line > 0, line - 1, within)
    new = np.union1d(old[~inside], filled)
    moved = np.where(inside, len(new), np.searchsorted(new, old))
    panels = ends[np.searchsorted(owner, np.arange(len(sizes) + 1))]
    blocks = Blocks(starts, members, squares, sources, panels, np.searchsorted(new, filled), moved)
    if not len(sizes):
        return pattern, blocks
    new_starts = np.searchsorted(new, n * np.arange(n + 1)).astype(np.uint32)
    return Pattern(new_starts, (new % n).astype(np.uint32), pattern.signs), blocks


@kernel
def _turn(blocks: Blocks, factors: Factors, values: Array, out: Array) -> None:
    starts, members, squares, sources, panels, targets, moved = blocks
    zero = like(out, 0)
    for t in targets:
        out[t] = zero
    for t in range(len(values)):
        out[moved[t]] = values[t]
    for k in range(len(starts) - 1):
        n, order = starts[k + 1] - starts[k], factors.order[starts[k] :]
        square, panel = factors.lower[squares[k] :], targets[panels[k] : panels[k + 1]]
        for t in range(n * n):
            source = sources[squares[k] + t]
            square[t] = values[source] if source < len(values) else zero
        _factor(n, square, order)
        for i in range(n):
            out[panel[order[i]]] = -abs(square[i * n + i])
        for line in range(n, len(panel), n):
            for j in range(n - 1):
                entry = out[panel[line + order[j]]]
                for i in range(j + 1, n if entry != 0 else 0):
                    out[panel[line + order[i]]] -= square[i * n + j] * entry
        for i in range(n):
            order[i] = members[starts[k] + order[i]]


@kernel
def _factor(n: int, square: Array, order: Places) -> None:
    """LDL' in the lower triangle, with the largest diagonal entry as each pivot."""
    for i in range(n):
        order[i] = i
    for j in range(n):
        p = j
        for i in range(j + 1, n):
            if abs(square[i * n + i]) > abs(square[p * n + p]):
                p = i
        order[j], order[p] = order[p], order[j]
        for i in range(n):
            square[j * n + i], square[p * n + i] = square[p * n + i], square[j * n + i]
        for i in range(n):
            square[i * n + j], square[i * n + p] = square[i * n + p], square[i * n + j]
        pivot = square[j * n + j]
        for i in range(j + 1, n):
            # In a definite matrix no entry is above the pivot, so such a one is all rounding.
            sound = abs(square[j * n + i]) < 2 * abs(pivot)
            ratio = square[i * n + j] = square[j * n + i] / pivot if sound else like(pivot, 0)
            for t in range(j + 1, i + 1):
                square[i * n + t] -= ratio * square[j * n + t]
                square[t * n + i] = square[i * n + t]


@kernel
def _forward(factors: Factors, vectors: Array) -> None:
    starts, squares, orders, lower = factors
    for r in range(len(vectors)):
        for k in range(len(starts) - 1):
            n, order = starts[k + 1] - starts[k], orders[starts[k] :]
            for i in range(1, n):
                for j in range(i):
                    vectors[r, order[i]] -= lower[squares[k] + i * n + j] * vectors[r, order[j]]


@kernel
def _backward(factors: Factors, vectors: Array) -> None:
    starts, squares, orders, lower = factors
    for r in range(len(vectors)):
        for k in range(len(starts) - 1):
            n, order = starts[k + 1] - starts[k], orders[starts[k] :]
            for i in range(n - 1, 0, -1):
                for j in range(i):
                    vectors[r, order[j]] -= lower[squares[k] + i * n + j] * vectors[r, order[i]]
