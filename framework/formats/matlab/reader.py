"""Reading min ½x'Px + q'x + r, l ≤ Ax ≤ u from a MATLAB level 5 file.

SciPy's loader trusts the sizes and indices in a file: a damaged one can crash it or exhaust
memory. This one reads real matrices alone, and checks every length against the bytes at hand.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.exact_matrix import ExactMatrix, as_matrix, sparse
from anycone.formats.assembly import Entries, check_declared, spread, two_sided_problem
from anycone.formats.files import check_expansion
from anycone.formats.options import Reading
from anycone.precision.errors import InputError
from anycone.precision.exact import ExactVector
from anycone.problem import Problem

_NAMES = ("P", "q", "r", "A", "l", "u")
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_SPARSE_CLASS, _DENSE_CLASSES, _COMPLEX_FLAG = 5, range(6, 16), 0x800
_DAMAGED = "the MATLAB data is damaged or cut short"
_STEP = 1 << 12

Value = NDArray[Any] | ExactMatrix


def read(data: bytes, reading: Reading) -> Problem:
    """The problem in a .mat file. P and r may be left out."""
    found = dict(_variables(data))
    if missing := [name for name in ("q", "A", "l", "u") if name not in found]:
        raise InputError(
            f"there is no variable {', '.join(missing)}; a .mat file must hold P, q, r, A, l and u "
            "of min ½x'Px + q'x + r, l ≤ Ax ≤ u"
        )
    q, lower, upper, r = (_vector(name, found.get(name, np.zeros(1))) for name in "qlur")
    A, P = (as_matrix(found.get(name, []), len(q)) for name in "AP")
    if len(lower) != len(upper) or (A.shape != (len(lower), len(q)) and A.shape[0] + len(lower)):
        sizes = f"q has {len(q)} entries, l has {len(lower)} and u has {len(upper)}"
        raise InputError(f"A has shape {A.shape}, but {sizes}")
    if len(r) > 1:
        raise InputError(f"r must be one number, but it has {len(r)} entries")
    return two_sided_problem(
        P if P.shape[0] else None,
        q,
        Entries.of(A),
        lower,
        upper,
        constant=r.rationals().sum(),
        name=reading.name,
    )


def _vector(name: str, value: Value) -> ExactVector:
    if sum(size > 1 for size in value.shape) > 1:
        raise InputError(f"{name} must be a vector, but its shape is {value.shape}")
    if isinstance(value, ExactMatrix):
        size = value.shape[0] * value.shape[1]
        vector = spread(size, value.rows + value.columns(), value.values)
    else:
        vector = ExactVector.of(value)
    if np.isnan(vector.floats).any():
        raise InputError(f"{name}[{np.isnan(vector.floats).argmax()}] is NaN")
    return vector


def _variables(data: bytes) -> Iterator[tuple[str, Value]]:
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(data[124:128])
    if order is None:
        found = "is in MATLAB's v7.3 form" if data.startswith(b"MATLAB 7.3") else "is not"
        raise InputError(f"expected a MATLAB file saved with -v7 or -v6, but this {found}")
    expanded = compressed = 0
    for kind, body in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            inflated = _inflate(body, expanded, compressed)
            expanded, compressed = expanded + len(inflated), compressed + len(body)
            kind, body = next(_elements(inflated, order), (0, body))
        if kind != _MATRIX:
            raise InputError(_DAMAGED)
        parts = _elements(body, order)
        flags = _array(parts, order, "iu")
        if len(flags) != 2:
            raise InputError(_DAMAGED)
        if int(flags[0]) & 0xFF > _DENSE_CLASSES[-1]:
            continue
        shape = _array(parts, order, "iu").tolist()
        name = bytes(next(parts, (0, b""))[1]).decode("latin-1")
        if name in _NAMES:
            yield name, _matrix(name, int(flags[0]), shape, parts, order, len(data) + expanded)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and bytes of each element. One of up to four bytes shares a word with its tag."""
    at = 0
    while at < len(data):
        if at + 8 > len(data):
            raise InputError(_DAMAGED)
        kind, size = np.frombuffer(data, order + "u4", 2, at).tolist()
        if kind >> 16:
            kind, size, start, at = kind & 0xFFFF, min(kind >> 16, 4), at + 4, at + 8
        else:
            start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > len(data):
            raise InputError(_DAMAGED)
        yield kind, data[start : start + size]


def _inflate(body: memoryview, expanded: int, compressed: int) -> memoryview:
    """One variable, after others that took ``compressed`` bytes and gave ``expanded``."""
    inflater, inflated = zlib.decompressobj(), bytearray()
    try:
        for at in range(0, len(body), _STEP):
            inflated += inflater.decompress(body[at : at + _STEP])
            check_expansion(expanded + len(inflated), compressed + at)
    except zlib.error:
        raise InputError(_DAMAGED) from None
    if not inflater.eof:
        raise InputError(_DAMAGED)
    return memoryview(inflated)


def _array(parts: Iterator[tuple[int, memoryview]], order: str, kinds: str) -> NDArray[Any]:
    kind, body = next(parts, (0, memoryview(b"")))
    code = _TYPES.get(kind)
    if code is None or code[0] not in kinds or len(body) % int(code[1]):
        raise InputError(_DAMAGED)
    return np.frombuffer(body, order + code)


def _matrix(
    name: str,
    flags: int,
    shape: list[int],
    parts: Iterator[tuple[int, memoryview]],
    order: str,
    length: int,
) -> Value:
    kind = flags & 0xFF
    if flags & _COMPLEX_FLAG or len(shape) != 2 or kind not in (_SPARSE_CLASS, *_DENSE_CLASSES):
        raise InputError(f"{name} must be a matrix of real numbers")
    m, n = shape
    if min(m, n) < 0:
        raise InputError(_DAMAGED)
    check_declared(max(m, n), f"rows or columns of {name}", length)
    if kind != _SPARSE_CLASS:
        values = _array(parts, order, "iuf")
        if len(values) != m * n:
            raise InputError(_DAMAGED)
        return values.reshape(n, m).T
    rows, starts = (_array(parts, order, "iu").astype(np.int64) for _ in range(2))
    values, counts = _array(parts, order, "iuf"), np.diff(starts)
    if len(starts) != n + 1 or starts[0] or (counts < 0).any() or starts[n] > len(values):
        raise InputError(_DAMAGED)
    return sparse(values[: starts[n]], rows[: starts[n]], np.repeat(np.arange(n), counts), (m, n))
