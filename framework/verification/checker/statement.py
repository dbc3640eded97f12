"""A problem exactly as stated, in rationals. Part of the checker."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from anycone.cones.base import Cone
from anycone.exact_matrix import ExactMatrix
from anycone.problem import Problem

Rationals = NDArray[Any]
"""An object array of ``gmpy2.mpq``."""
Mask = NDArray[np.bool_]
Tick = Callable[[], None]
"""Called now and then during long work, which it may end by raising."""

LINEAR = ("zero", "nonnegative", "free")
_KINDS = {
    "ZeroCone": "zero",
    "NonnegativeCone": "nonnegative",
    "SecondOrderCone": "second-order",
    "PSDCone": "semidefinite",
    "ExponentialCone": "exponential",
    "PowerCone": "power",
    "GenPowerCone": "power",
}


def zeros(size: int) -> Rationals:
    """A vector of rational zeros."""
    return np.full(size, mpq(0), dtype=object)


class Block(NamedTuple):
    """The rows of one cone, or all the rows of one ``LINEAR`` kind."""

    kind: str
    rows: NDArray[np.int64]
    alphas: tuple[Any, ...] = ()


class Triplets(NamedTuple):
    """A sparse rational matrix."""

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: Rationals
    shape: tuple[int, int]

    def times(self, v: Rationals) -> Rationals:
        """M·v."""
        out, used = zeros(self.shape[0]), (v != 0)[self.columns]
        np.add.at(out, self.rows[used], self.values[used] * v[self.columns[used]])
        return out

    @property
    def T(self) -> Triplets:
        """The transpose."""
        return Triplets(self.columns, self.rows, self.values, (self.shape[1], self.shape[0]))


class Statement:
    """Minimise ½x'Px + q'x subject to R(b - Ax) in K, where R is √2 on ``root2`` rows, else 1.

    P holds both triangles. Rows that have no bound are of the kind ``free``.
    """

    def __init__(self, problem: Problem) -> None:
        P, q, A, b, root2 = problem.exact
        self.problem, self.n, self.m = problem, problem.n, problem.m
        self.A, self.q, self.b = _triplets(A), q.rationals(), b.rationals()
        # An entry that merely overflows float64 is finite, whatever the problem's masks say.
        infinite = np.array([isinstance(entry, float) for entry in self.b], dtype=bool)
        self.b[infinite] = mpq(0)
        never = problem.impossible_rows
        self.impossible = never is not None and bool((never & infinite).any())
        i, j, values, shape = _triplets(P)
        off = i != j
        self.P = Triplets(np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, values[off]], shape)
        self.root2: Mask = np.zeros(self.m, bool) if root2 is None else root2
        self.linear = {kind: np.zeros(self.m, bool) for kind in LINEAR}
        unbounded = np.zeros(self.m, bool) if problem.vacuous_rows is None else problem.vacuous_rows
        self.blocks: list[Block] = []
        self.unknown: list[str] = []
        stop = 0
        for cone in problem.cones:
            rows = np.arange(stop, stop := stop + cone.dim)
            if cone.separable or infinite[rows].any():
                self.linear["free"][rows], rows = unbounded[rows], rows[~unbounded[rows]]
            block = _block(cone, rows)
            if block.kind in LINEAR:
                self.linear[block.kind][block.rows] = True
            elif len(block.rows) and block.kind == "unknown":
                self.unknown.append(type(cone).__name__)
            elif len(block.rows):
                self.blocks.append(block)
        self.blocks[:0] = [Block(kind, np.flatnonzero(self.linear[kind])) for kind in LINEAR]

    def row_name(self, i: int) -> str:
        """The row's name, or its number."""
        return self.problem.row_names[i] if self.problem.row_names else f"row {i}"

    def column_name(self, j: int) -> str:
        """The variable's name, or its number."""
        return self.problem.variable_names[j] if self.problem.variable_names else f"x{j}"


def _triplets(matrix: ExactMatrix) -> Triplets:
    values = matrix.values.rationals()
    kept = values != 0
    rows = matrix.rows.astype(np.int64)
    return Triplets(rows[kept], matrix.columns()[kept], values[kept], matrix.shape)


def _block(cone: Cone, rows: NDArray[np.int64]) -> Block:
    # A subclass may describe any set, so only the package's own classes are recognised.
    ours = type(cone).__module__.startswith("anycone.cones.")
    kind = _KINDS.get(type(cone).__name__, "unknown") if ours else "unknown"
    if kind != "power":
        return Block(kind, rows)
    power: Any = cone
    given = (power.alpha, 1 - power.alpha) if hasattr(power, "alpha") else power.alphas
    alphas = tuple(map(mpq, given))
    return Block(kind if sum(alphas) == 1 and min(alphas) > 0 else "unknown", rows, alphas)
