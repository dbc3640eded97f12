"""Small solves that between them call the kernels of every cone, KKT system and transform."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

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
    for ordering in ("auto", "metis"):
        yield _planted([ac.NonnegativeCone(50)], [1] * 50, 25, 0.1), {"ordering": ordering}


def _semidefinite() -> Iterator[tuple[ac.Problem, dict[str, Any]]]:
    j, i = np.tril_indices(5)
    band, diagonal, cone = 1.0 * (j - i <= 1), 1.0 * (i == j), ac.PSDCone(5)
    inequality = ac.Problem(None, [-1], diagonal[:, None], band, [cone], root2_rows=i != j)
    rows, right = np.vstack([diagonal, -np.eye(len(i))]), np.r_[1, 0 * i]
    variable = ac.Problem(None, band, rows, right, [ac.ZeroCone(1), cone])
    for problem in (inequality, variable, _planted([cone], diagonal, 3)):
        for strategy in ("plain", "schur", "decomposed"):
            yield problem, {"strategy": strategy, "merge": "none"}


def _sparse(n: int) -> ac.Problem:
    return _planted([ac.NonnegativeCone(3 * n // 2)], [1] * (3 * n // 2), n, 15 / n)


def rehearse(precisions: Sequence[str]) -> None:
    """Solve in each of these precisions: alone, from a warm start, and on the way up."""
    for precision in map(ac.get_precision, precisions):
        for problem, settings in [*_linear(), *_cones(), *_semidefinite()]:
            solver = ac.Solver(problem, precision=precision, **settings)
            solution = solver.solve()
            if "max_iter" in settings:
                continue
            solver.update(q=problem.q, b=problem.b)
            solver.solve(warm_start=solution)
            ac.verify(problem, solution)
            if precision.bits > 100:
                ac.solve(problem, precision=["float64", precision], tol="1e-18", **settings)
        # Enough fill for a factor in dense panels.
        ac.solve(_sparse(100), precision=precision, max_iter=1)
        if precision.name == "float64":
            ac.solve(_sparse(600), max_iter=0)  # And for nested dissection.
