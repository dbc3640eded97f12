"""The primal and the dual constraints, each as linear equations and a vector in a cone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import deque
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gmpy2 import mpq
from scipy import sparse
from scipy.linalg import lapack

from anycone.cones.linear import ZeroCone
from anycone.problem import Problem
from anycone.verification.checker.arithmetic import dot
from anycone.verification.checker.bounds import Witness
from anycone.verification.checker.semidefinite import MAX_DENSE
from anycone.verification.checker.statement import LINEAR
from anycone.verification.claim import Vectors
from anycone.verification.data import Data, positions
from anycone.verification.numbers import Floats, Rationals, floats, rationals, times_root2, zeros
from anycone.verification.search.elimination import Row
from anycone.verification.search.faces import Chart, Face
from anycone.verification.search.ledger import Ledger
from anycone.verification.search.repair import Repair, weights_for

SLACK = 30
"""Here a repair may push a point just outside the cone, since an anchor can bring it back."""


def room_of_variables(data: Data, room: Floats) -> Floats:
    """How far each variable can move before it alone uses up the room of some row."""
    out = np.full(data.n, np.inf)
    with np.errstate(over="ignore"):
        reach = room[data.A.rows] / np.maximum(abs(data.A.floats), 1e-150)
    np.minimum.at(out, data.A.columns, reach)
    return out


class Side(ABC):
    """The constraints on the unknowns v of one side, restricted to a face of the cone."""

    role: ClassVar[str]
    dual: ClassVar[bool]

    def __init__(self, ledger: Ledger) -> None:
        self.ledger, self.clock = ledger, ledger.clock
        self.data = ledger.convex.data if self.dual else ledger.data
        self.face = Face(self.data, self.dual, self.clock.tick)
        self._repair = Repair([], [], self.clock.tick)
        self._repaired: deque[tuple[Rationals, Rationals | None]] = deque(maxlen=3)
        """The last points on these equations: one is wanted again once there is an anchor."""

    @abstractmethod
    def unknowns(self, vectors: Vectors) -> Rationals | None:
        """v, from an answer to the problem."""

    @abstractmethod
    def obvious(self) -> Rationals:
        """A v that is often feasible or nearly so, and costs nothing."""

    @abstractmethod
    def in_cone(self, v: Rationals) -> Rationals:
        """The vector that must lie in the cone: b - Ax, or y."""

    @abstractmethod
    def witness(self, v: Rationals) -> Witness:
        """v as the checker takes it."""

    @abstractmethod
    def cost(self, v: Rationals) -> Any:
        """This side's objective."""

    @abstractmethod
    def repaired(self, v: Rationals, pinned: Any = (), hasty: bool = False) -> Rationals | None:
        """A point near v in the span of the face, with the ``pinned`` rows zero as well.

        If ``hasty``, one that plainly breaks a nonnegative row is not made exact.
        """

    @abstractmethod
    def solve(self, shift: float, tol: Any, precision: Any) -> Rationals | None:
        """The best v that keeps ``shift`` away from the boundary of the face."""

    @abstractmethod
    def centre(self, tol: Any, precision: Any) -> tuple[Rationals, Floats, Floats] | None:
        """A v deep inside the feasible set, and the two arguments of ``Face.shrink``."""

    def _nearest(
        self, equations: list[Row], rhs: list[Any], v: Rationals, weights: Floats, hasty: bool
    ) -> Rationals | None:
        if (equations, rhs) != (self._repair.equations, self._repair.rhs):
            self._repair = Repair(equations, rhs, self.clock.tick, SLACK)
            self._repaired.clear()
        for given, point in self._repaired:
            if (given == v).all():
                return point
        point, margin = self._repair.nearest(v, weights, self.negative if hasty else None)
        if not margin:
            self._repaired.append((v, point))
        return point

    def negative(self, v: Rationals, margin: Any = 0) -> bool:
        """Whether a nonnegative row is broken by more than a margin."""
        return bool((self.in_cone(v)[self.data.linear["nonnegative"]] < -margin).any())

    def _room(self, vector: Rationals) -> Floats:
        """The scale of each entry of a vector in the cone; infinite where it is unconstrained."""
        room = abs(floats(vector))
        for block in self.data.blocks[len(LINEAR) :]:
            if block.kind == "semidefinite":
                root = np.sqrt(room[block.rows[positions(len(block.rows)).diagonal()]])
                room[block.rows] = np.outer(root, root)[np.tril_indices(len(root))]
            elif block.kind == "second-order":
                room[block.rows] = room[block.rows[0]]
        room[self.data.linear["zero"] | self.data.linear["free"] | self.face.zero] = np.inf
        return room

    def _mapped(self, mapping: Any) -> tuple[Any, Floats]:
        """mapping·A and mapping·b in float64, without the noise of sums that cancel."""
        problem = self.data.problem
        b = np.where(self.data.linear["free"], 0, np.clip(problem.b, -1e150, 1e150))
        A = mapping @ problem.A
        kept = abs(A) > 1e-14 * (abs(mapping) @ abs(problem.A))
        return sparse.csc_array(A.multiply(kept)), mapping @ b


class Primal(Side):
    """v is x."""

    role, dual = "primal", False

    def unknowns(self, vectors: Vectors) -> Rationals | None:
        return vectors.x

    def obvious(self) -> Rationals:
        return zeros(self.data.n)

    def in_cone(self, v: Rationals) -> Rationals:
        return self.data.b - self.data.A.times(v)

    def witness(self, v: Rationals) -> Witness:
        return Witness(v.tolist(), [], {i: [*kernel] for i, kernel in self.face.kernels.items()})

    def cost(self, v: Rationals) -> Any:
        return dot(v, self.data.P.times(v)) / 2 + dot(self.data.q, v)

    @cached_property
    def _rows(self) -> list[Row]:
        return self.data.A.as_rows()

    def repaired(self, v: Rationals, pinned: Any = (), hasty: bool = False) -> Rationals | None:
        equations, rhs = [], []
        for combination in self.face.equations() + [{i: mpq(1)} for i in pinned]:
            row: Row = {}
            for i, factor in combination.items():
                for j, a in self._rows[i].items():
                    row[j] = row.get(j, 0) + factor * a
            equations.append({j: a for j, a in row.items() if a})
            rhs.append(sum(factor * self.data.b[i] for i, factor in combination.items()))
        if not equations:
            return v
        room = self._room(self.in_cone(v))
        room[list(pinned)] = np.inf
        weights = weights_for(room_of_variables(self.data, room))
        return self._nearest(equations, rhs, v, weights, hasty)

    def solve(self, shift: float, tol: Any, precision: Any) -> Rationals | None:
        P, q = self.data.problem.exact[:2]
        answer = self.clock.solve(self._on_face(P, q, self.face.chart(), shift), tol, precision)
        return None if answer.infeasible else answer.vectors.x

    def centre(self, tol: Any, precision: Any) -> tuple[Rationals, Floats, Floats] | None:
        chart = self.face.chart()
        problem = self._on_face(None, np.zeros(self.data.n), chart, 0)
        answer = self.clock.solve(problem, tol, precision)
        x, s, z = answer.vectors
        if answer.infeasible or x is None or s is None or z is None:
            return None
        size = len(chart.inward)
        return x, chart.select.T @ floats(s[:size]), chart.select.T @ floats(z[:size])

    def _on_face(self, P: Any, q: Any, chart: Chart, shift: float) -> Problem:
        equations = self.face.equations()
        i = np.repeat(np.arange(len(equations)), [len(row) for row in equations])
        j = np.array([j for row in equations for j in row], dtype=np.int64)
        values = floats([a for row in equations for a in row.values()]) / self.face.scale[j]
        span = sparse.csr_array((values, (i, j)), (len(equations), self.data.m))
        A, b = self._mapped(sparse.vstack([chart.select, span], "csr"))
        b[: len(chart.inward)] -= shift * chart.inward
        return Problem(P, q, A, b, [*chart.cones, ZeroCone(len(equations))], assume_convex=True)


class Dual(Side):
    """v is x and y, end to end."""

    role, dual = "dual", True

    def unknowns(self, vectors: Vectors) -> Rationals | None:
        x, _, z = vectors
        if z is None:
            return None
        return np.r_[zeros(self.data.n) if x is None else x, times_root2(z, self.data.root2, 16)]

    def obvious(self) -> Rationals:
        """Each cost is borne by a bound on its variable, where there is one of the right sign."""
        data = self.data
        rows, columns, values = data.A.rows, data.A.columns, data.A.values
        v, alone = zeros(data.n + data.m), np.bincount(rows, minlength=data.m) == 1
        bounds = np.flatnonzero((alone & data.linear["nonnegative"])[rows])
        bounds = bounds[data.q[columns[bounds]] * values[bounds] < 0]
        bounds = bounds[np.unique(columns[bounds], return_index=True)[1]]
        v[data.n + rows[bounds]] = -data.q[columns[bounds]] / values[bounds]
        return v

    def in_cone(self, v: Rationals) -> Rationals:
        return v[self.data.n :]

    def witness(self, v: Rationals) -> Witness:
        x = v[: self.data.n] if len(self.data.P.values) else zeros(self.data.n)
        return Witness(
            x.tolist(), self.in_cone(v).tolist(), {i: [*k] for i, k in self.face.kernels.items()}
        )

    def cost(self, v: Rationals) -> Any:
        x = v[: self.data.n]
        return (
            self.data.offset - dot(x, self.data.P.times(x)) / 2 - dot(self.data.b, self.in_cone(v))
        )

    @cached_property
    def _rows(self) -> list[Row]:
        data = self.data
        both = zip(data.P.as_rows(), data.A.as_rows(data.n, transposed=True), strict=True)
        return [left | right for left, right in both]

    def repaired(self, v: Rationals, pinned: Any = (), hasty: bool = False) -> Rationals | None:
        n = self.data.n
        span = [{n + i: a for i, a in row.items()} for row in self.face.equations()]
        fixed = {n + i for i in pinned} | {j for row in span if len(row) == 1 for j in row}
        equations = self._rows + [row for row in span if len(row) > 1]
        if fixed:
            equations = [{j: a for j, a in row.items() if j not in fixed} for row in equations]
            v = v.copy()
            v[list(fixed)] = mpq(0)
        weights = np.r_[np.ones(n), weights_for(self._room(self.in_cone(v)))]
        rhs = [*-self.data.q, *zeros(len(equations) - n)]
        return self._nearest(equations, rhs, v, weights, hasty)

    def solve(self, shift: float, tol: Any, precision: Any) -> Rationals | None:
        chart, problem = self.face.chart(), self.data.problem
        A, b = self._mapped(chart.lift.T)
        q, used = problem.q + shift * (A.T @ chart.inward), self._independent(A)
        P = problem.exact.P if len(self.data.P.values) else None
        shifted = Problem(P, q[used], A[:, used], b, chart.cones, assume_convex=True)
        answer = self.clock.solve(shifted, tol, precision)
        x, _, z = answer.vectors
        if answer.infeasible or x is None or z is None:
            return None
        x = zeros(self.data.n) if P is None else x
        return self._lifted(chart, x, floats(z) + shift * chart.inward)

    def centre(self, tol: Any, precision: Any) -> tuple[Rationals, Floats, Floats] | None:
        chart, data = self.face.chart(), self.data
        curved, size = np.unique(data.P.rows), len(chart.inward)
        P = sparse.csr_array((data.P.floats, (data.P.rows, data.P.columns)), data.P.shape)[curved]
        A = sparse.vstack([self._mapped(chart.lift.T)[0], P], "csc")
        cones = [*chart.cones, ZeroCone(len(curved))]
        used = self._independent(A)
        problem = Problem(None, data.problem.q[used], A[:, used], np.zeros(A.shape[0]), cones)
        answer = self.clock.solve(problem, tol, precision)
        _, s, z = answer.vectors
        if answer.infeasible or s is None or z is None:
            return None
        x, own = zeros(data.n), floats(z[:size])
        x[curved] = z[size:]
        back = chart.select.T
        return self._lifted(chart, x, own), back @ own, back @ floats(s[:size])

    def _independent(self, A: Any) -> Any:
        """Columns that span those of A: on a semidefinite face, many equations repeat others."""
        if not self.face.kernels or len(self.data.P.values) or A.shape[1] > MAX_DENSE:
            return slice(None)
        gram = (A.T @ A).toarray()
        norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
        _, order, rank, _ = lapack.dpstrf(gram / norms / norms[:, None], tol=1e-12)
        return np.sort(order[:rank] - 1)

    def _lifted(self, chart: Chart, x: Rationals, z: Floats) -> Rationals:
        return np.r_[x, rationals(chart.lift @ z / self.face.scale)]
