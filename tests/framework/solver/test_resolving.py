"""Updates and warm starts, threads and processes, and memory over many iterations."""

import copy
import gc
import multiprocessing
import pickle
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from known import (
    SMALL,
    assert_infeasible,
    assert_optimal,
    assert_solved,
    assert_unbounded,
    planted,
    quadratic,
    second_order,
    svec,
    value_at,
    vertex,
)

import anycone as ac
from support import PRECISIONS

MIXES = {
    "linear": [ac.ZeroCone(2), ac.NonnegativeCone(12)],
    "second-order": [ac.SecondOrderCone(3), ac.NonnegativeCone(4), ac.SecondOrderCone(7)],
    "nonsymmetric": [ac.ExponentialCone(), ac.PowerCone(0.3), ac.GenPowerCone([0.5, 0.5], 2)],
    "semidefinite": [ac.PSDCone(4), ac.NonnegativeCone(3), ac.PSDCone(2)],
}


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("warm", [False, True])
def test_update_of_all_the_data(mix, warm):
    first = ac.Problem(*planted(MIXES[mix], 5, 0, rank=2)[0], MIXES[mix])
    solver, q = ac.Solver(first), first.q
    solution = solver.solve()
    for seed in range(1, 5):
        data, optimum = planted(MIXES[mix], 5, seed, rank=seed - 1)
        solver.update(**dict(zip("PqAb", data, strict=True)))
        solution = solver.solve(warm_start=solution if warm else None)
        assert_solved(solution, optimum)
        assert_optimal(solver.problem, solution)
    assert np.array_equal(first.q, q)


@pytest.mark.parametrize("settings", [{}, {"precision": "dd"}, {"tol": 1e-40}], ids=str)
def test_update_of_one_part_at_a_time(settings):
    """min ½px² + qx with ax ≤ b, on every rung that an earlier solve has built."""
    values = {"P": 1, "q": -4, "A": 1, "b": 1}
    solver = ac.Solver(ac.Problem([[1]], [-4], [[1]], [1], [ac.NonnegativeCone(1)]), **settings)
    solver.solve()
    for name, value in [("b", "0.3"), ("q", "-0.7"), ("A", "0.1"), ("P", "0.1"), ("q", "0.1")]:
        solver.update(**{name: [[value]] if name.isupper() else [value]})
        values[name] = Fraction(value)
        p, q, a, b = values.values()
        x = min(Fraction(-q) / p, b / a)
        assert_solved(solver.solve(), p * x * x / 2 + q * x, 10 * settings.get("tol", 1e-8))


def rectangle():
    A = np.r_[np.eye(2), -np.eye(2)]
    return ac.Problem(None, [-1, -1], A, [1, 2, 0, 0], [ac.NonnegativeCone(4)])


def test_update_through_infinite_bounds_and_every_status():
    solver = ac.Solver(rectangle())
    solution = solver.solve()
    for b, optimum in [
        ([1, 2, np.inf, 0], -3),
        ([3, 2, 0, np.inf], -5),
        ([np.inf, 2, 0, 0], -np.inf),
        ([1, 2, -2, 0], np.inf),
        ([1, 5, 0, 0], -6),
        ([1, 5, -np.inf, 0], None),
        ([2, 5, 0, 0], -7),
    ]:
        solver.update(b=b)
        solution = solver.solve(warm_start=solution)
        if optimum is None:
            assert solution.status == "primal_infeasible"
        elif np.isinf(optimum):
            (assert_infeasible if optimum > 0 else assert_unbounded)(solver.problem, solution)
        else:
            assert_solved(solution, optimum)


def test_update_turns_an_lp_into_a_qp_and_back():
    solver = ac.Solver(rectangle())
    for P, optimum in [(None, -3), ([[3, 1], [1, 3]], -0.25), (np.zeros((2, 2)), -3)]:
        solver.update(P=P)
        assert_solved(solver.solve(), optimum)


def test_update_to_data_of_another_magnitude():
    data, x = vertex(8, 0, rank=3)
    P, q, _, b, _ = data
    solver = ac.Solver(ac.Problem(*data))
    solver.solve()
    for size in (1e8, 1e-6, 1):
        solver.update(P=P / size, q=q, b=b * size)
        assert_solved(solver.solve(), size * value_at(data, x))


@pytest.mark.parametrize("strategy", ["auto", "plain", "decomposed", "schur"])
def test_update_that_changes_the_pattern_of_a_psd_cone(strategy):
    """min t with t·D ⪰ C is the largest eigenvalue of C in the metric D."""
    rng, order = np.random.default_rng(0), 10

    def banded(width):
        half = np.tril(np.triu(rng.normal(size=(order, order))), width)
        return half + half.T

    C, A = banded(1), -svec(np.eye(order))[:, None]
    solver = ac.Solver(ac.Problem(None, [1], A, -svec(C), [ac.PSDCone(order)]), strategy=strategy)
    solution = solver.solve()
    for C in map(banded, (1, 3, 0, order, 1)):
        solver.update(b=-svec(C))
        solution = solver.solve(warm_start=solution)
        assert_solved(solution, np.linalg.eigvalsh(C)[-1])
        assert_optimal(solver.problem, solution)
    for D in (3 * np.eye(order), np.eye(order) + 0.5):
        solver.update(A=-svec(D)[:, None])
        assert_solved(solver.solve(), np.linalg.eigvals(np.linalg.solve(D, C)).real.max())


@pytest.mark.parametrize(
    "changes",
    [
        {"q": [1, 2, 3]},
        {"q": [1, np.nan]},
        {"b": [1]},
        {"q": [5, 5], "b": [1, np.nan, 0]},
        {"A": np.ones((2, 2))},
        {"P": [[1, 0], [0, -1]]},
    ],
    ids=str,
)
def test_a_refused_update_changes_nothing(changes):
    problem, optimum = quadratic()
    solver = ac.Solver(problem)
    solver.solve()
    with pytest.raises(ac.InputError):
        solver.update(**changes)
    assert_solved(solver.solve(), optimum)


@pytest.mark.parametrize("mix", MIXES)
def test_solving_again_repeats_the_answer(mix):
    solver = ac.Solver(ac.Problem(*planted(MIXES[mix], 5, 0)[0], MIXES[mix]))
    first, second = solver.solve(), solver.solve()
    assert first.iterations == second.iterations and np.array_equal(first.x, second.x)


@pytest.mark.parametrize("mix", MIXES)
def test_warm_start_saves_iterations_on_a_nearby_problem(mix):
    cold = warm = 0
    for seed in range(5):
        solver = ac.Solver(ac.Problem(*planted(MIXES[mix], 5, seed, rank=5)[0], MIXES[mix]))
        first = solver.solve()
        solver.update(q=solver.problem.q * 1.001, b=solver.problem.b * 0.999)
        fresh, started = solver.solve(), solver.solve(warm_start=first)
        assert_optimal(solver.problem, started)
        cold, warm = cold + fresh.iterations, warm + started.iterations
    assert warm < 0.75 * cold


@pytest.mark.parametrize("mix", MIXES)
def test_warm_start_after_a_large_change_costs_little_more_than_a_cold_one(mix):
    solver = ac.Solver(ac.Problem(*planted(MIXES[mix], 5, 0, rank=5)[0], MIXES[mix]))
    first, q, b = solver.solve(), solver.problem.q, solver.problem.b
    for cost, size in [(-1, 1), (1e4, 1), (1e-4, 1e-4), (1e3, 1e3), (1.5, 1)]:
        solver.update(q=cost * q, b=size * b)
        assert solver.solve(warm_start=first).iterations <= 1.3 * solver.solve().iterations


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("value", [0, -1, 1e-300, 1e12, -1e300, np.inf, np.nan, "random"])
def test_a_useless_start_does_no_harm(mix, value):
    data, optimum = planted(MIXES[mix], 5, 0, rank=2)
    problem, rng = ac.Problem(*data, MIXES[mix]), np.random.default_rng(0)
    start = [
        1e3 * rng.normal(size=size) if value == "random" else np.full(size, value)
        for size in (problem.n, problem.m, problem.m)
    ]
    assert_solved(ac.Solver(problem).solve(warm_start=start), optimum)


@pytest.mark.parametrize(
    "start", [3, "x", ([0, 0],) * 3, ([0, 0], [0] * 3), (["a", 0], None, None)]
)
def test_a_start_of_the_wrong_shape_is_refused(start):
    with pytest.raises(ac.InputError, match="warm_start"):
        ac.Solver(quadratic()[0]).solve(warm_start=start)


def test_a_start_may_be_primal_only():
    problem, optimum = quadratic()
    assert_solved(ac.Solver(problem).solve(warm_start=([0.6, 0.4], None, None)), optimum)


@pytest.mark.parametrize("source", PRECISIONS)
@pytest.mark.parametrize("target", ["float64", "mpfr:160"])
def test_warm_start_from_another_precision(source, target):
    problem, optimum = quadratic()
    start = ac.solve(problem, precision=source)
    solver = ac.Solver(problem, precision=target)
    solution = solver.solve(warm_start=start)
    assert_solved(solution, optimum)
    assert solution.iterations <= solver.solve().iterations


def digits_of(solution):
    return solution.status, solution.precision, [str(v) for v in (solution.objective, *solution.x)]


def test_threads_keep_their_own_precisions():
    precisions = [*PRECISIONS, "mpmath:64", "mpfr:64", "mpfr:400", "float64"]
    problem, _ = second_order()
    alone = [digits_of(ac.solve(problem, precision=precision)) for precision in precisions]
    meeting = threading.Barrier(len(precisions), timeout=120)

    def solve(precision):
        def meet(progress):
            if progress.record.iteration < 3:
                meeting.wait()

        return digits_of(ac.solve(problem, precision=precision, callback=meet))

    with ThreadPoolExecutor(len(precisions)) as pool:
        assert list(pool.map(solve, precisions)) == alone


def test_problems_and_solutions_cross_to_another_process():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for k, name in enumerate(PRECISIONS):
            problem, precision = SMALL[k % 3]()[0], ac.get_precision(name)
            here = ac.solve(problem, precision=precision)
            there = pool.submit(ac.solve, problem, precision=precision).result()
            assert digits_of(there) == digits_of(here)
            assert [r.objective for r in there.history] == [r.objective for r in here.history]
            again = pool.submit(ac.Solver(problem, precision=name).solve, here).result()
            assert again.status == "solved" and again.iterations < here.iterations


def test_a_used_solver_can_be_copied():
    solver = ac.Solver(quadratic()[0])
    first = digits_of(solver.solve())
    for twin in (copy.deepcopy(solver), pickle.loads(pickle.dumps(solver))):
        assert digits_of(twin.solve()) == first


def traced(action):
    gc.collect()
    tracemalloc.start()
    try:
        action()
        gc.collect()
        return tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_iterations_or_solves():
    n = 5000
    A = ac.sparse(np.ones(n), range(n), range(n), (n, n))
    problem = ac.Problem(A, -np.linspace(1, 2, n), A, np.ones(n), [ac.NonnegativeCone(n)])

    def run(iterations):
        assert ac.solve(problem, step_fraction=0.1, max_iter=iterations).iterations == iterations

    run(10)
    (_, short), (_, long) = traced(lambda: run(10)), traced(lambda: run(70))
    assert long - short < 60 * 8 * n / 10

    solver = ac.Solver(problem)

    def repeat(times):
        for _ in range(times):
            solver.update(q=problem.q, A=A)
            assert solver.solve().status == "solved"

    repeat(1)
    (few, _), (many, _) = traced(lambda: repeat(1)), traced(lambda: repeat(8))
    assert many - few < 8 * n
