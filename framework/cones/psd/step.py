"""How far PSD blocks are from the boundary: margins, step lengths and the barrier."""

from __future__ import annotations

import math
from importlib import import_module
from typing import Any

from anycone.cones.psd.blocks import Layout, unpack
from anycone.cones.psd.scaling import Work
from anycone.precision import Array, Scalar, helper, isfinite, kernel, like, log, sqrt
from anycone.precision.dense import potrf, trsm
from anycone.precision.dense.vectors import axpy, dot
from anycone.precision.kernels.routine import routine
from anycone.precision.spectral import eigh, least_eigenvalue

LANCZOS_FROM = 48
"""The order from which a step length is estimated, then checked by a Cholesky factorisation."""
LANCZOS_STEPS = 48


@kernel
def margin(layout: Layout, work: Work, v: Array) -> Scalar:
    """The least eigenvalue of any block, or NaN."""
    least = v[0]
    for k in range(len(layout.orders)):
        n = layout.orders[k]
        unpack(n, v[layout.vectors[k] :], work.first)
        value = least_eigenvalue(n, work.first, n)
        if not isfinite(value):
            return value
        least = min(least, value)
    return least


@kernel
def positive_margins(layout: Layout, work: Work, v: Array) -> Scalar:
    """The sum of the positive eigenvalues of all the blocks, or NaN."""
    total = zero = like(v, 0)
    for k in range(len(layout.orders)):
        n = layout.orders[k]
        unpack(n, v[layout.vectors[k] :], work.first)
        if not eigh(n, work.first, n, work.second, False):
            return like(v, math.nan)
        for i in range(n):
            total += max(work.second[i], zero)
    return total


@helper
def _factor_at(n: int, v: Array, dv: Array, alpha: Scalar, L: Array, moved: Array) -> bool:
    """Whether V + αΔV is positive definite. If so, L is its Cholesky factor."""
    for i in range(n * (n + 1) // 2):
        moved[i] = v[i] + alpha * dv[i]
    unpack(n, moved, L)
    return potrf(n, L, n)


@kernel
def barrier(layout: Layout, work: Work, v: Array, dv: Array, alpha: Scalar) -> Scalar:
    """-log det(V + αΔV), summed over the blocks."""
    total = like(alpha, 0)
    for k in range(len(layout.orders)):
        n, at = layout.orders[k], layout.vectors[k]
        if not _factor_at(n, v[at:], dv[at:], alpha, work.first, work.second):
            return like(alpha, math.inf)
        for i in range(n):
            total -= 2 * log(work.first[i + i * n])
    return total


def relative_product(n: int, L: Array, D: Array, v: Array, out: Array) -> None:
    """out = L⁻¹DL⁻ᵀv, destroying v. Every inner loop runs down a column, so it vectorises."""
    for j in range(n):
        out[j] = like(v[0], 0)
    for j in range(n - 1, -1, -1):
        entry = v[j] / L[j + j * n]
        axpy(j, -entry, L, j * n, v, 0)
        axpy(n, entry, D, j * n, out, 0)
    for j in range(n):
        out[j] /= L[j + j * n]
        axpy(n - j - 1, -out[j], L, j * n + j + 1, out, j + 1)


def _variant(family: str) -> Any:
    return import_module(f"{__package__}.hardware") if family == "hardware" else None


relative_product = routine(relative_product, __name__, _variant)


@helper
def allowance(size: Scalar) -> Scalar:
    """The error allowed in a step length or its inverse: half a percent, and less near one."""
    return min(abs(size), 16 * abs(size - 1)) / 200


@helper
def _estimate_rate(n: int, L: Array, D: Array, room: Array, T: Array) -> Scalar:
    """A slight overestimate of -λmin(L⁻¹DL⁻ᵀ) by Lanczos's method, or NaN."""
    previous, v, w, spare = room[:n], room[n : 2 * n], room[2 * n : 3 * n], room[3 * n : 4 * n]
    diagonal, beside = room[4 * n :], room[5 * n :]
    zero = like(D[0], 0)
    for i in range(n):
        v[i], w[i] = zero, like(zero, (i * i * 7919 + i * 104729) % 1009 - 504)
    rate = like(zero, math.nan)
    for k in range(1, LANCZOS_STEPS + 1):
        norm = sqrt(dot(n, w, 0, 1, w, 0, 1))
        if not norm > 0:
            break
        for i in range(n):
            previous[i] = v[i]
            v[i] = spare[i] = w[i] / norm
        relative_product(n, L, D, spare, w)
        diagonal[k - 1], beside[k - 1] = dot(n, v, 0, 1, w, 0, 1), norm
        axpy(n, -diagonal[k - 1], v, 0, w, 0)
        axpy(n, -norm, previous, 0, w, 0)
        if k % 4 == 0:
            for i in range(k * k):
                T[i] = zero
            for i in range(k):
                T[i + i * k] = diagonal[i]
                if i > 0:
                    T[i + (i - 1) * k] = beside[i]
            last, rate = rate, -least_eigenvalue(k, T, k)
            if 2 * abs(rate - last) <= allowance(rate):
                return rate + allowance(rate)
    return like(zero, math.nan)


@kernel
def step_length(
    layout: Layout, factors: Array, work: Work, v: Array, dv: Array, limit: Scalar
) -> Scalar:
    """The largest α ≤ ``limit`` with V + αΔV ⪰ 0, which is -1/λmin(L⁻¹ΔVL⁻ᵀ) for V = LL'.

    For a large block the result may fall short by half a percent.
    """
    D, second, third = work
    for k in range(len(layout.orders)):
        n, at = layout.orders[k], layout.vectors[k]
        if _factor_at(n, v[at:], dv[at:], limit, second, third):
            continue
        L = factors[layout.squares[k] :]
        unpack(n, dv[at:], D)
        if n >= LANCZOS_FROM:
            rate = _estimate_rate(n, L, D, second, third)
            if rate * limit > 1 and _factor_at(n, v[at:], dv[at:], 1 / rate, second, third):
                limit = 1 / rate
                continue
        trsm(False, False, False, n, n, L, n, D, n)
        trsm(True, True, False, n, n, L, n, D, n)
        rate = -least_eigenvalue(n, D, n)
        if not isfinite(rate):
            return like(limit, 0)
        if rate * limit > 1:
            limit = 1 / rate
    return limit
