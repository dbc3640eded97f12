"""Flexible GMRES, for when plain refinement converges slowly."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from anycone.precision import Array, Precision, Scalar, epsilon, kernel, like, sqrt
from anycone.precision.dense.vectors import axpy, dot

Tolerance = tuple[Scalar, Scalar]

ROOM = 10
"""A space that is full gives up its last vectors, so that every solve can add this many."""


class Space(NamedTuple):
    """WKD = QR, for the ``directions`` D, the orthonormal ``basis`` Q and the ``triangle`` R.

    All three are stored by columns. The weighted residual is Q·``along`` + ``left``.
    """

    directions: Array
    basis: Array
    triangle: Array
    along: Array
    left: Array


class Gmres:
    """Minimises ‖W(r - Kd)‖₂ over a space of at most ``capacity`` preconditioned vectors.

    W has one weight for the first ``split`` entries and one for the rest. The space serves every
    right-hand side until ``clear`` is called, which must be when K changes.
    """

    def __init__(self, precision: Precision, size: int, split: int, capacity: int) -> None:
        self._split, self._capacity, self._count = split, capacity, 0
        self._zero, self._weight = precision.zeros((1, size)), precision.scalar(0)
        vectors = precision.zeros((2, capacity, size))
        triangle, along = precision.zeros((capacity, capacity)), precision.zeros(capacity)
        self._space = Space(vectors[0], vectors[1], triangle, along, precision.zeros(size))

    def clear(self) -> None:
        """Empty the space."""
        self._count = 0

    def correct(
        self,
        vector: Array,
        tolerance: Tolerance,
        precondition: Callable[[Array], None],
        residual: Callable[[Array, Array, Array], None],
        limit: int,
        bearable: Scalar,
    ) -> int:
        """Overwrite the residual ``vector`` with its correction; returns the steps taken.

        Slow progress ends it, but not while the error is over ``bearable`` times the tolerance.
        """
        space, split, weight = self._space, self._split, tolerance[0] / tolerance[1]
        count = min(self._count, max(self._capacity - ROOM, 0)) if weight == self._weight else 0
        space.left[:] = vector
        error = first = _start(space, count, split, weight) / tolerance[0]
        steps, stuck = 0, False
        while error > 1 and count < self._capacity and steps < limit:
            direction = space.directions[count : count + 1]
            # A residual that has hardly moved would give the same direction again.
            _unweigh(space.basis[count - 1] if stuck else space.left, split, weight, direction[0])
            precondition(direction)
            residual(self._zero, direction, space.basis[count : count + 1])
            previous, error = error, _extend(space, count, split, weight) / tolerance[0]
            steps += 1
            if not error < 2 * previous:
                break
            count, stuck = count + 1, 10 * error > 9 * previous
            if steps >= 4 and error < bearable and not error * 2 ** (steps // 2 - 1) < first:
                break
        self._count, self._weight = count, weight
        _combine(space, count, vector)
        return steps


@kernel
def _unweigh(vector: Array, split: int, weight: Scalar, out: Array) -> None:
    inverse = 1 / weight
    for i in range(len(vector)):
        out[i] = vector[i] if i < split else vector[i] * inverse


@kernel
def _remove(basis: Array, first: int, stop: int, vector: Array, along: Array) -> Scalar:
    """Move the parts along these basis vectors from ``vector`` to ``along``; returns its norm."""
    size = len(vector)
    for k in range(first, stop):
        part = dot(size, basis[k], 0, 1, vector, 0, 1)
        axpy(size, -part, basis[k], 0, vector, 0)
        along[k] += part
    return sqrt(dot(size, vector, 0, 1, vector, 0, 1))


@kernel
def _start(space: Space, count: int, split: int, weight: Scalar) -> Scalar:
    _, basis, _, along, left = space
    for i in range(split, len(left)):
        left[i] *= weight
    for k in range(len(along)):
        along[k] = like(weight, 0)
    return _remove(basis, 0, count, left, along)


@kernel
def _extend(space: Space, j: int, split: int, weight: Scalar) -> Scalar:
    """Orthonormalise vector j of the basis, which holds -K·(direction j); returns the residual."""
    _, basis, triangle, along, left = space
    new, column = basis[j], triangle[j]
    for i in range(split, len(new)):
        new[i] *= weight
    for k in range(j):
        column[k] = like(weight, 0)
    before = _remove(basis, 0, 0, new, column)
    norm = _remove(basis, 0, j, new, column)
    if norm < before * sqrt(epsilon(weight)):  # Half the digits have cancelled.
        norm = _remove(basis, 0, j, new, column)
    if not norm > 100 * before * epsilon(weight):  # The direction is nothing new.
        return like(weight, math.nan)
    column[j], inverse = norm, 1 / norm
    for i in range(len(new)):
        new[i] *= inverse
    return _remove(basis, j, j + 1, left, along)


@kernel
def _combine(space: Space, count: int, out: Array) -> None:
    directions, _, triangle, along, _ = space
    for i in range(len(out)):
        out[i] = like(along, 0)
    for j in range(count - 1, -1, -1):
        weight = -along[j] / triangle[j, j]
        axpy(j, weight, triangle[j], 0, along, 0)
        axpy(len(out), weight, directions[j], 0, out, 0)
