"""A KKT system that eliminates PSD blocks and never forms their H."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from anycone.backends.memory import check_fits, number_bytes
from anycone.backends.refinement.iteration import Outcome, Refinement
from anycone.backends.refinement.solver import RefinedSolver
from anycone.cones.product import ProductCone
from anycone.cones.psd import scaling as psd_scaling
from anycone.cones.psd.blocks import Layout
from anycone.cones.psd.cone import PSDBatch
from anycone.data import ConicData
from anycone.kkt.base import KKTSystem
from anycone.kkt.schur import elimination
from anycone.kkt.schur.assembly import (
    Buffers,
    assemble,
    assemble_dense,
    buffer_sizes,
    to_coefficients,
)
from anycone.kkt.schur.structure import SchurStructure
from anycone.precision import Array, Scalar
from anycone.precision.kernels.binding import bind

if TYPE_CHECKING:
    from anycone.settings import Settings


def block_numbers(layout: Layout) -> float:
    """About how many numbers a solve keeps for these blocks: iterates, steps and scalings."""
    return 5.0 * layout.squares[-1] + 5.0 * layout.orders.max() ** 2 + 40.0 * layout.vectors[-1]


class SchurSystem(KKTSystem, Refinement):
    """Solves for [y; w]: the remaining unknowns, and one vector for each eliminated block.

    The equations for w hold by construction, up to an error that acts as a rounding of s or z.
    Refinement is on the others, and against the operator, not the rounded Schur complement.
    """

    def __init__(
        self, structure: SchurStructure, data: ConicData, cones: ProductCone, settings: Settings
    ) -> None:
        precision, roles, pieces = data.precision, structure.roles, structure.pieces
        sizes = buffer_sizes(roles.layout, pieces)
        numbers = block_numbers(roles.layout) + sum(sizes) + 3 * structure.entries
        what = f"the Schur complement in {precision}"
        check_fits(numbers * number_bytes(precision), settings.linear.memory_limit, what)
        self._structure, self._batches = structure, cones.batches
        self._psd = next(batch for batch in cones.batches if isinstance(batch, PSDBatch))
        pattern = structure.placement.pattern
        self._order, size = pattern.order, pattern.order + self._psd.dim
        split = len(data.q) - len(roles.pivots)
        Refinement.__init__(self, precision, size, split, settings.linear)
        self.linear = RefinedSolver(pattern, precision, settings.linear, split, pieces.unknowns)
        coarser = min(precision, self.linear.factor_precision, key=lambda p: p.bits)
        self._diagonal = precision.scalar(coarser.eps_power(-1, 2))

        self._buffers = Buffers._make(map(precision.zeros, sizes))
        self._base = precision.zeros(len(structure.base_rows))
        self._values = precision.zeros(len(pattern.rows))
        self._F = precision.zeros(len(pieces.rows))
        self._units = precision.zeros(pattern.order)
        self._rhs, self._solution = precision.zeros((2, 2, size))
        self._reduced = precision.zeros((2, pattern.order))
        self._touched = np.zeros(pattern.order, bool)
        self._touched[pieces.unknowns] = True
        self._has_dense = bool((pieces.dense < pieces.starts[1:]).any())
        self.update(data)

    def update(self, data: ConicData) -> None:
        structure, values = self._structure, data.A.values
        roles, pieces, count = structure.roles, structure.pieces, len(data.P.values)
        self._base[:count] = data.P.values
        self._base[count : count + len(structure.base_entries)] = values[structure.base_entries]
        rows = structure.pivot_rows - roles.first
        D = self.precision.array(np.ones(1))[np.zeros(self._psd.dim, np.intp)]
        D[rows] = values[roles.pivots]
        B = values[structure.piece_entries]
        elimination.divide(B, D, pieces.rows)
        to_coefficients(pieces, B, self._F)
        system = elimination.System(
            structure.base_rows, structure.base_columns, self._base, pieces, B
        )
        where = elimination.Map(
            structure.remaining, len(data.q) + roles.first, rows, structure.pivot_columns, D
        )
        psd, dtype = self._psd, self.precision.dtype
        blocks = (psd.layout, psd.scaling, psd.work, roles.inequality, roles.variable, self._units)
        self._enter = bind(elimination.enter, dtype, system, where)
        self._leave = bind(elimination.leave, dtype, system, where)
        self._reduce = bind(elimination.reduce, dtype, system, *blocks)
        self._recover = bind(elimination.recover, dtype, system, *blocks)
        self._residual = bind(elimination.residual, dtype, system, self._order)

    def factor(self) -> bool:
        structure, psd, values = self._structure, self._psd, self._values
        for batch, part in zip(self._batches, structure.fills, strict=True):
            if batch is not psd:
                batch.fill(self._base[part])
            elif part.stop > part.start:
                psd_scaling.fill(structure.kept_blocks, psd.scaling, psd.work, self._base[part])
        pattern, base, pairs = structure.placement
        elimination.scatter(base, self._base, values)
        terms = (psd.layout, psd.scaling, structure.roles.inequality, structure.pieces, self._F)
        assemble(*terms, self._buffers, psd.work, pairs, values)
        if self._has_dense:
            assemble_dense(*terms, self._buffers, pairs, values)
        elimination.balance(
            pattern.starts, pattern.rows, self._touched, self._diagonal, self._units, values
        )
        return self.linear.factor(values)

    def solve(self, rhs: Array, out: Array, tolerance: tuple[Scalar, Scalar]) -> bool:
        given, solution = self._rhs[: len(rhs)], self._solution[: len(rhs)]
        self._enter(rhs, given)
        finite = Refinement.solve(self, given, solution, tolerance)
        self._leave(rhs, given, solution, out)
        return finite

    def precondition(self, vectors: Array) -> None:
        reduced = self._reduced[: len(vectors)]
        self._reduce(vectors, reduced)
        self.linear.invert(reduced)
        self._recover(reduced, vectors)

    def record(self, outcome: Outcome) -> None:
        super().record(outcome)
        self.linear.record(outcome)

    def residual(self, rhs: Array, x: Array, out: Array) -> None:
        self._residual(rhs, x, out)

    def observe(self, x: Array, residual: Array, tolerance: tuple[Scalar, Scalar]) -> None:
        shifted = x[:, : self._order].copy()
        elimination.unbalance(self._units, shifted)
        self.linear.observe(shifted, residual[:, : self._order].copy(), tolerance)
