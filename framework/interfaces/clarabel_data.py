"""Clarabel's conventions for data: stored values, partial updates and the infinite bound."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from anycone.precision.errors import InputError

_DEFAULT_INFINITY = _infinity = 1e20


def get_infinity() -> float:
    """The bound at which new solvers drop a row of a nonnegative cone."""
    return _infinity


def set_infinity(v: float) -> None:
    """Change that bound. A row at 1e20 or beyond is dropped in any case."""
    global _infinity
    _infinity = float(v)


def default_infinity() -> None:
    """Put that bound back to 1e20."""
    set_infinity(_DEFAULT_INFINITY)


def stored(given: Any, upper: bool, drop_zeros: bool) -> Any:
    """A copy in compressed columns, with its values in the order that ``update`` counts them."""
    matrix = sparse.csc_array(given, dtype=np.float64, copy=True)
    if upper:
        kept = matrix.indices <= np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        if not kept.all():
            starts = np.concatenate([[0], np.cumsum(kept)])[matrix.indptr]
            parts = matrix.data[kept], matrix.indices[kept], starts
            matrix = sparse.csc_array(parts, shape=matrix.shape)
    if drop_zeros:
        matrix.eliminate_zeros()
    return matrix


def changed(name: str, old: Any, change: Any, drop_zeros: bool) -> Any:
    """A copy of a matrix or vector, with one argument of ``update`` applied."""
    if sparse.issparse(old) and len(getattr(change, "shape", ())) == 2:
        return stored(change, name == "P", drop_zeros)
    new = old.copy()
    values = new.data if sparse.issparse(new) else new
    indexed = isinstance(change, tuple) and len(change) == 2 and np.ndim(change[0]) == 1
    given = np.array(change[1] if indexed else change, dtype=np.float64).ravel()
    places = np.asarray(change[0]) if indexed else np.arange(len(values) if len(given) else 0)
    if change is None or len(given) != len(places):
        raise InputError(f"the update of {name} needs {len(places)} values, not {len(given)}")
    if len(places):
        if places.dtype.kind not in "iu" or not 0 <= places.min() <= places.max() < len(values):
            raise InputError(f"indices into {name} must be integers from 0 to {len(values) - 1}")
        values[places] = given
    return new
