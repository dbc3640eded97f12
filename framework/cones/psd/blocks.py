"""Symmetric matrices laid end to end: as ``svec`` vectors, and as column-major squares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.precision import Array, helper, kernel, like, sqrt
from anycone.precision.dense import gemm
from anycone.precision.kernels.scalar import unsigned


class Layout(NamedTuple):
    """Where block k starts in an ``svec`` vector, among squares, and among eigenvalues."""

    orders: NDArray[np.int64]
    vectors: NDArray[np.int64]
    squares: NDArray[np.int64]
    spectra: NDArray[np.int64]


def part_of(layout: Layout, blocks: NDArray[np.bool_]) -> Layout:
    """Some of the blocks, where they lie. Its lists of starts do not end with a total."""
    return Layout(*[part[: len(blocks)][blocks] for part in layout])


def layout_of(orders: Sequence[int] | NDArray[np.int64]) -> Layout:
    """The layout of blocks of these orders. Each list of starts ends with the total size."""
    n = np.array(orders, np.int64)
    starts = np.zeros((3, len(n) + 1), np.int64)
    np.cumsum([n * (n + 1) // 2, n * n, n], axis=1, out=starts[:, 1:])
    return Layout(n, *starts)


def triangle_entries(places: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The row i and column j ≥ i of each place j(j + 1)/2 + i in an ``svec`` vector."""
    columns = ((np.sqrt(8 * places + 1) - 1) // 2).astype(np.int64)
    return places - columns * (columns + 1) // 2, columns


@helper
def unpack(n: int, vector: Array, matrix: Array) -> None:
    """Write both triangles of the matrix whose ``svec`` starts ``vector``."""
    factor = 1 / sqrt(like(vector[0], 2))
    at = 0
    for j in range(n):
        for i in range(j):
            matrix[unsigned(i + j * n)] = matrix[unsigned(j + i * n)] = (
                factor * vector[unsigned(at + i)]
            )
        matrix[j + j * n] = vector[at + j]
        at += j + 1


@helper
def pack(n: int, matrix: Array, vector: Array) -> None:
    """Write ``svec`` of the symmetric part of ``matrix``."""
    factor = 1 / sqrt(like(matrix[0], 2))
    at = 0
    for j in range(n):
        for i in range(j):
            vector[unsigned(at + i)] = factor * (
                matrix[unsigned(i + j * n)] + matrix[unsigned(j + i * n)]
            )
        vector[at + j] = matrix[j + j * n]
        at += j + 1


@helper
def copy(count: int, source: Array, target: Array) -> None:
    """Copy the first ``count`` entries."""
    for i in range(count):
        target[i] = source[i]


@helper
def mirror(n: int, matrix: Array) -> None:
    """Copy the lower triangle to the upper."""
    for j in range(n):
        for i in range(j):
            matrix[unsigned(i + j * n)] = matrix[unsigned(j + i * n)]


@helper
def copy_lower(n: int, source: Array, target: Array) -> None:
    """Copy the lower triangle, and put zeros above it."""
    zero = like(source[0], 0)
    for j in range(n):
        for i in range(j * n, j * n + j):
            target[unsigned(i)] = zero
        for i in range(j * n + j, j * n + n):
            target[unsigned(i)] = source[unsigned(i)]


@helper
def add_transpose(n: int, matrix: Array) -> None:
    """M += M'."""
    for j in range(n):
        for i in range(j + 1):
            above, below = unsigned(i + j * n), unsigned(j + i * n)
            matrix[above] = matrix[below] = matrix[above] + matrix[below]


@kernel
def symmetric_product(n: int, U: Array, V: Array, room: Array, out: Array) -> None:
    """Write ``svec`` of the symmetric part of UV'."""
    gemm(False, True, n, n, n, 1, U, n, V, n, 0, room, n)
    pack(n, room, out)
