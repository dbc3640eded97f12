"""The border with a user's backend: its mistakes get errors, and cannot reach our arrays."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.backends.base import FactorOptions, LinearSolver, Pattern
from anycone.precision import Array, Precision
from anycone.precision.errors import InputError


def is_ours(definition: Any) -> bool:
    """Whether a class or a function is part of this package."""
    return str(getattr(definition, "__module__", "")).startswith("anycone.backends.")


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    copy = array.copy()
    copy.flags.writeable = False
    return copy


class Guarded(LinearSolver):
    """Hands ``backend`` copies, and checks what comes back. Its exceptions pass through."""

    def __init__(self, backend: LinearSolver) -> None:
        self.backend, self.name = backend, backend.name
        if not isinstance(self.name, str):
            raise self._mistake("name must be a string", self.name)

    def _mistake(self, rule: str, found: object) -> InputError:
        return InputError(f"{type(self.backend).__name__}.{rule}, not {found!r:.60}")

    def factor_precision(self, working: Precision) -> Precision:
        chosen = self.backend.factor_precision(working)
        if not isinstance(chosen, Precision):
            raise self._mistake("factor_precision must return a Precision", chosen)
        return chosen

    def analyse(self, pattern: Pattern, precision: Precision, options: FactorOptions) -> None:
        self._precision, self._writes = precision, False
        # Read-only arrays would have our own analysis compiled a second time.
        if not is_ours(self.backend.analyse):
            arrays = _frozen(pattern.starts), _frozen(pattern.rows), _frozen(pattern.signs)
            pattern = Pattern(*arrays, pattern.analyses)
        self.backend.analyse(pattern, precision, options)
        for name in ("factor_entries", "factor_flops"):
            count = getattr(self.backend, name)
            if not (isinstance(count, Real) and 0 <= float(count) < math.inf):
                raise self._mistake(f"{name} must be a nonnegative number", count)
        self.factor_entries = int(self.backend.factor_entries)
        self.factor_flops = float(self.backend.factor_flops)

    def factor(self, values: Array) -> bool:
        self._values = values
        usable = self.backend.factor(values.copy())
        if not isinstance(usable, int | np.bool_ | np.integer) or usable not in (0, 1):
            raise self._mistake("factor must return True or False", usable)
        return bool(usable)

    def solve(self, vectors: Array) -> None:
        if not self._writes and vectors.size:
            self._writes = self._changes(vectors)
            if not self._writes:
                self._check_writes(vectors.shape[1])
        else:
            self.backend.solve(vectors)
        if vectors.dtype.hasobject:
            vectors.flat[:] = list(map(self._precision.scalar, vectors.flat))

    def _changes(self, vectors: Array) -> bool:
        given = vectors.copy()
        self.backend.solve(vectors)
        return not np.array_equal(given, vectors)

    def _check_writes(self, order: int) -> None:
        """A vector came back as it went in. Only the identity does that to a random one too."""
        probe = self._precision.array(np.random.default_rng(0).uniform(1, 2, order))
        entries = self._precision.floats(self._values)
        identity = np.count_nonzero(entries) == np.count_nonzero(np.isclose(entries, 1)) == order
        if not (identity or self._changes(probe[None])):
            raise InputError(
                f"{type(self.backend).__name__}.solve left its argument unchanged: it must "
                "overwrite it, as in vectors[:] = solutions"
            )
