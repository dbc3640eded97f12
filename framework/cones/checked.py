"""The border between the solver and a batch of cones that a user wrote."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np

from anycone.cones.base import BlockPattern, ConeBatch
from anycone.precision import Array, Precision, Scalar
from anycone.precision.errors import InputError

_TRAITS = ("symmetric", "secant", "correctors", "slack_from_residual")
"""Not ``orthant``: a method could then step round the very code that the user wrote."""


class CheckedBatch(ConeBatch):
    """Hands each call to ``batch``, and converts or refuses what comes back."""

    def __init__(self, batch: Any, dim: int, precision: Precision) -> None:
        self._batch, self._precision = batch, precision
        if not isinstance(batch, ConeBatch):
            raise InputError(f"a cone's batch() must return a ConeBatch, not {batch!r:.60}")
        found, degree = getattr(batch, "dim", None), getattr(batch, "degree", None)
        if not (isinstance(found, Integral) and found == dim):
            raise self._error("dim", f"be {dim}, the number of its cones' rows", found)
        if not (isinstance(degree, Real) and float(degree) >= 0 and float(degree).is_integer()):
            raise self._error("degree", "be a nonnegative integer", degree)
        self.dim, self.degree = dim, int(float(degree))
        for name in _TRAITS:
            setattr(self, name, getattr(batch, name))
        self._pattern = self._checked(batch.pattern())

    def unit(self, s: Array, z: Array) -> None:
        self._written("unit", s, z)

    def margin(self, v: Array) -> Scalar:
        return self._number("margin", v)

    def positive_margins(self, v: Array) -> Scalar:
        return self._number("positive_margins", v)

    def pattern(self) -> BlockPattern:
        return self._pattern

    def scale(self, s: Array, z: Array, mu: Scalar, dual: bool) -> bool:
        done = self._batch.scale(s, z, mu, dual)
        if not isinstance(done, int | np.bool_):
            raise self._error("scale()", "return True or False", done)
        return bool(done)

    def fill(self, values: Array) -> None:
        self._written("fill", values)

    def slack_step(self, dz: Array, offset: Array, ds: Array) -> None:
        self._written("slack_step", dz, offset, ds)

    def corrector(
        self, s: Array, z: Array, ds: Array, dz: Array, target: Scalar, weight: Scalar, out: Array
    ) -> None:
        self._written("corrector", s, z, ds, dz, target, weight, out)
        self.dual_offset = self._batch.dual_offset

    def step_length(self, s: Array, z: Array, ds: Array, dz: Array, limit: Scalar) -> Scalar:
        return min(self._number("step_length", s, z, ds, dz, limit), limit)

    def barrier(self, s: Array, z: Array, ds: Array, dz: Array, alpha: Scalar) -> Scalar:
        return self._number("barrier", s, z, ds, dz, alpha)

    def _number(self, name: str, *arguments: Any) -> Scalar:
        value = getattr(self._batch, name)(*arguments)
        try:
            return self._precision.scalar(value)
        except (TypeError, ValueError):
            raise self._error(f"{name}()", "return a number", value) from None

    def _written(self, name: str, *arguments: Any) -> None:
        """Call a method whose result goes into its last argument."""
        result, out = getattr(self._batch, name)(*arguments), arguments[-1]
        if isinstance(result, np.ndarray) and result.size and not np.may_share_memory(result, out):
            raise self._error(f"{name}()", "write into its argument, as in out[:] = ...", result)
        if out.dtype.hasobject:
            out[:] = list(map(self._precision.scalar, out))

    def _checked(self, pattern: Any) -> BlockPattern:
        """The pattern in the types that kernels expect, once it is known to fit its block."""
        if not (isinstance(pattern, tuple) and len(pattern) == 3):
            raise self._error("pattern()", "return a BlockPattern", pattern)
        rows, columns, signs = map(np.asarray, pattern)
        if not (rows.ndim == signs.ndim == 1 and rows.shape == columns.shape):
            shapes = rows.shape, columns.shape, signs.shape
            raise self._error("pattern()", "hold three vectors, the first two alike", shapes)
        if not np.isin(signs, (-1, 1)).all():
            raise self._error("pattern()", "have extra_signs of 1 and -1", signs)
        order = self.dim + len(signs)
        inside = (rows % 1 == 0) & (columns % 1 == 0) & (rows >= 0) & (columns < order)
        for k in np.flatnonzero(~(inside & (rows <= columns)))[:1]:
            rule = f"lie in the upper triangle of rows 0 to {order - 1}"
            raise self._error("pattern()", rule, (rows[k].item(), columns[k].item()))
        places, counts = np.unique(np.stack([rows, columns]), axis=1, return_counts=True)
        for k in np.flatnonzero(counts > 1)[:1]:
            raise self._error(
                "pattern()", "name each entry once", [tuple(places[:, k].tolist())] * 2
            )
        return BlockPattern(
            rows.astype(np.uint32), columns.astype(np.uint32), signs.astype(np.int8)
        )

    def _error(self, member: str, rule: str, found: Any) -> InputError:
        return InputError(f"{type(self._batch).__name__}.{member} must {rule}, not {found!r:.60}")
