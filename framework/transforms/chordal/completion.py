"""Between a matrix and the cliques of its chordal pattern: completing it, and splitting it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from anycone.cones.psd.blocks import Layout, copy, pack, unpack
from anycone.precision import Array, epsilon, helper, kernel, like, scratch
from anycone.precision.dense import gemm, potrf, trsm
from anycone.precision.spectral import least_eigenvalue


class Cliques(NamedTuple):
    """The cliques of one block, each after its parent. ``layout.spectra`` delimits them."""

    layout: Layout
    members: NDArray[np.int64]
    """The vertices of each clique, ascending."""
    shared: NDArray[np.bool_]
    """Whether each member is in the parent too."""


@helper
def _gather(n: int, Z: Array, rows: Array, columns: Array, out: Array) -> None:
    for j in range(len(columns)):
        for i in range(len(rows)):
            out[i + j * len(rows)] = Z[rows[i] + columns[j] * n]


@helper
def _make_definite(n: int, cliques: Cliques, Z: Array, block: Array) -> None:
    """Raise the diagonal just enough that every clique's block is positive definite.

    Overlapping cliques agree only to the dual residual, so blocks may fall short by that much.
    """
    layout, members, _ = cliques
    for k in range(len(layout.orders)):
        order, clique = layout.orders[k], members[layout.spectra[k] : layout.spectra[k + 1]]
        _gather(n, Z, clique, clique, block)
        trace = like(Z[0], 0)
        for i in range(order):
            trace += abs(block[i + i * order])
        lack = 4 * epsilon(trace) * trace - least_eigenvalue(order, block, order)
        if lack > 0:
            for v in clique:
                Z[v + v * n] += lack + lack / 8


@kernel
def complete(n: int, cliques: Cliques, z: Array) -> None:
    """Fill in ``z``, an ``svec`` vector, with the completion of largest determinant.

    A clique with separator α brings new vertices ν, and Z[η, ν] = Z[η, α]·Z[α, α]⁻¹·Z[α, ν] for
    the earlier vertices η outside it. If that fails, z is marked with NaN.
    """
    layout, members, shared = cliques
    # A certificate of unboundedness has z = 0, which is its own completion.
    needed = False
    for i in range(len(z)):
        needed |= z[i] != 0
    if not needed:
        return
    largest = 0
    for order in layout.orders:
        largest = max(largest, order)
    Z, block = scratch(z, n * n), scratch(z, largest * largest)
    Y, known = scratch(z, largest * largest), scratch(z, n * largest)
    found = scratch(z, n * largest)
    separator, earlier = np.empty(largest, np.int64), np.empty(n, np.int64)
    inside = np.full(n, -1, np.int64)
    unpack(n, z, Z)
    _make_definite(n, cliques, Z, block)
    done = 0
    for k in range(len(layout.orders)):
        a, new = 0, 0
        for at in range(layout.spectra[k], layout.spectra[k + 1]):
            inside[members[at]] = k
            if shared[at]:
                separator[a] = members[at]
                a += 1
            else:
                earlier[done + new] = members[at]
                new += 1
        if a > 0:
            _gather(n, Z, separator[:a], separator[:a], block)
            _gather(n, Z, separator[:a], earlier[done : done + new], Y)
            if not potrf(a, block, a):
                z[0] = like(z[0], math.nan)
                return
            trsm(False, False, False, a, new, block, a, Y, a)
            trsm(False, True, False, a, new, block, a, Y, a)
            for j in range(a):
                copy(n, Z[separator[j] * n :], known[j * n :])
            gemm(False, False, n, new, a, 1, known, n, Y, a, 0, found, n)
            for j in range(new):
                v = earlier[done + j]
                for u in earlier[:done]:
                    if inside[u] != k:
                        Z[u + v * n] = Z[v + u * n] = found[u + j * n]
        done += new
    pack(n, Z, z)


@kernel
def split(n: int, cliques: Cliques, s: Array, parts: Array) -> None:
    """Write a matrix on each clique, with the sum S, and semidefinite if S is.

    From the leaves up, each clique takes the terms of S = Σ lᵥlᵥ'/dᵥ for its own vertices v.
    """
    layout, members, shared = cliques
    S = scratch(s, n * n)
    unpack(n, s, S)
    least = like(s[0], 0)
    for v in range(n):
        least = max(least, epsilon(least) * S[v + v * n])
    for k in range(len(layout.orders) - 1, -1, -1):
        order, first = layout.orders[k], layout.spectra[k]
        clique = members[first : first + order]
        block, column = scratch(s, order * order), scratch(s, order)
        for own in range(order):
            pivot = S[clique[own] * (n + 1)]
            if shared[first + own] or not pivot > least:
                continue
            _gather(n, S, clique, clique[own : own + 1], column)
            for j in range(order):
                for i in range(order):
                    term = column[i] * column[j] / pivot
                    block[i + j * order] += term
                    S[clique[i] + clique[j] * n] -= term
        pack(order, block, parts[layout.vectors[k] :])
