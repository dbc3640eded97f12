"""Eigenvalues and singular values by implicitly shifted QR steps, for any number type."""

from __future__ import annotations

from anycone.precision.dense.reflections import accumulate, bidiagonalise, normalise, tridiagonalise
from anycone.precision.dense.vectors import rotate
from anycone.precision.kernels.kernel import helper
from anycone.precision.kernels.scalar import Array, Scalar, epsilon, isfinite, like, scratch, sqrt

STEPS = 60
"""QR steps allowed for each value, on average. Convergence is cubic, so a handful is usual."""
NOISE = 8
"""What rounding leaves of an entry that should vanish, in eps of the matrix's largest entry."""
REHEARSAL_EPS, REHEARSAL_ORDER = 2.0**-224, 8
"""Below this eps and from this order, rotating Q costs more than finding a shift twice."""


@helper
def _givens(f: Scalar, g: Scalar, tiny: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The c, s and r with c·f + s·g = r and c·g = s·f. Squares below ``tiny`` may underflow."""
    square = f * f + g * g
    if square > tiny:
        r = sqrt(square)
        inverse = 1 / r
        return f * inverse, g * inverse, r
    size = max(abs(f), abs(g))
    if size == 0:
        return like(f, 1), size, size
    f, g = f / size, g / size
    r = sqrt(f * f + g * g)
    return f / r, g / r, r * size


@helper
def _wilkinson(far: Scalar, off: Scalar, near: Scalar) -> Scalar:
    """The eigenvalue of [[far, off], [off, near]] that is closer to ``near``."""
    half = (far - near) / 2
    root = sqrt(half * half + off * off)
    if root == 0:
        return near
    return near - off * off / (half + root if half > 0 else half - root)


@helper
def _unreduced(last: int, d: Array, e: Array, eps: Scalar) -> int:
    """The first index of the block that ends at ``last`` and has no negligible entry of e."""
    first = last
    while first > 0 and abs(e[first - 1]) > eps * (abs(d[first - 1]) + abs(d[first]) + eps):
        first -= 1
    if first > 0:
        e[first - 1] = like(e, 0)
    return first


@helper
def _tridiagonal_step(
    first: int, last: int, shift: Scalar, d: Array, e: Array, rows: int, q: Array, tiny: Scalar
) -> None:
    """One QR step on an unreduced block."""
    f, bulge = d[first] - shift, e[first]
    for k in range(first, last):
        c, s, r = _givens(f, bulge, tiny)
        if k > first:
            e[k - 1] = r
        t = s * (d[k + 1] - d[k]) + c * (e[k] + e[k])
        moved = s * t
        d[k] += moved
        d[k + 1] -= moved
        f = c * t - e[k]
        e[k] = f
        if k + 1 < last:
            bulge = s * e[k + 1]
            e[k + 1] *= c
        if rows:
            rotate(rows, c, s, q, k * rows, (k + 1) * rows)


@helper
def _next_eigenvalue(last: int, d: Array, e: Array, copies: Array, eps: Scalar) -> Scalar:
    """The eigenvalue that QR steps would bring to d[last]. They are rehearsed on ``copies``."""
    own_d, own_e, tiny = copies[: last + 1], copies[last + 1 :], eps * eps * eps
    for i in range(last + 1):
        own_d[i], own_e[i] = d[i], e[i]
    for _ in range(STEPS):
        first = _unreduced(last, own_d, own_e, eps)
        if first == last:
            break
        shift = _wilkinson(own_d[last - 1], own_e[last - 1], own_d[last])
        _tridiagonal_step(first, last, shift, own_d, own_e, 0, copies, tiny)
    return own_d[last]


@helper
def _diagonalise(n: int, d: Array, e: Array, rows: int, q: Array, copies: Array) -> bool:
    """Turn d into the eigenvalues of a tridiagonal matrix, rotating the columns of Q alike.

    Given room for ``copies``, the first shift for each eigenvalue is that eigenvalue. Q then meets
    one step for it or two, where long numbers would take five.
    """
    eps, last, rehearsed = epsilon(d), n - 1, n
    tiny = eps * eps * eps
    for _ in range(STEPS * n):
        if last <= 0:
            return True
        first = _unreduced(last, d, e, eps)
        if first == last:
            last -= 1
        elif len(copies) and last < rehearsed:
            rehearsed, shift = last, _next_eigenvalue(last, d, e, copies, eps)
            _tridiagonal_step(first, last, shift, d, e, rows, q, tiny)
            if abs(e[last - 1]) <= NOISE * eps:
                e[last - 1] = like(e, 0)
        else:
            shift = _wilkinson(d[last - 1], e[last - 1], d[last])
            _tridiagonal_step(first, last, shift, d, e, rows, q, tiny)
    return False


@helper
def _sort(n: int, w: Array, sign: int, rows: int, u: Array, v_rows: int, v: Array) -> None:
    """Order sign·w ascending, and the columns of U and V with it."""
    for i in range(n - 1):
        best = i
        for j in range(i + 1, n):
            if (w[j] < w[best]) if sign > 0 else (w[j] > w[best]):
                best = j
        if best != i:
            w[i], w[best] = w[best], w[i]
            for p in range(rows):
                u[i * n + p], u[best * n + p] = u[best * n + p], u[i * n + p]
            for p in range(v_rows):
                v[i * n + p], v[best * n + p] = v[best * n + p], v[i * n + p]


@helper
def eigh(n: int, a: Array, lda: int, w: Array, vectors: bool) -> bool:
    """The ascending eigenvalues w of symmetric A, which is destroyed or becomes the ``vectors``."""
    if n == 0:
        return True
    scale = normalise(n, a, lda, True)
    if not isfinite(scale):
        return False
    rows = n if vectors else 0
    rehearse = rows >= REHEARSAL_ORDER and epsilon(a) < REHEARSAL_EPS
    work = scratch(a, (2 + rows + 2 * rehearse) * n)
    e, tau, q = work[:n], work[n : 2 * n], work[2 * n :]
    tridiagonalise(n, a, lda, w, e, tau)
    if vectors:
        accumulate(n, 1, a, lda, tau, q)
    if not _diagonalise(n, w, e, rows, q, q[rows * n :]):
        return False
    _sort(n, w, 1, rows, q, 0, q)
    for j in range(n):
        w[j] *= scale
        for i in range(rows):
            a[j * lda + i] = q[j * n + i]
    return True


@helper
def _chase(
    n: int, k: int, first: int, last: int, d: Array, e: Array, u: Array, v: Array, tiny: Scalar
) -> None:
    """Where d[k] is negligible, rotate away the entry of e beside it, which splits the block."""
    down = k < last
    zero = d[k] = like(d, 0)
    at = k if down else k - 1
    bulge, e[at] = e[at], zero
    for turn in range(last - k if down else k - first):
        j = k + 1 + turn if down else k - 1 - turn
        c, s, d[j] = _givens(d[j], bulge, tiny)
        rotate(n, c, s, u if down else v, j * n, k * n)
        at = j if down else j - 1
        if first <= at < last:
            bulge = -s * e[at]
            e[at] *= c


@helper
def _bidiagonal_step(
    n: int, first: int, last: int, d: Array, e: Array, u: Array, v: Array, tiny: Scalar
) -> None:
    """One Golub-Kahan step: a QR step on B'B, carried out on B."""
    above = e[last - 2] if last - 1 > first else like(e, 0)
    far, off, near = d[last - 1], e[last - 1], d[last]
    shift = _wilkinson(far * far + above * above, far * off, near * near + off * off)
    f, bulge = d[first] * d[first] - shift, d[first] * e[first]
    for k in range(first, last):
        c, s, r = _givens(f, bulge, tiny)
        if k > first:
            e[k - 1] = r
        rotate(n, c, s, v, k * n, (k + 1) * n)
        f, off = c * d[k] + s * e[k], c * e[k] - s * d[k]
        bulge, near = s * d[k + 1], c * d[k + 1]
        c, s, d[k] = _givens(f, bulge, tiny)
        rotate(n, c, s, u, k * n, (k + 1) * n)
        f, d[k + 1] = c * off + s * near, c * near - s * off
        e[k] = f
        if k + 1 < last:
            bulge = s * e[k + 1]
            e[k + 1] *= c


@helper
def _diagonalise_bidiagonal(n: int, d: Array, e: Array, u: Array, v: Array) -> bool:
    eps, last = epsilon(d), n - 1
    tiny = eps * eps * eps
    for _ in range(STEPS * n):
        if last <= 0:
            return True
        first = _unreduced(last, d, e, eps)
        if first == last:
            last -= 1
            continue
        k = last
        while k >= first and abs(d[k]) > eps * abs(e[min(k, last - 1)]):
            k -= 1
        if k >= first:
            _chase(n, k, first, last, d, e, u, v, tiny)
        else:
            _bidiagonal_step(n, first, last, d, e, u, v, tiny)
    return False


@helper
def svd(n: int, a: Array, lda: int, sigma: Array, u: Array, vt: Array) -> bool:
    """A = U·diag(sigma)·V', sigma descending. A is destroyed; U and V' have leading dimension n."""
    if n == 0:
        return True
    scale = normalise(n, a, lda, False)
    if not isfinite(scale):
        return False
    work = scratch(a, (3 + n) * n)
    e, left, right, v = work[:n], work[n : 2 * n], work[2 * n : 3 * n], work[3 * n :]
    bidiagonalise(n, a, lda, sigma, e, left, vt, right)
    accumulate(n, 0, a, lda, left, u)
    accumulate(n, 1, vt, n, right, v)
    if not _diagonalise_bidiagonal(n, sigma, e, u, v):
        return False
    for j in range(n):
        if sigma[j] < 0:
            for i in range(j * n, j * n + n):
                v[i] = -v[i]
        sigma[j] = abs(sigma[j]) * scale
    _sort(n, sigma, -1, n, u, n, v)
    for j in range(n):
        for i in range(n):
            vt[i * n + j] = v[j * n + i]
    return True
