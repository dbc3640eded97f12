"""Static regularisation, mixed precision and iterative refinement, around any backend."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import FactorOptions, LinearSolver, Pattern
from anycone.backends.refinement.krylov import Gmres
from anycone.backends.registry import get_backend
from anycone.precision import Array, Index, Precision, Scalar, isfinite, kernel, like
from anycone.precision.errors import InputError

KRYLOV_FROM = 100
"""Slow plain refinement hands over to GMRES only if it misses its tolerance by this factor."""


class LinearSettings(NamedTuple):
    """How linear systems are solved. None leaves the choice to the solver."""

    backend: str | LinearSolver = "auto"
    factor_precision: Precision | None = None
    refinement: str = "auto"
    max_refinement: int = 10
    regularization: Any = None
    ordering: str = "auto"
    threads: int | None = None
    memory_limit: int | None = None

    def factor_options(self) -> FactorOptions:
        """The part that a backend sees."""
        return FactorOptions(self.threads or 1, self.ordering, self.memory_limit)


class Refinement(ABC):
    """Solves Kx = b from an approximate inverse of K and exact residuals.

    Vectors are the rows of 2-D arrays, at most two at once. The first ``split`` entries of a
    residual are held to one tolerance and the rest to another.
    """

    def __init__(self, precision: Precision, size: int, split: int, settings: LinearSettings):
        self.precision, self.split = precision, split
        self.error: Scalar = 0
        """The last solve's largest residual, as a multiple of its tolerance."""
        self._method = settings.refinement
        self._limit = 0 if settings.refinement == "none" else settings.max_refinement
        work = precision.zeros((2, 2, size))
        self._work = ((work[0, :1], work[1, :1]), (work[0], work[1]))
        self._gmres: Gmres | None = None

    @abstractmethod
    def precondition(self, vectors: Array) -> None:
        """Apply the approximate inverse to each row, in place."""

    @abstractmethod
    def residual(self, rhs: Array, x: Array, out: Array) -> None:
        """Write b - Kx for each row."""

    def observe(self, x: Array, residual: Array, tolerance: tuple[Scalar, Scalar]) -> None:
        """Called with an unrefined solution that misses its tolerance."""
        return None

    def solve(self, rhs: Array, out: Array, tolerance: tuple[Scalar, Scalar]) -> bool:
        """Write the solutions to ``out``, refined to ``tolerance``; False if not finite."""
        residual = self._work[len(rhs) - 1][0]
        out[:] = rhs
        self.precondition(out)
        self.residual(rhs, out, residual)
        self.error = _largest(residual, self.split, tolerance[0], tolerance[1])
        if 1 < self.error < math.inf:
            self.observe(out, residual, tolerance)
            self.error = self._refine(rhs, out, tolerance)
        return self.error < math.inf

    def _refine(self, rhs: Array, out: Array, tolerance: tuple[Scalar, Scalar]) -> Scalar:
        """Improve ``out`` for as long as each pass gains a factor of five; returns its error."""
        (residual, candidate), error = self._work[len(rhs) - 1], self.error
        krylov, budget = self._method == "gmres", self._limit
        while 1 < error < math.inf and budget > 0:
            candidate[:] = residual
            if krylov:
                steps = max([self._krylov(row, tolerance) for row in candidate])
            else:
                self.precondition(candidate)
                steps = 1
            budget -= max(steps, 1)
            _add(out, candidate)
            self.residual(rhs, candidate, residual)
            previous, error = error, _largest(residual, self.split, *tolerance)
            if error < previous:
                out[:] = candidate
            if not 5 * error < previous:
                if krylov or self._method != "auto" or min(error, previous) < KRYLOV_FROM:
                    error = min(previous, error)
                    break
                krylov = True
                if not error < previous:
                    error = previous
                    self.residual(rhs, out, residual)
        return error

    def _krylov(self, vector: Array, tolerance: tuple[Scalar, Scalar]) -> int:
        if self._gmres is None:
            self._gmres = Gmres(self.precision, len(vector), self.split, min(self._limit, 50))
        return self._gmres.correct(vector, tolerance, self.precondition, self.residual)


class RefinedSolver(Refinement):
    """Factors K + δ·diag(signs) on a backend, and refines against K itself.

    A large δ biases the solution and a small one makes the factor unstable. Unless the user
    fixes it, δ starts a little under √eps of the factor's precision and moves to balance the two.
    """

    def __init__(
        self, pattern: Pattern, precision: Precision, settings: LinearSettings, split: int = 0
    ) -> None:
        super().__init__(precision, pattern.order, split, settings)
        wanted, options = settings.factor_precision or precision, settings.factor_options()
        self.backend = get_backend(settings.backend, pattern, wanted, options)
        self.factor_precision = self.backend.factor_precision(wanted)
        if settings.factor_precision not in (None, self.factor_precision):
            raise InputError(f"backend {self.backend.name} cannot factor in {wanted}")
        self.backend.analyse(pattern, self.factor_precision, options)
        self._pattern = pattern
        self._mixed = self.factor_precision != precision
        self._values = self._shifted = precision.zeros(len(pattern.rows))
        self._fixed = settings.regularization
        coarser = min(precision, self.factor_precision, key=lambda p: p.bits)
        self._least, self._usual, self._most = (
            precision.scalar(coarser.eps_power(k, 16)) for k in (14, 9, 5)
        )
        self._ulps, self._growth = 4 * precision.eps, precision.scalar(coarser.eps) / self._usual
        self.reset()

    def reset(self) -> None:
        """Forget what earlier matrices taught about δ."""
        fixed = self._fixed
        self.regularization = self._usual if fixed is None else self.precision.scalar(fixed)
        self._next = self.regularization

    def factor(self, values: Array) -> bool:
        """Factor the matrix with these entries, which must stay unchanged while it is in use."""
        self._values, self.regularization = values, self._next
        while True:
            shifted, pattern, delta = self._shifted, self._pattern, self.regularization
            # Beside a huge diagonal entry δ is rounded away, so a raised δ brings a relative shift.
            share = self._growth * delta if delta > self._usual else self._ulps
            if not _regularise(pattern.starts, pattern.signs, values, delta, share, shifted):
                return False
            if self._mixed:
                with self.factor_precision.active():
                    done = self.backend.factor(
                        self.factor_precision.convert(shifted, self.precision)
                    )
            else:
                done = self.backend.factor(shifted)
            if done or not self.stiffen():
                return done
            self.regularization = self._next

    def stiffen(self) -> bool:
        """Raise δ for the next factorisation; False if it is already as large as is useful."""
        if self._next >= self._most:
            return False
        self._next = max(100 * max(self._next, self.regularization), self._least)
        return True

    def precondition(self, vectors: Array) -> None:
        if not self._mixed:
            self.backend.solve(vectors)
            return
        # Residuals of a wide working type would underflow in the factor's narrow one.
        size = _largest(vectors, 0, self._usual, self._usual) * self._usual
        if 0 < size < math.inf:
            _rescale(vectors, 1 / size)
            with self.factor_precision.active():
                rounded = self.factor_precision.convert(vectors, self.precision)
                self.backend.solve(rounded)
            vectors[:] = self.precision.convert(rounded, self.factor_precision)
            _rescale(vectors, size)

    def residual(self, rhs: Array, x: Array, out: Array) -> None:
        _residual(self._pattern.starts, self._pattern.rows, self._values, rhs, x, out)

    def observe(self, x: Array, residual: Array, tolerance: tuple[Scalar, Scalar]) -> None:
        if self._fixed is not None:
            return
        delta = self.regularization
        bias, noise = _sources(self._pattern.signs, delta, x, residual, self.split, *tolerance)
        if noise > 10 * bias:
            self._next = min(10 * delta, max(delta, self._usual))
        elif bias > 100 * noise and self._next <= delta:
            self._next = max(delta / 10, self._least)


@kernel
def _regularise(
    starts: Index, signs: NDArray[np.int8], values: Array, delta: Scalar, share: Scalar, out: Array
) -> bool:
    """out = K + diag(signs·(δ + share·|Kᵢᵢ|)); False if the diagonal is not finite."""
    for k in range(len(values)):
        out[k] = values[k]
    finite = True
    for j in range(len(signs)):
        k = starts[j + 1] - 1
        shift = delta + share * abs(values[k])
        out[k] += shift if signs[j] > 0 else -shift
        finite &= isfinite(shift)
    return finite


@kernel
def _residual(starts: Index, rows: Index, values: Array, rhs: Array, x: Array, out: Array) -> None:
    for r in range(len(rhs)):
        given, solution, result = rhs[r], x[r], out[r]
        for j in range(len(given)):
            last = starts[j + 1] - 1
            entry = solution[j]
            total = given[j] - values[last] * entry
            for k in range(starts[j], last):
                i = rows[k]
                total -= values[k] * solution[i]
                result[i] -= values[k] * entry
            result[j] = total


@kernel
def _largest(vectors: Array, split: int, top: Scalar, bottom: Scalar) -> Scalar:
    """The largest entry over its tolerance; infinite if one is not finite."""
    first = second = total = like(top, 0)
    for r in range(len(vectors)):
        for i in range(split):
            first = max(first, abs(vectors[r, i]))
            total += vectors[r, i]
        for i in range(split, vectors.shape[1]):
            second = max(second, abs(vectors[r, i]))
            total += vectors[r, i]
    return max(first / top, second / bottom) if isfinite(total) else like(top, math.inf)


@kernel
def _sources(
    signs: NDArray[np.int8],
    delta: Scalar,
    x: Array,
    residual: Array,
    split: int,
    top: Scalar,
    bottom: Scalar,
) -> tuple[Scalar, Scalar]:
    """The parts of an unrefined residual that δ causes, and that rounding causes."""
    bias = noise = like(delta, 0)
    first, second = 1 / top, 1 / bottom
    for r in range(len(x)):
        for i in range(len(signs)):
            weight = first if i < split else second
            caused = delta * x[r, i] if signs[i] > 0 else -delta * x[r, i]
            bias = max(bias, weight * abs(caused))
            noise = max(noise, weight * abs(residual[r, i] - caused))
    return bias, noise


@kernel
def _add(vectors: Array, out: Array) -> None:
    for r in range(len(out)):
        for i in range(out.shape[1]):
            out[r, i] += vectors[r, i]


@kernel
def _rescale(vectors: Array, factor: Scalar) -> None:
    for r in range(len(vectors)):
        for i in range(vectors.shape[1]):
            vectors[r, i] *= factor
