"""What ``@kernel`` promises: Python's meaning, no leaks, and a cache that is never stale."""

import importlib
import pickle
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest

from anycone.precision import get_precision, helper, kernel, like, scratch
from anycone.precision.kernels.progress import notice
from support import PRECISIONS


class Work(NamedTuple):
    index: np.ndarray
    pair: tuple
    weight: object


@helper
def _shifted(x, by=1):
    return x + by


@kernel
def _tail(x):
    return x[-1]


@kernel
def _mixed(work, table, flag, count=2):
    x, y = work.pair
    total = like(x, 0)
    for i in work.index:
        total += _shifted(x[i]) * _shifted(y[1:][i], by=count)
    x[-2] = table[1, 0] * table.size
    return total * work.weight if flag else _tail(y), len(y)


@pytest.mark.parametrize("name", PRECISIONS)
def test_tuples_views_defaults_and_negative_indices(name):
    precision = get_precision(name)
    x, y = precision.array([1, 2, 3]), precision.array([4, 5, 6, 7])
    work = Work(np.array([0, 2], np.uint32), (x, y), precision.scalar(0.5))
    table = precision.array(range(12)).reshape(3, 4)[:, 1::2]
    assert _mixed(work, table, True) == ((2 * 7 + 4 * 9) / 2, 4)
    assert _mixed(work, table, flag=False) == (7, 4)
    assert list(x) == [1, 30, 3]


@helper
def _doubled(x):
    out = scratch(x, len(x))
    for i in range(len(x)):
        out[i] = 2 * x[i]
    return out


@kernel
def _allocating(x):
    if x[0] < 0:
        raise ValueError("negative")
    return _tail(_doubled(_doubled(x)[1:]))


@kernel
def _view(x):
    return x[1:]


def test_arrays_live_as_long_as_they_are_needed():
    from numba.core.runtime import _nrt_python

    x = np.array([1.0, 2.0])
    alive = weakref.ref(x)
    assert _allocating(x) == 8
    _nrt_python.memsys_enable_stats()
    try:
        before = _nrt_python.memsys_get_stats_alloc() - _nrt_python.memsys_get_stats_free()
        assert _allocating(x) == 8
        assert _nrt_python.memsys_get_stats_alloc() - _nrt_python.memsys_get_stats_free() == before
    finally:
        _nrt_python.memsys_disable_stats()
    view = _view(x)
    del x
    assert alive() is not None and view[0] == 2
    del view
    assert alive() is None


def test_exceptions_reach_the_caller():
    with pytest.raises(ValueError, match="negative"):
        _allocating(np.array([-1.0, 2.0]))


@kernel
def _thirds(x, factor, work):
    return x[0] / 3 * factor, max(x[0] / 3, 0) / 7, x[0] / 3 * work.pair[1]


def test_float32_does_not_widen():
    x, third = np.ones(1, np.float32), np.float32(1) / 3
    expected = [float(third * np.float32(0.1)), float(third / 7), float(third * np.float32(0.7))]
    assert list(_thirds(x, 0.1, Work(x, (x, 0.7), 1))) == expected


def test_float64_arguments_stay_so_beside_float64_arrays():
    x, third = np.ones(1, np.float32), float(np.float32(1) / 3)
    assert _thirds(x, 0.1, Work(np.ones(1), (x, 0.7), 1))[::2] == (third * 0.1, third * 0.7)


def test_kernels_pickle_by_name():
    assert pickle.loads(pickle.dumps(_tail)) is _tail


CALLEE = """
from anycone.precision import helper
FACTORS = ({factor},)
@helper
def inner(x):
    return x * FACTORS[0] + {shift}
"""
CALLER = """
import callee
from anycone.precision import kernel
@kernel
def outer(x):
    return callee.inner(x[0])
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import a kernel afresh and call it. Gives its value, and whether it had to be compiled."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("ANYCONE_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "caller.py").write_text(CALLER)

    def call(factor=2, shift=0):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor=factor, shift=shift))
        importlib.invalidate_caches()
        before = notice.count
        try:
            return importlib.import_module("caller").outer(np.ones(1)), notice.count > before
        finally:
            del sys.modules["caller"], sys.modules["callee"]

    return call


def test_an_edit_to_a_callee_or_a_constant_recompiles(run):
    results = [run(), run(), run(shift=5), run(factor=3), run(shift=5)]
    assert results == [(2, True), (2, False), (7, True), (3, True), (7, False)]


def test_a_damaged_cache_file_is_replaced(run, tmp_path):
    run()
    (file,) = (tmp_path / "cache").iterdir()
    file.write_bytes(file.read_bytes()[:-40] + bytes(40))
    assert [run(), run()] == [(2, True), (2, False)]


def test_an_unwritable_cache_only_costs_time(run, tmp_path):
    (tmp_path / "cache").write_text("a file stands where the folder should be")
    assert [run(), run()] == [(2, True), (2, True)]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cache", "callee.py", "caller.py"]


def _times(factor):
    @kernel
    def times(x):
        return factor * x[0]

    return times


def test_closures_are_told_apart_and_threads_may_compile_at_once(tmp_path, monkeypatch):
    monkeypatch.setenv("ANYCONE_CACHE_DIR", str(tmp_path))
    kernels = [_times(2), _times(3)] * 3
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda times: times(np.ones(1)), kernels)) == [2, 3] * 3


SCRIPT = """
import sys
from anycone.precision import dense, get_precision, kernel, log

@kernel
def log_root(a):
    dense.potrf(1, a, 1)
    return log(a[0])

print(*(float(log_root(get_precision(p).array([4]))) for p in ("float64", "dd")))
print("anycone.precision.kernels.private.compiler" in sys.modules)
"""


def test_a_new_process_links_cached_code_without_the_compiler():
    def output():
        command = [sys.executable, "-c", SCRIPT]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    output()
    assert output() == [str(np.log(2))] * 2 + ["False"]
