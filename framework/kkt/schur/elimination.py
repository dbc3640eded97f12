"""The kernels that take a right-hand side into the Schur system and its solution back out.

For an inequality block let c = g and w = v. For a variable block with the diagonal D let
c = D⁻¹f and w = Du - g. With y the remaining unknowns, w = H⁻¹(By - c) in the first case and
w = -H(By - c) in the second, and K₀y + B'w is known. Vectors are rows [y; w] of 2-D arrays, and
right-hand sides are rows [K₀y + B'w; c].
"""

from __future__ import annotations

from typing import NamedTuple

from anycone.cones.psd.blocks import Layout, copy
from anycone.cones.psd.scaling import Scaling, Work, scale_block
from anycone.kkt.schur.assembly import Pieces
from anycone.kkt.schur.roles import Mask, Places
from anycone.precision import Array, Index, Scalar, helper, kernel, like, scratch, sqrt


class System(NamedTuple):
    """The entries of K₀'s upper triangle, and B."""

    rows: Index
    columns: Index
    base: Array
    pieces: Pieces
    B: Array


class Map(NamedTuple):
    """Where the unknowns are in [u; v]. The PSD rows start there at ``first``."""

    remaining: Places
    first: int
    pivot_rows: Places
    pivot_columns: Places
    D: Array


@helper
def _spread(system: System, y: Array, c: Array) -> None:
    """Overwrite c with By - c."""
    pieces, B = system.pieces, system.B
    for i in range(len(c)):
        c[i] = -c[i]
    for p in range(len(pieces.unknowns)):
        factor = y[pieces.unknowns[p]]
        for e in range(pieces.entries[p], pieces.entries[p + 1]):
            c[pieces.rows[e]] += B[e] * factor


@helper
def _gather(system: System, sign: int, w: Array, out: Array) -> None:
    """out += sign·B'w."""
    pieces, B = system.pieces, system.B
    for p in range(len(pieces.unknowns)):
        total = like(B[0], 0)
        for e in range(pieces.entries[p], pieces.entries[p + 1]):
            total += B[e] * w[pieces.rows[e]]
        out[pieces.unknowns[p]] += sign * total


@helper
def _scale_blocks(
    layout: Layout, scaling: Scaling, work: Work, inequality: Mask, variable: Mask, w: Array
) -> None:
    """In place, H⁻¹w in inequality blocks and -Hw in variable blocks."""
    for k in range(len(layout.orders)):
        if inequality[k] or variable[k]:
            v, C = w[layout.vectors[k] : layout.vectors[k + 1]], scaling.C[layout.squares[k] :]
            scale_block(layout.orders[k], C, inequality[k], v, v, work.first)
            if variable[k]:
                for i in range(len(v)):
                    v[i] = -v[i]


@kernel
def enter(system: System, where: Map, rhs: Array, out: Array) -> None:
    """The right-hand sides for rows [f; g]."""
    remaining, first, pivot_rows, pivot_columns, D = where
    order = out.shape[1] - len(D)
    for r in range(len(rhs)):
        given, top, c = rhs[r], out[r][:order], out[r][order:]
        for i in range(order):
            top[i] = given[remaining[i]] if i < len(remaining) else like(D[0], 0)
        if len(pivot_rows):
            for i in range(len(c)):
                c[i] = like(D[0], 0)
            for i in pivot_rows:
                c[i] = given[first + i]
            _gather(system, -1, c, top)
        copy(len(c), given[first:], c)
        for k in range(len(pivot_rows)):
            c[pivot_rows[k]] = given[pivot_columns[k]] / D[pivot_rows[k]]


@kernel
def leave(system: System, where: Map, rhs: Array, given: Array, x: Array, out: Array) -> None:
    """The rows [u; v] of the solutions ``x``. ``given``, the result of ``enter``, is destroyed."""
    remaining, first, pivot_rows, pivot_columns, D = where
    order = x.shape[1] - len(D)
    for r in range(len(rhs)):
        result, y, w, c = out[r], x[r][:order], x[r][order:], given[r][order:]
        copy(len(w), w, result[first:])
        for i in range(len(remaining)):
            result[remaining[i]] = y[i]
        if len(pivot_rows):
            _spread(system, y, c)
        for k in range(len(pivot_rows)):
            i = pivot_rows[k]
            result[pivot_columns[k]] = (w[i] + rhs[r, first + i]) / D[i]
            result[first + i] = -c[i]


@kernel
def reduce(
    system: System,
    layout: Layout,
    scaling: Scaling,
    work: Work,
    inequality: Mask,
    variable: Mask,
    units: Array,
    vectors: Array,
    out: Array,
) -> None:
    """The right-hand sides for y alone, in the units of the balanced matrix."""
    order = len(units)
    for r in range(len(vectors)):
        top, c = out[r], vectors[r][order:]
        copy(order, vectors[r], top)
        needed = False
        for i in range(len(c)):
            needed |= c[i] != 0
        if needed:
            w = scratch(c, len(c))
            copy(len(c), c, w)
            _scale_blocks(layout, scaling, work, inequality, variable, w)
            _gather(system, 1, w, top)
        for i in range(order):
            top[i] *= units[i]


@kernel
def recover(
    system: System,
    layout: Layout,
    scaling: Scaling,
    work: Work,
    inequality: Mask,
    variable: Mask,
    units: Array,
    solved: Array,
    vectors: Array,
) -> None:
    """Overwrite the right-hand sides ``vectors`` with [y; w], from the balanced y."""
    order = len(units)
    for r in range(len(vectors)):
        y, w = vectors[r][:order], vectors[r][order:]
        for i in range(order):
            y[i] = solved[r, i] * units[i]
        _spread(system, y, w)
        _scale_blocks(layout, scaling, work, inequality, variable, w)


@kernel
def residual(system: System, order: int, rhs: Array, x: Array, out: Array) -> None:
    """What K₀y + B'w lacks, and zeros for the equations of w."""
    rows, columns, base, _, _ = system
    for r in range(len(rhs)):
        y, result = x[r], out[r]
        copy(order, rhs[r], result)
        for t in range(len(base)):
            i, j = rows[t], columns[t]
            result[i] -= base[t] * y[j]
            if i != j:
                result[j] -= base[t] * y[i]
        _gather(system, -1, y[order:], result)
        zero = like(y[0], 0)
        for i in range(order, len(result)):
            result[i] = zero


@kernel
def scatter(places: Index, values: Array, out: Array) -> None:
    """Write ``values`` at their places, and zeros elsewhere."""
    zero = like(out, 0)
    for t in range(len(out)):
        out[t] = zero
    for t in range(len(values)):
        out[places[t]] = values[t]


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


@kernel
def divide(values: Array, by: Array, places: Index) -> None:
    """values /= by[places]."""
    for i in range(len(values)):
        values[i] /= by[places[i]]
