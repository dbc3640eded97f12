"""Compiled kernels on gmpy2's and mpmath's numbers, with the interpreter as their oracle."""

import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import gmpy2
import known
import numpy as np
import pytest

import anycone as ac
from anycone.precision import (
    dense,
    epsilon,
    exp,
    expm1,
    get_precision,
    isfinite,
    kernel,
    kernel_mode,
    like,
    log,
    log1p,
    power,
    scratch,
    spectral,
    sqrt,
)
from anycone.precision.dense.vectors import dot
from anycone.precision.exact import rational
from anycone.precision.kernels import dispatch, interpreter
from anycone.precision.numbers.wide import library, selection

BOTH = ["mpfr:160", "mpmath:160"]
VALUES = [0, 1, -1, 3, "1/3", "-22/7", "1e-70", "7e400", "-0.999", math.inf, -math.inf, math.nan]


@pytest.fixture(autouse=True, scope="module")
def compiled():
    with kernel_mode("compiled"):
        yield


@pytest.fixture
def interpreted_calls(monkeypatch):
    calls, run = [], interpreter.run
    monkeypatch.setattr(interpreter, "run", lambda *args: calls.append(args[0]) or run(*args))
    return calls


@pytest.fixture(params=BOTH)
def precision(request):
    chosen = get_precision(request.param)
    with chosen.active():
        yield chosen


def bits_of(numbers):
    return [(type(x), str(rational(x))) for x in np.ravel(numbers)]


def exactly(array):
    return np.array([rational(x) for x in array], object)


@kernel
def _operations(x, y, out):
    for i in range(len(x)):
        a, b, row = x[i], y[i], out[i]
        row[0], row[1], row[2], row[3] = a + b, a - b, a * b, a / b
        row[4], row[5], row[6], row[7] = a + 3, -(2**62) * a, 7 / a, 0.1 - a
        row[8], row[9], row[10], row[11] = -a, abs(a), min(a, b), max(a, b)
        row[12], row[13], row[14] = sqrt(a), log(a), log1p(a)
        row[15], row[16] = like(a, 0.1), epsilon(x)
        if abs(a) < 9 and abs(b) < 9 and a != 0:
            row[17], row[18], row[19], row[20] = exp(a), expm1(a), power(a, b), power(a, -3)
        truths = (a < b) + 2 * (a <= b) + 4 * (a == b) + 8 * (a != b) + 16 * (a > 0) + 32 * (a >= 1)
        row[21] = like(a, truths + 64 * isfinite(a))
    return x[4] / y[3]


def _table(precision):
    values = precision.array(VALUES)
    x, y = np.repeat(values, len(values)), np.tile(values, len(values))
    out = precision.zeros((len(x), 22))
    return bits_of([_operations(x, y, out), *out.flat])


@pytest.mark.parametrize("bits", [24, 53, 64, 65, 128, 256, 512, 513, 2048, 8192])
@pytest.mark.parametrize("family", ["mpfr", "mpmath"])
def test_operations_give_the_interpreters_bits(family, bits, interpreted_calls):
    precision = get_precision(f"{family}:{bits}")
    with precision.active():
        found = _table(precision)
        assert not interpreted_calls
        with kernel_mode("interpreted"):
            assert found == _table(precision)


@pytest.mark.parametrize(
    "rules, served",
    [
        ({"round": gmpy2.RoundToZero}, True),
        ({"round": gmpy2.RoundUp}, True),
        ({"precision": 30}, True),
        ({"precision": 8193}, False),
        ({"emax": 8, "emin": -8, "subnormalize": True}, False),
    ],
)
def test_mpfr_follows_the_threads_context(rules, served, interpreted_calls):
    precision = get_precision("mpfr:160")
    with precision.active():
        _table(precision)
    with gmpy2.context(**{"precision": 160} | rules):
        found = _table(precision)
        assert served == (not interpreted_calls)
        with kernel_mode("interpreted"):
            assert found == _table(precision)


def _planted(cones):
    return ac.Problem(*known.planted(cones, 5, seed=1, rank=2)[0], cones)


@pytest.mark.parametrize("name", BOTH)
def test_a_solve_gives_the_interpreters_bits(name, interpreted_calls):
    cones = [ac.ZeroCone(1), ac.NonnegativeCone(3), ac.SecondOrderCone(3), ac.ExponentialCone()]
    problem = _planted([*cones, ac.PowerCone(0.25)])
    found = ac.solve(problem, precision=name)
    assert found.status == "solved" and not interpreted_calls
    with kernel_mode("interpreted"):
        expected = ac.solve(problem, precision=name)
    assert bits_of([*found.x, *found.z]) == bits_of([*expected.x, *expected.z])


def test_the_packages_kernels_all_compile():
    """One that does not is still right, so no other test would notice it being slow."""
    problem = _planted([ac.PSDCone(4), ac.GenPowerCone([0.5, 0.5], 2)])
    assert ac.solve(problem, precision="mpfr:160").status == "solved"
    refused = [
        target.function
        for dispatcher in list(dispatch._dispatchers)
        for target, form in dispatcher.forms.items()
        if target and not form.target and target.function.__module__.startswith("anycone")
    ]
    assert refused == []


@kernel
def _double(x, i):
    x[i] = x[i] + x[i]
    return x[i]


def test_a_number_that_is_held_elsewhere_never_changes(precision):
    x = precision.array([1, 3])
    _double(x, 0)
    held, copy = x[0], x.copy()
    inner = getattr(x[1], "_mpfr", x[1])
    for _ in range(3):
        _double(x, 0), _double(x, -1)
    assert (held, list(copy), inner, list(x)) == (2, [2, 3], 3, [16, 24])


def test_a_number_that_is_overwritten_forgets_its_old_value(precision):
    x = precision.array([1])
    for expected in (2, 4, 8):
        _double(x, 0)
        assert (hash(x[0]), x[0] + 0) == (hash(expected), expected)


def test_mistakes_raise_as_in_the_interpreter(precision):
    x = precision.array([1, 2])
    for i in (2, -3):
        with pytest.raises(IndexError):
            _double(x, i)
    for stranger in ("text", None):
        x[1] = stranger
        with pytest.raises(TypeError):
            _double(x, 1)
    x.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        _double(x, 0)


@kernel
def _shuffle(x, table):
    work = scratch(x, len(x))
    work[:2] = x[-1]
    x[1:] = x[:-1]
    table[1, 0] = work[1] + x[::2][1] + table[:, 1][0]
    return x.size + table.shape[1]


def test_slices_rows_and_scratch(precision, interpreted_calls):
    x, table = precision.array([1, 20, 300, 4000]), precision.array(range(6)).reshape(2, 3)
    assert _shuffle(x, table) == 7 and not interpreted_calls
    assert (list(x), table[1, 0]) == ([1, 1, 20, 300], 4021)
    before = sys.getallocatedblocks()
    for _ in range(2000):
        _shuffle(x, table)
    assert sys.getallocatedblocks() - before < 500


@kernel
def _swap(x, y):
    x[0], y[0] = y[0], x[0]


def test_moving_a_number_does_not_round_it():
    for name in ("mpfr:160", "mpfr:700"):
        x, y = get_precision(name).array(["1/3", "1/7"]).reshape(2, 1)
        expected = bits_of([y, x])
        _swap(x, y)
        assert bits_of([x, y]) == expected


def test_numbers_of_another_class_are_not_converted(precision):
    _swap(precision.zeros(1), precision.zeros(1))
    x, y = precision.zeros(1), np.array([Fraction(1, 3)])
    _swap(x, y)
    assert x[0] == Fraction(1, 3)


@kernel
def _doubled(x):
    return x * 2


def test_a_kernel_that_does_not_compile_is_interpreted(precision):
    assert list(_doubled(precision.array([1, 2]))) == [2, 4]


def test_without_the_library_the_interpreter_runs(precision, monkeypatch, interpreted_calls):
    monkeypatch.setattr(library, "reachable", lambda: False)
    monkeypatch.setattr(selection, "_served", selection._served.__wrapped__)
    assert _double(precision.array([4]), 0) == 8 and interpreted_calls


@kernel
def _third(x):
    return x / 3


def test_threads_keep_their_own_widths():
    def work(name):
        precision = get_precision(name)
        with precision.active():
            one, third = precision.scalar(1), precision.scalar("1/3")
            return all(_third(one) == third for _ in range(20_000))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, ["mpfr:70", "mpfr:300", "mpmath:90", "mpmath:400"]))


def test_a_small_solve_does_not_wait_for_a_compile(tmp_path):
    script = (
        "import sys, anycone as ac\n"
        "A, cones = [[-3, -1], [-1, -7]], [ac.NonnegativeCone(2)]\n"
        "problem = ac.Problem(None, [1, 1], A, [-1, -1], cones)\n"
        "for name in 'mpfr:256', 'mpmath:256':\n"
        "    assert ac.solve(problem, precision=name).status == 'solved'\n"
    )
    changed = {"ANYCONE_CACHE_DIR": str(tmp_path), "ANYCONE_KERNELS": "auto"}
    subprocess.run([sys.executable, "-c", script], env=os.environ | changed, check=True)
    assert list(tmp_path.iterdir()) == []


def _graded(precision, rng, count, spread):
    """Full significands of either sign, some zeros, and exponents up to ``spread``."""
    exponents = rng.integers(-spread, spread + 1, count).tolist()
    whole = (rng.integers(-9, 10, count) * rng.integers(1, 999, count)).tolist()
    pairs = zip(exponents, whole, strict=True)
    return precision.array([Fraction(2) ** e * w / 997 for e, w in pairs])


@kernel
def _dot(x, y):
    return dot(len(x), x, 0, 1, y, 0, 1)


@pytest.mark.parametrize("name", ["mpfr:24", "mpfr:64", "mpmath:200", "mpfr:512"])
@pytest.mark.parametrize("spread", [0, 40, 400])
def test_a_sum_of_products_is_rounded_once(name, spread):
    precision, rng = get_precision(name), np.random.default_rng(spread)
    with precision.active():
        for n in range(2, 40):
            x, y = _graded(precision, rng, n, spread), _graded(precision, rng, n, spread)
            x[1] = precision.scalar(3) if n % 2 else gmpy2.mpfr(3, 2) if "mpfr" in name else x[1]
            assert _dot(x, y) == precision.scalar(exactly(x).dot(exactly(y)))
        assert _dot(precision.array([5, 3]), precision.array([3, -5])) == 0
        assert _dot(precision.array([1, math.inf, 1]), precision.array([1, -1, 1])) == -math.inf


@pytest.mark.parametrize(
    "name, shape, spread",
    [
        ("mpfr:24", (70, 13, 15), 0),
        ("mpmath:200", (14, 70, 13), 30),
        ("mpfr:200", (12, 12, 270), 90),
        ("mpfr:512", (13, 14, 15), 400),
        ("mpfr:64", (13, 14, 15), 4000),
    ],
)
def test_large_products_are_accurate_in_every_entry(name, shape, spread):
    precision, rng, (m, n, k) = get_precision(name), np.random.default_rng(1), shape
    a, b = _graded(precision, rng, m * k, spread), _graded(precision, rng, n * k, spread)
    a[:k] = precision.zeros(k)
    left, right = exactly(a).reshape(m, k), exactly(b).reshape(n, k)
    c, square = precision.zeros((n, m)), precision.zeros((m, m))
    with precision.active():
        dense.gemm(True, False, m, n, k, 1, a, k, b, k, 0, c.ravel(), m)
        dense.syrk(True, m, k, 1, a, k, 0, square.ravel(), m)
    for found, other, part in ((c, right, np.asarray), (square, left, np.triu)):
        error = exactly(found.flat).reshape(found.shape) - part(other.dot(left.T))
        assert (abs(error) <= 2 * rational(precision.eps) * abs(other).dot(abs(left.T))).all()


@pytest.mark.parametrize("order", [37, 140])
def test_large_triangles_of_integers_are_exact(order):
    precision, rng = get_precision("mpfr:256"), np.random.default_rng(2)
    low = np.tril(rng.integers(-1, 2, (order, order)), -1) + np.eye(order, dtype=int)
    given, entries = rng.integers(-9, 10, (34, order)), precision.array(low.T.ravel())
    with precision.active():
        for right, trans in np.ndindex(2, 2):
            factor, start = low.T if trans else low, given if right else given.T
            b = precision.array(start.T.ravel())
            args = bool(right), bool(trans), False, *start.shape, entries, order, b, len(start)
            dense.trmm(*args)
            assert list(b) == (start @ factor if right else factor @ start).T.ravel().tolist()
            dense.trsm(*args)
            assert list(b) == start.T.ravel().tolist()


@pytest.mark.parametrize("kind", ["random", "repeated", "wilkinson", "graded"])
def test_eigenvectors_from_rehearsed_shifts(kind):
    precision, n, rng = get_precision("mpfr:400"), 13, np.random.default_rng(3)
    half, grades = rng.integers(-9, 10, (n, n)), np.array([Fraction(1, 99**i) for i in range(n)])
    matrix = {
        "random": (half + half.T).astype(object),
        "repeated": (half[:, :2] @ half[:, :2].T + np.eye(n, dtype=int)).astype(object),
        "wilkinson": np.diag(abs(np.arange(n) - 6)) + np.eye(n, k=1) + np.eye(n, k=-1),
        "graded": (half + half.T) * np.outer(grades, grades),
    }[kind]
    a, w = precision.array(matrix.ravel()), precision.zeros(n)
    given, bound = exactly(a).reshape(n, n), 8 * n * rational(precision.eps)
    with precision.active():
        assert spectral.eigh(n, a, n, w, True)
    q = exactly(a).reshape(n, n).T
    assert abs(q.T.dot(q) - np.eye(n, dtype=int)).max() <= bound
    assert abs((q * exactly(w)).dot(q.T) - given).max() <= bound * abs(given).max()
