"""A problem exactly as stated, in rationals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from anycone.verification.checker.arithmetic import ZERO, Tick, Vector, cleared, isqrt, paced

LINEAR = ("zero", "nonnegative", "free")
"""The kinds of cone whose rows do not depend on each other. A ``free`` row has no bound."""


class Block(NamedTuple):
    """The rows of one cone, or all the rows of one ``LINEAR`` kind."""

    kind: str
    rows: Any
    alphas: tuple[Any, ...] = ()


class Matrix(NamedTuple):
    """A sparse matrix, as the row, the column and the value of each entry."""

    height: int
    width: int
    entries: Sequence[tuple[int, int, Any]]

    def times(self, v: Vector, tick: Tick, transposed: bool = False) -> list[Any]:
        """M·v, or M'·v."""
        out, (v, unit) = [ZERO] * (self.width if transposed else self.height), cleared(v)
        # Sums start afresh now and then: over many different denominators, they would grow long.
        for start in paced(range(0, len(self.entries), 256), tick):
            sums: dict[int, Any] = {}
            for i, j, a in self.entries[start : start + 256]:
                row, factor = (j, v[i]) if transposed else (i, v[j])
                if factor:
                    sums[row] = sums[row] + a * factor if row in sums else a * factor
            for row, part in sums.items():
                out[row] += part
        return out if unit == 1 else [a / unit for a in paced(out, tick)]


class Labels(NamedTuple):
    """Text that goes with a problem. No proof depends on it."""

    name: str = ""
    variable_names: Sequence[str] | None = None
    row_names: Sequence[str] | None = None
    notes: Sequence[str] = ()


class Statement:
    """Minimise f(x) = ½x'Px + q'x subject to R(b - Ax) in K. R is √2 on ``root2`` rows, else 1.

    The objective is reported as sense·f(x) + constant. ``upper`` is the upper triangle of P, and
    b may hold infinities. ``cones`` lists a kind, a number of rows and exponents for each cone.
    """

    def __init__(
        self,
        upper: Matrix,
        q: Vector,
        A: Matrix,
        b: Vector,
        cones: Sequence[tuple[str, int, tuple[Any, ...]]],
        root2: Sequence[bool],
        sense: int,
        constant: Any,
        labels: Labels,
    ) -> None:
        self.n, self.m, self.upper, self.q, self.A = len(q), len(b), upper, q, A
        mirrored = [(j, i, a) for i, j, a in upper.entries if i != j]
        self.P = upper._replace(entries=[*upper.entries, *mirrored])
        self.stated_b, self.cones, self.root2 = b, cones, root2
        self.sense, self.constant, self.labels = sense, constant, labels
        self.b = [ZERO if isinstance(entry, float) else entry for entry in b]
        self.impossible = False
        """Whether an infinite b makes a row false for every x."""
        self.unknown: list[str] = []
        """The kinds of cone for which there is no test."""
        self.blocks = [Block(kind, []) for kind in LINEAR]
        """The linear rows by kind, and then every other cone."""
        if sum(size for _, size, _ in cones) != self.m or any(size < 0 for _, size, _ in cones):
            raise ValueError(f"the cones must cover the {self.m} rows of b")
        stop = 0
        for kind, size, alphas in cones:
            if size:
                self._add(Block(kind, range(stop, stop + size), alphas))
            stop += size

    def _add(self, block: Block) -> None:
        (kind, rows, alphas), b = block, self.stated_b
        zero, nonnegative, free = (linear.rows for linear in self.blocks[: len(LINEAR)])
        infinite = [i for i in rows if isinstance(b[i], float)]
        fits = {
            "second-order": True,
            "semidefinite": isqrt(8 * len(rows) + 1) ** 2 == 8 * len(rows) + 1,
            "exponential": len(rows) == 3,
            "power": len(alphas) <= len(rows) and sum(alphas) == 1 and min(alphas) > 0,
        }
        if kind == "zero":
            zero += rows
            self.impossible |= bool(infinite)
        elif kind == "nonnegative":
            for i in rows:
                (free if infinite and b[i] == math.inf else nonnegative).append(i)
            self.impossible |= any(b[i] < 0 for i in infinite)
        elif kind not in fits:
            self.unknown.append(kind)
            free += infinite
        elif kind == "second-order" and infinite == [rows[0]]:
            free += rows
            self.impossible |= b[rows[0]] < 0
        elif infinite or not fits[kind]:
            raise ValueError(f"the {kind} cone at row {rows[0]} has a wrong size, exponent or b")
        else:
            self.blocks.append(block)

    def row_name(self, i: int) -> str:
        """The row's name, or its number."""
        names = self.labels.row_names
        return printable(names[i]) if names else f"row {i}"

    def column_name(self, j: int) -> str:
        """The variable's name, or its number."""
        names = self.labels.variable_names
        return printable(names[j]) if names else f"x{j}"


def printable(text: str) -> str:
    """Text from a file, unable to start a line of its own or to move a terminal's cursor."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
