"""The scaling of Helmberg, Kojima and Monteiro, for blocks whose n³ products are the main cost.

Of S and Z, let Y be the one that follows the data, and so is sparse when they are, and X the
other. The map T(V) = sym(X·V·Y⁻¹) takes Y to X. It is H⁻¹ if Y = S and H if Y = Z, which is all
that the Schur system asks for. It needs no eigenvalues, and at most one product when V is sparse.
"""

from __future__ import annotations

import math

import numpy as np

from anycone.cones.psd import sparse, step
from anycone.cones.psd.blocks import copy, layout_of, mirror, pack, symmetric_product, unpack
from anycone.cones.psd.scaling import Work
from anycone.precision import Array, Precision, Scalar, helper, kernel, like, scratch, sqrt
from anycone.precision.dense import gemm, potrf, trsm
from anycone.precision.dense.vectors import axpy

SPARSE_SHARE = 10
"""A matrix counts as sparse if under one in this many of its entries is not zero."""
SPARSE_FROM = 150
"""The order from which a sparse factor of Y repays its analysis."""
PANELS = 6
"""The inverse is found in this many panels of columns, each from the triangle below it alone."""


class HKMBlock:
    """One block, with Y = S if it is an ``inequality``. It is lent four squares and ``work``."""

    def __init__(self, n: int, inequality: bool, squares: list[Array], work: Work) -> None:
        self.n, self.inequality, self._work, self._layout = n, inequality, work, layout_of([n])
        self._Y_factor, self._X_factor, self.inverse, self.X = squares
        self.careful = False
        """Set it to solve with Y's factor, which is slower than a product with Y⁻¹ but stable."""
        self._pattern = sparse.analyse(n, np.zeros(0, np.int64)) if n >= SPARSE_FROM else None

    def scale(self, y: Array, x: Array) -> bool:
        """Factor Y and X, and write Y⁻¹ and X in full; False if either is not positive definite."""
        self._admit(y)
        if not (self._factor(y) and _factor(self.n, x, self._X_factor)):
            return False
        _unpack(self.n, x, self.X)
        if self._pattern is None:
            _invert(self.n, self._Y_factor, self.inverse)
        else:
            _identity(self.n, self.inverse)
            sparse.divide(self._pattern, self._Y_factor, self.inverse, self._work.second)
        return True

    def _admit(self, v: Array) -> bool:
        """Widen Y's pattern to hold that of v, or give it up; True if it has changed."""
        pattern = self._pattern
        if pattern is None or not (outside := sparse.count_outside(pattern.sources, v)):
            return False
        self._pattern = None
        if SPARSE_SHARE * outside < len(v):
            places = np.zeros(len(pattern.sources) + outside, np.int64)
            sparse.find_nonzeros(v, places)
            self._pattern = sparse.analyse(self.n, np.append(places, pattern.sources))
        return True

    def _factor(self, y: Array) -> bool:
        if self._pattern is None:
            return _factor(self.n, y, self._Y_factor)
        return sparse.factor(self._pattern, y, self._Y_factor)

    def begin(self, v: Array) -> None:
        """The first half of T(V): leave X·V in ``work.first``."""
        _multiply(self.n, self.X, v, self._work.first, self._work.second)

    def finish(self, out: Array) -> None:
        """The second half: write ``svec`` of the symmetric part of ``work.first``·Y⁻¹."""
        first, second, _ = self._work
        if self._pattern is not None:
            sparse.divide(self._pattern, self._Y_factor, first, second)
        elif self.careful:
            for transposed in (True, False):
                trsm(True, transposed, False, self.n, self.n, self._Y_factor, self.n, first, self.n)
        else:
            return symmetric_product(self.n, first, self.inverse, second, out)
        return _pack(self.n, first, out)

    def corrector(self, dy: Array, dx: Array, target: Scalar, weight: Scalar, out: Array) -> None:
        """Write e = sym((weight·ΔX·ΔY - target·I)·Y⁻¹), of the step's ΔX + T(ΔY) = -X - e."""
        first, second, third = self._work
        _unpack(self.n, dx, third)
        _multiply(self.n, third, dy, first, second)
        _weigh(self.n, target, weight, first)
        self.finish(out)

    def step_length(self, y: Array, x: Array, dy: Array, dx: Array, limit: Scalar) -> Scalar:
        """The longest step, up to ``limit``, that keeps both positive definite."""
        if self._admit(dy) and not self._factor(y):
            return 0 * limit
        if self._pattern is None:
            limit = step.step_length(self._layout, self._Y_factor, self._work, y, dy, limit)
        else:
            limit = sparse.step_length(self._pattern, y, dy, limit, self._work.first)
        return step.step_length(self._layout, self._X_factor, self._work, x, dx, limit)

    def fill(self, precision: Precision, values: Array) -> None:
        """The upper triangle of -H, by columns, for those who ask to see the KKT matrix."""
        dim = self.n * (self.n + 1) // 2
        T = precision.zeros(dim * dim)
        _identity(dim, T)
        for column in T.reshape(dim, dim):
            self.begin(column)
            self.finish(column)
        _write_block(dim, self.inequality, T, values)


@kernel
def _unpack(n: int, v: Array, out: Array) -> None:
    unpack(n, v, out)


@kernel
def _pack(n: int, M: Array, out: Array) -> None:
    pack(n, M, out)


@kernel
def _identity(n: int, out: Array) -> None:
    for i in range(n * n):
        out[i] = like(out, 0)
    for i in range(n):
        out[i * (n + 1)] = like(out, 1)


@kernel
def _factor(n: int, v: Array, L: Array) -> bool:
    unpack(n, v, L)
    if not potrf(n, L, n):
        return False
    mirror(n, L)
    return True


@kernel
def _invert(n: int, L: Array, out: Array) -> None:
    """Write both triangles of (LL')⁻¹."""
    _identity(n, out)
    width = n // PANELS + 1
    for start in range(0, n, width):
        count, corner = min(width, n - start), start * (n + 1)
        trsm(False, False, False, n - start, count, L[corner:], n, out[corner:], n)
        trsm(False, True, False, n - start, count, L[corner:], n, out[corner:], n)
    mirror(n, out)


@helper
def _background(n: int, v: Array) -> tuple[Scalar, int]:
    """The value that most off-diagonal entries share, if one does, and how many differ from it."""
    value, lead = v[0], 0
    for j in range(1, n):
        # Boyer and Moore's majority vote, on one entry of each column.
        entry = v[j * (j + 1) // 2 + 7 * j // 11]
        value = entry if lead == 0 else value
        lead += 1 if entry == value else -1
    others = 0
    for i in range(n * (n + 1) // 2):
        others += 1 if v[i] != value else 0
    return value, others


@kernel
def _multiply(n: int, X: Array, v: Array, out: Array, room: Array) -> None:
    """out = X·V, where ``v`` starts with svec(V).

    A multiple of the matrix of ones does not count against V's sparsity: the sum of all entries
    is in the objective of the Lovász number, and in the constraints of graph partitioning.
    """
    value, others = _background(n, v)
    if SPARSE_SHARE * 2 * (others - n) > n * n:
        unpack(n, v, room)
        gemm(False, False, n, n, n, 1, X, n, room, n, 0, out, n)
        return
    factor = 1 / sqrt(like(value, 2))
    for i in range(n):
        room[i] = like(value, 0)
    for j in range(n if value != 0 else 0):
        axpy(n, like(value, 1), X, j * n, room, 0)
    for i in range(n):
        room[i] *= factor * value
    for j in range(n):
        column = v[j * (j + 1) // 2 :]
        copy(n, room, out[j * n :])
        for i in range(j):
            if column[i] != value:
                entry = factor * (column[i] - value)
                axpy(n, entry, X, i * n, out, j * n)
                axpy(n, entry, X, j * n, out, i * n)
        axpy(n, column[j] - factor * value, X, j * n, out, j * n)


@kernel
def _weigh(n: int, target: Scalar, weight: Scalar, M: Array) -> None:
    """M ← weight·M - target·I."""
    for i in range(0 if weight == 1 else n * n):
        M[i] *= weight
    for i in range(n):
        M[i * (n + 1)] -= target


@kernel
def _write_block(dim: int, inverse: bool, T: Array, values: Array) -> None:
    H = scratch(T, dim * dim) if inverse else T
    if inverse:
        if not potrf(dim, T, dim):
            T[0] = like(T, math.nan)
        _invert(dim, T, H)
    for j in range(dim):
        for i in range(j + 1):
            values[j * (j + 1) // 2 + i] = -H[i + j * dim]
