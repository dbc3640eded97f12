"""``method="paper"`` against Clarabel itself, which returns its k-th iterate at ``max_iter=k``."""

import numpy as np
import pytest
import scipy.sparse as sp
from known import SMALL, assert_solved, planted

import anycone as ac
from support import PRECISIONS, needs, public_problem

Z, N, S, D = ac.ZeroCone, ac.NonnegativeCone, ac.SecondOrderCone, ac.PSDCone
KINDS = {
    "lp": ([Z(2), N(12)], 0),
    "qp": ([Z(2), N(12)], 4),
    "socp": ([Z(1), N(3), S(3), S(8)], 0),
    "sdp": ([N(2), D(3), D(4)], 2),
    "exp": ([N(3), *[ac.ExponentialCone()] * 4], 0),
    "pow": ([Z(1), S(3), ac.PowerCone(0.3), ac.PowerCone(0.6), ac.PowerCone(0.5)], 2),
}


def reference(problem, **options):
    needs("clarabel")
    import clarabel

    def translated(cone):
        if isinstance(cone, ac.PSDCone):
            return clarabel.PSDTriangleConeT(cone.order)
        if isinstance(cone, ac.PowerCone):
            return clarabel.PowerConeT(float(cone.alpha))
        kind = getattr(clarabel, f"{type(cone).__name__}T")
        return kind() if isinstance(cone, ac.ExponentialCone) else kind(cone.dim)

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    for name, value in options.items():
        setattr(settings, name, value)
    data = sp.csc_matrix(problem.P), problem.q, sp.csc_matrix(problem.A), problem.b
    return clarabel.DefaultSolver(*data, list(map(translated, problem.cones)), settings).solve()


def in_odd_units(kind, seed):
    cones, rank = KINDS[kind]
    (P, q, A, b), _ = planted(cones, 5, seed, rank)
    units = 10 ** np.random.default_rng(seed).uniform(-1, 2, len(q))
    P = P * np.outer(units, units) if rank else None
    return ac.Problem(P, q * units, A * units, b, cones)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_the_first_iterates_are_clarabels(kind, seed):
    problem, seen = in_odd_units(kind, seed), []
    solution = ac.solve(problem, method="paper", callback=seen.append)
    # On power cones the two agree until the primal-dual scaling is first used.
    for k in range(2 if kind == "pow" else 4):
        theirs = reference(problem, max_iter=k)
        for name in "xsz":
            vector = np.array(getattr(theirs, name))
            assert getattr(seen[k], name) == pytest.approx(vector, abs=1e-6 * abs(vector).max())
    theirs = reference(problem)
    assert_solved(solution, theirs.obj_val)
    assert kind == "pow" or abs(solution.iterations - theirs.iterations) <= 1


@pytest.mark.parametrize(
    "name",
    [
        "netlib/afiro.mps.gz",
        "netlib/adlittle.mps.gz",
        "maros/HS118.mat",
        "netlib_infeasible/itest6.mps.gz",
    ],
)
def test_public_problems_take_clarabels_iterations(name):
    problem = ac.read(public_problem(name))
    ours, theirs = ac.solve(problem, method="paper"), reference(problem)
    assert ours.status.replace("_", "") == str(theirs.status).lower()
    assert abs(ours.iterations - theirs.iterations) <= 1


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("make", SMALL)
def test_its_constants_follow_eps(make, precision):
    problem, optimum = make()
    solution = ac.solve(problem, method="paper", precision=precision)
    assert_solved(solution, optimum, 30 * 2 ** (-ac.get_precision(precision).bits / 2))


def test_a_certificate_that_the_iterates_left_behind_is_not_reported():
    problem = ac.read(public_problem("maros/QBEACONF.mat"))
    assert ac.solve(problem, method="paper", max_iter=18).status == "almost_solved"


def test_it_never_climbs_unless_asked():
    problem, optimum = SMALL[0]()
    alone = ac.solve(problem, method="paper", tol="1e-30")
    assert [rung.precision for rung in alone.rungs] == ["float64"] and alone.status != "solved"
    assert_solved(ac.solve(problem, method="paper", tol="1e-30", precision="auto"), optimum, 1e-29)


def test_other_settings_override_it():
    problem, _ = SMALL[0]()
    steps = [record.step for record in ac.solve(problem, method="paper").history]
    gentle = [
        record.step for record in ac.solve(problem, method="paper", step_fraction=0.5).history
    ]
    assert (max(steps), max(gentle)) == pytest.approx((0.99, 0.5), abs=1e-3)
