"""The way of a matrix to a backend: regularised, and if need be scaled and rounded."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import LinearSolver, Pattern
from anycone.backends.refinement.iteration import largest
from anycone.backends.refinement.turning import Places, Turning
from anycone.precision import Array, Index, Precision, Scalar, isfinite, kernel, like, sqrt


class Factor:
    """A backend that factors in the precision ``own``, as seen from the ``working`` one."""

    def __init__(
        self, backend: LinearSolver, pattern: Pattern, working: Precision, own: Precision
    ) -> None:
        self.pattern = pattern
        """The pattern that the backend is given."""
        self._backend, self._working, self._own = backend, working, own
        self._mixed = own != working
        self._values = self._shifted = working.zeros(len(pattern.rows))

    def take(self, values: Array) -> None:
        """Set the entries of K."""
        self._values = values

    def factor(self, delta: Scalar, share: Scalar) -> bool:
        """Factor K + diag(signs·(δ + share·|Kᵢᵢ|)); False if the factor is unusable."""
        if not self._regularise(delta, share):
            return False
        if not self._mixed:
            return self._backend.factor(self._shifted)
        with self._own.active():
            return self._backend.factor(self._own.convert(self._shifted, self._working))

    def _regularise(self, delta: Scalar, share: Scalar) -> bool:
        starts, signs = self.pattern.starts, self.pattern.signs
        return _regularise(starts, signs, self._values, delta, share, self._shifted)

    def solve(self, vectors: Array) -> None:
        """Apply the inverse of the factor to each row, in place."""
        if not self._mixed:
            self._backend.solve(vectors)
            return
        # Residuals of a wide working type would underflow in the factor's narrow one.
        size = largest(vectors)
        if 0 < size < math.inf:
            _rescale(vectors, 1 / size)
            with self._own.active():
                rounded = self._own.convert(vectors, self._working)
                self._backend.solve(rounded)
            vectors[:] = self._working.convert(rounded, self._own)
            _rescale(vectors, size)


class NarrowFactor(Factor):
    """Gives the backend UTKT'U, which loses far less in rounding than K does.

    T turns the blocks of curved cones, and the diagonal U makes the largest entry of each row one.
    The unknowns from ``split`` on are constraints, and then the extra rows of cones.
    """

    def __init__(
        self,
        backend: LinearSolver,
        turning: Turning,
        working: Precision,
        own: Precision,
        split: int,
    ) -> None:
        super().__init__(backend, pattern := turning.pattern, working, own)
        self._turning, self._split = turning, split
        self._columns = pattern.starts, pattern.rows
        self._units, self._floors, self._scratch = working.zeros((3, pattern.order))
        self._given = working.zeros((2, pattern.order))
        self._extra = (pattern.signs > 0) & (np.cumsum(pattern.signs < 0) > 0)
        # The extra rows whose whole equation is in their column of the upper triangle.
        self._whole = np.flatnonzero(self._extra & (np.bincount(pattern.rows) == 1))

    def take(self, values: Array) -> None:
        self._values = self._turning.matrix(values)
        _shrink(*self._columns, self._extra, self._values, self._units, self._floors)
        for first, stop in ((self._split, self.pattern.order), (0, self._split)):
            _enlarge(*self._columns, first, stop, self._values, self._units, self._scratch)

    def _regularise(self, delta: Scalar, share: Scalar) -> bool:
        scaled = (self.pattern.signs, self._values, self._units, self._floors)
        return _regularise_scaled(*self._columns, *scaled, delta, share, self._shifted)

    def solve(self, vectors: Array) -> None:
        self._turning.forward(vectors)
        given = self._given[: len(vectors)]
        given[:] = vectors
        _multiply(vectors, self._units)
        super().solve(vectors)
        _multiply(vectors, self._units)
        _meet_extra_rows(*self._columns, self._whole, self._values, given, vectors)
        self._turning.backward(vectors)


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
def _shrink(
    starts: Index, rows: Index, extra: NDArray[np.bool_], values: Array, units: Array, floors: Array
) -> None:
    """Scale huge diagonal entries down to one, and extra rows until no entry is larger.

    ``floors`` is what remains of δ. A huge diagonal needs none, but an extra row needs it all.
    """
    for j in range(len(extra)):
        last, size = starts[j + 1] - 1, like(units, 1)
        if extra[j]:
            for k in range(starts[j], last):
                size = max(size, abs(values[k]) * units[rows[k]])
        units[j] = 1 / max(size, sqrt(abs(values[last])))
        floors[j] = (size * units[j]) * (size * units[j])


@kernel
def _enlarge(
    starts: Index, rows: Index, first: int, stop: int, values: Array, units: Array, sizes: Array
) -> None:
    """Scale up those of these rows that have only small entries, which δ would swamp."""
    for j in range(len(units)):
        sizes[j] = like(units, 0)
        for k in range(starts[j], starts[j + 1]):
            i = rows[k]
            size = abs(values[k]) * units[i] * units[j]
            if first <= i and j < stop:  # Both ends may grow.
                size = sqrt(size)
            sizes[i], sizes[j] = max(sizes[i], size), max(sizes[j], size)
    for j in range(first, stop):
        if 0 < sizes[j] < 1:
            units[j] /= sizes[j]


@kernel
def _regularise_scaled(
    starts: Index,
    rows: Index,
    signs: NDArray[np.int8],
    values: Array,
    units: Array,
    floors: Array,
    delta: Scalar,
    share: Scalar,
    out: Array,
) -> bool:
    finite = True
    for j in range(len(signs)):
        last = starts[j + 1] - 1
        for k in range(starts[j], last + 1):
            out[k] = values[k] * units[j] * units[rows[k]]
        shift = delta * floors[j] + share * abs(out[last])
        out[last] += shift if signs[j] > 0 else -shift
        finite &= isfinite(shift)
    return finite


@kernel
def _meet_extra_rows(
    starts: Index, rows: Index, extras: Places, values: Array, rhs: Array, x: Array
) -> None:
    """Project x onto each equation that stands for a huge eigenvalue of a large cone.

    The change is as small as the rounding of x, which that eigenvalue would magnify.
    """
    for j in extras:
        last, square = starts[j + 1] - 1, like(values, 0)
        for k in range(starts[j], last):
            square += values[k] * values[k]
        for r in range(len(x) if square > abs(values[last]) else 0):
            left = rhs[r, j]
            for k in range(starts[j], last + 1):
                left -= values[k] * x[r, rows[k]]
            left /= square
            for k in range(starts[j], last):
                x[r, rows[k]] += left * values[k]


@kernel
def _multiply(vectors: Array, units: Array) -> None:
    for r in range(len(vectors)):
        for i in range(len(units)):
            vectors[r, i] *= units[i]


@kernel
def _rescale(vectors: Array, factor: Scalar) -> None:
    for r in range(len(vectors)):
        for i in range(vectors.shape[1]):
            vectors[r, i] *= factor
