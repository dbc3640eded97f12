"""The Schur complement of PSD blocks, built from the sparsity of each constraint matrix.

A *piece* is the symmetric matrix Bᵢ that unknown i has in one block. The block adds
±⟨Bᵢ, G·Bⱼ·G⟩ to entry (i, j), with + and G = W⁻¹ for an inequality, - and G = W for a variable.

A sparse piece is written F + F', where F has few nonzero rows r, its *leads*. Then
G·B·G = Σ (gᵣtᵣ' + tᵣgᵣ') for tᵣ = G·F'eᵣ, which is evaluated in full or only where other pieces
have entries, whichever costs less (after Fujisawa, Kojima and Nakata). Dense pieces are scaled
by a factor of G and multiplied together. That keeps the small entries that a matrix of low rank
produces, which the sum above would lose by cancellation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.cones.psd.blocks import Layout, copy, pack, triangle_entries, unpack
from anycone.cones.psd.scaling import Scaling, Work, half_scale, scaling_matrix
from anycone.kkt.schur.roles import Mask, Places
from anycone.precision import Array, Index, helper, kernel, like, sqrt
from anycone.precision.dense import gemm, syrk
from anycone.precision.dense.vectors import axpy

PRODUCT_SPEED = 10
"""Multiply-adds of a dense product that take the time of one with a scattered operand."""


class Pieces(NamedTuple):
    """Pieces by block, lightest first and the dense ones last; their entries by lead."""

    starts: Places
    """The first piece of each block."""
    dense: Places
    """The first dense piece of each block."""
    unknowns: Places
    leads: Places
    """The number of leads of each piece."""
    entries: Index
    """The first entry of each piece."""
    lead: Index
    other: Index
    flat: Index
    """lead + n·other."""
    rows: Index
    """Each entry's row among all the PSD rows."""


class Buffers(NamedTuple):
    """Room for one block: two squares, its dense pieces and their products, and a row."""

    G: Array
    X: Array
    scaled: Array
    gram: Array
    row: Array


def split_pieces(
    layout: Layout, blocks: Places, rows: Places, unknowns: Places
) -> tuple[Pieces, Places]:
    """The pieces of these entries, and the order in which they hold them."""
    width = int(unknowns.max(initial=0)) + 1
    keys, piece, counts = np.unique(
        blocks * width + unknowns, return_inverse=True, return_counts=True
    )
    owners, unknowns = np.divmod(keys, width)
    i, j = triangle_entries(rows - layout.vectors[blocks])
    # Each entry is led by the end that more entries of its piece share: a greedy vertex cover.
    largest = int(layout.orders.max())
    ends = np.concatenate([piece * largest + i, piece * largest + j])
    _, vertex, degrees = np.unique(ends, return_inverse=True, return_counts=True)
    vertex = vertex.reshape(2, -1)
    first = degrees[vertex[0]] >= degrees[vertex[1]]
    lead, other = np.where(first, i, j), np.where(first, j, i)
    leading = np.zeros(len(degrees), np.int64)
    leading[np.where(first, vertex[0], vertex[1])] = piece + 1
    leads = np.bincount(leading, minlength=len(keys) + 1)[1:]
    dense = (leads > 2) & (3 * counts >= np.diff(layout.vectors)[owners])

    sequence = np.lexsort((counts, dense, owners))
    order = np.argsort(np.argsort(sequence)[piece] * largest + lead, kind="stable")
    starts = np.searchsorted(owners, np.arange(len(layout.orders) + 1))
    pieces = Pieces(
        starts,
        starts[1:] - np.bincount(owners[dense], minlength=len(layout.orders)),
        unknowns[sequence],
        leads[sequence],
        np.append(0, np.cumsum(counts[sequence])).astype(np.uint32),
        lead[order].astype(np.uint32),
        other[order].astype(np.uint32),
        (lead + layout.orders[blocks] * other)[order].astype(np.uint32),
        rows[order].astype(np.uint32),
    )
    return pieces, order


def buffer_sizes(layout: Layout, pieces: Pieces) -> list[int]:
    """The length of each of ``Buffers``."""
    dense, square = pieces.starts[1:] - pieces.dense, int(layout.orders.max()) ** 2
    scaled = int((dense * np.diff(layout.vectors)).max())
    return [square, square, scaled, int(dense.max()) ** 2, int(np.diff(pieces.starts).max())]


def assembly_cost(layout: Layout, pieces: Pieces) -> float:
    """The time of ``assemble``, in multiply-adds of a dense product."""
    block = np.repeat(np.arange(len(layout.orders)), np.diff(pieces.starts))
    n, leads = layout.orders[block].astype(float), pieces.leads
    entries = pieces.entries.astype(float)
    earlier = entries[1:] - entries[pieces.starts[block]]
    full = 2 * leads * n * n + PRODUCT_SPEED * earlier
    sparse = np.minimum(2 * PRODUCT_SPEED * leads * earlier, full) + 2 * n * np.diff(entries)
    dense: NDArray[np.bool_] = np.arange(len(block)) >= pieces.dense[block]
    return float(np.where(dense, 4 * n * n * n + earlier, sparse).sum())


@kernel
def to_coefficients(pieces: Pieces, values: Array, out: Array) -> None:
    """The entries of F, from those of svec(B)."""
    for e in range(len(values)):
        two = like(values[e], 2)
        out[e] = values[e] / (two if pieces.lead[e] == pieces.other[e] else sqrt(two))


@helper
def _add_inner_products(
    pieces: Pieces, F: Array, first: int, stop: int, X: Array, row: Array
) -> None:
    """row += ⟨Fᵢ, X⟩ for these pieces."""
    entries, flat = pieces.entries, pieces.flat
    for q in range(first, stop):
        total = row[np.uint64(q - first)]
        for e in range(entries[np.uint64(q)], entries[np.uint64(q + 1)]):
            total += F[e] * X[flat[e]]
        row[np.uint64(q - first)] = total


@helper
def _sparse_row(
    n: int, pieces: Pieces, F: Array, first: int, p: int, buffers: Buffers, work: Work
) -> None:
    """Half of ⟨Bᵢ, G·Bₚ·G⟩, for the pieces i from ``first`` to p."""
    G, X, row = buffers.G, buffers.X, buffers.row
    entries, lead, other = pieces.entries, pieces.lead, pieces.other
    columns, T, leads = work.first, work.second, 0
    for e in range(entries[p], entries[p + 1]):
        if e == entries[p] or lead[e] != lead[e - 1]:
            copy(n, G[lead[e] * n :], columns[leads * n :])
            for i in range(leads * n, leads * n + n):
                T[np.uint64(i)] = like(F[e], 0)
            leads += 1
        axpy(n, F[e], G, other[e] * n, T, (leads - 1) * n)
    earlier = np.int64(entries[p + 1] - entries[first])
    if PRODUCT_SPEED * (2 * leads - 1) * earlier > 2 * leads * n * n + 2000:
        gemm(False, True, n, n, leads, 1, columns, n, T, n, 0, X, n)
        gemm(False, True, n, n, leads, 1, T, n, columns, n, 1, X, n)
        _add_inner_products(pieces, F, first, p + 1, X, row)
        return
    for r in range(leads):
        g, t = columns[r * n :], T[r * n :]
        for q in range(first, p + 1):
            total = row[np.uint64(q - first)]
            for e in range(entries[np.uint64(q)], entries[np.uint64(q + 1)]):
                total += F[e] * (g[lead[e]] * t[other[e]] + t[lead[e]] * g[other[e]])
            row[np.uint64(q - first)] = total


@kernel
def assemble(
    layout: Layout,
    scaling: Scaling,
    inequality: Mask,
    pieces: Pieces,
    F: Array,
    buffers: Buffers,
    work: Work,
    places: Index,
    out: Array,
) -> None:
    """Add the sparse pieces' terms to ``out``. ``places`` has a triangle for each block."""
    row, start = buffers.row, 0
    for k in range(len(layout.orders)):
        n, square, first = layout.orders[k], layout.squares[k], pieces.starts[k]
        if pieces.dense[k] > first:
            scaling_matrix(n, scaling.Q[square:], scaling.R[square:], inequality[k], buffers.G)
        for p in range(pieces.dense[k] - first):
            for q in range(p + 1):
                row[q] = like(F[0], 0)
            _sparse_row(n, pieces, F, first, first + p, buffers, work)
            factor, mine = (
                like(F[0], 2 if inequality[k] else -2),
                places[start + p * (p + 1) // 2 :],
            )
            for q in range(p + 1):
                out[mine[q]] += factor * row[q]
        count = pieces.starts[k + 1] - first
        start += count * (count + 1) // 2


@kernel
def assemble_dense(
    layout: Layout,
    scaling: Scaling,
    inequality: Mask,
    pieces: Pieces,
    F: Array,
    buffers: Buffers,
    places: Index,
    out: Array,
) -> None:
    """Add the terms that ``assemble`` leaves: those with a dense piece."""
    _, X, scaled, gram, row = buffers
    zero, start = like(F[0], 0), 0
    for k in range(len(layout.orders)):
        n, C, first = layout.orders[k], scaling.C[layout.squares[k] :], pieces.starts[k]
        dim, sign = n * (n + 1) // 2, 1 if inequality[k] else -1
        sparse, count = pieces.dense[k] - first, pieces.starts[k + 1] - first
        for p in range(sparse, count):
            for i in range(n * n):
                X[i] = zero
            for e in range(pieces.entries[first + p], pieces.entries[first + p + 1]):
                X[pieces.flat[e]] += F[e]
                X[pieces.other[e] + pieces.lead[e] * n] += F[e]
            half_scale(n, C, inequality[k], False, X)
            pack(n, X, scaled[(p - sparse) * dim :])
            if sparse > 0:
                unpack(n, scaled[(p - sparse) * dim :], X)
                half_scale(n, C, inequality[k], True, X)
                for q in range(sparse):
                    row[q] = zero
                _add_inner_products(pieces, F, first, first + sparse, X, row)
                for q in range(sparse):
                    out[places[start + p * (p + 1) // 2 + q]] += 2 * sign * row[q]
        d = count - sparse
        if d > 0:
            syrk(True, d, dim, sign, scaled, dim, 0, gram, d)
            for p in range(d):
                mine = places[start + (sparse + p) * (sparse + p + 1) // 2 + sparse :]
                for q in range(p + 1):
                    out[mine[q]] += gram[p + q * d]
        start += count * (count + 1) // 2
