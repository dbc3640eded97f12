"""Left-looking LDLᵀ of the dense panels of a factor, on the precision's matrix product."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.backends.panels import Partition
from anycone.backends.pivots import repair
from anycone.backends.simplicial import Simplicial, scatter_column
from anycone.precision import Array, Index, Precision, helper, isfinite, kernel, like
from anycone.precision.dense import gemm

BLOCK = 8
"""The columns of a panel that are eliminated one by one, between matrix products."""


@helper
def _subtract_product(
    m: int,
    n: int,
    k: int,
    a: Array,
    lda: int,
    d: Array,
    scaled: Array,
    keep: int,
    c: Array,
    ldc: int,
) -> None:
    """C = keep·C - A·diag(d)·A[:n]ᵀ for the m×k matrix A."""
    for j in range(k):
        source, target, pivot = a[j * lda :], scaled[j * n :], d[j]
        for i in range(n):
            target[i] = source[i] * pivot
    gemm(False, True, m, n, k, -1, a, lda, scaled, n, keep, c, ldc)


@helper
def _subtract_columns(m: int, k: int, a: Array, lda: int, x: Array, y: Array) -> None:
    """y -= Ax for the m×k matrix A, four columns to each pass over y."""
    for j in range(0, k - 3, 4):
        a0, a1, a2, a3 = a[j * lda :], a[(j + 1) * lda :], a[(j + 2) * lda :], a[(j + 3) * lda :]
        x0, x1, x2, x3 = x[j], x[j + 1], x[j + 2], x[j + 3]
        for i in range(m):
            y[i] -= (a0[i] * x0 + a1[i] * x1) + (a2[i] * x2 + a3[i] * x3)
    for j in range(k - k % 4, k):
        a0, x0 = a[j * lda :], x[j]
        for i in range(m):
            y[i] -= a0[i] * x0


@helper
def _subtract_dots(m: int, k: int, a: Array, lda: int, y: Array, x: Array) -> None:
    """x -= Aᵀy for the m×k matrix A, four independent sums at a time."""
    for j in range(0, k - 3, 4):
        a0, a1, a2, a3 = a[j * lda :], a[(j + 1) * lda :], a[(j + 2) * lda :], a[(j + 3) * lda :]
        x0, x1, x2, x3 = x[j], x[j + 1], x[j + 2], x[j + 3]
        for i in range(m):
            x0 -= a0[i] * y[i]
            x1 -= a1[i] * y[i]
            x2 -= a2[i] * y[i]
            x3 -= a3[i] * y[i]
        x[j], x[j + 1], x[j + 2], x[j + 3] = x0, x1, x2, x3
    for j in range(k - k % 4, k):
        a0, x0 = a[j * lda :], x[j]
        for i in range(m):
            x0 -= a0[i] * y[i]
        x[j] = x0


@helper
def _eliminate(
    height: int,
    width: int,
    panel: Array,
    signs: NDArray[np.int8],
    limits: Array,
    pivots: Array,
    scaled: Array,
) -> int:
    """Factor a panel that has all its updates. Returns the pivots repaired, or -1."""
    repaired = 0
    for j in range(width):
        done, column = j % BLOCK, panel[j * height + j :]
        if j and not done:
            block = BLOCK if j + BLOCK < width else width - j
            keep = np.int64(1)
            _subtract_product(
                height - j, block, j, panel[j:], height, pivots, scaled, keep, column, height
            )
        recent = panel[(j - done) * height + j :]
        for i in range(done):
            scaled[i] = recent[i * height] * pivots[j - done + i]
        _subtract_columns(height - j, done, recent, height, scaled, column)
        if not isfinite(column[0]):
            return -1
        pivot, replaced = repair(column[0], signs[j], limits)
        repaired += replaced
        pivots[j] = pivot
        inverse = 1 / pivot
        for i in range(height - j):
            column[i] *= inverse
    return repaired


@kernel
def _factor(
    columns: tuple[Index, ...],
    signs: NDArray[np.int8],
    limits: Array,
    lower: Array,
    pivots: Array,
    panels: tuple[Any, ...],
    numbers: Array,
    work: tuple[Array, Array, Array, Index, Index],
    values: Array,
    begin: int,
    end: int,
    since: int,
    until: int,
) -> int:
    """Advance the panels from ``begin`` to ``end`` by the updates of those from ``since`` to ``until``.

    A panel is assembled first if ``since`` is 0, and eliminated if ``until`` reaches it.
    Returns the pivots repaired, or -1 if one is not finite.
    """
    first, row_starts, rows, offsets, update_starts, update_panels, update_places = panels
    column, scaled, product, local, relative = work
    zero = like(limits, 0)
    repaired = 0
    for s in range(begin, end):
        own, panel, left = rows[row_starts[s] : row_starts[s + 1]], numbers[offsets[s] :], first[s]
        height, width = len(own), np.int64(first[s + 1] - left)
        for i in range(height):
            local[own[i]] = i
        for j in range(width if since == 0 else 0):
            scatter_column(np.int64(left) + j, columns, lower, pivots, values, column)
            target = panel[j * height :]
            for i in range(height):
                target[i] = column[own[i]]
                column[own[i]] = zero
        for e in range(update_starts[s], update_starts[s + 1]):
            d, place = update_panels[e], np.int64(update_places[e])
            if d < since or d >= until:
                continue
            theirs = rows[place : row_starts[d + 1]]
            m, n, skipped = len(theirs), 0, place - row_starts[d]
            for i in range(m):
                relative[i] = local[theirs[i]]
                n += relative[i] < width
            corner = np.int64(relative[0])
            direct = relative[m - 1] == corner + m - 1
            _subtract_product(
                m,
                n,
                np.int64(first[d + 1] - first[d]),
                numbers[offsets[d] + skipped :],
                skipped + m,
                pivots[first[d] :],
                scaled,
                np.int64(direct),
                panel[corner * height + corner :] if direct else product,
                height if direct else m,
            )
            for j in range(0 if direct else n):
                target, source = panel[relative[j] * height :], product[j * m + j :]
                places = relative[j:]
                for i in range(m - j):
                    target[places[i]] += source[i]
        if until >= s:
            replaced = _eliminate(height, width, panel, signs[left:], limits, pivots[left:], scaled)
            if replaced < 0:
                return -1
            repaired += replaced
    return repaired


@kernel
def _solve(
    first: Index,
    row_starts: Index,
    rows: Index,
    offsets: NDArray[np.int64],
    numbers: Array,
    pivots: Array,
    gathered: Array,
    vectors: Array,
) -> None:
    """Solve with the panels' part of LDLᵀ. Each panel serves all vectors while it is in cache."""
    count = len(first) - 1
    for step in range(2 * count):
        s = step if step < count else 2 * count - 1 - step
        own, panel = rows[row_starts[s] : row_starts[s + 1]], numbers[offsets[s] :]
        height, width = len(own), np.int64(first[s + 1] - first[s])
        for r in range(len(vectors)):
            x = vectors[r]
            for i in range(height):
                gathered[i] = x[own[i]]
            if step < count:
                for j in range(0, width, 4):
                    k, block, y = (
                        4 if j + 4 < width else width - j,
                        panel[j * height + j :],
                        gathered[j:],
                    )
                    for a in range(k):
                        for b in range(a + 1, k):
                            y[b] -= block[a * height + b] * y[a]
                    _subtract_columns(height - j - k, k, block[k:], height, y, y[k:])
                for i in range(width):
                    gathered[i] /= pivots[own[i]]
            else:
                for j in range((width - 1) // 4 * 4, -1, -4):
                    k, block, y = (
                        4 if j + 4 < width else width - j,
                        panel[j * height + j :],
                        gathered[j:],
                    )
                    _subtract_dots(height - j - k, k, block[k:], height, y[k:], y)
                    for a in range(k - 2, -1, -1):
                        for b in range(a + 1, k):
                            y[a] -= block[a * height + b] * y[b]
            for i in range(height if step < count else width):
                x[own[i]] = gathered[i]


class Supernodal:
    """The numbers of a factor that has simplicial columns and then panels."""

    def __init__(
        self, partition: Partition, signs: NDArray[np.int8], precision: Precision, threads: int
    ) -> None:
        panels = partition.panels
        self._leading = Simplicial(partition.columns, partition.order, signs, precision)
        self._count = len(partition.parent)
        numbers = precision.zeros(int(panels.offsets[-1]))
        self._state = (*self._leading.state, tuple(panels), numbers)
        height = int(np.diff(panels.row_starts).max(initial=0))
        width = int(np.diff(panels.first).max(initial=0))
        self._schedule = None
        if threads > 1:
            from anycone.backends.threads import Schedule

            self._schedule = Schedule(partition, threads)
        self._work = [
            (
                *map(precision.zeros, (len(signs), width * width, height * width)),
                np.empty(len(signs), np.uint32),
                np.empty(height, np.uint32),
            )
            for _ in range(threads)
        ]
        self._solve_arguments = (*panels[:4], numbers, self._state[4], precision.zeros(height))

    def factor(self, values: Array) -> int:
        """The number of pivots repaired, or -1 if the factor is not finite."""

        def advance(thread: int, begin: int, end: int, since: int, until: int) -> int:
            return _factor(*self._state, self._work[thread], values, begin, end, since, until)

        repaired = [self._leading.factor(values)]
        if self._schedule:
            repaired += self._schedule.run(advance)
        else:
            repaired.append(advance(0, 0, self._count, 0, self._count))
        return sum(repaired) if min(repaired) >= 0 else -1

    def solve(self, vectors: Array) -> None:
        """Overwrite one or two rows with their solutions."""
        self._leading.solve(vectors, backward=False)
        _solve(*self._solve_arguments, self._leading.work[: len(vectors)])
        self._leading.solve(vectors, forward=False)
