"""Static regularisation, mixed precision and iterative refinement, around any backend."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import Pattern
from anycone.backends.refinement.iteration import Outcome, Refinement, Tolerance, largest
from anycone.backends.refinement.settings import LinearSettings, following_eps
from anycone.backends.registry import get_backend
from anycone.precision import Array, Index, Precision, Scalar, isfinite, kernel, like
from anycone.precision.errors import InputError

MISSED = 10
"""A solve has missed its tolerance when its error is this many times larger."""


class RefinedSolver(Refinement):
    """Factors K + δ·diag(signs) on a backend, and refines against K itself.

    A large δ biases the solution and a small one makes the factor unstable. Unless the user
    fixes it, δ starts a little under √eps of the factor's precision and moves to balance the two.
    Under ``refinement="paper"`` it is the reference implementation's, and never moves.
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
        self._proportional = None
        if self._method == "paper":
            self._ulps = self._growth = self._most = precision.scalar(0)
            if self._fixed is None:
                self._fixed = following_eps(coarser, 1e-8, 1, 2)
                self._proportional = precision.scalar(coarser.eps_power(2, 1))
        self.reset()

    def reset(self) -> None:
        """Forget what earlier matrices taught about δ."""
        fixed = self._fixed
        self.regularization = self._usual if fixed is None else self.precision.scalar(fixed)
        self._next = self.regularization
        self._missed = [False] * 3

    @property
    def limited(self) -> bool:
        """Whether the factor, and not the working precision, is what holds the solves back.

        It is narrower than the working precision, and two of the last three factorisations were
        refused or led to a solve that missed its tolerance.
        """
        return self.factor_precision.bits < self.precision.bits and sum(self._missed) > 1

    def record(self, outcome: Outcome) -> None:
        super().record(outcome)
        self._missed[-1] |= not outcome.error < MISSED

    def factor(self, values: Array) -> bool:
        """Factor the matrix with these entries, which must stay unchanged while it is in use."""
        self._values, self.regularization = values, self._next
        self._missed = [*self._missed[1:], False]
        if self._proportional is not None:
            diagonal = values.take(self._pattern.starts[1:] - 1)
            self.regularization += self._proportional * largest(diagonal[None])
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
                self._missed[-1] = not done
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
        size = largest(vectors)
        if 0 < size < math.inf:
            _rescale(vectors, 1 / size)
            with self.factor_precision.active():
                rounded = self.factor_precision.convert(vectors, self.precision)
                self.backend.solve(rounded)
            vectors[:] = self.precision.convert(rounded, self.factor_precision)
            _rescale(vectors, size)

    def residual(self, rhs: Array, x: Array, out: Array) -> None:
        _residual(self._pattern.starts, self._pattern.rows, self._values, rhs, x, out)

    def observe(self, x: Array, residual: Array, tolerance: Tolerance) -> None:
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
def _rescale(vectors: Array, factor: Scalar) -> None:
    for r in range(len(vectors)):
        for i in range(vectors.shape[1]):
            vectors[r, i] *= factor
