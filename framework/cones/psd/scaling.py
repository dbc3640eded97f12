"""The Nesterov-Todd scaling of PSD blocks: H(V) = WVW, for the W with WZW = S.

With S = L₁L₁', Z = L₂L₂' and the singular values Λ and left vectors U of L₂'L₁, the matrices
R = L₂⁻ᵀUΛ^½ and Q = R⁻ᵀ give Q'SQ = R'ZR = Λ and W = RR'. H and its inverse are applied through
the triangular C with W⁻¹ = CC', which costs no more than W itself and loses half as many digits.
"""

from __future__ import annotations

from typing import NamedTuple

from anycone.cones.psd.blocks import Layout, copy, copy_lower, mirror, pack, unpack
from anycone.precision import (
    Array,
    Precision,
    Scalar,
    epsilon,
    helper,
    isfinite,
    kernel,
    like,
    sqrt,
)
from anycone.precision.dense import gemm, potrf, syrk, trmm, trsm
from anycone.precision.spectral import eigh, svd


class Scaling(NamedTuple):
    """The factors of every block. L₁ and L₂ hold their transposes in their upper triangles."""

    L1: Array
    L2: Array
    Q: Array
    R: Array
    C: Array
    lam: Array


class Work(NamedTuple):
    """Three squares of the largest order."""

    first: Array
    second: Array
    third: Array


def allocate(layout: Layout, precision: Precision) -> tuple[Scaling, Work]:
    """Room for the scaling of these blocks."""
    squares = precision.zeros((5, int(layout.squares[-1])))
    scaling = Scaling._make([*squares, precision.zeros(int(layout.spectra[-1]))])
    return scaling, Work(*precision.zeros((3, int(layout.orders.max()) ** 2)))


def update_scaling(layout: Layout, scaling: Scaling, work: Work, s: Array, z: Array) -> bool:
    """Compute the scaling at (s, z); False if either is not positive definite."""
    doubtful = _decompose(layout, scaling, work, s, z)
    if doubtful < 0 or (doubtful > 0 and not _decompose_by_svd(layout, scaling, work)):
        return False
    return _form_factors(layout, scaling, work)


@kernel
def _decompose(layout: Layout, scaling: Scaling, work: Work, s: Array, z: Array) -> int:
    """L₁, L₂, Λ, and U in Q's place, from the eigenvalues Λ² of GG' for G = L₂'L₁.

    Near the central path Λ is well conditioned, so squaring is harmless. Other blocks are left
    with G in R's place and a zero in Λ. Returns their number, or -1 on failure.
    """
    doubtful = 0
    spread = sqrt(sqrt(epsilon(s[0]))) / 16
    for k in range(len(layout.orders)):
        n, at = layout.orders[k], layout.squares[k]
        L1, L2, U, G = scaling.L1[at:], scaling.L2[at:], scaling.Q[at:], scaling.R[at:]
        lam = scaling.lam[layout.spectra[k] :]
        unpack(n, s[layout.vectors[k] :], L1)
        unpack(n, z[layout.vectors[k] :], L2)
        if not (potrf(n, L1, n) and potrf(n, L2, n)):
            return -1
        copy_lower(n, L1, G)
        trmm(False, True, False, n, n, L2, n, G, n)
        mirror(n, L1)
        mirror(n, L2)
        syrk(False, n, n, 1, G, n, 0, U, n)
        if eigh(n, U, n, lam, True) and lam[0] > spread * lam[n - 1]:
            for i in range(n):
                lam[i] = sqrt(lam[i])
        else:
            lam[0] = like(spread, 0)
            doubtful += 1
    return doubtful


@kernel
def _decompose_by_svd(layout: Layout, scaling: Scaling, work: Work) -> bool:
    for k in range(len(layout.orders)):
        n, at = layout.orders[k], layout.squares[k]
        lam = scaling.lam[layout.spectra[k] :]
        if lam[0] == 0 and not svd(n, scaling.R[at:], n, lam, scaling.Q[at:], work.first):
            return False
    return True


@kernel
def _form_factors(layout: Layout, scaling: Scaling, work: Work) -> bool:
    """Q = L₂UΛ^-½, R, and C = L₂·chol(UΛ⁻¹U')."""
    for k in range(len(layout.orders)):
        n, at = layout.orders[k], layout.squares[k]
        L2, Q, R, C = scaling.L2[at:], scaling.Q[at:], scaling.R[at:], scaling.C[at:]
        for j in range(n):
            root = sqrt(scaling.lam[layout.spectra[k] + j])
            if not (root > 0 and isfinite(root)):
                return False
            inverse = 1 / root
            q, r = Q[j * n :], R[j * n :]
            for i in range(n):
                r[i] = q[i] * root
                q[i] *= inverse
        syrk(False, n, n, 1, Q, n, 0, C, n)
        if not potrf(n, C, n):
            return False
        copy_lower(n, C, C)
        trmm(False, False, False, n, n, L2, n, C, n)
        trmm(False, False, False, n, n, L2, n, Q, n)
        trsm(False, True, False, n, n, L2, n, R, n)
    return True


@helper
def half_scale(n: int, C: Array, inverse: bool, back: bool, V: Array) -> None:
    """In place, the first half of H⁻¹(V) = C(C'VC)C' or of H(V), or with ``back`` the second."""
    if inverse:
        trmm(False, not back, False, n, n, C, n, V, n)
        trmm(True, back, False, n, n, C, n, V, n)
    else:
        trsm(False, back, False, n, n, C, n, V, n)
        trsm(True, not back, False, n, n, C, n, V, n)


@helper
def scale_block(n: int, C: Array, inverse: bool, v: Array, out: Array, V: Array) -> None:
    """out = Hv or H⁻¹v for one block, using the square V. ``out`` may be ``v``."""
    unpack(n, v, V)
    for half in range(2):
        half_scale(n, C, inverse, half == 1, V)
    pack(n, V, out)


@helper
def scaling_matrix(n: int, Q: Array, R: Array, inverse: bool, W: Array) -> None:
    """Write both triangles of W or W⁻¹."""
    syrk(False, n, n, 1, Q if inverse else R, n, 0, W, n)
    mirror(n, W)


@kernel
def slack_step(
    layout: Layout, scaling: Scaling, work: Work, dz: Array, offset: Array, ds: Array
) -> None:
    """Δs = -offset - H·Δz."""
    for k in range(len(layout.orders)):
        at, C = layout.vectors[k], scaling.C[layout.squares[k] :]
        scale_block(layout.orders[k], C, False, dz[at:], ds[at:], work.first)
    for i in range(len(ds)):
        ds[i] = -offset[i] - ds[i]


@kernel
def fill(layout: Layout, scaling: Scaling, work: Work, values: Array) -> None:
    """The upper triangle of each block's -H, by columns."""
    W, at = work.first, 0
    half_root = 1 / sqrt(like(W[0], 2))
    for block in range(len(layout.orders)):
        n, square = layout.orders[block], layout.squares[block]
        scaling_matrix(n, scaling.Q[square:], scaling.R[square:], False, W)
        for q in range(n):
            for p in range(q + 1):
                u, v = W[p * n :], W[q * n :]
                weight = -half_root if p == q else like(half_root, -1)
                for j in range(q + 1):
                    uj, vj = weight * u[j], weight * v[j]
                    for i in range((j if j < q else p) + 1):
                        entry = u[i] * vj + v[i] * uj
                        values[at] = entry * half_root if i == j else entry
                        at += 1


@kernel
def corrector(
    layout: Layout,
    scaling: Scaling,
    work: Work,
    s: Array,
    ds: Array,
    dz: Array,
    target: Scalar,
    weight: Scalar,
    out: Array,
) -> None:
    """S + R(Λ \\ (weight·η - target·I))R', where η is the symmetric part of Q'ΔSΔZR."""
    first, second, third = work
    for k in range(len(layout.orders)):
        n, at = layout.orders[k], layout.vectors[k]
        Q, R = scaling.Q[layout.squares[k] :], scaling.R[layout.squares[k] :]
        lam = scaling.lam[layout.spectra[k] :]
        unpack(n, ds[at:], first)
        unpack(n, dz[at:], second)
        gemm(False, False, n, n, n, 1, second, n, R, n, 0, third, n)
        gemm(False, False, n, n, n, 1, first, n, third, n, 0, second, n)
        gemm(True, False, n, n, n, 1, Q, n, second, n, 0, first, n)
        # The result is the symmetric part of RMR', so a triangular M with a doubled weight serves.
        for j in range(n):
            first[j + j * n] = (weight * first[j + j * n] - target) / lam[j]
            for i in range(j + 1, n):
                both = first[i + j * n] + first[j + i * n]
                first[i + j * n] = 2 * weight * both / (lam[i] + lam[j])
        copy(n * n, R, second)
        trmm(True, False, False, n, n, first, n, second, n)
        gemm(False, True, n, n, n, 1, second, n, R, n, 0, third, n)
        pack(n, third, out[at:])
    for i in range(len(s)):
        out[i] += s[i]
