"""Large blocks that the Schur system treats one by one, each with a map T of its own.

T is H⁻¹ for an inequality and (H⁻¹ + ρ)⁻¹ for a variable. In both kinds here T(V) is the symmetric
part of a product whose second factor is fixed, so a few entries of it cost far less than all.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from anycone.cones.psd.blocks import copy, symmetric_product, unpack
from anycone.cones.psd.cone import PSDBatch
from anycone.kkt.schur import weights
from anycone.kkt.schur.assembly import (
    Terms,
    add_products,
    add_row,
    add_sparse_terms,
    gather_leads,
    piece_product,
)
from anycone.precision import Array, Index, Precision, epsilon, helper, kernel, like, sqrt
from anycone.precision.dense import gemm, syrk, trmm
from anycone.precision.dense.vectors import dot
from anycone.precision.spectral import eigh


class Operator(ABC):
    """Block k. After ``begin``, T(V) = sym(``work.first``·``partner``')."""

    partner: Array

    def __init__(
        self, psd: PSDBatch, k: int, sign: int, terms: Terms, precision: Precision
    ) -> None:
        self._k, self._n, self._sign = k, int(psd.layout.orders[k]), sign
        self._terms, self._work = terms, psd.work
        self.rows = slice(*psd.layout.vectors[k : k + 2])
        dense = int(terms.pieces.starts[k + 1] - terms.pieces.dense[k])
        self._images = precision.zeros((dense, self._n * (self._n + 1) // 2))
        """T of each dense piece, so that ``reduce`` needs only a few entries of T(c)."""

    @abstractmethod
    def begin(self, v: Array) -> None:
        """Start on T(V), for v = svec(V)."""

    @abstractmethod
    def _add_sparse_terms(self, places: Index, out: Array) -> None: ...

    def finish(self, out: Array) -> None:
        """Write svec(T(V))."""
        symmetric_product(self._n, self._work.first, self.partner, self._work.second, out)

    def apply(self, w: Array) -> None:
        """Overwrite the block's rows of w with T(w)."""
        self.begin(w[self.rows])
        self.finish(w[self.rows])

    def reduce(self, c: Array, top: Array) -> None:
        """top += ±B'T(c)."""
        self.begin(c[self.rows])
        _gather(
            self._terms, self._k, self._n, self._sign, self.partner, self._images, c[self.rows], top
        )

    def add_terms(self, places: Index, out: Array) -> None:
        """Add ±B'TB to the entries of the Schur complement."""
        terms, k = self._terms, self._k
        self._add_sparse_terms(places, out)
        for p, image in enumerate(self._images, terms.pieces.dense[k]):
            _write_piece(terms, self.rows.start, p, image)
            self.begin(image)
            self.finish(image)
            _add_image(terms, k, self._sign, p, image, self.rows.start, places, out)


class HKMOperator(Operator):
    """A block under the scaling of ``cones.psd.hkm``."""

    def __init__(
        self, psd: PSDBatch, k: int, sign: int, terms: Terms, precision: Precision
    ) -> None:
        super().__init__(psd, k, sign, terms, precision)
        self._block = psd.hkm[k]
        self.partner = self._block.inverse

    def begin(self, v: Array) -> None:
        self._block.begin(v)

    def finish(self, out: Array) -> None:
        self._block.finish(out)

    def _add_sparse_terms(self, places: Index, out: Array) -> None:
        block = self._block
        add_sparse_terms(
            self._terms, self._k, self._n, self._sign, block.X, block.inverse, places, out
        )


class Basis(NamedTuple):
    """M, its transpose, 2/(1 + γᵢγⱼ) for i ≥ j, and room for γ."""

    n: int
    M: Array
    transposed: Array
    omega: Array
    gamma: Array


class QuadraticOperator(Operator):
    """A variable block with the weights ρᵢⱼ = dᵢdⱼ: T inverts V ↦ W⁻¹VW⁻¹ + DVD.

    For the M with M'DM = I and M'W⁻¹M = diag(γ), T(V) = M·((M'VM)ᵢⱼ/(1 + γᵢγⱼ))·M'.
    """

    def __init__(self, psd: PSDBatch, k: int, terms: Terms, precision: Precision) -> None:
        super().__init__(psd, k, -1, terms, precision)
        n, self._precision = self._n, precision
        M, transposed, omega = precision.zeros((3, n * n))
        self._basis = Basis(n, M, transposed, omega, precision.zeros(n))
        self.partner, self._Q = self._basis.M, psd.scaling.Q[psd.layout.squares[k] :]
        self._shape = precision.zeros(n)

    def fit(self, rho: Array, again: bool) -> None:
        """Choose d for the weights ``rho``, and overwrite these with what dᵢdⱼ leaves of them.

        ``again`` says that they have at most grown or shrunk together since the last call.
        """
        rho = rho[self.rows]
        if not again:
            relative = self._precision.zeros(len(rho))
            _relative(rho, relative)
            found = weights.fit(self._n, np.arange(len(rho)), self._precision.floats(relative))
            self._shape = self._precision.array(found)
        self._d = self._precision.zeros(self._n)
        _subtract_fit(self._shape, self._d, rho)

    def factor(self) -> bool:
        """Find M for the cone's present scaling."""
        return _diagonalise(self._basis, self._Q, self._d)

    def begin(self, v: Array) -> None:
        _begin(self._basis, v, self._work.first, self._work.second)

    def _add_sparse_terms(self, places: Index, out: Array) -> None:
        _add_quadratic_terms(self._terms, self._k, self._basis, places, out)


@kernel
def _gather(
    terms: Terms, k: int, n: int, sign: int, partner: Array, images: Array, c: Array, top: Array
) -> None:
    pieces, row = terms.pieces, terms.row
    first, dense = pieces.starts[k], pieces.dense[k]
    for q in range(dense - first):
        row[q] = like(top, 0)
    add_products(terms, first, dense, n, n, terms.work.first, partner)
    for q in range(len(images)):
        row[dense - first + q] = dot(len(c), images[q], 0, 1, c, 0, 1)
    for q in range(pieces.starts[k + 1] - first):
        top[pieces.unknowns[first + q]] += sign * row[q]


@kernel
def _write_piece(terms: Terms, at: int, p: int, out: Array) -> None:
    """svec(Bₚ), for a block that starts at the PSD row ``at``."""
    for i in range(len(out)):
        out[i] = like(out, 0)
    for e in range(terms.pieces.entries[p], terms.pieces.entries[p + 1]):
        out[int(terms.pieces.rows[e]) - at] = terms.B[e]


@kernel
def _add_image(
    terms: Terms, k: int, sign: int, p: int, image: Array, at: int, places: Index, out: Array
) -> None:
    """Add the terms of piece p with those up to it, from its ``image`` under T."""
    first = terms.pieces.starts[k]
    for q in range(first, p + 1):
        terms.row[q - first] = piece_product(terms, q, image, at)
    add_row(terms, k, p, p + 1 - first, sign, places, out)


@kernel
def _relative(rho: Array, out: Array) -> None:
    """ρ over its largest entry, which brings it within the range of float64."""
    largest = like(rho, 0)
    for i in range(len(rho)):
        largest = max(largest, rho[i])
    for i in range(len(rho) if largest > 0 else 0):
        out[i] = rho[i] / largest


@kernel
def _subtract_fit(shape: Array, d: Array, rho: Array) -> None:
    """Write the least multiple d of ``shape`` with dᵢdⱼ ≥ ρᵢⱼ, and subtract these products.

    Smaller weights could make the preconditioner's problem nonconvex.
    """
    largest, at = like(rho, 0), 0
    for j in range(len(d)):
        for i in range(j + 1):
            largest = max(largest, rho[at + i] / (shape[i] * shape[j]))
        at += j + 1
    at, factor = 0, sqrt(largest) if largest > 0 else like(rho, 1)
    for j in range(len(d)):
        d[j] = factor * shape[j]
        for i in range(j + 1):
            rho[at + i] -= d[i] * d[j]
        at += j + 1


@kernel
def _diagonalise(basis: Basis, Q: Array, d: Array) -> bool:
    """M = D^-½·U, for the eigenvectors U of D^-½·QQ'·D^-½."""
    n, M, transposed, omega, gamma = basis
    roots = omega[:n]
    for i in range(n):
        roots[i] = 1 / sqrt(d[i])
    syrk(False, n, n, 1, Q, n, 0, M, n)
    for j in range(n):
        for i in range(j, n):
            M[i + j * n] *= roots[i] * roots[j]
    if not eigh(n, M, n, gamma, True):
        return False
    for j in range(n):
        gamma[j] = max(gamma[j], epsilon(d) * gamma[n - 1] / 4)
        for i in range(n):
            M[i + j * n] = transposed[j + i * n] = M[i + j * n] * roots[i]
    for j in range(n):
        for i in range(j, n):
            omega[i + j * n] = 2 / (1 + gamma[i] * gamma[j])
    return True


@helper
def _weigh(basis: Basis, X: Array, out: Array) -> None:
    """out = M·K, for the triangle K whose symmetric part is (X + X')ᵢⱼ/(1 + γᵢγⱼ)."""
    n, omega = basis.n, basis.omega
    for j in range(n):
        X[j + j * n] *= omega[j + j * n]
        for i in range(j + 1, n):
            X[i + j * n] = omega[i + j * n] * (X[i + j * n] + X[j + i * n])
    copy(n * n, basis.M, out)
    trmm(True, False, False, n, n, X, n, out, n)


@kernel
def _begin(basis: Basis, v: Array, first: Array, second: Array) -> None:
    """V = L + L' for a triangle L, which halves the first product."""
    n = basis.n
    unpack(n, v, second)
    for i in range(n):
        second[i + i * n] /= 2
    copy(n * n, basis.transposed, first)
    trmm(True, False, False, n, n, second, n, first, n)
    gemm(False, False, n, n, n, 1, first, n, basis.M, n, 0, second, n)
    _weigh(basis, second, first)


@kernel
def _add_quadratic_terms(terms: Terms, k: int, basis: Basis, places: Index, out: Array) -> None:
    n, (first, second, third) = basis.n, terms.work
    for p in range(terms.pieces.starts[k], terms.pieces.dense[k]):
        leads = gather_leads(terms, n, p, basis.transposed, basis.transposed)
        gemm(False, True, n, n, leads, 1, first, n, second, n, 0, third, n)
        _weigh(basis, third, first)
        count = p + 1 - terms.pieces.starts[k]
        for q in range(count):
            terms.row[q] = like(out, 0)
        add_products(terms, p + 1 - count, p + 1, n, n, first, basis.M)
        add_row(terms, k, p, count, -1, places, out)
