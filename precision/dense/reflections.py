"""Householder reductions to tridiagonal and bidiagonal form.

A reflection is I - τvv' with v[0] = 1. The matrices are scaled to entries of at most one.
"""

from __future__ import annotations

import math

from anycone.precision.dense.vectors import axpy, dot
from anycone.precision.kernels.kernel import helper
from anycone.precision.kernels.scalar import Array, Scalar, epsilon, isfinite, like, sqrt


@helper
def largest_entry(n: int, a: Array, lda: int, lower: bool) -> Scalar:
    """The largest magnitude in A or in its lower triangle; NaN if an entry is not finite."""
    largest = like(a, 0)
    for j in range(n):
        for i in range(j if lower else 0, n):
            size = abs(a[j * lda + i])
            if not isfinite(size):
                return like(a, math.nan)
            largest = max(largest, size)
    return largest


@helper
def normalise(n: int, a: Array, lda: int, lower: bool) -> Scalar:
    """Divide A by its ``largest_entry``, so that no square overflows, and return that entry."""
    largest = largest_entry(n, a, lda, lower)
    if largest > 0:
        inverse = 1 / largest
        safe = isfinite(inverse)
        for j in range(n):
            for at in range(j * lda + (j if lower else 0), j * lda + n):
                a[at] = a[at] * inverse if safe else a[at] / largest
    return largest


@helper
def _reflection(n: int, x: Array, at: int) -> tuple[Scalar, Scalar]:
    """Overwrite x[at : at + n] with the v that reflects it to βe₁. Returns β and τ."""
    head, eps = x[at], epsilon(x)
    tail = dot(n - 1, x, at + 1, 1, x, at + 1, 1)
    x[at] = like(x, 1)
    if tail <= eps * eps * eps:
        return head, like(x, 0)
    norm = sqrt(head * head + tail)
    beta = -norm if head > 0 else norm
    inverse = 1 / (head - beta)
    for i in range(at + 1, at + n):
        x[i] *= inverse
    return beta, (beta - head) / beta


@helper
def _reflect(
    n: int, tau: Scalar, v: Array, at: int, count: int, a: Array, first: int, lda: int
) -> None:
    """Reflect ``count`` columns of length n, of which the first starts at a[first]."""
    if tau != 0:
        for j in range(count):
            column = first + j * lda
            axpy(n, -tau * dot(n, v, at, 1, a, column, 1), v, at, a, column)


@helper
def tridiagonalise(n: int, a: Array, lda: int, d: Array, e: Array, tau: Array) -> None:
    """Q'AQ has diagonal d and subdiagonal e. Q's reflections stay below A's diagonal."""
    for k in range(n - 1):
        size, v, corner = n - k - 1, k * lda + k + 1, (k + 1) * (lda + 1)
        e[k], tau[k] = _reflection(size, a, v)
        if tau[k] != 0:
            # With p = Av and w = τp - ½τ²(p'v)v, A becomes A - vw' - wv'. d holds p, then w.
            for j in range(size):
                column = corner + j * (lda + 1)
                d[j] = dot(size - j, a, column, 1, a, v + j, 1)
            for j in range(size - 1):
                axpy(size - j - 1, a[v + j], a, corner + j * (lda + 1) + 1, d, j + 1)
            for j in range(size):
                d[j] *= tau[k]
            axpy(size, -tau[k] * dot(size, d, 0, 1, a, v, 1) / 2, a, v, d, 0)
            for j in range(size):
                column = corner + j * (lda + 1)
                axpy(size - j, -d[j], a, v + j, a, column)
                axpy(size - j, -a[v + j], d, j, a, column)
    for k in range(n):
        d[k] = a[k * lda + k]


@helper
def bidiagonalise(
    n: int, a: Array, lda: int, d: Array, e: Array, left: Array, rows: Array, right: Array
) -> None:
    """U'AV has diagonal d and superdiagonal e. ``left`` and ``right`` get the τs.

    U's reflections stay in A's lower triangle; V's go below the diagonal of the n×n ``rows``.
    """
    for k in range(n):
        size, at, v = n - k - 1, k * lda + k, k * n + k + 1
        d[k], left[k] = _reflection(size + 1, a, at)
        _reflect(size + 1, left[k], a, at, size, a, at + lda, lda)
        if size == 0:
            break
        for j in range(size):
            rows[v + j] = a[at + (j + 1) * lda]
            d[k + 1 + j] = like(a, 0)
        e[k], right[k] = _reflection(size, rows, v)
        if right[k] != 0:
            for j in range(size):
                axpy(size, rows[v + j], a, at + 1 + (j + 1) * lda, d, k + 1)
            for j in range(size):
                axpy(size, -right[k] * rows[v + j], d, k + 1, a, at + 1 + (j + 1) * lda)


@helper
def accumulate(n: int, shift: int, v: Array, ldv: int, tau: Array, q: Array) -> None:
    """The n×n product Q of reflections, the k-th starting at row k + shift of V's column k."""
    zero = like(q, 0)
    for i in range(n * n):
        q[i] = zero
    for i in range(n):
        q[i * n + i] = like(q, 1)
    for k in range(n - 1 - shift, -1, -1):
        row = k + shift
        _reflect(n - row, tau[k], v, k * ldv + row, n - row, q, row * n + row, n)
