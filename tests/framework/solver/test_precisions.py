"""Every precision on every backend, the ladder, and mixed precision."""

import io
from dataclasses import replace
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from known import SMALL, assert_optimal, assert_solved, error, linear, quadratic, value_at, vertex

import anycone as ac
from support import PRECISIONS, exact, needs, public_problem

BACKENDS = {"native": None, "qdldl": None, "lapack": None}
BACKENDS |= {"cholmod": "sksparse", "pardiso": "pypardiso"}
AFIRO = Fraction(-406659, 875)


def default_accuracy(precision):
    """A few times √eps."""
    return Fraction(4, 2 ** (ac.get_precision(precision).bits // 2))


@pytest.fixture(params=BACKENDS)
def backend(request):
    if BACKENDS[request.param]:
        needs(BACKENDS[request.param])
    return request.param


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("build", SMALL)
def test_every_precision_on_every_backend(build, precision, backend):
    problem, optimum = build()
    solution = ac.solve(problem, precision=precision, backend=backend)
    assert_solved(solution, optimum, default_accuracy(precision))
    assert (solution.precision, solution.backend) == (precision, backend)
    own = backend == "native" or (backend, precision) == ("lapack", "float32")
    assert solution.factor_precision == (precision if own else "float64")


@pytest.mark.parametrize("precision", PRECISIONS)
def test_afiro_by_every_pair(precision, backend):
    problem = ac.read(public_problem("netlib/afiro.mps.gz"))
    solution = ac.solve(problem, precision=precision, backend=backend)
    assert_solved(solution, AFIRO, default_accuracy(precision))


@pytest.mark.parametrize("precision", ["mpmath:256", "mpfr:256"])
def test_afiro_to_48_digits(precision):
    problem = ac.read(public_problem("netlib/afiro.mps.gz"))
    assert_solved(ac.solve(problem, precision=precision, tol=1e-50), AFIRO, "1e-48")


@pytest.mark.parametrize("precision", PRECISIONS)
def test_every_number_returned_converts(precision):
    solution = ac.solve(quadratic()[0], precision=precision)
    numbers = [solution.objective, solution.dual_objective, solution.gap, solution.primal_residual]
    numbers += [solution.dual_residual, *solution.x, *solution.s, *solution.z]
    numbers += solution.history[-1][1:9]
    for number in numbers:
        assert float(exact(number)) == pytest.approx(float(number), rel=1e-7, abs=0)
    assert abs(exact(solution.x[0]) - Fraction(2, 3)) < 10 * default_accuracy(precision)
    if precision == "float32":
        assert solution.x.dtype == np.float32


def test_global_contexts_are_left_alone():
    def state():
        context = gmpy2.get_context()
        return mpmath.mp.prec, context.precision, context.round, context.emax

    problem, optimum = quadratic()
    with mpmath.workprec(30), gmpy2.context(precision=30):
        before = state()
        for settings in ({"precision": "mpmath:200"}, {"precision": "mpfr:200"}, {}):
            assert_solved(ac.solve(problem, tol=1e-45, **settings), optimum, 1e-44)
            assert state() == before
        with pytest.raises(ZeroDivisionError):
            ac.solve(problem, precision="mpfr:200", callback=lambda progress: 1 / 0)
        assert state() == before


def names(solution):
    return [rung.precision for rung in solution.rungs]


@pytest.mark.parametrize("build", SMALL)
def test_the_ladder_stays_in_float64_when_it_can(build):
    assert names(ac.solve(build()[0])) == ["float64"]


@pytest.mark.parametrize("digits", [20, 40, 400])
@pytest.mark.parametrize("build", SMALL)
def test_the_ladder_climbs_to_the_tolerance(build, digits):
    problem, optimum = build()
    log = io.StringIO()
    solution = ac.solve(problem, tol=f"1e-{digits}", verbose=log)
    assert_solved(solution, optimum, f"1e-{digits - 1}")
    bits = [ac.get_precision(name).bits for name in names(solution)]
    assert bits[0] == 53 and bits == sorted(bits) and bits[-1] < 8 * digits
    assert solution.precision == names(solution)[-1]
    assert sum(rung.iterations for rung in solution.rungs) == solution.iterations
    assert {record.precision for record in solution.history} == set(names(solution))
    assert all(f"{name} on" in log.getvalue() for name in names(solution))


def test_climbing_keeps_the_iterate():
    problem = ac.Problem(*vertex(10, 0)[0])
    climbed, direct = (ac.solve(problem, tol=1e-22, precision=p) for p in ("auto", "dd"))
    assert climbed.status == direct.status == "solved"
    assert climbed.rungs[-1].iterations < direct.iterations / 2 + 1


@pytest.mark.parametrize(("digits", "most"), [(60, 25), (400, 200)])
def test_afiro_needs_few_iterations_for_many_digits(digits, most):
    solution = ac.solve(ac.read(public_problem("netlib/afiro.mps.gz")), tol=f"1e-{digits}")
    assert_solved(solution, AFIRO, f"1e-{digits - 1}")
    assert solution.iterations <= most


def test_a_ladder_of_ones_own():
    problem, optimum = linear()
    ladder = ["float32", ac.get_precision("float64"), "mpmath:200"]
    solution = ac.solve(problem, precision=ladder, tol=1e-40)
    assert_solved(solution, optimum, 1e-39)
    assert names(solution) == ["float32", "float64", "mpmath:200"]
    assert names(ac.solve(problem, precision=ladder, tol=1e-3)) == ["float32"]


@pytest.mark.parametrize(("precision", "tol"), [("float32", 1e-12), ("float64", 1e-25)])
@pytest.mark.parametrize("build", SMALL)
def test_a_named_precision_is_kept_and_claims_no_more_than_it_holds(build, precision, tol):
    problem, optimum = build()
    solution = ac.solve(problem, precision=precision, tol=tol)
    assert set(names(solution)) == {precision}
    assert solution.status in ("almost_solved", "insufficient_progress", "numerical_error")
    assert error(solution, optimum) < default_accuracy(precision)


def convex_fit(n):
    """The convex sequence nearest to a concave one is its least-squares line, here its mean."""
    t = np.linspace(-1, 1, n)
    target = 1 - t * t
    A = sp.diags([-1.0, 2, -1], [0, 1, 2], shape=(n - 2, n))
    problem = ac.Problem(sp.eye(n), -target, A, np.zeros(n - 2), [ac.NonnegativeCone(n - 2)])
    return problem, -n * target.mean() ** 2 / 2


@pytest.mark.parametrize("n", [200, 2000, 10000])
def test_second_difference_constraints_are_rescued(n):
    problem, optimum = convex_fit(n)
    solution = ac.solve(problem)
    assert_solved(solution, optimum, 1e-7)
    assert solution.x.dtype == float


@pytest.mark.parametrize("n", [20, 50, 200, 500, 2000])
def test_float32_meets_the_tolerance_that_its_status_claims(n):
    """Second differences are about 8/n², so 1e-4 fixes the optimum only for a small n."""
    problem, optimum = convex_fit(n)
    solution = ac.solve(problem, precision="float32")
    assert not solution.status.infeasible
    if claimed := {"solved": 1e-4, "almost_solved": 1e-2}.get(solution.status):
        assert_optimal(problem, replace(solution, status="solved"), claimed)
    if n <= 50:
        assert_solved(solution, optimum, 1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_float32_solves_well_scaled_problems(seed):
    data, x = vertex(20, seed, rank=seed)
    assert_solved(ac.solve(ac.Problem(*data), precision="float32"), value_at(data, x), 1e-3)


@pytest.mark.parametrize("refinement", ["plain", "gmres"])
@pytest.mark.parametrize(
    ("working", "factor", "tol"),
    [("float64", "float32", 1e-9), ("dd", "float64", 1e-20), ("mpfr:160", "dd", 1e-36)],
)
@pytest.mark.parametrize("build", SMALL)
def test_refinement_recovers_digits_that_the_factor_lacks(build, working, factor, tol, refinement):
    problem, optimum = build()
    settings = {"precision": working, "factor_precision": factor, "refinement": refinement}
    solution = ac.solve(problem, tol=tol, **settings)
    assert_solved(solution, optimum, 10 * tol)
    assert (solution.precision, solution.factor_precision) == (working, factor)


def test_a_factor_precision_that_the_backend_lacks_is_refused():
    with pytest.raises(ac.InputError, match=r"qdldl.*dd"):
        ac.solve(linear()[0], precision="dd", backend="qdldl", factor_precision="dd")
