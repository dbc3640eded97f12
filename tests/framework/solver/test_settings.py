"""What each setting does, and that bad values are refused before any work."""

import io
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
from known import SMALL, assert_solved, dense, error, linear, svec, value_at, vertex

import anycone as ac

BAD = {
    "precision": ["float128", "mpfr", "mpfr:0", "mpmath:many", 64, [], ["dd", "auto"]],
    "backend": ["mumps", 3, ac.LinearSolver],
    "max_iter": [-1, 2.5, "many", np.nan],
    "time_limit": [-1, "soon", np.nan],
    "verbose": ["yes", 2.5],
    "callback": [3],
    "termination": ["strict"],
    "factor_precision": ["half"],
    "refinement": ["cg"],
    "max_refinement": [-1],
    "regularization": [-1e-8, np.inf, np.nan, "some"],
    "ordering": ["colamd"],
    "threads": [0, 1.5],
    "memory_limit": [0, "1 parsec"],
    "step_fraction": [0, 1, 1.5],
    "correctors": [-1, 0.5],
    "equilibrate": ["no"],
    "strategy": ["dual"],
    "psd_scaling": ["aho"],
    "merge": ["all"],
    "merge_weight": [1],
}
for part in ("", "_gap", "_feasibility", "_infeasibility", "_reduced"):
    BAD[f"tol{part}"] = [0, -1e-8, 1, np.nan, np.inf, "tight", True, [1e-8], 1j]


@pytest.mark.parametrize("name", BAD)
def test_bad_values_are_refused_by_name(name):
    for value in BAD[name]:
        with pytest.raises(ac.InputError, match=name.removeprefix("factor_")):
            ac.Solver(linear()[0], **{name: value})


def test_none_means_the_default():
    problem, optimum = linear()
    assert_solved(ac.solve(problem, **dict.fromkeys(BAD)), optimum)


def test_a_misspelt_setting_gets_a_suggestion():
    with pytest.raises(ac.InputError, match="max_iter'"):
        ac.solve(linear()[0], max_iters=5)


@pytest.fixture(scope="module")
def problem():
    return ac.Problem(*vertex(12, 3, rank=4)[0])


def test_gap_and_feasibility_have_their_own_tolerances(problem):
    loose, gap, feasible = (
        ac.solve(problem, tol=1e-2, step_fraction=0.8, **settings)
        for settings in ({}, {"tol_gap": 1e-10}, {"tol_feasibility": 1e-10})
    )
    assert loose.status == gap.status == feasible.status == "solved"
    assert gap.gap < 1e-10 < loose.gap < 1e-2
    assert max(feasible.primal_residual, feasible.dual_residual) < 1e-10
    assert 1e-10 < max(loose.primal_residual, loose.dual_residual) < 1e-2


def test_certificates_have_their_own_tolerance():
    problem = ac.Problem([[1]], [1], [[3], [-7]], [-1, -1], [ac.NonnegativeCone(2)])
    solution = ac.solve(problem, tol_infeasibility=1e-25)
    assert solution.status == "primal_infeasible"
    assert abs(3 * solution.z[0] - 7 * solution.z[1]) < 1e-24


def test_paper_termination_stops_at_the_first_iterate_to_pass_the_papers_tests(problem):
    P, q, A, b = dense(problem)
    norm = np.linalg.norm

    def passes(progress):
        x, s, z = progress.x, progress.s, progress.z
        primal, dual = x @ P @ x / 2 + q @ x, -x @ P @ x / 2 - b @ z
        return (
            norm(A @ x + s - b) < 1e-6 * max(1, abs(b).max() + norm(x) + norm(s))
            and norm(P @ x + q + A.T @ z) < 1e-6 * max(1, abs(q).max() + norm(x) + norm(z))
            and abs(primal - dual) < 1e-6 * max(1, min(abs(primal), abs(dual)))
        )

    seen, settings = [], {"tol": 1e-6, "step_fraction": 0.5}
    paper = ac.solve(problem, termination="paper", callback=seen.append, **settings)
    assert paper.status == "solved"
    assert list(map(passes, seen)) == [False] * paper.iterations + [True]
    assert ac.solve(problem, **settings).iterations >= paper.iterations


def test_step_fraction_caps_each_step(problem):
    solution = ac.solve(problem, step_fraction="0.5")
    assert solution.status == "solved"
    assert max(record.step for record in solution.history) == pytest.approx(0.5)
    assert all(0.45 * a.mu < b.mu for a, b in pairwise(solution.history[-5:]))
    assert max(record.step for record in ac.solve(problem).history) > 0.99


def test_correctors_save_iterations():
    problems = [ac.Problem(*vertex(40, seed)[0]) for seed in range(6)]
    solutions = [[ac.solve(problem, correctors=k) for problem in problems] for k in (0, 3)]
    assert {solution.status for group in solutions for solution in group} == {"solved"}
    none, three = (sum(solution.iterations for solution in group) for group in solutions)
    assert three < none


def test_equilibration_saves_iterations_on_bad_scaling():
    data, x = vertex(10, 0)
    _, q, A, b, cones = data
    rows = np.logspace(-4, 4, 20)
    problem = ac.Problem(None, q, A * rows[:, None], b * rows, cones)
    on, off = (ac.solve(problem, equilibrate=flag) for flag in (True, False))
    assert_solved(on, value_at(data, x))
    assert_solved(off, value_at(data, x))
    assert on.iterations < off.iterations


@pytest.mark.parametrize("refinement", ["auto", "plain", "gmres"])
@pytest.mark.parametrize("off", [{"refinement": "none"}, {"max_refinement": 0}])
def test_refinement_removes_the_bias_of_regularisation(refinement, off):
    """With equalities alone, the starting point is one linear solve away from the optimum."""
    problem = ac.Problem(np.eye(2), [0, 0], [[1, 1]], [2], [ac.ZeroCone(1)])
    settings = {"regularization": 1e-3, "max_iter": 0, "refinement": refinement}
    assert 1e-4 < error(ac.solve(problem, **settings | off), 1) < 1e-2
    assert error(ac.solve(problem, **settings), 1) < 1e-8
    assert error(ac.solve(problem, **settings | off | {"regularization": 1e-7}), 1) < 1e-6


@pytest.mark.parametrize("build", SMALL)
def test_no_regularisation_at_all(build):
    problem, optimum = build()
    assert_solved(ac.solve(problem, regularization=0), optimum)


def grid(side):
    """Project a constant onto 0 ≤ x ≤ 1 in a norm whose matrix is a mesh: x = 1."""
    line, n = sp.diags([-1.0, 3, -1], [-1, 0, 1], shape=(side, side)), side * side
    P = sp.kronsum(line, line)
    q = -2 * P @ np.ones(n)
    return ac.Problem(P, q, sp.eye(n), np.ones(n), [ac.NonnegativeCone(n)]), 0.75 * q.sum()


def test_orderings_change_the_factor_and_threads_change_nothing():
    (problem, optimum), factors = grid(40), {}
    for ordering, threads in [("amd", 1), ("amd", 2), ("metis", 1)]:
        log = io.StringIO()
        assert_solved(ac.solve(problem, ordering=ordering, threads=threads, verbose=log), optimum)
        (factors[ordering, threads],) = (s for s in log.getvalue().split("\n") if "factor" in s)
    assert factors["amd", 1] == factors["amd", 2] != factors["metis", 1]


@pytest.mark.parametrize("backend", ["native", "lapack"])
def test_memory_limit_refuses_a_large_factor(backend):
    problem, optimum = grid(15)
    with pytest.raises(ac.TooLargeError, match="memory_limit"):
        ac.solve(problem, backend=backend, memory_limit=5000)
    assert_solved(ac.solve(problem, backend=backend, memory_limit=10**8), optimum)


def path_eigenvalue(order):
    """min t with tI ⪰ the adjacency matrix of a path."""
    adjacency = np.eye(order, k=1) + np.eye(order, k=-1)
    A, b = -svec(np.eye(order))[:, None], -svec(adjacency)
    return ac.Problem(None, [1], A, b, [ac.PSDCone(order)]), 2 * np.cos(np.pi / (order + 1))


@pytest.mark.parametrize("strategy", ["plain", "decomposed", "schur"])
def test_a_named_strategy_is_used(strategy):
    problem, optimum = path_eigenvalue(12)
    solution = ac.solve(problem, strategy=strategy)
    assert_solved(solution, optimum)
    assert solution.strategy == strategy


@pytest.mark.parametrize("merge", ["clique_graph", "parent_child", "none"])
def test_merge_weight_serves_the_clique_graph_alone(merge):
    (problem, optimum), asked = path_eigenvalue(12), []
    weight = lambda *cliques: asked.append(cliques) or 1  # noqa: E731
    solution = ac.solve(problem, strategy="decomposed", merge=merge, merge_weight=weight)
    assert_solved(solution, optimum)
    assert bool(asked) == (merge == "clique_graph")


def test_the_log_is_off_by_default_and_has_a_line_for_each_iterate(problem, capsys):
    ac.solve(problem)
    assert capsys.readouterr() == ("", "")
    solution = ac.solve(problem, verbose=True)
    lines = capsys.readouterr().out.splitlines()
    rows = [line.split() for line in lines if line.split()[0].isdecimal()]
    assert [int(row[0]) for row in rows] == list(range(solution.iterations + 1))
    assert float(rows[-1][1]) == pytest.approx(solution.objective, rel=1e-7)
    assert "12 variables" in lines[0] and lines[-1].startswith("solved")
