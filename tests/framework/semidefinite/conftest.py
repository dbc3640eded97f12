"""Small semidefinite programs whose optima are known, stated exactly."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

import anycone as ac


def entries(order):
    """The (row, column) of each place of ``svec``."""
    return [(i, j) for j in range(order) for i in range(j + 1)]


def triangle(matrix):
    return [matrix[i][j] for i, j in entries(len(matrix))]


def off_diagonal(order):
    return [i != j for i, j in entries(order)]


def svec(matrix):
    return np.array(triangle(matrix), float) * np.where(off_diagonal(len(matrix)), 2**0.5, 1)


def smat(vector):
    order = int((2 * len(vector)) ** 0.5)
    matrix = np.zeros((order, order))
    for (i, j), value in zip(entries(order), vector, strict=True):
        matrix[i, j] = matrix[j, i] = float(value) / (1 if i == j else 2**0.5)
    return matrix


def inequality(q, constant, matrices):
    """min q'x subject to constant - Σ xᵢ·matrices[i] ⪰ 0."""
    A = np.array([triangle(matrix) for matrix in matrices]).T
    order = len(constant)
    cones = [ac.PSDCone(order)]
    return ac.Problem(None, q, A, triangle(constant), cones, root2_rows=off_diagonal(order))


def least_eigenvalue(order):
    """Its optimum is -(2 - 2cos(π/(order + 1))), from the matrix of second differences."""
    identity = np.eye(order, dtype=int)
    matrix = 2 * identity - np.eye(order, k=1, dtype=int) - np.eye(order, k=-1, dtype=int)
    return inequality([-1], matrix, [identity])


def cycle(order):
    return [(i, i + 1) for i in range(order - 1)] + [(0, order - 1)]


def max_cut(order, edges):
    """The Goemans-Williamson bound, times four: min Σy subject to diag(y) ⪰ the Laplacian."""
    laplacian, identity = np.zeros((order, order), int), np.eye(order, dtype=int)
    for i, j in edges:
        laplacian += np.outer(identity[i] - identity[j], identity[i] - identity[j])
    return inequality([1] * order, -laplacian, [-np.diag(unit) for unit in identity])


def lovasz(order, edges):
    """max Σ X subject to tr X = 1, X = 0 on the edges and X ⪰ 0, with X's triangle as x."""
    place = {entry: k for k, entry in enumerate(entries(order))}
    dim, top = len(place), 1 + len(edges)
    rows = [0] * order + list(range(1, top + dim))
    columns = [place[i, i] for i in range(order)] + [place[e] for e in edges] + list(range(dim))
    values = [1] * (order + len(edges)) + [-1] * dim
    return ac.Problem(
        None,
        [-1 if i == j else -2 for i, j in place],
        ac.sparse(values, rows, columns, (top + dim, dim)),
        [1] + [0] * (top + dim - 1),
        [ac.ZeroCone(top), ac.PSDCone(order)],
        sense=-1,
        root2_rows=[False] * top + off_diagonal(order),
    )


def distance(number, reference):
    """|number - reference|, exactly."""
    return abs(Fraction(str(number)) - Fraction(str(reference)))


def assert_optimal(problem, solution, tolerance=1e-6):
    """Check the optimality conditions in NumPy, on the problem as stated."""
    assert solution.status == "solved"
    P, A, q, b = problem.P.toarray(), problem.A.toarray(), problem.q, problem.b
    P = np.triu(P) + np.triu(P, 1).T
    x, s, z = (np.array(vector, float) for vector in (solution.x, solution.s, solution.z))
    assert abs(A @ x + s - b).max() < tolerance
    assert abs(P @ x + A.T @ z + q).max() < tolerance
    assert abs(s @ z) < 10 * tolerance
    stop = 0
    for cone in problem.cones:
        start, stop = stop, stop + cone.dim
        if isinstance(cone, ac.PSDCone):
            for vector in (s, z):
                assert np.linalg.eigvalsh(smat(vector[start:stop]))[0] > -1e-13


@pytest.fixture(scope="session")
def sdp():
    """The functions above."""
    return SimpleNamespace(**globals())


@pytest.fixture
def always_quadratic(monkeypatch):
    """Treat a matrix variable with a quadratic objective as a large one, however small it is."""
    monkeypatch.setattr("anycone.kkt.schur.variables.quadratic_cost", lambda order, *_: 0 * order)
