"""What ``@kernel`` promises, compiled or interpreted: one meaning, the right types, no leaks."""

import pickle
import weakref
from typing import NamedTuple

import numba
import numpy as np
import pytest

from anycone.precision import dense, get_precision, helper, kernel, kernel_mode, like, scratch
from support import PRECISIONS


@pytest.fixture(autouse=True, params=["compiled", "interpreted"])
def mode(request):
    with kernel_mode(request.param):
        yield request.param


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


@kernel
def _constants(x):
    return True, _seven(x), 2.5


@helper
def _seven(x):
    return 7


@kernel
def _true(x):
    return True


def test_a_kernel_may_return_a_constant():
    assert _true(np.ones(1)) is True and _constants(np.ones(1)) == (True, 7, 2.5)


@kernel
def _edges(index, x, divisor):
    return index[0] - index[1], index[1] * index[1], x[0] / divisor, x[0] * x[0]


def test_indices_do_not_wrap_and_floats_neither_raise_nor_warn(recwarn):
    index, x = np.array([-(2**31), 2**20], np.int32), np.array([1e200])
    assert _edges(index, x, 0.0) == (-(2**31) - 2**20, 2**40, np.inf, np.inf)
    assert not recwarn.list


@kernel
def _weighted(work, by):
    return work.pair[0][1] * by + work.weight


def test_each_call_is_read_by_its_own_types():
    x, dd = np.array([1.0, 2.0, 3.0, 4.0]), get_precision("dd")
    calls = [
        (x, 0.5, 1, 2),
        (x, 3, 1, 7),
        (x, 3, 0.25, 6.25),
        (x[::2], 0.5, 1, 2.5),
        (x.astype(np.int64), 0.5, 1, 2),
        (x.astype(">f8"), 0.5, 1, 2),
        (dd.array(x), 0.5, 1, 2),
    ]
    for array, by, weight, expected in calls * 2:
        assert _weighted(Work(x, (array,), weight), by) == expected


def test_a_call_that_cannot_be_right_raises_and_spoils_nothing():
    x = np.array([1.0, 2.0])
    work = Work(x, (x,), 1)
    for wrong in [(work,), (work, 0.5, 1), (work, None), (tuple(work), 0.5), (Work(x, (), 1), 0.5)]:
        assert _weighted(work, 0.5) == 2
        with pytest.raises((TypeError, AttributeError, IndexError, numba.TypingError)):
            _weighted(*wrong)


def test_a_routine_refuses_vectors_that_it_would_misread():
    a = np.array([4.0, 0.0])
    assert dense.potrf(1, a, 1) and a[0] == 2
    for wrong in (np.ones(4)[::2], np.ones((1, 1)), np.ones(1, int)):
        with pytest.raises(TypeError, match="potrf takes"):
            dense.potrf(1, wrong, 1)


@kernel
def _applied(function, x):
    return function(x)


def test_a_kernel_can_be_an_argument_and_numba_can_call_it():
    x = np.array([1.0, 2.0])
    assert _applied(_tail, x) == numba.njit(lambda x: _tail(x))(x) == 2
