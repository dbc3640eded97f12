"""The checker's cone tests, a hair inside and a hair outside boundaries known in closed form."""

from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest
from gmpy2 import mpq
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import anycone as ac
from anycone.verification.checker import semidefinite
from anycone.verification.checker.bounds import Checker
from anycone.verification.data import statement_of
from anycone.verification.search.elimination import Elimination
from anycone.verification.search.guesses import kernel_of

HAIRS = [mpq(1, 10**k) for k in (3, 17, 45, 120)]
MP = mpmath.mp.clone()
MP.dps = 200


def near(value):
    return mpq(str(value))


def inside(cone, values, dual=False, root2=None, kernel=()):
    problem = ac.Problem(None, [0], None, [0] * cone.dim, [cone], root2_rows=root2)
    data = statement_of(problem)
    k = next(k for k, block in enumerate(data.blocks) if len(block.rows))
    return Checker(data).inside(k, [mpq(v) for v in values], dual, {0: kernel})


def stored(matrix):
    """The rows of a matrix's svec without their √2, and the mask that restores it."""
    i, j = np.tril_indices(len(matrix))
    return np.array(matrix, dtype=object)[i, j], i != j


def psd(matrix, kernel=()):
    values, root2 = stored(matrix)
    return inside(ac.PSDCone(len(matrix)), values, root2=root2, kernel=kernel)


def gram(order, rank, seed=0):
    factor = np.random.default_rng(seed).integers(-4, 5, (order, rank)).astype(object)
    return factor @ factor.T * mpq(1, 3)


third, odd = MP.mpf(1) / 3, MP.mpf(37) / 101
BOUNDARIES = {
    "nonnegative": (ac.NonnegativeCone(2), False, None, [1, 0], 1),
    "second-order": (ac.SecondOrderCone(3), False, None, [MP.sqrt(5), 1, -2], 0),
    "rotated": (ac.SecondOrderCone(3), False, [0, 0, 1], [3, 1, 2], 0),
    "rotated dual": (ac.SecondOrderCone(3), True, [0, 0, 1], [MP.sqrt(3), 1, 2], 0),
    "exp": (ac.ExponentialCone(), False, None, [3, 2, 2 * MP.exp(1.5)], 2),
    "exp root2": (ac.ExponentialCone(), False, [1, 0, 0], [1, 1, MP.exp(MP.sqrt(2))], 2),
    "exp edge": (ac.ExponentialCone(), False, None, [-1, 0, 0], 2),
    "exp dual": (ac.ExponentialCone(), True, None, [-2, 3, 2 * MP.exp(-2.5)], 2),
    "exp dual edge": (ac.ExponentialCone(), True, None, [0, 0, 1], 1),
    "power": (ac.PowerCone(Fraction(1, 3)), False, None, [2, 1, -(2**third)], 0),
    "power by logs": (ac.PowerCone(Fraction(37, 101)), False, None, [2, 1, 2**odd], 0),
    "power dual": (ac.PowerCone(Fraction(1, 3)), True, None, [1, 2, 3], 0),
    "generalised": (ac.GenPowerCone(["1/4", "1/4", "1/2"], 2), False, None, [1, 1, 25, 3, 4], 2),
    "generalised dual": (ac.GenPowerCone(["1/2", "1/2"], 2), True, None, [1, 6.25, 3, 4], 0),
    "plain svec": (ac.PSDCone(2), False, None, [1, 2, 2], 0),
    "plain svec dual": (ac.PSDCone(2), True, None, [1, 2, 2], 0),
    "stored svec": (ac.PSDCone(2), False, [0, 1, 0], [1, 2, 4], 0),
    "stored svec dual": (ac.PSDCone(2), True, [0, 1, 0], [1, 2, 1], 0),
}


@pytest.mark.parametrize("name", BOUNDARIES)
def test_each_boundary_is_where_its_formula_puts_it(name):
    cone, dual, root2, point, k = BOUNDARIES[name]
    for hair in HAIRS:
        for sign in (1, -1):
            moved = [near(v) + sign * hair * (i == k) for i, v in enumerate(point)]
            assert inside(cone, moved, dual, root2) == (sign > 0), (hair, sign)


@pytest.mark.parametrize(
    ("cone", "point"),
    [
        (ac.SecondOrderCone(2), [-2, 1]),
        (ac.ExponentialCone(), [-5, -1, -1]),
        (ac.ExponentialCone(), [1, 0, 1]),
        (ac.PowerCone(0.5), [-1, -1, 0]),
        (ac.PowerCone(0.5), [0, 1, 1]),
        (ac.PSDCone(2), [0, 1, 1]),
        (ac.PSDCone(2), [-1, 0, -1]),
    ],
)
def test_squaring_lets_no_mirror_image_in(cone, point):
    assert not inside(cone, point) and not inside(cone, point, dual=True)


@pytest.mark.parametrize("order", [4, 9, 30])
def test_a_singular_matrix_is_told_from_its_neighbours(order):
    matrix, eye = gram(order, order - 2), np.eye(order, dtype=int)
    assert psd(matrix)
    for hair in HAIRS:
        assert psd(matrix + hair * eye) and not psd(matrix - hair * eye)


def test_null_vectors_are_tested_before_they_are_used():
    null = [mpq(1), mpq(1)]
    assert psd([[1, -1], [-1, 1]], [null])
    assert not psd([[1, -2], [-2, 1]], [null])
    assert not psd([[-1, 1], [1, -1]], [null, null])


def test_a_wrong_factor_proves_nothing(monkeypatch):
    matrix = gram(12, 10) - mpq(1, 10**30) * np.eye(12, dtype=int)
    honest = semidefinite.approximate_factor

    def of_a_nearby_matrix(N, bits, tick):
        return honest([[*row[:-1], row[-1] + (row[-1] >> 40)] for row in N], bits, tick)

    monkeypatch.setattr(semidefinite, "approximate_factor", of_a_nearby_matrix)
    assert not psd(matrix)


def test_the_product_by_digits_is_exact():
    rng = np.random.default_rng(0)
    L = np.tril(rng.integers(1 - 2**63, 2**63, (70, 70))).astype(object)

    def triangle(M):
        return [row[: i + 1] for i, row in enumerate(M.tolist())]

    assert [*semidefinite._gram_by_digits(triangle(L), lambda: None)] == triangle(L @ L.T)


@pytest.mark.parametrize(("order", "rank"), [(3, 2), (12, 12), (12, 7)])
def test_convexity_is_decided_exactly(order, rank):
    def convex(P):
        data = statement_of(ac.Problem(P, [0] * order, None, None, []))
        return Checker(data).convex(data.P)

    assert convex(gram(order, rank))
    assert convex(gram(order, rank) - mpq(1, 10**25) * np.eye(order, dtype=int)) == (rank == order)


def test_the_blocks_of_p_are_decided_one_by_one():
    blocks = [gram(9, 9, 1), np.ones((8, 8), int), gram(10, 7, 2)]
    order = np.random.default_rng(0).permutation(27)
    for dent in range(4):
        dented = [
            M - mpq(int(k == dent), 10**20) * np.eye(len(M), dtype=int)
            for k, M in enumerate(blocks)
        ]
        P = block_diag(*dented)[order][:, order]
        data = statement_of(ac.Problem(P, [0] * 27, None, None, []))
        assert len(semidefinite.dense_cores(data.P, lambda: None)) == 3
        assert Checker(data).convex(data.P, kernel_of(data.P, lambda: None)) == (dent in (0, 3))


def test_contexts_are_left_alone():
    before = repr(gmpy2.get_context()), mpmath.mp.prec
    assert inside(ac.ExponentialCone(), [1, 1, 3])
    assert (repr(gmpy2.get_context()), mpmath.mp.prec) == before


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 9), st.integers(1, 6))
def test_elimination_solves_systems_of_any_rank(seed, m, n, rank):
    rng = np.random.default_rng(seed)
    M = rng.integers(-1, 2, (m, rank)) @ rng.integers(-2, 3, (rank, n))
    rows = [{j: mpq(int(a)) for j, a in enumerate(row) if a} for row in M]
    for rhs in (M @ rng.integers(-3, 4, n), rng.integers(-3, 4, m)):
        solution = Elimination(rows, rng.normal(0, 9, n), 4).solve(rhs.tolist(), lambda: None)
        if np.linalg.matrix_rank(np.c_[M, rhs]) > np.linalg.matrix_rank(M):
            assert solution is None
        else:
            assert [sum(a * solution.get(j, 0) for j, a in r.items()) for r in rows] == list(rhs)


@pytest.mark.parametrize("shape", [(45, 45), (50, 70), (45, 40)])
def test_a_dense_system_is_solved_by_lifting(shape):
    """Floats make the exact solution thousands of bits long. The tall system repeats itself."""
    rng = np.random.default_rng(0)
    M = [[mpq(a) for a in row] for row in rng.normal(size=shape).tolist()]
    M[shape[1] :] = [[a / 3 for a in row] for row in M[: max(0, shape[0] - shape[1])]]
    rhs = [mpq(i + 1, 7) if i < shape[1] else mpq(i - shape[1] + 1, 21) for i in range(shape[0])]
    elimination = Elimination([dict(enumerate(row)) for row in M], [0] * shape[1], 4)
    solution = elimination.solve(rhs, lambda: None)
    assert [sum(a * solution.get(j, 0) for j, a in enumerate(row)) for row in M] == rhs
    assert elimination.system.rows and elimination.lifting.factor
    if shape[0] > shape[1]:
        assert elimination.solve([*rhs[:-1], rhs[-1] + mpq(1, 10**40)], lambda: None) is None
