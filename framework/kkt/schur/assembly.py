"""The Schur complement of PSD blocks, built from the sparsity of each constraint matrix.

A *piece* is the symmetric matrix Bᵢ that unknown i has in one block. The block adds
±⟨Bᵢ, G·Bⱼ·G⟩ to entry (i, j), with + and G = W⁻¹ for an inequality, - and G = W for a variable.
``signs`` holds these signs, and zero for a block that is kept or has an ``Operator``.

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

from anycone.cones.psd.blocks import Layout, add_transpose, copy, pack, triangle_entries, unpack
from anycone.cones.psd.scaling import Scaling, Work, half_scale, scaling_matrix
from anycone.kkt.schur.variables import Mask, Places
from anycone.precision import Array, Index, Scalar, helper, kernel, like, sqrt
from anycone.precision.dense import gemm, syrk
from anycone.precision.dense.vectors import axpy
from anycone.precision.kernels.scalar import unsigned

PRODUCT_SPEED = 10
"""Multiply-adds of a dense product that take the time of one with a scattered operand."""


class Pieces(NamedTuple):
    """Pieces by block, lightest first and the dense ones last; their entries by lead."""

    starts: Places
    """The first piece of each block."""
    dense: Places
    """The first dense piece of each block."""
    triangles: Places
    """The first pair of pieces of each block."""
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


class Terms(NamedTuple):
    """The pieces with the entries of svec(B) and of F, and room to work on one block."""

    pieces: Pieces
    B: Array
    F: Array
    row: Array
    work: Work


class Buffers(NamedTuple):
    """Room for one block's G, and for its dense pieces and their products."""

    G: Array
    scaled: Array
    gram: Array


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
        np.append(0, np.cumsum(np.diff(starts) * (np.diff(starts) + 1) // 2)),
        unknowns[sequence],
        leads[sequence],
        np.append(0, np.cumsum(counts[sequence])).astype(np.uint32),
        lead[order].astype(np.uint32),
        other[order].astype(np.uint32),
        (lead + layout.orders[blocks] * other)[order].astype(np.uint32),
        rows[order].astype(np.uint32),
    )
    return pieces, order


def buffer_sizes(layout: Layout, pieces: Pieces, blocks: Mask) -> list[int]:
    """The length of each of ``Buffers``, for these blocks."""
    dense = blocks * (pieces.starts[1:] - pieces.dense)
    scaled = int((dense * np.diff(layout.vectors)).max())
    return [int((blocks * layout.orders).max()) ** 2, scaled, int(dense.max()) ** 2]


def assembly_costs(layout: Layout, pieces: Pieces) -> NDArray[np.float64]:
    """The time of each block's terms, in multiply-adds of a dense product."""
    block = np.repeat(np.arange(len(layout.orders)), np.diff(pieces.starts))
    n, leads = layout.orders[block].astype(float), pieces.leads
    entries = pieces.entries.astype(float)
    earlier = entries[1:] - entries[pieces.starts[block]]
    full = (leads + 4) * n * n + 2 * PRODUCT_SPEED * earlier
    sparse = np.minimum(2 * PRODUCT_SPEED * leads * earlier, full) + 2 * n * np.diff(entries)
    dense: NDArray[np.bool_] = np.arange(len(block)) >= pieces.dense[block]
    costs = np.where(dense, 4 * n**3 + earlier, sparse)
    return np.bincount(block, costs, len(layout.orders)).astype(float)


@kernel
def to_coefficients(pieces: Pieces, values: Array, out: Array) -> None:
    """The entries of F, from those of svec(B)."""
    for e in range(len(values)):
        two = like(values[e], 2)
        out[e] = values[e] / (two if pieces.lead[e] == pieces.other[e] else sqrt(two))


@helper
def piece_product(terms: Terms, p: int, w: Array, at: int) -> Scalar:
    """svec(Bₚ)'w, where ``w`` starts at the PSD row ``at``."""
    total, rows, B = like(w, 0), terms.pieces.rows, terms.B
    for e in range(terms.pieces.entries[p], terms.pieces.entries[p + 1]):
        total += B[e] * w[unsigned(int(rows[e]) - at)]
    return total


@helper
def _add_inner_products(terms: Terms, first: int, stop: int, X: Array) -> None:
    """row += ⟨Fᵢ, X⟩ for these pieces."""
    entries, flat, F, row = terms.pieces.entries, terms.pieces.flat, terms.F, terms.row
    for q in range(first, stop):
        total = row[unsigned(q - first)]
        for e in range(entries[unsigned(q)], entries[unsigned(q + 1)]):
            total += F[e] * X[flat[e]]
        row[unsigned(q - first)] = total


@helper
def add_products(terms: Terms, first: int, stop: int, n: int, k: int, U: Array, V: Array) -> None:
    """row += ⟨Fᵢ, UV' + VU'⟩ for these pieces. U and V have k columns, outside ``work.third``."""
    pieces, F, row, X = terms.pieces, terms.F, terms.row, terms.work.third
    entries, lead, other = pieces.entries, pieces.lead, pieces.other
    wanted = int(entries[stop]) - int(entries[first])
    if PRODUCT_SPEED * (2 * k - 1) * wanted > (k + PRODUCT_SPEED) * n * n + 2000:
        gemm(False, True, n, n, k, 1, U, n, V, n, 0, X, n)
        add_transpose(n, X)
        _add_inner_products(terms, first, stop, X)
        return
    for r in range(k):
        g, t = U[r * n :], V[r * n :]
        for q in range(first, stop):
            total = row[unsigned(q - first)]
            for e in range(entries[unsigned(q)], entries[unsigned(q + 1)]):
                total += F[e] * (g[lead[e]] * t[other[e]] + t[lead[e]] * g[other[e]])
            row[unsigned(q - first)] = total


@helper
def gather_leads(terms: Terms, n: int, p: int, G: Array, K: Array) -> int:
    """Put G·eᵣ in ``work.first`` and K·F'eᵣ in ``work.second`` for piece p; count its leads r."""
    entries, lead, other, F = terms.pieces.entries, terms.pieces.lead, terms.pieces.other, terms.F
    columns, T, leads = terms.work.first, terms.work.second, 0
    for e in range(entries[p], entries[p + 1]):
        if e == entries[p] or lead[e] != lead[e - 1]:
            copy(n, G[lead[e] * n :], columns[leads * n :])
            for i in range(leads * n, leads * n + n):
                T[unsigned(i)] = like(F[e], 0)
            leads += 1
        axpy(n, F[e], K, other[e] * n, T, (leads - 1) * n)
    return leads


@helper
def add_row(
    terms: Terms, k: int, p: int, count: int, factor: int, places: Index, out: Array
) -> None:
    """Add ``factor``·row to the entries of piece p with the first ``count`` of its block k."""
    own = p - terms.pieces.starts[k]
    mine, weight = places[terms.pieces.triangles[k] + own * (own + 1) // 2 :], like(out, factor)
    for q in range(count):
        out[mine[q]] += weight * terms.row[q]


@helper
def _add_sparse_terms(
    terms: Terms,
    k: int,
    n: int,
    sign: int,
    G: Array,
    K: Array,
    same: bool,
    places: Index,
    out: Array,
) -> None:
    """Add ±⟨Bᵢ, G·Bⱼ·K⟩ for the sparse pieces of block k."""
    first, work = terms.pieces.starts[k], terms.work
    for p in range(first, terms.pieces.dense[k]):
        for q in range(p + 1 - first):
            terms.row[q] = like(out, 0)
        for turn in range(1 if same else 2):
            leads = gather_leads(terms, n, p, K if turn else G, G if turn else K)
            add_products(terms, first, p + 1, n, leads, work.first, work.second)
        add_row(terms, k, p, p + 1 - first, 2 * sign if same else sign, places, out)


@kernel
def add_sparse_terms(
    terms: Terms, k: int, n: int, sign: int, G: Array, K: Array, places: Index, out: Array
) -> None:
    """Add ±⟨Bᵢ, G·Bⱼ·K⟩ for the sparse pieces of block k, and symmetric G and K."""
    _add_sparse_terms(terms, k, n, sign, G, K, False, places, out)


@kernel
def assemble(
    layout: Layout,
    scaling: Scaling,
    signs: Places,
    terms: Terms,
    G: Array,
    places: Index,
    out: Array,
) -> None:
    """Add the sparse pieces' terms to ``out``. ``places`` has a triangle for each block."""
    for k in range(len(layout.orders)):
        n, square = layout.orders[k], layout.squares[k]
        if signs[k] != 0 and terms.pieces.dense[k] > terms.pieces.starts[k]:
            scaling_matrix(n, scaling.Q[square:], scaling.R[square:], signs[k] > 0, G)
            _add_sparse_terms(terms, k, n, signs[k], G, G, True, places, out)


@kernel
def assemble_dense(
    layout: Layout,
    scaling: Scaling,
    signs: Places,
    terms: Terms,
    buffers: Buffers,
    places: Index,
    out: Array,
) -> None:
    """Add the terms that ``assemble`` leaves: those with a dense piece."""
    pieces, F, X, (_, scaled, gram) = terms.pieces, terms.F, terms.work.third, buffers
    zero = like(out, 0)
    for k in range(len(layout.orders)):
        n, C, first = layout.orders[k], scaling.C[layout.squares[k] :], pieces.starts[k]
        dim, sign = n * (n + 1) // 2, signs[k]
        sparse, d = pieces.dense[k] - first, pieces.starts[k + 1] - pieces.dense[k]
        if sign == 0 or d == 0:
            continue
        for p in range(d):
            piece = pieces.dense[k] + p
            for i in range(n * n):
                X[i] = zero
            for e in range(pieces.entries[piece], pieces.entries[piece + 1]):
                X[pieces.flat[e]] += F[e]
                X[pieces.other[e] + pieces.lead[e] * n] += F[e]
            half_scale(n, C, sign > 0, False, X)
            pack(n, X, scaled[p * dim :])
            if sparse > 0:
                unpack(n, scaled[p * dim :], X)
                half_scale(n, C, sign > 0, True, X)
                for q in range(sparse):
                    terms.row[q] = zero
                _add_inner_products(terms, first, first + sparse, X)
                add_row(terms, k, piece, sparse, 2 * sign, places, out)
        syrk(True, d, dim, sign, scaled, dim, 0, gram, d)
        for p in range(d):
            mine = places[pieces.triangles[k] + (sparse + p) * (sparse + p + 1) // 2 + sparse :]
            for q in range(p + 1):
                out[mine[q]] += gram[p + q * d]
