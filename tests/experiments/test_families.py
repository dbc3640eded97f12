"""The built families, against closed forms and published optima."""

import gzip

import numpy as np
import pytest
import scipy.optimize

import anycone as ac
from anycone import experiments as ex
from support import public_problem

# A cheap plant at bus 10 feeds a 100 MW load at bus 20, where a dear plant stands.
CASE = """function mpc = two
mpc.baseMVA = 100;  % Zürich
mpc.bus = [
  10 3   0 0 0 0 1 1 0 230 1 1.1 0.9;
  20 2 100 0 0 0 1 1 0 230 1 1.1 0.9;
  30 4 500 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
  10 0 0 99 -99 1 100 1 200 0;
  20 0 0 99 -99 1 100 1 200 0;
  20 0 0 99 -99 1 100 0 200 0;
];
mpc.gencost = [2 0 0 3 0 10 5; 2 0 0 3 0.5 30 0; 2 0 0 3 0 1 0];
mpc.branch = [
  20 10 0 0.1 0 60 0 0 0 0 1 -30 30;
  10 20 0 0.1 0 60 0 0 0 0 0 -30 30;
];
"""


def optimum(problem):
    solution = ac.solve(problem)
    assert solution.status == "solved"
    return float(solution.objective)


def test_huber_matches_a_direct_minimisation_of_the_loss():
    A, b = ex.random_regression(8, seed=1)
    fit = scipy.optimize.least_squares(lambda x: A @ x - b, np.zeros(8), loss="huber", ftol=1e-14)
    assert (abs(fit.fun) > 1).any()
    assert optimum(ex.huber(A, b)) == pytest.approx(2 * fit.cost, rel=1e-6)


def test_lasso_with_the_identity_is_soft_thresholding():
    # λ = 4, so each entry of b shrinks by 2: x = (2, -1, 0).
    assert optimum(ex.lasso(np.eye(3), [4, -3, 1])) == pytest.approx(4 + 4 + 1 + 4 * 3)


def test_control_is_seeded_feasible_and_has_active_limits():
    problem = ex.control(12, seed=3)
    assert np.array_equal(problem.q, ex.control(12, seed=3).q)
    assert not np.array_equal(problem.q, ex.control(12, seed=4).q)
    solution = ac.solve(problem, precision="float64")
    assert solution.status == "solved"
    assert solution.z[problem.cones[0].n :].max() > 0.01


def test_control_data_grows_in_proportion():
    small, large = ex.control(20), ex.control(200)
    assert 9.5 < large.A.nnz / small.A.nnz < 10.5


@pytest.mark.parametrize("size", [1, 2, 12])
def test_generated_networks_are_feasible_and_losses_cost_money(size):
    network = ex.random_network(size, seed=size)
    assert optimum(ex.soc_opf(network)) > 0.95 * optimum(ex.dc_opf(network)) > 0


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.upper().encode("latin-1")),
    ],
)
def test_dc_flow_fills_the_line_and_then_uses_the_dear_plant(tmp_path, encode):
    (tmp_path / "two.m").write_bytes(encode(CASE))
    cost = 5 + 60 * 10 + 40 * 30 + 0.5 * 40**2
    assert optimum(ex.dc_opf(ex.read_network(tmp_path / "two.m"))) == pytest.approx(cost)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("20 2 100", "20 2 1OO", "line 5"),
        ("20 2 100", "20 2", "line 5: a row of bus has 12 entries"),
        ("20 10 0", "20 11 0", "bus 11"),
        ("mpc.gencost", "mpc.other", "gencost is missing"),
        ("[2 0 0 3", "[1 0 0 3", "polynomial"),
        ("baseMVA", "base", "baseMVA"),
    ],
)
def test_a_bad_case_file_is_refused_with_its_cause(tmp_path, old, new, message):
    (tmp_path / "two.m").write_text(CASE.replace(old, new), encoding="utf-8")
    with pytest.raises(ac.InputError, match=message):
        ex.read_network(tmp_path / "two.m")


@pytest.mark.parametrize(
    ("name", "dc", "ac_cost", "gap"),
    [
        ("case3_lmbd", 5.6959e3, 5.8126e3, 1.32),
        ("case30_ieee", 7.4728e3, 8.2085e3, 18.84),
        ("case89_pegase", 1.0504e5, 1.0729e5, 0.75),
    ],
)
def test_power_flow_matches_the_baselines_that_pglib_publishes(name, dc, ac_cost, gap):
    network = ex.read_network(public_problem(f"pglib_opf/{name}.m.gz"))
    assert optimum(ex.dc_opf(network)) == pytest.approx(dc, rel=5e-5)
    assert 100 * (1 - optimum(ex.soc_opf(network)) / ac_cost) == pytest.approx(gap, abs=0.015)


@pytest.mark.parametrize("rank", [2, 5])
def test_the_epigraph_form_has_the_same_optimum(rank):
    # ½‖Rx‖² - c'Rx is least where Rx = c.
    random = np.random.default_rng(0)
    R, c = random.normal(size=(rank, 5)), random.normal(size=rank)
    box = np.vstack([np.eye(5), -np.eye(5)]), np.full(10, 100), [ac.NonnegativeCone(10)]
    lifted = ex.epigraph(ac.Problem(R.T @ R, -R.T @ c, *box, constant=7, sense=-1))
    assert lifted.P.nnz == 0
    assert optimum(lifted) == pytest.approx(7 + c @ c / 2, rel=1e-6)


@pytest.mark.parametrize("make", [ex.control, ex.random_network, ex.random_regression])
@pytest.mark.parametrize("size", [0, 2.5, 10**9])
def test_generators_refuse_bad_sizes(make, size):
    with pytest.raises(ac.InputError, match="size"):
        make(size)
