"""The HKM scaling of large blocks, with its sparse factor, and the cost of choosing a strategy."""

import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import anycone as ac
from anycone.cones.psd.cone import PSDBatch
from anycone.kkt.schur.structure import SchurStructure
from anycone.precision import FLOAT64, kernel_mode
from support import needs


def symmetric(rng, order, density=1.0, background=0.0):
    matrix = rng.normal(size=(order, order)) * (rng.random((order, order)) < density / 2)
    return matrix + matrix.T + np.diag(rng.normal(size=order)) + background


def definite(matrix):
    return matrix + (0.5 - np.linalg.eigvalsh(matrix)[0]) * np.eye(len(matrix))


@pytest.mark.parametrize("inequality", [True, False])
@pytest.mark.parametrize(
    ("order", "density", "background"), [(5, 1, 0), (70, 0.05, 0.3), (160, 0.02, 0), (160, 0.5, 0)]
)
def test_the_corrector_and_the_step_length(sdp, order, density, background, inequality):
    """ΔY has entries where Y has none, so a sparse factor must widen its pattern."""
    rng = np.random.default_rng(order)
    Y, X = definite(symmetric(rng, order, density / 4)), definite(symmetric(rng, order))
    dY, dX = symmetric(rng, order, density, background), symmetric(rng, order) / 100
    sides = slice(None, None, 1 if inequality else -1)
    s, z, ds, dz = map(sdp.svec, (Y, X)[sides] + (dY, dX)[sides])
    batch, out = PSDBatch([order], FLOAT64), np.ones(len(s))
    batch.use_hkm({0: inequality})
    assert batch.scale(s, z, 1.0, False)

    boundary = -1 / min(scipy.linalg.eigvalsh(d, V)[0] for d, V in ((dY, Y), (dX, X)))
    assert -1e-10 < 1 - batch.step_length(s, z, ds, dz, 10.0) / boundary < 0.006
    assert batch.step_length(s, z, np.nan * ds, np.nan * dz, 1.0) == 0
    assert batch.scale(s, z, 1.0, False)
    batch.corrector(s, z, ds, dz, 0.3, 0.7, out)
    term = (0.7 * dX @ dY - 0.3 * np.eye(order)) @ np.linalg.inv(Y)
    found = batch.dual_offset + out - s if inequality else out - s
    np.testing.assert_allclose(found, sdp.svec(term + term.T) / 2, atol=1e-11)
    assert not batch.scale(-s, z, 1.0, False)
    assert not batch.scale(s, -z, 1.0, False)


@pytest.mark.parametrize("build", ["max_cut", "lovasz"])
def test_a_callback_is_shown_the_kkt_matrix_under_either_scaling(sdp, build):
    problem, seen = getattr(sdp, build)(5, sdp.cycle(5)), []

    def solutions(progress):
        if progress.kkt:
            seen.append(np.linalg.solve(progress.kkt.matrix.toarray(), progress.kkt.rhs))

    with kernel_mode("interpreted"):
        for scaling in ("nt", "hkm"):
            ac.solve(problem, strategy="schur", psd_scaling=scaling, callback=solutions, max_iter=1)
    # The two scalings agree where S and Z commute, as they do for a cycle.
    np.testing.assert_allclose(seen[1][:, :2], seen[0][:, :2], atol=1e-8)


@pytest.mark.parametrize(
    ("precision", "error"),
    [("float32", "1e-2"), ("float64", "1e-6"), ("dd", "1e-13"), ("mpfr:200", "1e-25")],
)
def test_the_hkm_scaling_in_each_precision(sdp, precision, error, monkeypatch):
    """A wheel with six spokes is perfect, so its Lovász number is 3. A tree's cut is all of it."""
    monkeypatch.setattr("anycone.cones.psd.hkm.SPARSE_FROM", 0)
    monkeypatch.setattr("anycone.cones.psd.hkm.SPARSE_SHARE", 1)
    monkeypatch.setattr("anycone.cones.psd.sparse.COLUMN_COST", 1)
    wheel = sdp.lovasz(7, sdp.cycle(6) + [(i, 6) for i in range(6)])
    tree = sdp.max_cut(6, [(0, 1), (0, 2), (2, 3), (2, 4), (4, 5)])
    with kernel_mode("interpreted"):
        for problem, optimum in ((wheel, 3), (tree, 20)):
            solution = ac.solve(problem, precision=precision, psd_scaling="hkm")
            assert (solution.status, solution.strategy) == ("solved", "schur")
            assert sdp.distance(solution.objective, optimum) < Fraction(error)


@pytest.mark.parametrize("backend", ["qdldl", "lapack", "cholmod", "pardiso"])
def test_the_hkm_scaling_on_each_backend(sdp, backend):
    needs({"cholmod": "sksparse", "pardiso": "pypardiso"}.get(backend, "scipy"))
    solution = ac.solve(sdp.max_cut(70, sdp.cycle(70)), strategy="schur", backend=backend)
    assert (solution.status, solution.precision) == ("solved", "float64")
    assert solution.objective == pytest.approx(280, rel=1e-7)


def test_certificates_under_the_hkm_scaling(sdp):
    path, signs = np.eye(6, k=1) + np.eye(6, k=-1), np.diag([1, -1, 1, -1, 1, -1])
    infeasible = sdp.inequality([1], path, [signs])
    unbounded = sdp.inequality([-1, 0], np.eye(6), [path, -np.eye(6)])
    statuses = [ac.solve(p, psd_scaling="hkm").status for p in (infeasible, unbounded)]
    assert statuses == ["primal_infeasible", "dual_infeasible"]
    with pytest.raises(ac.InputError, match="needs the Schur system"):
        ac.solve(infeasible, psd_scaling="hkm", strategy="plain")


def test_a_problem_without_an_interior_ends_under_the_other_scaling(sdp, monkeypatch):
    """The least bisection of a cycle of order n has the bound 2n(1 - cos(2π/n))."""
    n, calls, use = 64, [], PSDBatch.use_hkm
    monkeypatch.setattr(PSDBatch, "use_hkm", lambda *a: (calls.append(len(a[1])), use(*a)))
    laplacian = 2 * np.eye(n) - np.roll(np.eye(n), 1, 0) - np.roll(np.eye(n), -1, 0)
    matrices = [np.ones((n, n))] + [np.diag(unit) for unit in np.eye(n)]
    solver = ac.Solver(sdp.inequality([0] + [-1] * n, laplacian, matrices), tol=1e-10)
    first, second = solver.solve(), solver.solve()
    assert first.status == "solved"
    assert -float(first.objective) == pytest.approx(2 * n * (1 - np.cos(2 * np.pi / n)), rel=1e-6)
    assert [0, 1, 0] in [calls[k : k + 3] for k in range(len(calls))]
    assert second.iterations == first.iterations


def sparse_cut(order, edges):
    """The bound of ``max_cut``, built without a dense matrix."""
    i, j = np.sort(edges, axis=1).T
    diagonal = np.arange(order) * (np.arange(order) + 3) // 2
    b = np.zeros(diagonal[-1] + 1)
    b[j * (j + 1) // 2 + i], b[diagonal] = 2**0.5, -np.bincount(np.append(i, j))
    A = scipy.sparse.csc_array((-np.ones(order), (diagonal, np.arange(order))))
    return ac.Problem(None, np.ones(order), A, b, [ac.PSDCone(order)])


def test_a_large_block_takes_the_room_of_thirty_matrices():
    """A connected bipartite graph, whose cut is all of it. Untouched room counts here too."""
    order, rng = 300, np.random.default_rng(0)
    chords = {(2 * a, 2 * b + 1) for a, b in rng.integers(order // 2, size=(700, 2))}
    edges = {tuple(sorted(edge)) for edge in chords | {(i, i + 1) for i in range(order - 1)}}
    problem = sparse_cut(order, np.array(sorted(edges)))
    ac.solve(problem)
    tracemalloc.start()
    solution = ac.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (solution.status, solution.strategy) == ("solved", "schur")
    assert solution.objective == pytest.approx(4 * len(edges), rel=1e-7)
    schur_complement = 4
    assert peak < (30 + schur_complement) * 8 * order**2


def test_a_decomposition_that_cannot_pay_is_not_built(monkeypatch):
    """A band of width 60 has cliques whose overlaps cost far more than the whole block."""
    built, build = [], SchurStructure.__init__
    monkeypatch.setattr(SchurStructure, "__init__", lambda *a: (built.append(1), build(*a))[1])
    edges = np.array([(i, i + k) for k in range(1, 61) for i in range(600 - k)])
    solution = ac.solve(sparse_cut(600, edges), max_iter=0)
    assert (solution.strategy, len(built)) == ("schur", 1)
