"""Just enough modelling to state the built families: a linear expression is a sparse matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from anycone.cones.linear import NonnegativeCone, ZeroCone
from anycone.cones.second_order import SecondOrderCone
from anycone.precision.errors import InputError, TooLargeError
from anycone.problem import Problem

Floats = NDArray[np.float64]
Affine = tuple[Any, Any]
"""(M, c), standing for Mx + c."""

MAX_SIZE = 1_000_000
"""The largest size that a generator accepts."""


def generator(size: int, seed: int) -> np.random.Generator:
    """The random stream for a generated problem, once its size and seed are known to be valid."""
    for name, value, least in (("size", size, 1), ("seed", seed, 0)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{name} must be an integer of at least {least}, not {value!r}")
    if size > MAX_SIZE:
        raise TooLargeError(f"size {size:,} is past the generators' limit of {MAX_SIZE:,}")
    return np.random.default_rng(seed)


def scaled(weights: Any, expression: Any) -> Any:
    """Each row of ``expression`` times its weight."""
    return sp.diags_array(np.asarray(weights, dtype=float)) @ expression


class Model:
    """Collects constraints on ``variables``, the row blocks of the identity with these sizes."""

    def __init__(self, *sizes: int) -> None:
        self.n = sum(sizes)
        starts = np.cumsum([0, *sizes])
        self.variables = [
            sp.eye_array(size, self.n, k=start, format="csr") if size else sp.csr_array((0, self.n))
            for size, start in zip(sizes, starts, strict=False)
        ]
        self._equal: list[Affine] = []
        self._below: list[Affine] = []
        self._conic: list[Affine] = []
        self._cones: list[SecondOrderCone] = []

    def equal(self, expression: Any, value: Any) -> None:
        """expression = value."""
        self.between(value, expression, value)

    def between(self, lower: Any, expression: Any, upper: Any) -> None:
        """lower ≤ expression ≤ upper. Infinite sides are left out; equal sides are an equality."""
        rows = sp.csr_array(expression)
        lower, upper = (np.broadcast_to(side, rows.shape[:1]) for side in (lower, upper))
        fixed = lower == upper
        self._equal.append((rows[fixed], upper[fixed]))
        for sign, side in ((1, upper), (-1, lower)):
            kept = np.isfinite(side) & ~fixed
            self._below.append((sign * rows[kept], sign * side[kept]))

    def norm_bounds(self, bound: Affine, *entries: Affine) -> None:
        """For each row k, ‖(entries[0][k], entries[1][k], ...)‖₂ ≤ bound[k]."""
        parts, count = (bound, *entries), bound[0].shape[0]
        by_cone = np.arange(len(parts) * count).reshape(len(parts), count).T.ravel()
        rows = sp.csr_array(sp.vstack([matrix for matrix, _ in parts]))
        constants = np.concatenate([np.broadcast_to(c, count) for _, c in parts])
        self._conic.append((-rows[by_cone], constants[by_cone]))
        self._cones += [SecondOrderCone(len(parts))] * count

    def minimise(self, P: Any, q: Any, constant: float = 0, name: str = "") -> Problem:
        """The problem of minimising ½x'Px + q'x + constant under the constraints so far."""
        blocks = self._equal + self._below + self._conic
        A, upper = sp.csc_array(sp.vstack([rows for rows, _ in blocks])), sp.triu(P, format="csc")
        for matrix in (A, upper):
            matrix.eliminate_zeros()
        linear = [
            ZeroCone(sum(len(side) for _, side in self._equal)),
            NonnegativeCone(sum(len(side) for _, side in self._below)),
        ]
        cones = [cone for cone in linear if cone.dim] + self._cones
        b = np.concatenate([side for _, side in blocks]).astype(float)
        return Problem(upper, q, A, b, cones, constant=constant, name=name)
