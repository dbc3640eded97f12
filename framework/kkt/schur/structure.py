"""The pattern of the Schur system, and where each number goes in it. It serves every precision.

The unknowns are the columns of A outside the variable blocks, the rows outside the eliminated
blocks, and the extra rows of the cones. The matrix is K₀ + Σ ±B'GB, where K₀ is the part of the
plain KKT matrix on those unknowns.
"""

from __future__ import annotations

from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from anycone.backends.base import Pattern
from anycone.cones.base import BlockPattern
from anycone.cones.psd.blocks import Layout
from anycone.cones.psd.cone import PSDCone, block_pattern
from anycone.data import ConicData
from anycone.kkt.schur.assembly import split_pieces
from anycone.kkt.schur.roles import Places, Roles, entry_columns
from anycone.precision import FLOAT64, Index, kernel
from anycone.precision.errors import TooLargeError

MAX_ENTRIES = 2**32 - 1


class Placement(NamedTuple):
    """The pattern, and the place in it of each entry of K₀ and of each pair of pieces."""

    pattern: Pattern
    base: Index
    pairs: Index


class SchurStructure:
    """Everything about the Schur system that does not depend on values."""

    def __init__(self, data: ConicData, roles: Roles) -> None:
        n, m = len(data.q), len(data.b)
        rows, columns = data.A.rows.astype(np.int64), entry_columns(data.A)
        self.roles = roles
        self.kept_blocks = Layout(*[part[: len(roles.kept)][roles.kept] for part in roles.layout])
        self.pivot_rows, self.pivot_columns = rows[roles.pivots], columns[roles.pivots]
        block_of_row = roles.block_of_rows(m)
        remains = np.append(np.ones(n, bool), np.append(roles.kept, True)[block_of_row])
        remains[self.pivot_columns] = False
        self.remaining = np.flatnonzero(remains)
        """The place in [u; v] of each unknown but the extra ones."""
        unknown = np.cumsum(remains) - 1

        inner = np.flatnonzero(np.append(roles.inequality, False)[block_of_row[rows]])
        outer = np.flatnonzero(~remains[columns] & remains[n + rows])
        row_of_column = np.zeros(n, np.int64)
        row_of_column[self.pivot_columns] = self.pivot_rows
        piece_rows = np.append(rows[inner], row_of_column[columns[outer]])
        self.pieces, order = split_pieces(
            roles.layout,
            block_of_row[piece_rows],
            piece_rows - roles.first,
            unknown[np.append(columns[inner], n + rows[outer])],
        )
        self.piece_entries = np.append(inner, outer)[order]
        """Where in A's values each entry of the pieces is."""

        self.base_entries = np.flatnonzero(remains[columns] & remains[n + rows])
        """The entries of A that are in K₀. They follow those of P, and the cones' follow them."""
        above = [unknown[data.P.rows], unknown[columns[self.base_entries]]]
        beside = [unknown[entry_columns(data.P)], unknown[n + rows[self.base_entries]]]
        signs = [np.where(self.remaining < n, 1, -1).astype(np.int8)]
        self.fills: list[slice] = []
        """The entries of K₀ that each batch of cones fills."""
        row, size, stop = n, len(self.remaining), sum(map(len, above))
        for dim, block in self._cone_patterns(data):
            extra = len(block.extra_signs)
            local = np.append(unknown[row : row + dim], np.arange(size, size + extra))
            above.append(local[block.rows])
            beside.append(local[block.columns])
            signs.append(block.extra_signs)
            self.fills.append(slice(stop, stop := stop + len(block.rows)))
            row, size = row + dim, size + extra
        self.base_rows = np.concatenate(above).astype(np.uint32)
        self.base_columns = np.concatenate(beside).astype(np.uint32)
        self.signs = np.concatenate(signs)

    def _cone_patterns(self, data: ConicData) -> list[tuple[int, BlockPattern]]:
        patterns = []
        for kind, run in groupby(data.cones, type):
            if kind is PSDCone:
                patterns.append((self.roles.layout.vectors[-1], block_pattern(self.kept_blocks)))
            else:
                cones = list(run)
                batch = cones[0].batch(cones, FLOAT64)
                patterns.append((batch.dim, batch.pattern()))
        return patterns

    @property
    def pairs(self) -> int:
        """The number of pairs of pieces that share a block."""
        counts = np.diff(self.pieces.starts)
        return int((counts * (counts + 1) // 2).sum())

    @property
    def entries(self) -> int:
        """A bound on the number of entries in the pattern."""
        size = len(self.signs)
        return min(size * (size + 1) // 2, size + len(self.base_rows) + self.pairs)

    @cached_property
    def placement(self) -> Placement:
        """Built on first use, since it is as large as the matrix."""
        if self.entries > MAX_ENTRIES:
            raise TooLargeError(
                f"the Schur complement has {self.entries:,} entries; the limit is {MAX_ENTRIES:,}"
            )
        size, counts = len(self.signs), np.diff(self.pieces.starts)
        sources = _Sources(
            *_grouped(self.base_rows, size),
            self.base_columns,
            *_grouped(self.pieces.unknowns, size),
            self.pieces.unknowns,
            np.repeat(np.arange(len(counts)), counts),
            self.pieces.starts,
            np.append(0, np.cumsum(counts * (counts + 1) // 2)),
        )
        base, pairs = np.empty(len(self.base_rows), np.uint32), np.empty(self.pairs, np.uint32)
        starts = np.zeros(size + 1, np.uint32)
        _place(sources, starts[1:], starts[:0], base, pairs)
        np.cumsum(starts, out=starts)
        rows = np.empty(starts[-1], np.uint32)
        _place(sources, starts[:-1].copy(), rows, base, pairs)
        return Placement(Pattern(starts, rows, self.signs), base, pairs)


class _Sources(NamedTuple):
    """The entries of K₀ grouped by row, and the pieces grouped by unknown."""

    entry_starts: Places
    entries: Places
    columns: Index
    piece_starts: Places
    pieces: Places
    unknowns: Places
    blocks: Places
    block_starts: Places
    triangles: Places


def _grouped(keys: Index | Places, size: int) -> tuple[Places, Places]:
    order = np.argsort(keys, kind="stable")
    return np.searchsorted(keys[order], np.arange(size + 1)), order


@kernel
def _place(sources: _Sources, ends: Index, rows: Index, base: Index, pairs: Index) -> None:
    """Go through the upper triangle by rows, moving the end of each column that a row meets.

    With no ``rows`` this only counts; otherwise it writes them and every source's place.
    """
    writing = len(rows) > 0
    last = np.full(len(ends), -1, np.int64)
    for i in range(len(ends)):
        last[i] = i
        ends[i] += 1
        if writing:
            rows[ends[i] - 1] = i
        for t in sources.entries[sources.entry_starts[i] : sources.entry_starts[i + 1]]:
            column = sources.columns[t]
            ends[column] += 1 if last[column] != i else 0
            last[column] = i
            if writing:
                base[t] = ends[column] - 1
                rows[base[t]] = i
        for p in sources.pieces[sources.piece_starts[i] : sources.piece_starts[i + 1]]:
            block = sources.blocks[p]
            first = sources.block_starts[block]
            for q in range(first, sources.block_starts[block + 1]):
                j = sources.unknowns[q]
                if j >= i:
                    ends[j] += 1 if last[j] != i else 0
                    last[j] = i
                    if writing:
                        low, high = min(p, q) - first, max(p, q) - first
                        pairs[sources.triangles[block] + high * (high + 1) // 2 + low] = ends[j] - 1
                        rows[ends[j] - 1] = i
