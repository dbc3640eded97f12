"""The product of a problem's cones, as a few batches."""

from __future__ import annotations

from itertools import groupby

from anycone.cones.base import Cone, ConeBatch
from anycone.precision import Array, Precision


class ProductCone:
    """One batch for each run of cones of the same class, with the rows that it covers."""

    def __init__(self, cones: tuple[Cone, ...], precision: Precision) -> None:
        self.batches: list[ConeBatch] = []
        self.rows: list[slice] = []
        stop = 0
        for kind, run in groupby(cones, type):
            batch = kind.batch(list(run), precision)
            self.batches.append(batch)
            self.rows.append(slice(stop, stop := stop + batch.dim))
        self.degree = sum([batch.degree for batch in self.batches])
        self.symmetric = all(batch.symmetric for batch in self.batches)

    def split(self, vector: Array) -> list[Array]:
        """A view of ``vector`` for each batch."""
        return [vector[rows] for rows in self.rows]
