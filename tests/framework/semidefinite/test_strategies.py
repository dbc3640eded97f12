"""Whole solves under each strategy, and the choice among them."""

import io
from fractions import Fraction
from itertools import combinations

import mpmath
import numpy as np
import pytest
import scipy.sparse

import anycone as ac
from support import needs, public_problem

STRATEGIES = ["plain", "decomposed", "schur"]
MP = mpmath.MPContext()
MP.dps = 80


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_least_eigenvalue_to_45_digits(sdp, strategy):
    problem = sdp.least_eigenvalue(4)
    solution = ac.solve(problem, precision="mpfr:256", tol="1e-47", strategy=strategy, merge="none")
    assert (solution.status, solution.strategy) == ("solved", strategy)
    assert sdp.distance(solution.objective, 2 * MP.cos(MP.pi / 5) - 2) < Fraction("1e-45")


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_cut_bound_of_the_pentagon_to_45_digits(sdp, strategy):
    problem = sdp.max_cut(5, sdp.cycle(5))
    solution = ac.solve(problem, precision="mpfr:256", tol="1e-47", strategy=strategy, merge="none")
    assert (solution.status, solution.strategy) == ("solved", strategy)
    assert sdp.distance(solution.objective, 10 + 10 * MP.cos(MP.pi / 5)) < Fraction("1e-45")


@pytest.mark.parametrize("strategy", ["plain", "schur"])
def test_the_lovasz_number_of_the_pentagon_to_45_digits(sdp, strategy):
    problem = sdp.lovasz(5, sdp.cycle(5))
    solution = ac.solve(problem, precision="mpfr:256", tol="1e-47", strategy=strategy)
    assert solution.status == "solved"
    assert sdp.distance(solution.objective, MP.sqrt(5)) < Fraction("1e-45")


@pytest.mark.parametrize(
    ("precision", "error"),
    [("float32", "1e-2"), ("float64", "1e-6"), ("dd", "1e-13"), ("mpmath:100", "1e-13")],
)
def test_decomposition_and_schur_together_in_each_precision(sdp, precision, error):
    log = io.StringIO()
    problem = sdp.max_cut(5, sdp.cycle(5))
    for strategy in ("decomposed", "schur"):
        solution = ac.solve(
            problem, precision=precision, strategy=strategy, merge="none", verbose=log
        )
        assert solution.status == "solved"
        assert sdp.distance(solution.objective, 10 + 10 * MP.cos(MP.pi / 5)) < Fraction(error)
    assert "Schur complement" in log.getvalue()


@pytest.mark.parametrize("backend", ["native", "qdldl", "lapack", "cholmod", "pardiso"])
def test_the_schur_system_on_each_backend(sdp, backend):
    needs({"cholmod": "sksparse", "pardiso": "pypardiso"}.get(backend, "scipy"))
    for problem, optimum in (
        (sdp.lovasz(5, sdp.cycle(5)), 5**0.5),
        (sdp.max_cut(6, sdp.cycle(6)), 24),
    ):
        solution = ac.solve(problem, strategy="schur", backend=backend, precision="float64")
        assert (solution.status, solution.backend) == ("solved", backend)
        assert solution.objective == pytest.approx(optimum, rel=1e-7)


def mixed_problem(sdp, seed):
    """Strictly feasible, with P, five kinds of cone and a banded PSD block."""
    rng, n = np.random.default_rng(seed), 6
    cones = [ac.PSDCone(6), ac.ZeroCone(2), ac.ExponentialCone(), ac.SecondOrderCone(5)]
    cones += [ac.PSDCone(2), ac.NonnegativeCone(3)]
    inside = [sdp.svec(np.eye(6)), [0, 0, -1, 1, 1, 1, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1]]
    A = rng.normal(size=(37, n))
    A[:21] *= np.array([j - i < 2 for i, j in sdp.entries(6)])[:, None]
    root = rng.normal(size=(n, 3))
    b = A @ rng.normal(size=n) + np.concatenate(inside)
    return ac.Problem(root @ root.T, rng.normal(size=n), scipy.sparse.csc_array(A), b, cones)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(3))
def test_any_mix_of_cones_with_a_quadratic_objective(sdp, strategy, seed):
    problem = mixed_problem(sdp, seed)
    solution = ac.solve(problem, strategy=strategy, merge="none", precision="float64")
    assert solution.strategy == strategy
    sdp.assert_optimal(problem, solution)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_both_certificates(sdp, strategy):
    path, signs = np.eye(6, k=1) + np.eye(6, k=-1), np.diag([1, -1, 1, -1, 1, -1])
    settings = {"strategy": strategy, "merge": "none", "precision": "float64"}
    infeasible = sdp.inequality([1], path, [signs])
    solution = ac.solve(infeasible, **settings)
    assert (solution.status, solution.strategy) == ("primal_infeasible", strategy)
    z = solution.z / -(infeasible.b @ solution.z)
    assert abs(infeasible.A.T @ z).max() < 1e-8
    assert np.linalg.eigvalsh(sdp.smat(z))[0] > -1e-13

    unbounded = sdp.inequality([-1, 0], np.eye(6), [path, -np.eye(6)])
    solution = ac.solve(unbounded, **settings)
    assert (solution.status, solution.strategy) == ("dual_infeasible", strategy)
    x = solution.x / -(unbounded.q @ solution.x)
    assert np.linalg.eigvalsh(sdp.smat(-unbounded.A @ x))[0] > -1e-8


def test_a_matrix_variable_costs_what_its_equalities_do(sdp):
    """The Paley graph on a prime number p of vertices has the Lovász number √p."""
    squares = {k * k % 53 for k in range(1, 53)}
    edges = [(i, j) for i, j in combinations(range(53), 2) if j - i in squares]
    log = io.StringIO()
    solution = ac.solve(sdp.lovasz(53, edges), verbose=log)
    assert f"Schur complement of order {len(edges) + 1}," in log.getvalue()
    assert solution.objective == pytest.approx(53**0.5, rel=1e-7)


def test_an_update_may_change_or_remove_a_matrix_variable(sdp):
    """With the entry (0, 0) of the slack scaled by t, the largest X₀₁ is √(t·X₀₀·X₁₁)."""

    def constraints(t):
        return np.vstack([np.eye(6)[[0, 2]], -np.diag([t, 2**0.5, 1, 1, 1, 1])])

    b, cones = [1, 4, 1, 0, 0, 0, 0, 0], [ac.ZeroCone(2), ac.PSDCone(3)]
    problem = ac.Problem(None, [0, -1, 0, 0, 0, 1], constraints(1), b, cones)
    solver = ac.Solver(problem, strategy="schur")
    for t in (1, 3, 0):
        solver.update(A=constraints(t))
        assert solver.solve().objective == pytest.approx(-2 * (1 + t) ** 0.5, rel=1e-6)


def test_the_automatic_choice(sdp):
    dense = sdp.max_cut(40, list(combinations(range(40), 2)))
    chosen = [ac.solve(p, max_iter=0).strategy for p in (sdp.least_eigenvalue(3), dense)]
    assert chosen == ["plain", "schur"]
    solution = ac.solve(sdp.least_eigenvalue(200))
    assert solution.strategy == "decomposed"
    assert solution.objective == pytest.approx(2 * np.cos(np.pi / 201) - 2, abs=1e-7)


def test_what_would_not_fit_is_refused_with_the_estimate(sdp):
    problem = sdp.least_eigenvalue(100)
    with pytest.raises(ac.TooLargeError, match=r"plain strategy .* needs about \d+ MB"):
        ac.solve(problem, strategy="plain", memory_limit=10**8)
    with pytest.raises(ac.TooLargeError, match="needs about"):
        ac.solve(problem, memory_limit=10**4)
    assert ac.solve(problem, memory_limit=10**8).status == "solved"


@pytest.mark.parametrize(
    ("name", "strategy", "optimum"),
    [
        *[("control1", strategy, 17.784627) for strategy in STRATEGIES],
        ("gpp100", "auto", -44.94355),
        ("mcp124-1", "decomposed", 141.9905),
        ("theta1", "auto", 23),
        ("truss5", "auto", -132.6357),
    ],
)
def test_published_optima(name, strategy, optimum):
    problem = ac.read(public_problem(f"sdplib/{name}.dat-s.gz"))
    solution = ac.solve(problem, strategy=strategy)
    assert solution.status == "solved"
    assert float(solution.objective) == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(("name", "status"), [("infp1", "primal"), ("infd1", "dual")])
def test_published_infeasible_problems(name, status):
    solution = ac.solve(ac.read(public_problem(f"sdplib/{name}.dat-s.gz")))
    assert solution.status == f"{status}_infeasible"


def test_parts_that_share_nothing_are_split_even_when_cliques_do_not_pay(sdp):
    # Two copies of a complete bipartite graph, whose cut bound is its number of edges.
    side, order = 32, 192
    edges = [(at + i, at + side + j) for at in (0, 100) for i in range(side) for j in range(side)]
    problem, log = sdp.max_cut(order, edges), io.StringIO()
    whole = ac.solve(problem, strategy="schur")
    solution = ac.solve(problem, verbose=log)
    assert (solution.status, solution.strategy) == ("solved", "decomposed")
    assert f"up to order {2 * side}" in log.getvalue()
    assert solution.objective == pytest.approx(whole.objective, rel=1e-7)
    assert solution.objective == pytest.approx(4 * len(edges), rel=1e-7)
