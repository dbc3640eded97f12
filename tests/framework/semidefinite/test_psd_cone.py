"""The PSD cone's oracles, against NumPy and SciPy."""

import numpy as np
import pytest
import scipy.linalg

import anycone as ac
from anycone.cones.psd.cone import PSDBatch
from anycone.precision import FLOAT64


def symmetric(rng, order):
    matrix = rng.normal(size=(order, order))
    return matrix + matrix.T


def definite(rng, order, decades=1):
    basis = np.linalg.qr(rng.normal(size=(order, order)))[0]
    return basis * np.logspace(0, -decades, order) @ basis.T


def scaled(sdp, S, Z):
    batch = PSDBatch([len(S)], FLOAT64)
    assert batch.scale(sdp.svec(S), sdp.svec(Z), 1.0, False)
    return batch


def scaling_matrix(S, Z):
    root = scipy.linalg.sqrtm(S)
    return root @ np.linalg.inv(scipy.linalg.sqrtm(root @ Z @ root)) @ root


@pytest.mark.parametrize("order", [-1, 2.5, "3", None])
def test_a_bad_order_is_refused(order):
    with pytest.raises(ac.InputError, match="order of a PSDCone"):
        ac.PSDCone(order)


def test_the_kkt_block_is_the_nesterov_todd_scaling(sdp):
    rng, orders = np.random.default_rng(0), [3, 1, 5, 2]
    S, Z, V = ([make(rng, n) for n in orders] for make in (definite, definite, symmetric))
    s, z, v = (np.concatenate(list(map(sdp.svec, blocks))) for blocks in (S, Z, V))
    batch = PSDBatch(orders, FLOAT64)
    assert batch.scale(s, z, 1.0, False)
    rows, columns, _ = batch.pattern()
    values, H = np.zeros(len(rows)), np.zeros((batch.dim, batch.dim))
    batch.fill(values)
    H[rows, columns] = H[columns, rows] = -values
    W = map(scaling_matrix, S, Z)
    expected = np.concatenate([sdp.svec(w @ block @ w) for w, block in zip(W, V, strict=True)])
    np.testing.assert_allclose(H @ v, expected, atol=1e-12)


def test_the_margins_are_eigenvalues(sdp):
    rng, orders = np.random.default_rng(4), [3, 1, 6]
    blocks = [symmetric(rng, n) for n in orders]
    v, batch = np.concatenate(list(map(sdp.svec, blocks))), PSDBatch(orders, FLOAT64)
    spectrum = np.concatenate(list(map(np.linalg.eigvalsh, blocks)))
    assert batch.margin(v) == pytest.approx(spectrum.min())
    assert batch.positive_margins(v) == pytest.approx(spectrum[spectrum > 0].sum())


def test_the_scaling_holds_far_from_the_central_path(sdp):
    """The products of S and Z span 18 decades, which their eigenvalues could not resolve."""
    S = definite(np.random.default_rng(1), 6, decades=9)
    out = np.zeros(21)
    scaled(sdp, S, S).slack_step(sdp.svec(np.eye(6)), np.zeros(21), out)
    np.testing.assert_allclose(sdp.smat(-out), np.eye(6), atol=1e-5)


def test_the_corrector_solves_its_lyapunov_equation(sdp):
    rng = np.random.default_rng(2)
    S, Z, dS, dZ = definite(rng, 4), definite(rng, 4), symmetric(rng, 4), symmetric(rng, 4)
    out = np.zeros(10)
    scaled(sdp, S, Z).corrector(*map(sdp.svec, (S, Z, dS, dZ)), 0.3, 0.7, out)
    root = scipy.linalg.sqrtm(scaling_matrix(S, Z))
    point, product = root @ Z @ root, np.linalg.inv(root) @ dS @ dZ @ root
    wanted = 2 * point @ point + 0.7 * (product + product.T) - 0.6 * np.eye(4)
    expected = root @ scipy.linalg.solve_continuous_lyapunov(point, wanted) @ root
    np.testing.assert_allclose(sdp.smat(out), expected, atol=1e-11)


@pytest.mark.parametrize(
    ("order", "shortfall"), [(1, 0), (7, 0), (47, 0), (48, 0.006), (90, 0.006)]
)
def test_a_step_ends_at_the_boundary_and_never_past_it(sdp, order, shortfall):
    rng = np.random.default_rng(order)
    for _ in range(5):
        S, Z = definite(rng, order, 3), definite(rng, order, 3)
        dS, dZ = (symmetric(rng, order) - 5 * np.eye(order) for _ in range(2))
        boundary = -1 / min(scipy.linalg.eigvalsh(d, V)[0] for d, V in ((dS, S), (dZ, Z)))
        length = scaled(sdp, S, Z).step_length(*map(sdp.svec, (S, Z, dS, dZ)), 1.0)
        assert -1e-10 < 1 - length / boundary < shortfall + 1e-10


@pytest.mark.parametrize("bad", [-1.0, 0.0, np.nan, np.inf])
def test_a_failed_factorisation_is_reported(sdp, bad):
    good, broken = sdp.svec(np.eye(3)), sdp.svec(np.diag([1.0, bad, 1.0]))
    batch = PSDBatch([3], FLOAT64)
    assert not batch.scale(broken, good, 1.0, False)
    assert not batch.scale(good, broken, 1.0, False)


def test_a_step_that_is_not_a_number_has_no_length(sdp):
    unit = sdp.svec(np.eye(3))
    batch = scaled(sdp, np.eye(3), np.eye(3))
    assert batch.step_length(unit, unit, np.full(6, np.nan), unit, 1.0) == 0


@pytest.mark.parametrize("strategy", ["plain", "schur"])
def test_a_failure_inside_a_solve_gives_a_status(sdp, monkeypatch, strategy):
    scale, calls = PSDBatch.scale, []

    def failing(self, s, z, mu, dual):
        calls.append(mu)
        return scale(self, s if len(calls) < 3 else -s, z, mu, dual)

    monkeypatch.setattr(PSDBatch, "scale", failing)
    solution = ac.solve(sdp.least_eigenvalue(4), precision="float64", strategy=strategy)
    assert solution.status == "numerical_error"
    assert np.isfinite(solution.x).all()
