"""What the history and a callback show is what the loop did."""

import io
import itertools
from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from known import floats, linear, planted

import anycone as ac
from support import exact

CONES = [ac.ZeroCone(1), ac.NonnegativeCone(3), ac.SecondOrderCone(9), ac.PSDCone(3)]
METHODS = pytest.mark.parametrize("method", ["paper", "tuned"])


def mixed(cones=CONES):
    return ac.Problem(*planted(cones, 4, 1, rank=2)[0], cones)


def watched(problem, *names, **settings):
    seen = []

    def watch(progress):
        seen.append([getattr(progress, name) for name in names])

    return ac.solve(problem, callback=watch, **settings), seen


def joined(vectors):
    return np.r_[floats(vectors.x), floats(vectors.s), floats(vectors.z), floats(vectors[3:])]


@METHODS
@pytest.mark.parametrize("problem", [linear()[0], mixed()], ids=["lp", "mixed"])
def test_each_iterate_is_the_last_plus_its_step(problem, method):
    solution, seen = watched(problem, "iterate", "combined", "record", method=method)
    assert seen[0][1] is None and solution.history[0].sigma is None
    for (before, *_), (after, direction, record) in itertools.pairwise(seen):
        assert joined(after) == pytest.approx(joined(before) + record.step * joined(direction))
        assert (record.tau, record.kappa) == (after.tau, after.kappa)
        assert record.regularization > 0 and record.refinement_passes >= 0
        assert 0 <= record.solve_error < 1


def test_the_history_has_the_papers_sigma_and_affine_step():
    _, seen = watched(linear()[0], "iterate", "affine", "record", method="paper")
    for (before, *_), (_, affine, record) in itertools.pairwise(seen):
        point, direction = (np.r_[v.s[1:], v.z[1:], v.tau, v.kappa] for v in (before, affine))
        longest = min(1, *(-point / direction)[direction < 0])
        assert record.affine_step == pytest.approx(longest)
        assert record.sigma == pytest.approx((1 - longest) ** 3, abs=1e-15)


@pytest.mark.parametrize("precision", ["float64", "dd", "mpfr:160"])
@pytest.mark.parametrize("strategy", ["plain", "schur"])
def test_the_kkt_systems_give_the_directions(strategy, precision):
    """(Δx, Δz) is the solution for its own right-hand side plus Δτ/τ times that for τ's."""
    problem, names = mixed(), ("iterate", "affine", "combined", "kkt")
    settings = {"method": "paper", "strategy": strategy, "precision": precision, "max_iter": 3}
    _, seen = watched(problem, *names, **settings)
    for (before, *_), (_, *directions, kkt) in itertools.pairwise(seen):
        assert sp.issparse(kkt.matrix) and (kkt.matrix != kkt.matrix.T).nnz == 0
        solved = np.linalg.solve(kkt.matrix.toarray(), kkt.rhs)[: problem.n + problem.m]
        for k, direction in enumerate(directions, 1):
            expected = solved[:, k] + float(direction.tau / before.tau) * solved[:, 0]
            assert np.r_[floats(direction.x), floats(direction.z)] == pytest.approx(expected)


def test_the_kkt_matrix_keeps_the_digits_of_the_data():
    problem = ac.Problem(None, [1], [[Fraction(-1, 3)]], [-1], [ac.NonnegativeCone(1)])
    _, seen = watched(problem, "kkt", precision="qd", equilibrate=False, presolve=False)
    kkt = seen[1][0]
    (entry,) = kkt.values[kkt.rows != kkt.columns]
    assert abs(exact(entry) + Fraction(1, 3)) < 1e-60


@pytest.mark.parametrize("precision", ["float32", "float64", "dd", "mpmath:160"])
def test_saved_systems_open_in_scipy(precision, tmp_path):
    folder = tmp_path / "systems"
    _, seen = watched(mixed(), "kkt", precision=precision, max_iter=2, save_kkt=folder)
    assert len(list(folder.iterdir())) == 4
    kkt = seen[2][0]
    matrix = scipy.io.mmread(folder / "kkt-002.mtx", spmatrix=False)
    assert matrix.toarray() == pytest.approx(kkt.matrix.toarray())
    assert scipy.io.mmread(folder / "kkt-002-rhs.mtx", spmatrix=False) == pytest.approx(kkt.rhs)


def test_the_insides_cannot_be_read_late():
    seen = []
    ac.solve(linear()[0], callback=seen.append)
    with pytest.raises(RuntimeError, match="inside the callback"):
        _ = seen[1].kkt


def test_the_log_ends_with_the_message():
    log = io.StringIO()
    solution = ac.solve(linear()[0], max_iter=1, verbose=log)
    assert "max_iter" in solution.message and solution.message in log.getvalue()
