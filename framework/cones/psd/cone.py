"""The cone of positive semidefinite matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anycone.cones.base import BlockPattern, Cone, ConeBatch, checked_size
from anycone.cones.psd import scaling as psd_scaling
from anycone.cones.psd import step as psd_step
from anycone.cones.psd.blocks import Layout, layout_of, triangle_entries
from anycone.precision import Array, Precision, Scalar


@dataclass(frozen=True)
class PSDCone(Cone):
    """{svec(S) : S ⪰ 0}, for symmetric S of this order.

    ``svec`` runs down the columns of the upper triangle, with off-diagonal entries times √2.
    """

    order: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", checked_size(self.order, "the order of a PSDCone"))

    @property
    def dim(self) -> int:
        return self.order * (self.order + 1) // 2

    @classmethod
    def batch(cls, cones: Sequence[PSDCone], precision: Precision) -> ConeBatch:
        return PSDBatch([cone.order for cone in cones], precision)


class PSDBatch(ConeBatch):
    """f(S) = -log det S, of degree n for a block of order n."""

    slack_from_residual = True

    def __init__(self, orders: list[int], precision: Precision) -> None:
        self.layout = layout_of(orders)
        self.dim, self.degree = int(self.layout.vectors[-1]), sum(orders)
        self.scaling, self.work = psd_scaling.allocate(self.layout, precision)
        self._precision = precision
        # On a large block a corrector costs a third of an iteration, which few digits do not repay.
        self.correctors = 1 if max(orders) >= 100 and precision.bits <= 64 else 4

    def unit(self, s: Array, z: Array) -> None:
        orders, vectors, _, spectra = self.layout
        j = np.arange(self.degree) - np.repeat(spectra[:-1], orders)
        s[:] = self._precision.zeros(1)
        s[np.repeat(vectors[:-1], orders) + j * (j + 3) // 2] = self._precision.array(np.ones(1))
        z[:] = s

    def margin(self, v: Array) -> Scalar:
        return psd_step.margin(self.layout, self.work, v)

    def positive_margins(self, v: Array) -> Scalar:
        """The sum of the positive eigenvalues of all the blocks."""
        return psd_step.positive_margins(self.layout, self.work, v)

    def pattern(self) -> BlockPattern:
        return block_pattern(self.layout)

    def scale(self, s: Array, z: Array, mu: Scalar, dual: bool) -> bool:
        return psd_scaling.update_scaling(self.layout, self.scaling, self.work, s, z)

    def fill(self, values: Array) -> None:
        psd_scaling.fill(self.layout, self.scaling, self.work, values)

    def slack_step(self, dz: Array, offset: Array, ds: Array) -> None:
        psd_scaling.slack_step(self.layout, self.scaling, self.work, dz, offset, ds)

    def corrector(
        self, s: Array, z: Array, ds: Array, dz: Array, target: Scalar, weight: Scalar, out: Array
    ) -> None:
        psd_scaling.corrector(self.layout, self.scaling, self.work, s, ds, dz, target, weight, out)

    def step_length(self, s: Array, z: Array, ds: Array, dz: Array, limit: Scalar) -> Scalar:
        limit = psd_step.step_length(self.layout, self.scaling.L1, self.work, s, ds, limit)
        return psd_step.step_length(self.layout, self.scaling.L2, self.work, z, dz, limit)

    def barrier(self, s: Array, z: Array, ds: Array, dz: Array, alpha: Scalar) -> Scalar:
        primal = psd_step.barrier(self.layout, self.work, s, ds, alpha)
        return primal + psd_step.barrier(self.layout, self.work, z, dz, alpha)


def block_pattern(layout: Layout) -> BlockPattern:
    """A full triangle for each block, in the order of ``psd_scaling.fill``."""
    dims = layout.orders * (layout.orders + 1) // 2
    counts = dims * (dims + 1) // 2
    places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    first = np.repeat(layout.vectors[: len(dims)], counts)
    rows, columns = [(first + part).astype(np.uint32) for part in triangle_entries(places)]
    return BlockPattern(rows, columns, np.zeros(0, np.int8))
