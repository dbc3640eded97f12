"""Dense algebra in every precision, against exact rational arithmetic."""

import contextlib
import itertools
import math

import numpy as np
import pytest

from anycone.precision import dense, get_precision, kernel, kernel_mode, spectral
from anycone.precision.dense import fixed_point
from anycone.precision.exact import rational
from support import PRECISIONS, needs

FLAGS = [False, True]


def exactly(array):
    return np.array([rational(v) for v in array.flat], object).reshape(array.shape)


@pytest.fixture(params=[*PRECISIONS, "mpfr:160 interpreted"])
def precision(request):
    name, *mode = request.param.split()
    chosen = get_precision(name)
    with chosen.active(), kernel_mode(*mode) if mode else contextlib.nullcontext():
        yield chosen


class Matrix:
    """A column-major copy of ``values`` with two rows of NaN padding that must survive."""

    def __init__(self, precision, values, lower=False, padding=2):
        self.precision, (self.rows, self.columns) = precision, values.shape
        self.ld = self.rows + padding
        padded = np.full((self.ld, self.columns), math.nan, dtype=object)
        padded[: self.rows] = values
        self.used = np.zeros(padded.shape, bool)
        self.used[: self.rows] = np.tri(*values.shape, dtype=bool) if lower else True
        padded[~self.used] = math.nan
        self.buffer = precision.array(padded.T.ravel())
        self.args = self.buffer, self.ld

    def exact(self):
        values = exactly(self.precision.numbers(self.buffer)).reshape(self.columns, self.ld).T
        assert all(v != v for v in values[~self.used])
        return np.where(self.used, values, 0)[: self.rows]


def random(seed, *shape):
    return exactly(np.random.default_rng(seed).integers(-99, 100, shape)) / 97


def assert_close(precision, actual, expected, factor):
    bound = factor * rational(precision.eps)
    assert all(abs(v) <= bound for v in np.ravel(actual - expected))


def op(matrix, trans):
    return matrix.T if trans else matrix


@pytest.mark.parametrize(
    "m, n, k", [(0, 2, 2), (2, 3, 0), (1, 1, 1), (3, 2, 4), (2, 9, 5), (27, 25, 26)]
)
def test_gemm(precision, m, n, k):
    for trans_a, trans_b in itertools.product(FLAGS, FLAGS):
        a = Matrix(precision, op(random(1, m, k), trans_a))
        b = Matrix(precision, op(random(2, k, n), trans_b))
        c = Matrix(precision, random(3, m, n))
        expected = 2 * op(a.exact(), trans_a).dot(op(b.exact(), trans_b)) - 3 * c.exact()
        dense.gemm(trans_a, trans_b, m, n, k, 2, *a.args, *b.args, precision.scalar(-3), *c.args)
        assert_close(precision, c.exact(), expected, 4 * (k + 1))


@pytest.mark.parametrize("name", ["mpfr:160", "mpmath:160"])
@pytest.mark.parametrize("flint", FLAGS)
def test_large_object_products_round_once_however_scaled(name, flint, monkeypatch):
    if flint:
        needs("flint")
    else:
        monkeypatch.setattr(fixed_point, "_flint", lambda: None)
    precision, n = get_precision(name), 26
    grades = np.array([rational(2) ** (13 * i) for i in range(n)])
    a = Matrix(precision, random(1, n, n) * grades)
    b = Matrix(precision, random(2, n, n) / grades[:, None])
    c = Matrix(precision, np.zeros((n, n)))
    with precision.active(), kernel_mode("interpreted"):
        dense.gemm(False, False, n, n, n, 1, *a.args, *b.args, 0, *c.args)
        assert_close(precision, c.exact() / a.exact().dot(b.exact()), 1, rational(0.5))
        a.buffer[0] = precision.scalar(math.nan)
        dense.gemm(False, False, n, n, n, 1, *a.args, *b.args, 0, *c.args)
    assert math.isnan(c.buffer[0]) and math.isfinite(c.buffer[1])


@pytest.mark.parametrize("n, k", [(2, 0), (3, 2), (27, 26), (5, 300)])
@pytest.mark.parametrize("trans", FLAGS)
def test_syrk(precision, n, k, trans):
    a = Matrix(precision, op(random(1, n, k), trans))
    c = Matrix(precision, random(2, n, n), lower=True)
    factor = op(a.exact(), trans)
    expected = np.tril(c.exact() - factor.dot(factor.T))
    dense.syrk(trans, n, k, -1, *a.args, 1, *c.args)
    assert_close(precision, c.exact(), expected, 4 * (k + 1))


@pytest.mark.parametrize("n", [2, 19])
def test_a_zero_beta_ignores_what_c_held(precision, n):
    a = Matrix(precision, random(1, n, n))
    square = a.exact().dot(a.exact().T)
    c = Matrix(precision, np.full((n, n), math.nan))
    dense.gemm(False, True, n, n, n, 1, *a.args, *a.args, 0, *c.args)
    assert_close(precision, c.exact(), square, 2 * n)
    c = Matrix(precision, np.full((n, n), math.nan), lower=True)
    dense.syrk(False, n, n, 1, *a.args, 0, *c.args)
    assert_close(precision, c.exact(), np.tril(square), 2 * n)


@pytest.mark.parametrize("m, n", [(0, 2), (1, 1), (3, 2), (19, 1), (35, 11), (10, 34)])
def test_triangular_product_and_solve(precision, m, n):
    for right, trans, unit in itertools.product(FLAGS, FLAGS, FLAGS):
        order = n if right else m
        identity = np.eye(order, dtype=int)
        low = Matrix(precision, random(1, order, order) / 4 + 2 * identity, lower=True)
        factor = op(np.tril(low.exact(), -1) + identity if unit else low.exact(), trans)
        b, x = Matrix(precision, random(2, m, n)), Matrix(precision, random(2, m, n))
        given = b.exact()
        dense.trmm(right, trans, unit, m, n, *low.args, *b.args)
        dense.trsm(right, trans, unit, m, n, *low.args, *x.args)
        for source, image in ((given, b.exact()), (x.exact(), given)):
            product = source.dot(factor) if right else factor.dot(source)
            assert_close(precision, image, product, 4 * order)


@pytest.mark.parametrize("n", [0, 1, 4, 45])
def test_cholesky(precision, n):
    root = random(1, n, n)
    a = Matrix(precision, root.dot(root.T) / max(n, 1) + np.eye(n, dtype=int), lower=True)
    given = a.exact()
    assert dense.potrf(n, *a.args)
    assert_close(precision, np.tril(a.exact().dot(a.exact().T)), given, 8)


@pytest.mark.parametrize("n", [2, 40])
@pytest.mark.parametrize("bad", [0, -1, math.nan, math.inf])
def test_cholesky_refuses(precision, n, bad):
    values = np.eye(n)
    values[-1, -1] = bad
    assert not dense.potrf(n, *Matrix(precision, values).args)


def spectral_cases(large):
    grades = np.array([rational(2) ** (-9 * i) for i in range(7)])
    yield from (random(n, n, n) for n in (1, 2, 3, 7, large))
    yield from (np.zeros((3, 3), int), np.eye(4, dtype=int), np.ones((5, 5), int))
    yield from (np.eye(6, k=1, dtype=int), np.eye(6, k=-1, dtype=int) + np.diag([1, 0, 2, 0, 1, 0]))
    yield np.eye(5, k=1, dtype=int) + np.diag([1, 2, 0, 3, 0])
    yield random(1, 7, 7) * np.outer(grades, grades)
    yield random(1, 7, 7) * np.outer(grades, grades)[::-1, ::-1]
    yield random(2, 6, 6) * grades[2] + np.eye(6, dtype=int)


def large_order(precision):
    """Past the order at which LAPACK, or a full set of SIMD lanes, takes over."""
    return {"f": 66, "V": 21, "O": 9}[precision.dtype.kind]


@pytest.mark.parametrize("exponent", [0, 70, -70])
def test_eigh(precision, exponent):
    scale = rational(2) ** exponent
    for values in spectral_cases(large_order(precision) if exponent == 0 else 4):
        n, symmetric = len(values), exactly(values + values.T) / 2
        a, w = Matrix(precision, symmetric * scale), precision.zeros(n)
        assert spectral.eigh(n, *a.args, w, True)
        q, found = a.exact(), exactly(precision.numbers(w)) / scale
        assert list(found) == sorted(found)
        assert_close(precision, q.T.dot(q), np.eye(n, dtype=int), 8 * n)
        assert_close(precision, (q * found).dot(q.T), symmetric, 8 * n)
        least = spectral.least_eigenvalue(n, *Matrix(precision, symmetric * scale, True).args)
        assert_close(precision, rational(least) / scale, found[0], 8 * n)


@pytest.mark.parametrize("exponent", [0, 70, -70])
def test_svd(precision, exponent):
    scale = rational(2) ** exponent
    for values in spectral_cases(large_order(precision) if exponent == 0 else 4):
        n = len(values)
        a, sigma = Matrix(precision, exactly(values) * scale), precision.zeros(n)
        u, vt = (Matrix(precision, np.zeros((n, n)), padding=0) for _ in range(2))
        assert spectral.svd(n, *a.args, sigma, u.buffer, vt.buffer)
        found = exactly(precision.numbers(sigma)) / scale
        assert list(found) == sorted(found, reverse=True) and found[-1] >= 0
        for q in (u.exact(), vt.exact()):
            assert_close(precision, q.T.dot(q), np.eye(n, dtype=int), 8 * n)
        assert_close(precision, (u.exact() * found).dot(vt.exact()), values, 8 * n)


@pytest.mark.parametrize("n", [3, 66])
@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_spectra_of_matrices_that_are_not_finite(precision, n, bad):
    values = np.ones((n, n))
    values[2, 1] = bad
    w, (u, vt) = precision.zeros(n), precision.zeros((2, n * n))
    assert not spectral.eigh(n, *Matrix(precision, values).args, w, True)
    assert not spectral.svd(n, *Matrix(precision, values).args, w, u, vt)
    assert math.isnan(spectral.least_eigenvalue(n, *Matrix(precision, values).args))


@kernel
def _least_of_gram(sizes, a, work):
    dense.syrk(True, sizes[0], sizes[0], 1, a[1:], sizes[0], 0, work, sizes[0])
    return spectral.least_eigenvalue(sizes[0], work, sizes[0])


def test_kernels_call_routines(precision):
    a = precision.array([9, 2, 1, 1, 2])
    least = _least_of_gram(np.array([2], np.uint32), a, precision.zeros(4))
    assert_close(precision, rational(least), 1, 16)


def test_mismatched_arrays_are_refused():
    with pytest.raises(TypeError, match="one number type"):
        spectral.eigh(2, np.ones(4), 2, np.ones(2, np.float32), False)
