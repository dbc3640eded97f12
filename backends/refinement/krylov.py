"""Flexible GMRES, for when plain refinement converges slowly."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from anycone.precision import Array, Precision, Scalar, kernel, like, sqrt


class Arnoldi(NamedTuple):
    """An orthonormal basis of weighted residuals, and the QR factors of its Hessenberg matrix."""

    basis: Array
    directions: Array
    triangle: Array
    rotations: Array
    projected: Array


class Gmres:
    """Minimises ‖W(r - Kd)‖₂ over a preconditioned Krylov space of at most ``steps`` vectors.

    W has one weight for the first ``split`` entries and one for the rest.
    """

    def __init__(self, precision: Precision, size: int, split: int, steps: int) -> None:
        self._split, self._steps = split, steps
        self._zero = precision.zeros((1, size))
        self._space = Arnoldi(
            precision.zeros((steps + 1, size)),
            precision.zeros((steps + 1, size)),
            precision.zeros((steps, steps + 1)),
            precision.zeros((steps, 2)),
            precision.zeros(steps + 1),
        )

    def correct(
        self,
        vector: Array,
        tolerance: tuple[Scalar, Scalar],
        precondition: Callable[[Array], None],
        residual: Callable[[Array, Array, Array], None],
    ) -> int:
        """Overwrite the residual ``vector`` with its correction; returns the steps taken."""
        space = self._space
        space.basis[0] = vector
        error = first = _extend(space, 0, self._split, *tolerance)
        steps = 0
        while error > 1 and steps < self._steps:
            direction = space.directions[steps : steps + 1]
            precondition(direction)
            steps += 1
            residual(self._zero, direction, space.basis[steps : steps + 1])
            error = _extend(space, steps, self._split, *tolerance)
            if steps >= 4 and not error * 2 ** (steps // 2 - 1) < first:
                break
        _combine(space, steps, vector)
        return steps


@kernel
def _extend(space: Arnoldi, j: int, split: int, top: Scalar, bottom: Scalar) -> Scalar:
    """Orthonormalise row j of the basis, which holds -K·(direction j-1); returns the residual."""
    basis, directions, triangle, rotations, projected = space
    new, size = basis[j], basis.shape[1]
    for i in range(size):
        new[i] /= top if i < split else bottom
    for k in range(j):
        along = like(top, 0)
        for i in range(size):
            along += basis[k, i] * new[i]
        for i in range(size):
            new[i] -= along * basis[k, i]
        triangle[j - 1, k] = along
    norm = like(top, 0)
    for i in range(size):
        norm += new[i] * new[i]
    norm = sqrt(norm)
    for i in range(size if norm > 0 else 0):
        new[i] /= norm
        directions[j, i] = new[i] * (top if i < split else bottom)
    if j == 0:
        projected[0] = norm
        return norm
    column = triangle[j - 1]
    for k in range(j - 1):
        c, s = rotations[k, 0], rotations[k, 1]
        column[k], column[k + 1] = (
            c * column[k] + s * column[k + 1],
            c * column[k + 1] - s * column[k],
        )
    length = sqrt(column[j - 1] * column[j - 1] + norm * norm)
    c, s = column[j - 1] / length, norm / length
    rotations[j - 1, 0], rotations[j - 1, 1], column[j - 1] = c, s, length
    projected[j - 1], projected[j] = c * projected[j - 1], -s * projected[j - 1]
    return abs(projected[j])


@kernel
def _combine(space: Arnoldi, steps: int, out: Array) -> None:
    _, directions, triangle, _, projected = space
    for i in range(len(out)):
        out[i] = like(projected, 0)
    for j in range(steps - 1, -1, -1):
        weight = projected[j] / triangle[j, j]
        for k in range(j):
            projected[k] -= weight * triangle[j, k]
        for i in range(len(out)):
            out[i] -= weight * directions[j, i]
