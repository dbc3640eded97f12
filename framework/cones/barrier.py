"""``BarrierCone``: a new cone from its barrier, in plain Python."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from anycone.cones.base import BlockPattern, Cone, ConeBatch
from anycone.precision import Array, Precision, Scalar, get_precision, isfinite, like, sqrt
from anycone.precision.dense import potrf, trsm
from anycone.precision.errors import InputError

MAX_NEWTON_STEPS = 200


class BarrierCone(Cone):
    """A proper cone K with a logarithmically homogeneous self-concordant barrier f.

    A subclass sets ``dim`` and ``degree`` and writes the six methods below. Everything about the
    conjugate f* is computed from them. Points are NumPy arrays of ``gmpy2.mpfr``, at three times
    the working precision since ∇²f is very ill-conditioned near a solution. So use arithmetic,
    ints, and ``sqrt``, ``exp`` and ``log`` from ``anycone.precision``, never those of ``math``.
    """

    @property
    @abstractmethod
    def degree(self) -> int:
        """ν, for which f(t·s) = f(s) - ν·log t."""

    @abstractmethod
    def interior_point(self) -> Any:
        """Any point inside K, as a sequence of numbers."""

    @abstractmethod
    def contains(self, s: Array) -> bool:
        """Whether s is strictly inside K."""

    @abstractmethod
    def dual_contains(self, z: Array) -> bool:
        """Whether z is strictly inside the dual cone K*."""

    @abstractmethod
    def barrier(self, s: Array) -> Scalar:
        """f(s), for s inside K."""

    @abstractmethod
    def gradient(self, s: Array) -> Any:
        """∇f(s), as a sequence."""

    @abstractmethod
    def hessian(self, s: Array) -> Any:
        """∇²f(s), as an array or nested lists."""

    @classmethod
    def batch(cls, cones: Sequence[BarrierCone], precision: Precision) -> ConeBatch:
        return BarrierBatch(cones, precision)


class _Scaling(NamedTuple):
    """s̃ = -∇f*(z), ∇²f(s̃) and its inverse ∇²f*(z), and H."""

    shadow: Array
    hessian: Array
    inverse: Array
    H: Array


class BarrierBatch(ConeBatch):
    """Dense blocks with BFGS scaling, computed one cone at a time in a wider precision."""

    symmetric = False

    def __init__(self, cones: Sequence[BarrierCone], precision: Precision) -> None:
        self._precision, self._wide = precision, get_precision(f"mpfr:{3 * precision.bits}")
        self._eps = self._wide.scalar(precision.eps)
        self._members: list[tuple[BarrierCone, slice]] = []
        self._scalings: list[_Scaling] = []
        self.dim, self.degree = 0, sum([cone.degree for cone in cones])
        for cone in cones:
            self._members.append((cone, slice(self.dim, self.dim + cone.dim)))
            self.dim += cone.dim
        with self._wide.active():
            self._last = [self._central_point(cone) for cone in cones]
            self._centre = self._narrow(self._last)

    def unit(self, s: Array, z: Array) -> None:
        s[:] = z[:] = self._centre

    def pattern(self) -> BlockPattern:
        blocks = [np.add(np.triu_indices(cone.dim), rows.start) for cone, rows in self._members]
        rows, columns = np.concatenate(blocks, axis=1).astype(np.uint32)
        return BlockPattern(rows, columns, np.zeros(0, np.int8))

    def scale(self, s: Array, z: Array, mu: Scalar, dual: bool) -> bool:
        with self._wide.active():
            self._scalings = []
            for k, (cone, sk, zk) in enumerate(self._split(s, z)):
                shadow = self._shadow(k, sk, zk)
                hessian = None if shadow is None else _evaluate(cone.hessian, shadow)
                inverse = None if hessian is None else _invert(hessian)
                if shadow is None or hessian is None or inverse is None:
                    return False
                if dual:
                    H = inverse * self._wide.scalar(mu)
                else:
                    local = sk @ zk / cone.degree
                    H = _bfgs(inverse * local, sk, zk)
                    delta_s = sk - shadow * local
                    delta_z = zk + _evaluate(cone.gradient, sk) * local
                    if delta_s @ delta_z > self._eps * local:
                        H = _bfgs(H, delta_s, delta_z)
                self._scalings.append(_Scaling(shadow, hessian, inverse, H))
            return True

    def fill(self, values: Array) -> None:
        with self._wide.active():
            values[:] = self._narrow([-H[np.triu_indices(len(H))] for *_, H in self._scalings])

    def slack_step(self, dz: Array, offset: Array, ds: Array) -> None:
        with self._wide.active():
            parts = zip(self._scalings, self._split(dz, offset), strict=True)
            ds[:] = self._narrow([-shift - scaling.H @ step for scaling, (_, step, shift) in parts])

    def corrector(
        self, s: Array, z: Array, ds: Array, dz: Array, target: Scalar, weight: Scalar, out: Array
    ) -> None:
        """Uses ∇³f*[Δz, ∇²f·Δs] = ∇²f*·∇³f[∇²f*·Δz, Δs], and a difference of Hessians for ∇³f."""
        with self._wide.active():
            target, weight = self._wide.scalar(target), self._wide.scalar(weight)
            parts = []
            for (shadow, hessian, inverse, _), (cone, sk, dsk, dzk) in zip(
                self._scalings, self._split(s, ds, dz), strict=True
            ):
                parts.append(sk - shadow * target)
                direction = inverse @ dzk
                if 0 < direction @ dzk < math.inf:
                    step = self._eps / sqrt(direction @ dzk)
                    change = _evaluate(cone.hessian, shadow + direction * step) - hessian
                    parts[-1] -= inverse @ (change @ dsk) * (weight / step / 2)
            out[:] = self._narrow(parts)

    def step_length(self, s: Array, z: Array, ds: Array, dz: Array, limit: Scalar) -> Scalar:
        with self._wide.active():
            step, tolerance = self._wide.scalar(limit), sqrt(self._eps)
            for cone, sk, zk, dsk, dzk in self._split(s, z, ds, dz):
                step = _bisect(cone.contains, sk, dsk, step, tolerance)
                step = _bisect(cone.dual_contains, zk, dzk, step, tolerance)
        return self._precision.scalar(step)

    def barrier(self, s: Array, z: Array, ds: Array, dz: Array, alpha: Scalar) -> Scalar:
        with self._wide.active():
            alpha, total = self._wide.scalar(alpha), self._wide.scalar(0)
            for k, (cone, sk, zk, dsk, dzk) in enumerate(self._split(s, z, ds, dz)):
                sk, zk = sk + dsk * alpha, zk + dzk * alpha
                shadow = self._shadow(k, sk, zk)
                if shadow is None:
                    return self._precision.scalar(math.inf)
                total += cone.barrier(sk) - cone.barrier(shadow) + (cone.degree - shadow @ zk)
        return self._precision.scalar(total)

    def _split(self, *vectors: Array) -> list[tuple[Any, ...]]:
        """Each cone with its part of each vector, widened."""
        wide = [self._wide.convert(vector, self._precision) for vector in vectors]
        return [(cone, *[vector[rows] for vector in wide]) for cone, rows in self._members]

    def _narrow(self, parts: list[Array]) -> Array:
        return self._precision.convert(np.concatenate(parts), self._wide)

    def _shadow(self, k: int, s: Array, z: Array) -> Array | None:
        """-∇f*(z) of cone k, which minimises z'v + f(v); None if (s, z) is outside the cones."""
        cone = self._members[k][0]
        if not (_inside(cone.contains, s) and _inside(cone.dual_contains, z) and s @ z > 0):
            return None
        starts = [v * (cone.degree / (v @ z)) for v in (s, self._last[k]) if v @ z > 0]
        shadow = _minimise(cone, min(starts, key=cone.barrier), z, 0, self._eps)
        if shadow is not None:
            self._last[k] = shadow
        return shadow

    def _central_point(self, cone: BarrierCone) -> Array:
        """The point with s = -∇f(s), after a check of what the oracles return."""
        name, start = type(cone).__name__, self._wide.array(list(cone.interior_point()))
        if len(start) != cone.dim or not cone.contains(start):
            raise InputError(f"{name}.interior_point() must give {cone.dim} numbers inside it")
        for oracle, shape in (("gradient", (cone.dim,)), ("hessian", (cone.dim, cone.dim))):
            if (given := _evaluate(getattr(cone, oracle), start).shape) != shape:
                raise InputError(f"{name}.{oracle}() gave the shape {given}, not {shape}")
        implied = -(_evaluate(cone.gradient, start) @ start)
        if not abs(implied - cone.degree) * 1000 < 1:
            raise InputError(f"{name}.degree is {cone.degree}, but -s'∇f(s) is {implied:.6g}")
        start = start * sqrt(cone.degree / (start @ start))
        centre = _minimise(cone, start, start * 0, 1, self._eps)
        if centre is None:
            raise InputError(
                f"Newton's method fails on {name}: its barrier, gradient and Hessian must agree, "
                "in full precision. anycone.cones.conformance.check_cone tests them"
            )
        return centre


def _evaluate(oracle: Callable[[Array], Any], s: Array) -> Array:
    return np.array(oracle(s), dtype=object) * like(s, 1)


def _inside(contains: Callable[[Array], bool], v: Array) -> bool:
    return all(map(isfinite, v)) and bool(contains(v))


def _invert(matrix: Array) -> Array | None:
    """The inverse of a symmetric matrix; None unless it is positive definite."""
    n, factor = len(matrix), matrix.flatten()
    if not potrf(n, factor, n):
        return None
    inverse = np.eye(n, dtype=object).ravel() * like(matrix, 1)
    for transposed in (False, True):
        trsm(False, transposed, False, n, n, factor, n, inverse, n)
    return inverse.reshape(n, n)


def _bfgs(H: Array, s: Array, z: Array) -> Array:
    """The BFGS update of H that maps z to s."""
    image = H @ z
    return H + np.outer(s, s / (s @ z)) - np.outer(image, image / (image @ z))


def _minimise(
    cone: BarrierCone, v: Array, linear: Array, curvature: int, eps: Scalar
) -> Array | None:
    """The minimiser of f(v) + linear'v + ½·curvature·‖v‖², by damped Newton steps from v."""

    def objective(point: Array) -> Scalar:
        return cone.barrier(point) + linear @ point + curvature * (point @ point) / 2

    for _ in range(MAX_NEWTON_STEPS):
        inverse = _invert(_evaluate(cone.hessian, v) + curvature * np.eye(len(v), dtype=object))
        if inverse is None:
            return None
        slope = _evaluate(cone.gradient, v) + linear + v * curvature
        step = inverse @ slope
        decrement = sqrt(abs(step @ slope))
        # Self-concordance makes 1/(1 + decrement) a safe length; longer ones must earn it.
        length, safe = like(v, 1), 1 / (1 + decrement)
        while 4 * decrement > 1 and length > safe:
            trial = v - step * length
            if cone.contains(trial) and objective(trial) < objective(v) - length * decrement / 8:
                break
            length = max(length / 2, safe)
        v = v - step * length
        if not _inside(cone.contains, v):
            return None
        if 16 * decrement * decrement < eps:
            return v
    return None


def _bisect(
    contains: Callable[[Array], bool], v: Array, dv: Array, limit: Scalar, tolerance: Scalar
) -> Scalar:
    """The largest step up to ``limit`` that stays inside, to a relative ``tolerance``."""
    if _inside(contains, v + dv * limit):
        return limit
    inside, outside = like(limit, 0), limit
    if not (_inside(contains, v) and all(map(isfinite, dv))):
        return inside
    while outside - inside > tolerance * outside:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if contains(v + dv * middle) else (inside, middle)
    return inside * (1 - tolerance)
