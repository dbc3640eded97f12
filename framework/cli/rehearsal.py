"""Small solves that between them call the kernels of every cone, KKT system and transform."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

import anycone as ac


class _DualScaling(ac.TunedMethod):
    """Starts as other solves go on after a short step."""

    def start(self) -> None:
        super().start()
        self.state.dual_scaling = True


def _planted(cones: list[Any], inside: Sequence[Any], n: int, density: float = 1.0) -> ac.Problem:
    """A random problem for which s = z = ``inside`` is strictly feasible."""
    random, s = np.random.default_rng(0), np.array(inside, float)
    A = random.normal(size=(len(s), n)) * (random.random((len(s), n)) < density)
    return ac.Problem(None, -A.T @ s, A, A @ random.normal(size=n) + s, cones)


def _cones() -> Iterator[tuple[ac.Problem, dict[str, Any]]]:
    linear = [ac.ZeroCone(1), ac.NonnegativeCone(3)]
    cases: list[tuple[list[Any], list[int]]] = [
        ([], []),
        ([ac.SecondOrderCone(3), ac.SecondOrderCone(20)], [2, 1, 0, 5] + [1] * 19),
        ([ac.ExponentialCone()], [-1, 1, 2]),
        ([ac.PowerCone(0.3)], [1, 1, 0]),
        (
            [ac.GenPowerCone([0.25, 0.75], 2), ac.GenPowerCone([0.5, 0.5], 9)],
            [1, 1, 0, 0, 1, 1] + [0] * 9,
        ),
        ([ac.PSDCone(3)], [1, 0, 1, 0, 0, 1]),
    ]
    for cones, inside in cases:
        yield _planted(linear + cones, [0, 1, 1, 1, *inside], 3), {}
    symmetric = [*linear, ac.SecondOrderCone(3), ac.PSDCone(2)]
    yield _planted(symmetric, [0, 1, 1, 1, 2, 1, 0, 1, 0, 1], 3), {"method": "paper", "max_iter": 2}
    cones = linear + [cone for cones, _ in cases for cone in cones]
    mixed = _planted(cones, [0, 1, 1, 1] + [v for _, inside in cases for v in inside], 3)
    for method in (_DualScaling(), "paper"):
        yield mixed, {"method": method, "refinement": "gmres", "max_iter": 2}
    yield mixed, {"factor_precision": "float64", "refinement": "gmres", "max_iter": 2}


def _linear() -> Iterator[tuple[ac.Problem, dict[str, Any]]]:
    box, signs = np.vstack([np.eye(2), -np.eye(2), [1, 1]]), [ac.NonnegativeCone(5)]
    yield ac.Problem([[2, 1], [1, 2]], [1, -9], box, [1, 1, 1, np.inf, 1], signs), {}
    yield ac.Problem(None, [1, 1], box, [1, 1, 1, 1, -3], signs), {}
    yield ac.Problem(None, [1, 1], [[1, 2], [2, 1]], [1, 1], [ac.NonnegativeCone(2)]), {}
    yield ac.Problem([[1, 2], [2, 5]], [1, -9], box, [1] * 5, signs), {}
    rows = np.vstack([[1, 1, 1], [1, 2, 4], [2, 3, 5], -np.eye(3)])
    cones = [ac.ZeroCone(3), ac.NonnegativeCone(3)]
    yield ac.Problem(None, [3, 1, 2], rows, [3, 7, 10, 0, 0, 0], cones), {"presolve": True}
    rows = np.vstack([np.random.default_rng(0).normal(size=(6, 16)), -np.eye(16)])
    right, cones = np.r_[rows[:6].sum(1), [0] * 16], [ac.ZeroCone(6), ac.NonnegativeCone(16)]
    yield ac.Problem(None, np.ones(16), rows, right, cones), {"presolve": True, "max_iter": 2}
    for ordering in ("auto", "metis"):
        yield _planted([ac.NonnegativeCone(50)], [1] * 50, 25, 0.1), {"ordering": ordering}


def _banded(n: int, variable: bool, bounded: bool = False) -> ac.Problem:
    """The least eigenvalue of a tridiagonal matrix, by a matrix inequality or a matrix variable."""
    j, i = np.tril_indices(n)
    band, diagonal, minus = 1.0 * (j - i <= 1), 1.0 * (i == j), -sparse.eye_array(len(i))
    if not variable:
        return ac.Problem(None, [-1], diagonal[:, None], band, [ac.PSDCone(n)], root2_rows=i != j)
    cones = [ac.ZeroCone(1), ac.PSDCone(n), *[ac.NonnegativeCone(len(i))] * bounded]
    rows = sparse.vstack([sparse.csr_array([diagonal]), minus, *[minus] * bounded])
    return ac.Problem(None, band, rows, np.eye(1, rows.shape[0])[0], cones)


def _nearest(n: int) -> ac.Problem:
    """The PSD matrix nearest to a given one, in a weighted norm."""
    dim = n * (n + 1) // 2
    weights, target = np.random.default_rng(0).uniform(1, 2, (2, dim))
    parts = [
        [-np.ones((1, 1)), None],
        [None, sparse.diags_array(weights)],
        [None, -sparse.eye_array(dim)],
    ]
    right, cones = np.r_[0, target, [0] * dim], [ac.SecondOrderCone(dim + 1), ac.PSDCone(n)]
    return ac.Problem(None, np.eye(1, dim + 1)[0], sparse.block_array(parts), right, cones)


def _semidefinite() -> Iterator[tuple[ac.Problem, dict[str, Any]]]:
    j, i = np.tril_indices(5)
    for problem in (_banded(5, False), _banded(5, True), _planted([ac.PSDCone(5)], i == j, 3)):
        for strategy in ("plain", "schur", "decomposed"):
            yield problem, {"strategy": strategy, "merge": "none"}
        yield problem, {"strategy": "schur", "psd_scaling": "hkm", "max_iter": 2}
    for problem in (_banded(7, True, bounded=True), _nearest(24)):
        yield problem, {"strategy": "schur", "max_iter": 2}


def _large(bits: int) -> Iterator[tuple[ac.Problem, dict[str, Any]]]:
    """For dense panels, nested dissection and sparse PSD blocks, where they are quick enough."""
    for n in (100, 900) if bits <= 53 else (100,):
        cones = [ac.NonnegativeCone(3 * n)]
        yield _planted(cones, [1] * (3 * n), n, 6 / n), {"max_iter": 1, "presolve": False}
    for variable in (False, True) if bits <= 106 else ():
        yield _banded(150, variable), {"strategy": "schur", "psd_scaling": "hkm", "max_iter": 1}


def rehearse(precisions: Sequence[str]) -> None:
    """Solve in each of these precisions: alone, from a warm start, and on the way up."""
    for precision in map(ac.get_precision, precisions):
        for problem, settings in [*_linear(), *_cones(), *_semidefinite(), *_large(precision.bits)]:
            solver = ac.Solver(problem, precision=precision, **settings)
            solution = solver.solve()
            if "max_iter" in settings:
                continue
            solver.update(q=problem.q, b=problem.b)
            solver.solve(warm_start=solution)
            ac.verify(problem, solution)
            if precision.bits > 100:
                ac.solve(problem, precision=["float64", precision], tol="1e-18", **settings)
