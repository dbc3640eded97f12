"""The variables of the homogeneous embedding, in one array."""

from __future__ import annotations

from anycone.cones.product import ProductCone
from anycone.data import ConicData
from anycone.precision import Array, Scalar, kernel


class Variables:
    """An iterate or a step: ``all`` is [x, z, s, τ, κ], and the other attributes are views."""

    __slots__ = ("all", "parts", "s", "x", "z")

    def __init__(self, data: ConicData, cones: ProductCone) -> None:
        n, m = len(data.q), len(data.b)
        self.all = values = data.precision.zeros(n + 2 * m + 2)
        self.x, self.z, self.s = values[:n], values[n : n + m], values[n + m : -2]
        self.parts = [(self.s[rows], self.z[rows]) for rows in cones.active_rows]
        """(s, z) of each of the active batches of cones."""


@kernel
def add_multiple(factor: Scalar, vector: Array, out: Array) -> None:
    """out += factor·vector."""
    for i in range(len(out)):
        out[i] += factor * vector[i]
