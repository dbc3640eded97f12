"""Left-looking LDLᵀ of the dense panels of a factor, on the precision's matrix product."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import Pattern
from anycone.backends.native.matvec import subtract_matvec
from anycone.backends.native.pivots import repair
from anycone.backends.native.simplicial import Simplicial
from anycone.backends.native.structure import Offsets, Structure
from anycone.precision import Array, Index, Precision, helper, isfinite, kernel, like
from anycone.precision.dense import gemm
from anycone.precision.dense.vectors import axpy
from anycone.precision.kernels.scalar import unsigned

BLOCK = 16
"""The columns of a panel that are treated one by one, between matrix products. A power of two."""


@helper
def _subtract_product(
    m: int, n: int, k: int, a: Array, at: int, lda: int, diagonal: int,
    scaled: Array, keep: bool, c: Array, ldc: int, terms: Array,
) -> None:  # fmt: skip
    """C = keep·C - A·D·A[:n]ᵀ, for the m×k matrix A at ``a[at]`` and D from ``a[diagonal]``.

    ``terms`` gains the sizes of the products on the diagonal.
    """
    for j in range(k):
        pivot = a[diagonal + j * (lda + 1)]
        for i in range(n):
            entry = a[unsigned(at + j * lda + i)]
            scaled[unsigned(j * n + i)] = product = entry * pivot
            terms[i] += abs(entry * product)
    gemm(False, True, m, n, k, -1, a[at:], lda, scaled, n, 1 if keep else 0, c, ldc)


@kernel
def _factor(
    first: Offsets,
    starts: Offsets,
    rows: Index,
    offsets: Offsets,
    update_starts: Index,
    update_nodes: Index,
    update_places: Offsets,
    signs: NDArray[np.int8],
    limits: Array,
    terms: Array,
    numbers: Array,
    sizes: Array,
    scaled: Array,
    product: Array,
    local: Index,
    relative: Index,
    begin: int,
    end: int,
    since: int,
    until: int,
) -> int:
    """Give the panels from ``begin`` to ``end`` the updates of those from ``since`` to ``until``.

    A panel that ``until`` reaches is then eliminated, leaving D on its diagonal. Returns the
    pivots repaired, or -1 if one is not finite.
    """
    repaired, zero = 0, like(limits, 0)
    for s in range(begin, end):
        top, panel, own = starts[s], offsets[s], terms[first[s] :]
        height, width = starts[s + 1] - top, first[s + 1] - first[s]
        for i in range(height):
            local[rows[top + i]] = i
        for e in range(update_starts[s], update_starts[s + 1]):
            d, place = update_nodes[e], update_places[e]
            if d < since or d >= until:
                continue
            m, n, skipped = starts[d + 1] - place, 0, place - starts[d]
            for i in range(m):
                relative[i] = local[rows[unsigned(place + i)]]
                n += 1 if relative[i] < width else 0
            corner, k, source = np.int64(relative[0]), first[d + 1] - first[d], offsets[d]
            direct = relative[m - 1] == corner + m - 1
            c, ldc = (numbers[panel + corner * (height + 1) :], height) if direct else (product, m)
            at, lda = source + skipped, skipped + m
            _subtract_product(m, n, k, numbers, at, lda, source, scaled, direct, c, ldc, sizes)
            for i in range(n):
                own[relative[i]] += sizes[i]
                sizes[i] = zero
            for j in range(0 if direct else n):
                column, found = unsigned(panel + relative[j] * height), unsigned(j * m)
                for p in range(unsigned(j), unsigned(m)):
                    numbers[column + relative[p]] += product[found + p]
        for j in range(width if until >= s else 0):
            done, diagonal, m = j % BLOCK, panel + j * (height + 1), height - j
            if j and not done:
                # Halving without recursion: the last k columns update the next k.
                k = j & -j
                n, c, at = min(k, width - j), numbers[diagonal:], diagonal - k * height
                _subtract_product(
                    m, n, k, numbers, at, height, at - k, scaled, j > 0, c, height, own[j:]
                )
            for i in range(1, done + 1):
                at = diagonal - i * height
                multiple = -numbers[at] * numbers[at - i]
                own[j] += abs(multiple * numbers[at])
                axpy(m, multiple, numbers, at, numbers, diagonal)
            if not isfinite(numbers[diagonal]):
                return -1
            pivot, replaced = repair(numbers[diagonal], signs[first[s] + j], own[j], limits)
            repaired += replaced
            numbers[diagonal], inverse = pivot, 1 / pivot
            for p in range(unsigned(diagonal + 1), unsigned(diagonal + m)):
                numbers[p] *= inverse
    return repaired


@kernel
def _solve(
    first: Offsets,
    starts: Offsets,
    rows: Index,
    offsets: Offsets,
    numbers: Array,
    near: Array,
    vectors: Array,
) -> None:
    """Solve with the panels' part of LDLᵀ. Each panel serves all vectors while it is in cache."""
    count = len(first) - 1
    for step in range(2 * count):
        back = step >= count
        s = 2 * count - 1 - step if back else step
        top, height, width = starts[s], starts[s + 1] - starts[s], first[s + 1] - first[s]
        blocks = (width + BLOCK - 1) // BLOCK
        for r in range(len(vectors)):
            for i in range(height):
                near[i] = vectors[r, rows[unsigned(top + i)]]
            for turn in range(blocks):
                j = BLOCK * (blocks - 1 - turn if back else turn)
                k, corner = BLOCK if j + BLOCK < width else width - j, offsets[s] + j * (height + 1)
                for a in range(0 if back else k):
                    u, column = near[j + a], corner + a * height
                    for b in range(a + 1, k):
                        near[unsigned(j + b)] -= numbers[unsigned(column + b)] * u
                subtract_matvec(
                    back, height - j - k, k, numbers, corner + k, height, near, j, j + k
                )
                for a in range(k - 1, -1, -1):
                    u, column = near[j + a], corner + a * height
                    for b in range(k - 1, a if back else k, -1):
                        u -= numbers[unsigned(column + b)] * near[unsigned(j + b)]
                    near[j + a] = u if back else u / numbers[column + a]
            for i in range(width if back else height):
                vectors[r, rows[unsigned(top + i)]] = near[i]


class Supernodal(Simplicial):
    """A factor that has panels after its simplicial columns."""

    def __init__(
        self, structure: Structure, pattern: Pattern, precision: Precision, threads: int
    ) -> None:
        super().__init__(structure, pattern, precision)
        base, self._span = structure.simplicial, (structure.simplicial, len(structure.parent))
        first, starts = structure.first.astype(np.int64), structure.starts.astype(np.int64)
        height, width = int(np.diff(starts[base:]).max()), int(np.diff(first[base:]).max())
        places = structure.update_places.astype(np.int64)
        updates = (structure.update_starts, structure.update_nodes, places)
        layout = (first, starts, structure.rows, structure.offsets)
        self._workers: list[Any] = []
        for _ in range(threads):
            blocks = map(precision.zeros, (width, width * width, height * width))
            maps = np.empty(pattern.order, np.uint32), np.empty(height, np.uint32)
            arrays: Any = (*layout, *updates, *self._state, *blocks, *maps)
            self._workers.append(partial(_factor, *arrays))
        panels = (first[base:], starts[base:], structure.rows, structure.offsets[base:])
        self._solve = partial(_solve, *panels, self._numbers, precision.zeros(height))
        self._schedule = None
        if threads > 1:
            from anycone.backends.native.threads import Schedule

            self._schedule = Schedule(structure, threads)

    def _advance(self, thread: int, begin: int, end: int, since: int, until: int) -> int:
        return self._workers[thread](begin, end, since, until)

    def factor(self, values: Array) -> int:
        repaired = [super().factor(values)]
        if repaired[0] < 0:
            return -1
        if self._schedule:
            repaired += self._schedule.run(self._advance)
        else:
            repaired.append(self._advance(0, *self._span, *self._span))
        return sum(repaired) if min(repaired) >= 0 else -1

    def solve(self, vectors: Array) -> None:
        self._sweep(vectors, True, False)
        self._solve(self._work[: len(vectors)])
        self._sweep(vectors, False, True)
