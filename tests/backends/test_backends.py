"""One battery for every backend in every precision."""

import copy
import gc
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from backends.matrices import factored, pattern_of, random_kkt, solution_error, solved

from anycone.backends.base import FactorOptions
from anycone.backends.registry import get_backend
from anycone.precision import FLOAT64, get_precision
from anycone.precision.errors import TooLargeError
from support import PRECISIONS, exact, needs

MODULES = {"cholmod": "sksparse", "pardiso": "pypardiso"}


@pytest.fixture(params=["auto", "native", "qdldl", "cholmod", "pardiso", "lapack"])
def backend(request):
    needs(MODULES.get(request.param, "numpy"))
    return request.param


@pytest.mark.parametrize("name", PRECISIONS)
def test_solves_to_the_precision_of_its_factor(backend, name):
    working, matrix = get_precision(name), random_kkt(20, 12, 0.15)
    solver, precision = factored(backend, matrix, working)
    narrow = name if (backend, name) == ("lapack", "float32") else "float64"
    assert precision.name == (name if backend in ("auto", "native") else narrow)
    assert solution_error(solver, precision, matrix) < 200 * exact(precision.eps)


@pytest.mark.parametrize(("n", "m"), [(0, 0), (1, 0), (0, 1), (5, 0), (0, 5), (1, 1)])
@pytest.mark.parametrize("density", [0, 1])
@pytest.mark.parametrize("ordering", ["auto", "metis"])
def test_smallest_shapes(backend, n, m, density, ordering):
    matrix = random_kkt(n, m, density)
    solver, _ = factored(backend, matrix, ordering=ordering)
    assert solution_error(solver, FLOAT64, matrix) < 1e-13


@pytest.mark.parametrize("count", [0, 1, 2, 5])
def test_any_number_of_right_hand_sides(backend, count):
    matrix = random_kkt(30, 20, 0.1)
    rhs = np.random.default_rng(1).normal(size=(count, 50))
    result = solved(factored(backend, matrix)[0], rhs)
    np.testing.assert_allclose(result, np.linalg.solve(matrix, rhs.T).T, atol=1e-12)


@pytest.mark.parametrize(("n", "m"), [(200, 150), (260, 0)])
@pytest.mark.parametrize("threads", [1, 2])
def test_heavy_fill(backend, n, m, threads):
    matrix = random_kkt(n, m, 0.1)
    solver, _ = factored(backend, matrix, threads=threads)
    assert solution_error(solver, FLOAT64, matrix) < 1e-11
    assert solver.factor_flops > solver.factor_entries > np.count_nonzero(np.triu(matrix))


def test_refactors_with_new_values_and_explicit_zeros(backend):
    matrix = random_kkt(20, 15, 0.2)
    pattern, values = pattern_of(matrix)
    diagonal = np.zeros_like(values)
    diagonal[pattern.starts[1:] - 1] = pattern.signs
    solver = get_backend(backend, pattern, FLOAT64, FactorOptions())
    solver.analyse(pattern, FLOAT64, FactorOptions())
    for entries, whole in ((diagonal, np.diag(pattern.signs)), (values, matrix)):
        given = entries.copy()
        assert solver.factor(given)
        assert np.array_equal(given, entries)
        assert solution_error(solver, FLOAT64, whole) < 1e-12


def test_a_diagonal_that_spans_many_orders_is_not_perturbed(backend):
    matrix = np.diag([1e16, 1e-12, 1.0, -1e-12, -1e16])
    matrix[0, 4] = matrix[4, 0] = matrix[2, 4] = matrix[4, 2] = 1
    result = solved(factored(backend, matrix)[0], matrix.sum(axis=0)[None])
    np.testing.assert_allclose(result, 1, rtol=1e-12)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
@pytest.mark.parametrize("size", [8, 200])
def test_a_factor_that_is_not_finite_is_refused_and_forgotten(backend, bad, size):
    matrix = random_kkt(size, 0, 0.5)
    pattern, values = pattern_of(matrix)
    solver, _ = factored(backend, matrix)
    spoiled = values.copy()
    spoiled[pattern.starts[-1] - 2] = bad
    assert solver.factor(spoiled) is False
    assert solver.factor(values) is True
    assert solution_error(solver, FLOAT64, matrix) < 1e-11


@pytest.mark.parametrize("pivot", [0.0, 3.0])
def test_a_bad_pivot_is_refused_or_repaired(backend, pivot):
    solver, _ = factored(backend, np.diag([2.0, -1.0]))
    usable = solver.factor(np.array([2.0, pivot]))
    assert usable == (solver.name == "native")
    if usable:
        assert solver.repaired_pivots == 1
        first, second = solved(solver, np.ones((1, 2)))[0]
        assert first == 0.5
        assert -1e7 < second < 0


def test_refuses_a_factor_past_the_memory_limit(backend):
    with pytest.raises(TooLargeError, match=r"needs about .* kB; memory_limit is 10 kB"):
        factored(backend, random_kkt(100, 80, 0.1), memory_limit=10_000)


def test_instances_are_independent_across_threads(backend):
    matrices = [random_kkt(120, 80, 0.1, seed) for seed in range(4)]
    model, _ = factored(backend, matrices[0])

    def worst(matrix):
        errors = []
        for _ in range(3):
            solver, _ = factored(copy.copy(model), matrix)
            errors.append(solution_error(solver, FLOAT64, matrix))
        return max(errors)

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(worst, matrices)) < Fraction(1, 10**11)
    assert solution_error(model, FLOAT64, matrices[0]) < 1e-11


def test_pardiso_releases_its_memory():
    needs("pypardiso")
    solver, _ = factored("pardiso", random_kkt(30, 20, 0.1))
    memory = solver._handle.memory
    assert memory.any()
    del solver
    gc.collect()
    assert not memory.any()
