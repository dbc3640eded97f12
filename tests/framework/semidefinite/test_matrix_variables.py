"""Matrix variables as CVXPY writes them: square ones, and those with a quadratic objective."""

import io
import re
from fractions import Fraction

import numpy as np
import pytest

import anycone as ac
from anycone.precision import kernel_mode
from support import needs

cp = pytest.importorskip("cvxpy")
from anycone.cvxpy import to_problem  # noqa: E402


def variable(kind, n):
    X = cp.Variable((n, n), symmetric=kind == "symmetric", PSD=kind == "PSD")
    return X, ([] if kind == "PSD" else [X >> 0]) + ([X == X.T] if kind == "tied" else [])


def solved(model, **settings):
    """The solution, and the order of what was factored."""
    log = io.StringIO()
    solution = ac.solve(to_problem(model), verbose=log, **settings)
    return solution, int(re.search(r"Schur complement of order (\d+)", log.getvalue())[1])


def opposed(kind, n, distance=cp.sum_squares):
    """The nearest correlation matrix to one of minus ones has -1/(n - 1) off its diagonal."""
    X, constraints = variable(kind, n)
    objective = cp.Minimize(distance(X - (2 * np.eye(n) - 1)))
    return cp.Problem(objective, [*constraints, cp.diag(X) == 1]), Fraction(n * (n - 2) ** 2, n - 1)


@pytest.mark.parametrize("kind", ["symmetric", "PSD", "square", "tied"])
@pytest.mark.parametrize("squared", [True, False])
def test_a_projection_onto_the_cone_factors_next_to_nothing(kind, squared):
    n = 24
    C, (X, constraints) = np.random.default_rng(0).normal(size=(n, n)), variable(kind, n)
    distance = cp.sum_squares(X - C) if squared else cp.norm(X - C, "fro")
    solution, order = solved(cp.Problem(cp.Minimize(distance), constraints), precision="float64")
    expected = (np.minimum(np.linalg.eigvalsh(C + C.T), 0) ** 2).sum() / 4
    expected += 0 if kind == "square" else ((C - C.T) ** 2).sum() / 4
    assert solution.status == "solved"
    assert solution.objective == pytest.approx(expected if squared else expected**0.5, rel=1e-7)
    assert order <= n + 4


@pytest.mark.parametrize("weights", ["product", "scattered", "none on the diagonal", "some zero"])
def test_a_weighted_nearest_correlation_matrix(sdp, always_quadratic, weights):
    n, rng = 16, np.random.default_rng(1)
    d, W, C = rng.uniform(0.1, 10, n), rng.uniform(0.3, 3, (n, n)), rng.uniform(-1, 1, (n, n))
    W = {
        "product": np.outer(d, d) ** 0.5,
        "scattered": W,
        "none on the diagonal": 1 - np.eye(n),
        "some zero": W * (W + W.T > 1.5),
    }[weights]
    X, constraints = variable("symmetric", n)
    constraints += [cp.diag(X) == 1, X[0, 1] >= 0.5, cp.sum(X) <= n]
    model = cp.Problem(cp.Minimize(cp.sum_squares(cp.multiply(W, X - C))), constraints)
    solution, order = solved(model, precision="float64", strategy="schur")
    sdp.assert_optimal(to_problem(model), solution, 1e-5)
    assert order < n * n / 4


def test_uneven_weights_on_a_shifted_variable(always_quadratic):
    """With X ⪰ tI and C = 0 the best X is tI, so the least is that of t²ΣWᵢᵢ² - t."""
    W, t = np.random.default_rng(4).uniform(0.2, 3, (6, 6)), cp.Variable()
    X = cp.Variable((6, 6), symmetric=True)
    objective = cp.Minimize(cp.sum_squares(cp.multiply(W, X)) - t)
    solution, order = solved(cp.Problem(objective, [X >> t * np.eye(6)]), strategy="schur")
    assert (solution.status, solution.precision, order) == ("solved", "float64", 1)
    assert solution.objective == pytest.approx(-1 / (4 * np.trace(W * W)), abs=1e-7)


@pytest.mark.parametrize("kind", ["square", "tied"])
def test_a_square_variable_costs_what_its_equalities_do(kind):
    n = 20
    C, (X, constraints) = np.random.default_rng(2).normal(size=(n, n)), variable(kind, n)
    constraints += [cp.trace(X) == 1]
    solution, order = solved(cp.Problem(cp.Minimize(cp.trace((C + C.T) @ X)), constraints))
    assert solution.objective == pytest.approx(np.linalg.eigvalsh(C + C.T)[0], rel=1e-7)
    assert order <= n + 1
    # Without symmetry, nothing holds the part of X that the cone does not see.
    lopsided = solved(cp.Problem(cp.Minimize(cp.trace(C @ X)), constraints))[0]
    assert lopsided.status == ("dual_infeasible" if kind == "square" else "solved")
    crossed = [*constraints, X[0, 1] == 1, X[1, 0] == -1]
    crossed = solved(cp.Problem(cp.Minimize(cp.trace(X)), crossed))[0]
    assert crossed.status == ("solved" if kind == "square" else "primal_infeasible")


def test_a_variable_may_have_constant_entries():
    """The nuclear norm of M is the least (tr U + tr V)/2 with [U M; M' V] ⪰ 0."""
    M = np.random.default_rng(3).normal(size=(20, 2))
    U, V = cp.Variable((20, 20), symmetric=True), cp.Variable((2, 2), symmetric=True)
    objective = cp.Minimize((cp.trace(U) + cp.trace(V)) / 2)
    solution, order = solved(cp.Problem(objective, [cp.bmat([[U, M], [M.T, V]]) >> 0]))
    assert solution.objective == pytest.approx(np.linalg.norm(M, "nuc"), rel=1e-7)
    assert order == M.size


def test_a_quadratic_problem_can_be_infeasible():
    model, _ = opposed("symmetric", 24)
    impossible = cp.Problem(model.objective, [*model.constraints, model.variables()[0][0, 1] == 2])
    solution, order = solved(impossible, precision="float64")
    assert (solution.status, order) == ("primal_infeasible", 25)


@pytest.mark.parametrize(
    ("precision", "error"),
    [("float32", "1e-2"), ("dd", "1e-13"), ("mpmath:100", "1e-13"), ("mpfr:200", "1e-25")],
)
def test_a_quadratic_objective_in_each_precision(sdp, always_quadratic, precision, error):
    with kernel_mode("interpreted"):
        for distance, power in ((cp.sum_squares, 1), (lambda M: cp.norm(M, "fro"), 2)):
            model, optimum = opposed("tied", 4, distance)
            solution, order = solved(model, precision=precision, strategy="schur")
            assert (solution.status, order <= 12) == ("solved", True)
            assert abs(Fraction(str(solution.objective)) ** power - optimum) < Fraction(error)


@pytest.mark.parametrize("backend", ["qdldl", "lapack", "cholmod", "pardiso"])
def test_a_quadratic_objective_on_each_backend(backend):
    needs({"cholmod": "sksparse", "pardiso": "pypardiso"}.get(backend, "scipy"))
    for distance, power in ((cp.sum_squares, 1), (lambda M: cp.norm(M, "fro"), 2)):
        model, optimum = opposed("symmetric", 24, distance)
        solution, _ = solved(model, backend=backend, precision="float64")
        assert solution.status == "solved"
        assert solution.objective**power == pytest.approx(float(optimum), rel=1e-7)


def test_an_update_may_change_the_weights(sdp):
    """The least Σ ρᵢxᵢ²/2 with a trace of one has xᵢ in proportion to 1/ρᵢ on the diagonal."""
    identity = sdp.svec(np.eye(24))
    A, cones = np.vstack([identity, -np.eye(300)]), [ac.ZeroCone(1), ac.PSDCone(24)]
    solver = ac.Solver(ac.Problem(np.eye(300), np.zeros(300), A, np.eye(301)[0], cones))
    for rho in (np.ones(300), np.full(300, 5), np.linspace(1, 1.1, 300), 1e-3 + identity):
        solver.update(P=np.diag(rho))
        assert solver.solve().objective == pytest.approx(0.5 / (identity / rho).sum(), rel=1e-6)
