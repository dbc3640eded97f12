"""The kernels that take a right-hand side into the Schur system and its solution back out.

With y the remaining unknowns, an inequality block has w = v and c = g, and w = T(By - c) for
T = H⁻¹. A variable block has w = Hv and the c of ``folding``, and w = -T(By - c) for
T = (H⁻¹ + ρ)⁻¹. K₀y + B'w is known. Vectors are rows [y; w] of 2-D arrays, and right-hand sides
are rows [K₀y + B'w; c].
"""

from __future__ import annotations

from typing import NamedTuple

from anycone.cones.psd.blocks import Layout, copy
from anycone.cones.psd.scaling import Scaling, scale_block
from anycone.kkt.schur.assembly import Terms, piece_product
from anycone.kkt.schur.variables import Mask, Places
from anycone.precision import Array, Index, Scalar, helper, kernel, like, sqrt


class System(NamedTuple):
    """The entries of K₀'s upper triangle, and B."""

    rows: Index
    columns: Index
    base: Array
    terms: Terms


class Map(NamedTuple):
    """Where the unknowns are in [u; v]. The PSD rows start there at ``first``."""

    remaining: Places
    first: int
    dim: int
    pinned: Places
    """The PSD rows that remain although their block is a variable."""


@helper
def _gather(terms: Terms, first: int, stop: int, sign: int, w: Array, at: int, out: Array) -> None:
    """out += sign·B'w for these pieces, where ``w`` starts at the PSD row ``at``."""
    for p in range(first, stop):
        out[terms.pieces.unknowns[p]] += sign * piece_product(terms, p, w, at)


@helper
def _any(v: Array) -> bool:
    for i in range(len(v)):
        if v[i] != 0:
            return True
    return False


@kernel
def any_nonzero(v: Array) -> bool:
    """Whether v has an entry that is not zero."""
    return _any(v)


@kernel
def enter(where: Map, rhs: Array, out: Array) -> None:
    """The right-hand sides for rows [f; g], but for the clusters' part."""
    remaining, first, dim, pinned = where
    order = out.shape[1] - dim
    for r in range(len(rhs)):
        given, top, c = rhs[r], out[r][:order], out[r][order:]
        for i in range(order):
            top[i] = given[remaining[i]] if i < len(remaining) else like(given, 0)
        copy(dim, given[first:], c)
        for i in pinned:
            c[i] = like(given, 0)


@kernel
def leave(where: Map, x: Array, out: Array) -> None:
    """The rows [u; v] of the solutions ``x``, but for the clusters' part."""
    remaining, first, dim, _ = where
    for r in range(len(x)):
        copy(dim, x[r][x.shape[1] - dim :], out[r][first:])
        for i in range(len(remaining)):
            out[r, remaining[i]] = x[r, i]


@kernel
def reduce(
    terms: Terms,
    layout: Layout,
    scaling: Scaling,
    signs: Places,
    units: Array,
    vectors: Array,
    out: Array,
) -> None:
    """The right-hand sides for y alone, in the units of the balanced matrix."""
    order, (square, w, _) = len(units), terms.work
    for r in range(len(vectors)):
        top = out[r]
        copy(order, vectors[r], top)
        for k in range(len(layout.orders)):
            at = layout.vectors[k]
            c = vectors[r][order + at : order + layout.vectors[k + 1]]
            if signs[k] != 0 and _any(c):
                C = scaling.C[layout.squares[k] :]
                scale_block(layout.orders[k], C, signs[k] > 0, c, w, square)
                _gather(
                    terms, terms.pieces.starts[k], terms.pieces.starts[k + 1], signs[k], w, at, top
                )
        for i in range(order):
            top[i] *= units[i]


@kernel
def recover(
    terms: Terms,
    layout: Layout,
    scaling: Scaling,
    signs: Places,
    variable: Mask,
    units: Array,
    solved: Array,
    vectors: Array,
) -> None:
    """Overwrite ``vectors`` with [y; w], from the balanced y. An ``Operator`` is still to apply."""
    order, pieces, B = len(units), terms.pieces, terms.B
    for r in range(len(vectors)):
        y, w = vectors[r][:order], vectors[r][order:]
        for i in range(order):
            y[i] = solved[r, i] * units[i]
        for k in range(len(layout.orders)):
            v = w[layout.vectors[k] : layout.vectors[k + 1]]
            for i in range(0 if variable[k] else len(v)):
                v[i] = -v[i]
            for p in range(pieces.starts[k], pieces.starts[k + 1]):
                factor = -y[pieces.unknowns[p]] if variable[k] else y[pieces.unknowns[p]]
                for e in range(pieces.entries[p], pieces.entries[p + 1]):
                    w[pieces.rows[e]] += B[e] * factor
            if signs[k] != 0:
                C = scaling.C[layout.squares[k] :]
                scale_block(layout.orders[k], C, signs[k] > 0, v, v, terms.work.first)


@kernel
def residual(system: System, order: int, rhs: Array, x: Array, out: Array) -> None:
    """What K₀y + B'w lacks, and zeros for the equations of w."""
    rows, columns, base, terms = system
    for r in range(len(rhs)):
        y, result = x[r], out[r]
        copy(order, rhs[r], result)
        for t in range(len(base)):
            i, j = rows[t], columns[t]
            result[i] -= base[t] * y[j]
            if i != j:
                result[j] -= base[t] * y[i]
        _gather(terms, 0, len(terms.pieces.unknowns), -1, y[order:], 0, result)
        zero = like(y[0], 0)
        for i in range(order, len(result)):
            result[i] = zero


@kernel
def scatter(places: Index, values: Array, out: Array) -> None:
    """Sum ``values`` at their places, and zeros elsewhere."""
    zero = like(out, 0)
    for t in range(len(out)):
        out[t] = zero
    for t in range(len(values)):
        out[places[t]] += values[t]


@kernel
def balance(
    starts: Index, rows: Index, touched: Mask, diagonal: Scalar, units: Array, values: Array
) -> None:
    """Scale symmetrically, so that the ``touched`` unknowns get this size of ``diagonal``.

    Their diagonal entries range from μ to 1/μ. This makes the backend's fixed regularisation
    and pivot thresholds relative to each of them.
    """
    for j in range(len(units)):
        size = abs(values[starts[j + 1] - 1])
        unit = units[j] = sqrt(diagonal / size) if touched[j] and size > 0 else like(size, 1)
        for k in range(starts[j], starts[j + 1]):
            values[k] *= unit * units[rows[k]]


@kernel
def unbalance(units: Array, y: Array) -> None:
    """Scale each row y so that δy is the residual that regularising the balanced matrix causes."""
    for r in range(len(y)):
        for i in range(len(units)):
            y[r, i] /= units[i] * units[i]
