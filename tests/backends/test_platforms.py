"""Orderings where their libraries are missing, signals during them, and the limit on BLAS."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from backends.matrices import pattern_of
from threadpoolctl import threadpool_info, threadpool_limits

import anycone as ac
from anycone.backends.base import FactorOptions
from anycone.backends.blas_threads import limit_threads
from anycone.backends.ordering import degree, metis, symbolic
from anycone.backends.ordering.graphs import graph_of
from support import ROOT, needs


def grid(side):
    line = sp.diags_array([1.0, 1.0], offsets=[0, 1], shape=(side, side))
    return pattern_of(sp.kronsum(line, line))[0]


@pytest.fixture
def bare(monkeypatch):
    """Neither library, as on Windows."""
    for name in ("pymetis", "suitesparse_amd"):
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setattr(degree, "_amd_order", degree._amd_order.__wrapped__)
    monkeypatch.setattr(metis, "library", metis.library.__wrapped__)
    monkeypatch.setattr(symbolic, "_dissection_pays", lambda *arguments: True)
    assert degree._amd_order() is metis.library() is None


def test_without_the_libraries_a_grid_still_fills_little(bare):
    # In its own order this grid has 60³ entries in L, and in George's 7.75·60²·log₂60 at most.
    assert symbolic.symbolic_cost(grid(60), FactorOptions())[0] < 60**3 / 3
    with pytest.warns(UserWarning, match="pymetis is not installed"):
        assert symbolic.symbolic_cost(grid(60), FactorOptions(ordering="metis"))[0] < 60**3 / 3


@pytest.mark.parametrize("light", [0, 500])
def test_without_amd_dense_vertices_come_last(bare, light):
    matrix = np.eye(20 + light)
    matrix[:20] = 1
    graph = graph_of(pattern_of(matrix)[0])
    order = degree.minimum_degree(graph, 20 if light > 1 else 1)
    assert sorted(order) == list(range(20 + light)) and sorted(order[-20:]) == list(range(20))


def test_without_the_libraries_a_problem_solves(bare):
    assert ac.solve(ac.read(ROOT / "examples" / "diet.mps"), backend="native").status == "solved"


def test_a_build_of_amd_that_hides_its_symbol_is_passed_over(monkeypatch):
    monkeypatch.setattr(degree.ctypes, "CDLL", lambda path: object())
    assert degree._amd_order.__wrapped__() is None


def test_metis_gives_the_same_order_from_any_thread(monkeypatch):
    needs("pymetis")
    graph = graph_of(grid(30))
    expected = metis.nested_dissection(graph)
    monkeypatch.delattr(metis, "_in_process")
    with ThreadPoolExecutor() as pool:
        assert np.array_equal(pool.submit(metis.nested_dissection, graph).result(), expected)


ORDERING = """
import signal, sys, numpy as np, scipy.sparse as sp
from concurrent.futures import ThreadPoolExecutor
from anycone.backends.ordering import graphs, metis
line = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(250, 250))
matrix = sp.kronsum(line, line, format="csr")
if sys.argv[1] != "default":
    signal.signal(signal.SIGTERM, lambda *_: print("handled"))
def work():
    print(metis.library() and "start", flush=True)
    print(len(set(metis.nested_dissection(graphs.Graph(matrix.indptr, matrix.indices)))))
ThreadPoolExecutor().submit(work).result() if sys.argv[1] == "thread" else work()
sys.stdin.read()
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("case", ["default", "handler", "thread"])
def test_sigterm_during_metis_does_what_the_program_asked(case):
    needs("pymetis")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ORDERING, case], **pipes) as child:
        assert child.stdout.readline() == "start\n"
        threading.Event().wait(0.08)
        child.terminate()
        said = set(child.communicate(timeout=100)[0].split())
    if case == "default":
        assert child.returncode == -signal.SIGTERM
    else:
        assert (child.returncode, said) == (0, {"handled", "62500"})


def blas_threads():
    shared = [lib for lib in threadpool_info() if lib.get("threading_layer") == "pthreads"]
    return {lib["num_threads"] for lib in shared}


@pytest.mark.parametrize("first_out", [0, 1])
def test_overlapping_limits_leave_blas_as_it_was(first_out):
    with contextlib.suppress(ImportError):
        import scs  # noqa: F401  (it loads an OpenBLAS without threads)
    if not (before := blas_threads()):
        pytest.skip("needs OpenBLAS")
    contexts = [limit_threads(max(before) + 2), limit_threads(max(before) + 1)]
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        pools = [one, other]
        for pool, context in zip(pools, contexts, strict=True):
            pool.submit(context.__enter__).result()
        assert blas_threads() == {max(before) + 1}
        for k, left in ((first_out, {max(before) + 1 + first_out}), (1 - first_out, before)):
            pools[k].submit(contexts[k].__exit__, None, None, None).result()
            assert blas_threads() == left


def test_a_limit_nests_inside_the_callers_own():
    with threadpool_limits(3):
        outer = blas_threads()
        with limit_threads(2):
            assert blas_threads() <= {2}
        assert blas_threads() == outer
