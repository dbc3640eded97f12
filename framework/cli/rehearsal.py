"""Small solves that between them call the kernels of every cone, KKT system and transform."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import anycone as ac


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


def _linear() -> Iterator[tuple[ac.Problem, dict[str, Any]]]:
    box, signs = np.vstack([np.eye(2), -np.eye(2), [1, 1]]), [ac.NonnegativeCone(5)]
    yield ac.Problem([[2, 1], [1, 2]], [1, -9], box, [1, 1, 1, np.inf, 1], signs), {}
    yield ac.Problem(None, [1, 1], box, [1, 1, 1, 1, -3], signs), {}
    yield ac.Problem(None, [1, 1], [[1, 2], [2, 1]], [1, 1], [ac.NonnegativeCone(2)]), {}
    yield ac.Problem([[1, 2], [2, 5]], [1, -9], box, [1] * 5, signs), {"method": "paper"}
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


def _panels() -> Iterator[tuple[ac.Problem, dict[str, Any]]]:
    """Enough fill for the factor to be made in dense panels."""
    yield _planted([ac.NonnegativeCone(150)], [1] * 150, 100, 0.15), {"max_iter": 1}


def rehearse(precisions: Sequence[str]) -> None:
    """Solve in each of these precisions: alone, and on the way up from float64."""
    for name in precisions:
        precision = ac.get_precision(name)
        ladders: list[Any] = [precision]
        if precision.bits > 53:
            ladders.append(["float64", precision])
        for problem, settings in [*_linear(), *_cones(), *_semidefinite(), *_panels()]:
            for ladder in ladders:
                solver = ac.Solver(problem, precision=ladder, **settings)
                solution = solver.solve()
            if not settings:
                solver.update(q=problem.q, b=problem.b)
                solver.solve(warm_start=solution)
                ac.verify(problem, solution)
