"""The elimination of the clusters of matrix variables, each by the inverse of its small matrix.

Let N be a cluster's part of the KKT matrix without H, C its columns for the remaining unknowns y,
and e the place of its PSD row. With w = Hv in that row, the cluster's unknowns are
N⁻¹(rhs - Cy + ew). So v = c - By - ρw, for c = e'N⁻¹rhs, B = e'N⁻¹C and ρ = -e'N⁻¹e, and the
remaining matrix gains -C'N⁻¹C.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.precision import Array, Index, Scalar, helper, kernel, like, scratch


class Folding(NamedTuple):
    """The clusters, and where their numbers are among the entries of the KKT matrix."""

    largest: int
    starts: NDArray[np.int64]
    members: Index
    loose: NDArray[np.int8]
    squares: NDArray[np.int64]
    """Where each N⁻¹ starts."""
    inner_sources: Index
    inner_places: NDArray[np.int64]
    """The place in the squares of each entry of an N, of which one triangle is given."""
    outer_starts: NDArray[np.int64]
    """The first entry of each C. They are sorted by piece."""
    outer_sources: Index
    outer_positions: Index
    outer_unknowns: Index
    outer_entries: Index
    """The entry of B that each adds to."""
    outer_pieces: Index
    """The number of its piece within the block."""
    triangles: NDArray[np.int64]
    """Where the terms C'N⁻¹C of each cluster's block start in K₀; -1 if they are zero."""


@helper
def _invert(k: int, N: Array, swaps: NDArray[np.int64]) -> None:
    """In place, by Gauss-Jordan elimination with partial pivoting."""
    for j in range(k):
        best = j
        for i in range(j + 1, k):
            best = i if abs(N[i * k + j]) > abs(N[best * k + j]) else best
        swaps[j] = best
        for t in range(k):
            N[j * k + t], N[best * k + t] = N[best * k + t], N[j * k + t]
        factor = 1 / N[j * k + j]
        N[j * k + j] = like(factor, 1)
        for t in range(k):
            N[j * k + t] *= factor
        for i in range(k):
            factor = N[i * k + j]
            if i != j and factor != 0:
                N[i * k + j] = like(factor, 0)
                for t in range(k):
                    N[i * k + t] -= factor * N[j * k + t]
    for j in range(k - 1, -1, -1):
        for i in range(0, k * k, k):
            N[i + j], N[i + swaps[j]] = N[i + swaps[j]], N[i + j]


@helper
def _multiply(k: int, inverse: Array, vector: Array, out: Array) -> None:
    for i in range(k):
        total = like(vector[0], 0)
        for j in range(k):
            total += inverse[i * k + j] * vector[j]
        out[i] = total


@kernel
def invert(
    folding: Folding, swaps: NDArray[np.int64], entries: Array, delta: Scalar, inverses: Array
) -> None:
    """Write each N⁻¹, with ±δ on the diagonal of the members that N leaves undetermined."""
    for t in range(len(inverses)):
        inverses[t] = like(delta, 0)
    for t in range(len(folding.inner_sources)):
        inverses[folding.inner_places[t]] += entries[folding.inner_sources[t]]
    for cluster in range(len(folding.triangles)):
        start, N = folding.starts[cluster], inverses[folding.squares[cluster] :]
        k = folding.starts[cluster + 1] - start
        for i in range(k):
            if folding.loose[start + i] != 0:
                N[i * k + i] += delta if folding.loose[start + i] > 0 else -delta
            for j in range(i):
                N[i * k + j] = N[j * k + i] = N[i * k + j] + N[j * k + i]
        _invert(k, N, swaps)


@kernel
def fold(folding: Folding, entries: Array, inverses: Array, B: Array, base: Array) -> None:
    """Write the clusters' entries of B, and add -C'N⁻¹C to K₀'s entries ``base``."""
    column, solved = scratch(entries, folding.largest), scratch(entries, folding.largest)
    sources, positions, pieces = (
        folding.outer_sources,
        folding.outer_positions,
        folding.outer_pieces,
    )
    for cluster in range(len(folding.triangles)):
        k = folding.starts[cluster + 1] - folding.starts[cluster]
        first, stop = folding.outer_starts[cluster], folding.outer_starts[cluster + 1]
        triangle = folding.triangles[cluster]
        coupled = 0
        for t in range(first, stop):
            coupled |= 1 << int(positions[t])
        for t in range(first, stop):
            for i in range(k if t == first or pieces[t] != pieces[t - 1] else 0):
                column[i] = like(entries[0], 0)
            column[positions[t]] += entries[sources[t]]
            if t + 1 < stop and pieces[t + 1] == pieces[t]:
                continue
            _multiply(k, inverses[folding.squares[cluster] :], column, solved)
            B[folding.outer_entries[t]] = solved[k - 1]
            needed = False
            for i in range(k if triangle >= 0 else 0):
                needed |= (coupled >> i) & 1 == 1 and solved[i] != 0
            row = triangle + (int(pieces[t]) + 1) * int(pieces[t]) // 2
            for s in range(first, t + 1 if needed else first):
                base[row + int(pieces[s])] -= entries[sources[s]] * solved[positions[s]]


@kernel
def weigh(folding: Folding, inverses: Array, first: int, rho: Array) -> None:
    """Write each cluster's ρ at its row. The PSD rows start in [u; v] at ``first``."""
    for cluster in range(len(folding.triangles)):
        row = int(folding.members[folding.starts[cluster + 1] - 1]) - first
        rho[row] = -inverses[folding.squares[cluster + 1] - 1]


@kernel
def enter(
    folding: Folding, entries: Array, inverses: Array, shift: int, rhs: Array, out: Array
) -> None:
    """Write c and subtract C'N⁻¹rhs, in each row [top; c]. Its c are ``shift`` further along."""
    given, solved = scratch(entries, folding.largest), scratch(entries, folding.largest)
    for r in range(len(rhs)):
        for cluster in range(len(folding.triangles)):
            start = folding.starts[cluster]
            k = folding.starts[cluster + 1] - start
            for i in range(k):
                given[i] = rhs[r, folding.members[start + i]]
            _multiply(k, inverses[folding.squares[cluster] :], given, solved)
            out[r, int(folding.members[start + k - 1]) + shift] = solved[k - 1]
            for t in range(folding.outer_starts[cluster], folding.outer_starts[cluster + 1]):
                term = entries[folding.outer_sources[t]] * solved[folding.outer_positions[t]]
                out[r, folding.outer_unknowns[t]] -= term


@kernel
def leave(
    folding: Folding, entries: Array, inverses: Array, shift: int, rhs: Array, x: Array, out: Array
) -> None:
    """Write the clusters' unknowns in each row [u; v] of ``out``, from the rows [y; w] of x."""
    given, solved = scratch(entries, folding.largest), scratch(entries, folding.largest)
    for r in range(len(rhs)):
        for cluster in range(len(folding.triangles)):
            start = folding.starts[cluster]
            k = folding.starts[cluster + 1] - start
            for i in range(k):
                given[i] = rhs[r, folding.members[start + i]]
            given[k - 1] += x[r, int(folding.members[start + k - 1]) + shift]
            for t in range(folding.outer_starts[cluster], folding.outer_starts[cluster + 1]):
                term = entries[folding.outer_sources[t]] * x[r, folding.outer_unknowns[t]]
                given[folding.outer_positions[t]] -= term
            _multiply(k, inverses[folding.squares[cluster] :], given, solved)
            for i in range(k):
                out[r, folding.members[start + i]] = solved[i]


@kernel
def subtract_coupling(folding: Folding, entries: Array, solution: Array, top: Array) -> None:
    """Subtract C' times the clusters' unknowns, which ``solution`` = [u; v] holds."""
    for cluster in range(len(folding.triangles)):
        members = folding.members[folding.starts[cluster] :]
        for t in range(folding.outer_starts[cluster], folding.outer_starts[cluster + 1]):
            value = solution[members[folding.outer_positions[t]]]
            top[folding.outer_unknowns[t]] -= entries[folding.outer_sources[t]] * value
