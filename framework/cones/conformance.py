"""``check_cone``: the battery that every cone must pass, built in or not.

The truth is the cone's own barrier, evaluated in a much wider precision: finite differences of
it give the derivatives, and its domain gives the boundary.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from anycone.cones.barrier import BarrierCone
from anycone.cones.base import Cone
from anycone.precision import Array, Precision, Scalar, get_precision, isfinite, log, sqrt

__all__ = ["check_cone"]

ALLOWANCE = 200
"""The relative error allowed, in units of eps divided by the squared depth of the point."""

Finding = tuple[str, Any, Any]
"""The name of a property, what the cone gave, and what it should have."""


def check_cone(cone: Cone, precision: Precision | str = "float64", seed: int = 0) -> list[str]:
    """Test the oracles of ``cone`` in ``precision``, at points deep inside and near its edge.

    Returns the names of the properties that were tested. Raises AssertionError at the first one
    that fails, with its name and the error.
    """
    precision = get_precision(precision)
    wide = get_precision(f"mpfr:{3 * precision.bits + 60}")
    passed: dict[str, None] = {}
    with wide.active():
        battery = _Battery(cone, precision, wide, seed)
        for depth in (wide.scalar("1/2"), wide.scalar("1/4"), sqrt(sqrt(battery.eps))):
            allowed = ALLOWANCE * battery.eps / (depth * depth)
            for name, given, expected in battery.findings(depth):
                if isinstance(expected, bool):
                    fault = "" if given == expected else "does not hold"
                else:
                    error = _norm(given - expected) / (_norm(expected) or 1)
                    fault = "" if error <= allowed else f"is off by {error:.1e} (> {allowed:.1e})"
                if fault:
                    raise AssertionError(f"{cone!r} in {precision}: '{name}' {fault}")
                passed[name] = None
    return list(passed)


def _norm(v: Any) -> Scalar:
    v = np.array(v, dtype=object).ravel()
    return sqrt(v @ v)


class _Probe:
    """Two copies of a cone as a batch, which takes and gives numbers of the wide precision."""

    def __init__(self, cone: Cone, precision: Precision, wide: Precision) -> None:
        self.precision, self.wide = precision, wide
        with precision.active():
            self.batch = cone.batch([cone, cone], precision)
        self.zero, self.one = wide.zeros(self.batch.dim), wide.scalar(1)
        self.unknown = np.full(self.batch.dim, wide.scalar(math.nan))

    def call(self, method: str, *arguments: Any, outputs: tuple[int, ...] = ()) -> Any:
        """The method's value; or its output vectors, of the given lengths, end to end."""
        precision, wide = self.precision, self.wide
        vectors = [precision.zeros(size) for size in outputs]
        narrow = [
            precision.convert(value, wide)
            if isinstance(value, np.ndarray)
            else (value if isinstance(value, bool) else precision.scalar(value))
            for value in arguments
        ]
        with precision.active():
            result = getattr(self.batch, method)(*narrow, *vectors)
        if outputs:
            return np.concatenate([wide.convert(vector, precision) for vector in vectors])
        return bool(result) if method == "scale" else wide.scalar(result)

    def barrier(self, s: Array, z: Array) -> Scalar:
        return self.call("barrier", s, z, self.zero, self.zero, 0)

    def times_h(self, v: Array) -> Array:
        return -self.call("slack_step", v, self.zero, outputs=(len(v),))

    def corrector(self, s: Array, z: Array, *rest: Any) -> Array:
        return self.call("corrector", s, z, *rest, outputs=(len(s),))

    def gradient(self, s: Array, z: Array) -> Array:
        """∇f*(z). The corrector holds it beside s, so the target is taken of the size of μ."""
        mu = s @ z / self.batch.degree
        if not self.call("scale", s, z, mu, False):
            return self.unknown
        return (self.corrector(s, z, self.zero, self.zero, mu, 0) - s) / mu


class _Battery:
    def __init__(self, cone: Cone, precision: Precision, wide: Precision, seed: int) -> None:
        self.tested, self.truth = _Probe(cone, precision, wide), _Probe(cone, wide, wide)
        self.eps, self.wide, self.precision = wide.scalar(precision.eps), wide, precision
        self.dim, self.degree = self.tested.batch.dim, self.tested.batch.degree
        self.cone = cone
        self.random = np.random.default_rng(seed)

    def findings(self, depth: Scalar) -> Iterator[Finding]:
        """Every property, at points that are ``depth`` of the way from the edge to the centre."""
        tested, truth, zero = self.tested, self.truth, self.truth.zero
        s0, z0 = np.split(tested.call("unit", outputs=(self.dim, self.dim)), 2)
        if self.degree == 0:
            v = self.direction()
            yield "slack stays zero", tested.call("slack_step", v, v, outputs=(self.dim,)), zero
            yield "step is free", tested.call("step_length", s0, v, zero, -v, 5), 5
            return
        if isinstance(self.cone, BarrierCone):
            yield from self.oracles(self.cone, self.towards_edge(s0, z0, False, depth))
        yield "unit point is central", s0, -truth.gradient(s0, z0)
        yield "degree", s0 @ z0, self.degree
        z = self.rounded(self.towards_edge(s0, z0, True, depth) * 3)
        central = self.rounded(-truth.gradient(s0, z) / 7)
        s = self.rounded(self.towards_edge(central, z, False, self.wide.scalar("1/2")))
        yield "conjugate barrier", tested.barrier(central, z), self.degree * log(7 * truth.one)
        value = truth.barrier(s, z)
        yield "barrier", tested.barrier(s, z) - value + self.degree, self.degree
        lower = value - tested.barrier(s * 2, z * 4)
        yield "logarithmic homogeneity", lower, self.degree * log(8 * truth.one)
        # A cone without exact secant equations is held to them to second order in the distance.
        secant = tested.batch.secant
        near = s if secant else self.rounded(central + (s - central) * sqrt(self.eps))
        yield from self.derivatives(s if secant and not tested.batch.symmetric else central, z)
        yield from self.scaling(central, z, True)
        yield from self.scaling(near, z, True)
        if not secant:
            yield from self.scaling(s, z, False)
        yield from self.steps(s, z)
        yield from self.walls(s0, z0)
        if tested.batch.symmetric:
            margin = tested.call("margin", z)
            slack = (z @ z0) * sqrt(self.eps)
            edge = [isfinite(truth.barrier(s, z - z0 * (margin + t))) for t in (-slack, slack)]
            yield "margin", edge == [True, False], True

    def oracles(self, cone: BarrierCone, s: Array) -> Iterator[Finding]:
        """A ``BarrierCone``'s own methods, so that a slip in one is reported under its name."""
        s, h = s[: cone.dim], self.eps * self.eps
        moved = s + np.eye(cone.dim, dtype=object) * h
        for name, lower in (("gradient", cone.barrier), ("hessian", cone.gradient)):
            differences = (np.array([lower(point) for point in moved]) - lower(s)) / h
            yield f"{name}() is the derivative", np.array(getattr(cone, name)(s)), differences

    def derivatives(self, s: Array, z: Array) -> Iterator[Finding]:
        tested, truth, h = self.tested, self.truth, self.eps
        yield "gradient", tested.gradient(s, z), self.difference(s, z, True)
        u, v, mu = self.direction(), self.direction(), s @ z / self.degree
        corners = [truth.gradient(s, z + (u * a + v * b) * h) for a in (1, -1) for b in (1, -1)]
        along_v = (corners[0] - corners[1] + corners[2] - corners[3]) / (4 * h)
        third = (corners[0] - corners[1] - corners[2] + corners[3]) / (4 * h * h)
        yield "scaling succeeds", tested.call("scale", s, z, mu, True), True
        yield "Hessian", tested.times_h(v), along_v * mu
        # A weight this large lifts η above the rounding of the s that it is added to.
        weight = _norm(s) / _norm(third)
        eta = (tested.corrector(s, z, along_v, u, 0, weight) - s) / weight
        yield "third-order correction", eta, -third / 2

    def scaling(self, s: Array, z: Array, secant: bool) -> Iterator[Finding]:
        tested, v, mu = self.tested, self.direction(), s @ z / self.degree
        yield "scaling succeeds", tested.call("scale", s, z, mu, False), True
        yield "Hz = s", tested.times_h(z), s
        if secant:
            shadows = self.difference(s, z, False), self.difference(s, z, True)
            yield "secant equation", tested.times_h(shadows[0]), shadows[1]
        offset = self.rounded(tested.times_h(self.direction()))
        step = tested.call("slack_step", v, offset, outputs=(self.dim,))
        yield "slack step", step, -offset - tested.times_h(v)
        yield from self.block(v)

    def block(self, v: Array) -> Iterator[Finding]:
        rows, columns, signs = self.tested.batch.pattern()
        dim, size = self.dim, self.dim + len(signs)
        distinct = len(set(zip(rows.tolist(), columns.tolist(), strict=True))) == len(rows)
        yield "pattern is an upper triangle", distinct and bool(np.all(rows <= columns)), True
        block = self.wide.zeros((size, size))
        block[rows, columns] = block[columns, rows] = self.tested.call("fill", outputs=(len(rows),))
        signs = np.concatenate([np.full(dim, -1), signs])
        for sign in (-1, 1):
            part = block[np.ix_(signs == sign, signs == sign)] * sign
            yield "block is quasidefinite", all(pivot > 0 for pivot in _eliminate(part, 0)), True
        _eliminate(block, dim)
        yield "block reduces to -H", block[:dim, :dim] @ v, -self.tested.times_h(v)

    def steps(self, s: Array, z: Array) -> Iterator[Finding]:
        tested, truth, zero = self.tested, self.truth, self.truth.zero
        slack = 64 * sqrt(self.eps)
        for primal in 2 * (True, False):
            ds = self.rounded(self.direction() * _norm(s) - s) if primal else zero
            dz = zero if primal else self.rounded(self.direction() * _norm(z) - z)
            tested.call("scale", s, z, 1, False)
            alpha = tested.call("step_length", s, z, ds, dz, 64)
            if alpha != 64:
                ends = [
                    truth.call("barrier", s, z, ds, dz, alpha * (1 + t)) for t in (-slack, slack)
                ]
                yield "step lands on the boundary", list(map(isfinite, ends)) == [True, False], True
                beyond = tested.call("barrier", s, z, ds, dz, 2 * alpha)
                yield "barrier is infinite outside", beyond == math.inf, True
            yield (
                "step keeps its limit",
                tested.call("step_length", s, z, ds, dz, alpha / 2),
                alpha / 2,
            )
        for bad in (-z, zero, self.truth.unknown):
            yield "scaling fails outside", tested.call("scale", s, bad, 1, False), False

    def walls(self, s: Array, z: Array) -> Iterator[Finding]:
        """Where a cone is said to end, its barrier must grow by ½·log of the distance or more."""
        truth, zero = self.truth, self.truth.zero
        truth.call("scale", s, z, 1, False)
        for name, point in (("cone", s), ("dual cone", z)):
            step = self.direction() * _norm(point) - point
            ray = (s, z, step, zero) if name == "cone" else (s, z, zero, step)
            if (alpha := truth.call("step_length", *ray, 64)) < 64:
                far, near = (truth.call("barrier", *ray, alpha - alpha / 2**k) for k in (10, 14))
                yield f"{name} ends where its barrier does", bool(1 < near - far < math.inf), True

    def difference(self, s: Array, z: Array, dual: bool) -> Array:
        """∇f*(z) or ∇f(s), by forward differences of the barrier."""
        h, truth = self.eps * self.eps, self.truth
        value, steps = truth.barrier(s, z), np.eye(self.dim, dtype=object) * h
        moved = [truth.barrier(s, z + e) if dual else truth.barrier(s + e, z) for e in steps]
        return (np.array(moved) - value) / h

    def towards_edge(self, s: Array, z: Array, dual: bool, depth: Scalar) -> Array:
        """z or s, moved in each copy of the cone until ``depth`` of the way to the edge is left."""
        truth, point = self.truth, z if dual else s
        truth.call("scale", s, z, 1, False)
        moved = point
        for copy in np.repeat(np.eye(2, dtype=object), self.dim // 2, axis=1):
            step = (self.direction() * _norm(point) - point) * copy
            steps = (truth.zero, step) if dual else (step, truth.zero)
            moved = moved + step * (truth.call("step_length", s, z, *steps, 4) * (1 - depth))
        return moved

    def direction(self) -> Array:
        return self.rounded(self.wide.array(self.random.standard_normal(self.dim)))

    def rounded(self, v: Array) -> Array:
        return self.wide.convert(self.precision.convert(v, self.wide), self.precision)


def _eliminate(matrix: Array, keep: int) -> list[Scalar]:
    """Leave the Schur complement in the first ``keep`` rows, and return the pivots."""
    pivots = []
    for k in range(len(matrix) - 1, keep - 1, -1):
        pivots.append(matrix[k, k])
        matrix[:k, :k] -= np.outer(matrix[:k, k], matrix[k, :k] / matrix[k, k])
    return pivots
