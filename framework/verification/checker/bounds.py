"""The checker: from witnesses to bounds. Every proved statement comes out of ``check``.

It rests on ``statement``, ``membership`` and ``semidefinite``, and never solves anything.
Values are those of the minimisation, without its constant.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from anycone.verification.checker.membership import contains
from anycone.verification.checker.semidefinite import sparse_semidefinite
from anycone.verification.checker.statement import LINEAR, Rationals, Statement, Tick

Kernels = Mapping[int, Sequence[Rationals]]
"""Null vectors of singular semidefinite blocks, by the block's first row."""
NOT_CONVEX = "P, exactly as stated, is not positive semidefinite"


class Witness(NamedTuple):
    """Rational vectors that prove something. y = Rz is the multiplier of the rows as stored."""

    x: Rationals
    y: Rationals
    kernels: Kernels


class Rejected(Exception):
    """A witness does not prove what it should. The message says why."""


class Findings(NamedTuple):
    """lower ≤ optimal value ≤ upper; the witnesses that passed, and why the others did not."""

    lower: Any
    upper: Any
    accepted: dict[str, Witness]
    rejected: dict[str, str]


class Checker:
    """One test for each role that a witness can have. A test returns a bound, or raises."""

    def __init__(self, statement: Statement, tick: Tick = lambda: None) -> None:
        self.statement, self.tick = statement, tick
        self.tests: dict[str, Callable[[Witness], Any]] = {
            "primal": self.primal,
            "dual": self.dual,
            "farkas": self.farkas,
            "ray": self.ray,
        }

    def check(self, witnesses: Mapping[str, Witness]) -> Findings:
        """Everything that these witnesses prove."""
        values, rejected = {}, {}
        for role, witness in witnesses.items():
            try:
                values[role] = self.tests[role](witness)
            except Rejected as reason:
                rejected[role] = str(reason)
        lower, upper = values.get("dual", -math.inf), values.get("primal", math.inf)
        if "farkas" in values:
            lower = math.inf
        if "ray" in values and "primal" in values:
            upper = -math.inf
        return Findings(lower, upper, {role: witnesses[role] for role in values}, rejected)

    def primal(self, witness: Witness) -> Any:
        """A feasible x: the optimal value is at most ½x'Px + q'x."""
        data, x = self.statement, witness.x
        _require(not data.impossible, "a row can never hold")
        self._in_cones(data.b - data.A.times(x), False, witness.kernels)
        return dot(x, data.P.times(x)) / 2 + dot(data.q, x)

    def dual(self, witness: Witness) -> Any:
        """Px + q + A'y = 0, z in K* and P ⪰ 0: the optimal value is at least -½x'Px - b'y."""
        data, (x, y, kernels) = self.statement, witness
        Px = data.P.times(x)
        _require((Px + data.q + data.A.T.times(y) == 0).all(), "Px + q + A'z is not zero")
        self._in_cones(y, True, kernels)
        _require(self.convex, NOT_CONVEX)
        return -dot(x, Px) / 2 - dot(data.b, y)

    def farkas(self, witness: Witness) -> None:
        """A'y = 0, b'y < 0 and z in K*, or a row that can never hold: no x is feasible."""
        data, y = self.statement, witness.y
        if not data.impossible:
            _require((data.A.T.times(y) == 0).all(), "A'z is not zero")
            _require(dot(data.b, y) < 0, "b'z is not negative")
            self._in_cones(y, True, witness.kernels)

    def ray(self, witness: Witness) -> None:
        """Px = 0, q'x < 0 and -Ax in K: the dual has no feasible point."""
        data, x = self.statement, witness.x
        _require((data.P.times(x) == 0).all(), "Px is not zero")
        _require(dot(data.q, x) < 0, "q'x is not negative")
        self._in_cones(-data.A.times(x), False, witness.kernels)

    @cached_property
    def convex(self) -> bool:
        """Whether P is proved positive semidefinite."""
        return sparse_semidefinite(self.statement.P, self.tick)

    def inside(self, k: int, v: Rationals, dual: bool, kernels: Kernels) -> bool:
        """Whether Rv lies in the cone of block k, or R⁻¹v in its dual; v has the block's rows."""
        block = self.statement.blocks[k]
        root2 = self.statement.root2[block.rows]
        if dual and root2.any():
            v = np.where(root2, v / 2, v)
        kernel = kernels.get(int(block.rows[0]), ()) if len(v) else ()
        return contains(block, v, root2, dual, kernel, self.tick)

    def _in_cones(self, v: Rationals, dual: bool, kernels: Kernels) -> None:
        data = self.statement
        _require(not data.unknown, f"there is no membership test for {data.unknown[:1]}")
        for k, block in enumerate(data.blocks):
            if not self.inside(k, v[block.rows], dual, kernels):
                at = "" if block.kind in LINEAR else f" at {data.row_name(block.rows[0])}"
                raise Rejected(f"{'z' if dual else 's'} is outside the {block.kind} cone{at}")


def dot(u: Rationals, v: Rationals) -> Any:
    """u'v."""
    return sum(u * v, mpq(0))


def _require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise Rejected(otherwise)
