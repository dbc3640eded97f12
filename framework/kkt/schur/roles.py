"""How each PSD block is treated in the Schur system: as an inequality, as a variable, or kept."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.cones.psd.blocks import Layout, layout_of
from anycone.cones.psd.cone import PSDCone
from anycone.data import ConicData, Matrix

Places = NDArray[np.int64]
Mask = NDArray[np.bool_]

FEW_COLUMNS = 64
"""An inequality in at most this many variables is eliminated, however small its block."""


class Roles(NamedTuple):
    """The PSD blocks of a problem, whose rows start at ``first``.

    An *inequality* block is eliminated onto the columns of A that touch it. A *variable* block
    has a diagonal matrix of columns of its own in A, and is eliminated with them onto the other
    rows that they touch. The remaining blocks keep their H in the matrix, which costs less.
    """

    first: int
    layout: Layout
    inequality: Mask
    variable: Mask
    columns: Places
    """The number of columns of A that touch each block."""
    pivots: Places
    """Where in A's values the diagonals of the variable blocks are, in the order of their rows."""

    @property
    def kept(self) -> Mask:
        """The blocks that are not eliminated."""
        return ~(self.inequality | self.variable)

    def block_of_rows(self, m: int) -> Places:
        """The block of each of the m rows, or -1."""
        dims = np.diff(self.layout.vectors)
        blocks = np.full(m, -1)
        blocks[self.first : self.first + dims.sum()] = np.repeat(np.arange(len(dims)), dims)
        return blocks


def entry_columns(matrix: Matrix) -> Places:
    """The column of each stored entry."""
    return np.repeat(np.arange(len(matrix.starts) - 1), np.diff(matrix.starts))


def assign_roles(data: ConicData) -> Roles:
    """Give each block the role that leaves the fewest unknowns."""
    first = 0
    for cone in data.cones:
        if isinstance(cone, PSDCone):
            break
        first += cone.dim
    layout = layout_of([cone.order for cone in data.cones if isinstance(cone, PSDCone)])
    dims = np.diff(layout.vectors)
    none, nothing = np.zeros(len(dims), bool), np.zeros(0, np.int64)
    roles = Roles(first, layout, none, none, nothing, nothing)
    block_of_row = roles.block_of_rows(len(data.b))
    blocks, columns = block_of_row[data.A.rows], entry_columns(data.A)
    new = blocks >= 0
    new[1:] &= (blocks[1:] != blocks[:-1]) | (columns[1:] != columns[:-1])
    touching = np.bincount(blocks[new], minlength=len(dims))

    variable = (touching == dims) & (np.bincount(blocks + 1, minlength=len(dims) + 1)[1:] == dims)
    coupled, pivots = none, nothing
    if variable.any():
        variable, coupled, pivots = _variables(data, dims, block_of_row, columns, variable)
    inequality = ~variable & ~coupled & (touching <= np.maximum(3 * dims, FEW_COLUMNS))
    return Roles(first, layout, inequality, variable, touching, pivots)


def _variables(
    data: ConicData, dims: Places, block_of_row: Places, columns: Places, square: Mask
) -> tuple[Mask, Mask, Places]:
    """The variable blocks among the ``square`` ones, the blocks they touch, and their pivots."""
    count, m = len(dims), len(data.b)
    rows = data.A.rows.astype(np.int64)
    blocks = block_of_row[rows]
    # A trailing False lets the block number -1 be looked up.
    pivots = np.flatnonzero(np.append(square, False)[blocks])
    rank = np.argsort(np.argsort(dims, kind="stable"))
    best = np.full(len(data.q), -1)
    np.maximum.at(best, columns[pivots], rank[blocks[pivots]])
    best[data.P.rows] = best[entry_columns(data.P)] = -1
    owner = np.append(np.argsort(rank), -1)[best][columns]
    sound = (
        (owner[pivots] == blocks[pivots])
        & (np.bincount(rows, minlength=m)[rows[pivots]] == 1)
        & (data.precision.floats(data.A.values)[pivots] != 0)
    )
    variable = np.bincount(blocks[pivots[sound]], minlength=count) == dims

    outside = np.flatnonzero((owner >= 0) & (owner != blocks))
    targets = np.where(blocks[outside] < 0, rows[outside], m + blocks[outside])
    owners, targets = np.divmod(np.unique(owner[outside] * (m + count) + targets), m + count)
    sizes = np.append(np.ones(m), dims)[targets]
    variable &= np.bincount(owners, sizes.astype(float), minlength=count) < dims
    coupled = np.zeros(count, bool)
    coupled[targets[variable[owners] & (targets >= m)] - m] = True
    pivots = pivots[variable[blocks[pivots]]]
    return variable, coupled, pivots[np.argsort(rows[pivots])]
