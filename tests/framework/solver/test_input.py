"""What ``Problem`` refuses, the odd input that it accepts, and that it leaves its input alone."""

import copy
from decimal import Decimal
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest
import scipy.sparse as sp
from known import assert_infeasible, assert_optimal, assert_solved, assert_unbounded, floats

import anycone as ac
from support import exact

# min x² + xy + 2y² - 7x - 7y with x + y ≤ 2 and x, y ≥ 0 is -21/2, at (3/2, 1/2).
GOOD = {
    "P": np.array([[2.0, 1], [1, 4]]),
    "q": np.array([-7.0, -7]),
    "A": np.array([[1.0, 1], [-1, 0], [0, -1]]),
    "b": np.array([2.0, 0, 0]),
    "cones": [ac.NonnegativeCone(3)],
}


def assert_good(**changes):
    solution = ac.solve(ac.Problem(**GOOD | changes))
    assert_solved(solution, -10.5)
    assert floats(solution.x) == pytest.approx([1.5, 0.5], abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"q": [1, 2, 3]}, r"shape \(2, 2\).*q has 3"),
        ({"q": np.ones((2, 2))}, "q: .*vector"),
        ({"q": [1, np.nan]}, r"q\[1\] is nan"),
        ({"q": [np.inf, 1]}, r"q\[0\] is inf"),
        ({"q": [1, "two"]}, "q: .*two"),
        ({"q": [1, None]}, "q: .*None"),
        ({"q": np.array([1j, 1])}, "q: .*(complex|real)"),
        ({"b": [1, 2]}, "cones cover 3 rows.*b has 2"),
        ({"b": [1, np.nan, 0]}, r"b\[1\] is nan"),
        ({"b": [1, np.inf, 0], "cones": [ac.SecondOrderCone(3)]}, r"b\[1\] is inf"),
        ({"b": [np.inf, 0, 1], "cones": [ac.PSDCone(2)]}, r"b\[0\] is inf"),
        ({"A": np.ones((2, 3))}, r"A has shape \(2, 3\).*must be \(3, 2\)"),
        ({"A": np.ones(6)}, "A: .*shape"),
        ({"A": [[1, 2], [3], [4, 5]]}, "A: .*equal length"),
        ({"A": [[1, 2], [3, np.nan], [4, 5]]}, r"A\[1, 1\] is nan"),
        ({"A": sp.csr_array([[1, 2], [3, 4], [-np.inf, 5]])}, r"A\[2, 0\] is -inf"),
        ({"A": sp.csc_array(np.ones((3, 2)) * 1j)}, "A: .*(complex|real)"),
        ({"A": [[1, 2], [3, None], [4, 5]]}, "A: .*None"),
        ({"P": np.ones((2, 3))}, r"P has shape \(2, 3\)"),
        ({"P": [[1, np.nan], [np.nan, 1]]}, r"P\[., .\] is nan"),
        ({"P": [[2, 1], [0.5, 4]]}, "symmetric"),
        ({"P": [[2, 0], [1, 4]]}, "symmetric"),
        ({"P": [[1, 0], [0, -1]]}, "convex|semidefinite"),
        ({"P": [[1, 2], [2, 1]]}, "convex|semidefinite"),
        ({"P": [[0, 1], [0, 0]]}, "convex|semidefinite"),
        ({"P": [[1e-9, 2e-9], [2e-9, 1e-9]]}, "convex|semidefinite"),
        ({"cones": [ac.NonnegativeCone(4)]}, "cones cover 4 rows"),
        ({"cones": []}, "cones cover 0 rows"),
        ({"cones": [3]}, r"cones\[0\]"),
        ({"cones": [ac.ExponentialCone]}, r"cones\[0\]"),
        ({"cones": None}, "cone"),
        ({"sense": "max"}, "sense"),
        ({"constant": np.nan}, "constant"),
        ({"variable_names": ["x"]}, "variable_names"),
    ],
)
def test_bad_data_is_refused_by_name(changes, message):
    with pytest.raises(ac.InputError, match=message):
        ac.Problem(**GOOD | changes)


@pytest.mark.parametrize("kind", [ac.ZeroCone, ac.NonnegativeCone, ac.SecondOrderCone, ac.PSDCone])
@pytest.mark.parametrize("size", [-1, 2.5, "3", None])
def test_bad_cone_sizes_are_refused(kind, size):
    with pytest.raises(ValueError, match=kind.__name__):
        kind(size)


def test_bad_triplets_are_refused():
    with pytest.raises(ac.InputError, match="row index 2"):
        ac.sparse([1], [2], [0], (2, 2))
    with pytest.raises(ac.InputError, match="2 values"):
        ac.sparse([1, 2], [0], [0], (2, 2))
    with pytest.raises(ac.TooLargeError):
        ac.sparse([1], [0], [0], (10**12, 10**12))


def test_a_path_is_not_a_problem():
    with pytest.raises(ac.InputError, match="read"):
        ac.solve("afiro.mps")


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def each(convert):
    return np.vectorize(lambda value: convert(int(value)), otypes=[object])


ARRAYS = {
    "lists": np.ndarray.tolist,
    "int8": lambda a: a.astype(np.int8),
    "int64": lambda a: a.astype(np.int64),
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "big-endian floats": lambda a: a.astype(">f8"),
    "big-endian ints": lambda a: a.astype(">i4"),
    "read-only": read_only,
    "column-major": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "columns": lambda a: a.reshape(len(a), -1),
    "numerals": lambda a: a.astype(str),
    "Fraction": each(Fraction),
    "Decimal": each(Decimal),
    "mpf": each(mpmath.mpf),
    "mpfr": each(gmpy2.mpfr),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_any_kind_of_array(kind):
    assert_good(**{name: ARRAYS[kind](GOOD[name]) for name in "PqAb"})


@pytest.mark.parametrize("layout", ["csc", "csr", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("family", [sp.coo_array, sp.coo_matrix])
def test_any_sparse_layout(family, layout):
    assert_good(P=family(GOOD["P"]).asformat(layout), A=family(GOOD["A"]).asformat(layout))


def untidy(dtype=float):
    """GOOD's A with its rows out of order and one entry split in two."""
    A = sp.csc_array(([-1.0, 3, -2, -1, 1], [1, 0, 0, 2, 0], [0, 3, 5]), shape=(3, 2))
    A.data = read_only(A.data.astype(dtype))
    A.indices, A.indptr = read_only(A.indices), read_only(A.indptr)
    return A


@pytest.mark.parametrize("dtype", [float, int, ">f8"])
def test_unsorted_and_repeated_entries(dtype):
    assert_good(A=untidy(dtype))


def test_upper_triangle_stands_for_the_whole():
    assert_good(P=np.triu(GOOD["P"]))
    assert_good(P=sp.triu(GOOD["P"]))


def test_rounding_does_not_make_p_asymmetric_or_indefinite():
    assert_good(P=[[2, 1], [np.nextafter(1, 2), 4]])
    problem = ac.Problem(**GOOD | {"P": [[1, 1], [1, 1 - 1e-12]]})
    assert_solved(ac.solve(problem), -12)


def test_repeated_triplets_add_exactly():
    A = ac.sparse(["-0.1", "-0.2"], [0, 0], [0, 0], (1, 1))
    problem = ac.Problem(None, [1], A, ["-0.1"], [ac.NonnegativeCone(1)])
    solution = ac.solve(problem, precision="mpfr:200", tol="1e-45")
    assert abs(exact(solution.x[0]) - Fraction(1, 3)) < 1e-44


def test_no_constraints():
    for A, b in [(None, None), (np.zeros((0, 2)), []), (sp.csc_array((0, 2)), np.zeros(0))]:
        assert_solved(ac.solve(ac.Problem(GOOD["P"], GOOD["q"], A, b, [])), -14)
    unbounded = ac.Problem([[1, 0], [0, 0]], [1, 1], None, None, [])
    assert_unbounded(unbounded, ac.solve(unbounded))
    assert_solved(ac.solve(ac.Problem(None, [0, 0], None, None, [])), 0)


@pytest.mark.parametrize("q", [None, [0, 0]])
def test_no_objective(q):
    problem = ac.Problem(**GOOD | {"P": None, "q": q})
    assert_optimal(problem, ac.solve(problem))


def test_no_variables():
    assert_solved(ac.solve(ac.Problem(None, [], None, None, [], constant=3)), 3)
    cones = [ac.NonnegativeCone(2)]
    assert_solved(ac.solve(ac.Problem(None, [], np.zeros((2, 0)), [1, 2], cones)), 0)
    infeasible = ac.Problem(None, [], np.zeros((2, 0)), [1, -2], cones)
    assert_infeasible(infeasible, ac.solve(infeasible))


def test_empty_and_one_dimensional_cones():
    empty = [kind(0) for kind in (ac.ZeroCone, ac.NonnegativeCone, ac.SecondOrderCone, ac.PSDCone)]
    assert_good(cones=[*empty, ac.SecondOrderCone(1), *empty, ac.PSDCone(1), ac.NonnegativeCone(1)])


def test_zero_rows_and_columns():
    P, A = np.pad(GOOD["P"], (0, 1)), np.pad(GOOD["A"], ((0, 3), (0, 1)))
    cones = [ac.NonnegativeCone(5), ac.ZeroCone(1)]
    problem = ac.Problem(P, [-7, -7, 0], A, [2, 0, 0, 0, 1, 0], cones)
    assert_solved(ac.solve(problem), -10.5)
    for b in ([2, 0, 0, 0, -1, 0], [2, 0, 0, 0, 1, 1]):
        infeasible = problem.replace(b=b)
        assert_infeasible(infeasible, ac.solve(infeasible))
    unbounded = problem.replace(q=[-7, -7, 1])
    assert_unbounded(unbounded, ac.solve(unbounded))


@pytest.mark.parametrize("backend", ["native", "qdldl", "lapack"])
def test_dependent_equalities(backend):
    problem = ac.Problem(**GOOD | {"A": [[1, 1], [1, 1], [3, 3]], "cones": [ac.ZeroCone(3)]})
    assert_solved(ac.solve(problem.replace(b=[2, 2, 6]), backend=backend), -10.5)
    clashing = problem.replace(b=[2, 2, 7])
    assert_infeasible(clashing, ac.solve(clashing, backend=backend))


def test_sense_constant_and_names_are_reported():
    problem = ac.Problem(**GOOD, sense=-1, constant="0.25", variable_names=["é", "y"])
    solution = ac.solve(problem)
    assert_solved(solution, 10.75)
    assert solution.dual_objective == pytest.approx(10.75)
    assert solution.variables == pytest.approx({"é": 1.5, "y": 0.5}, abs=1e-6)


def test_the_callers_arrays_are_neither_changed_nor_kept():
    A = untidy().copy()
    data = copy.deepcopy(GOOD) | {"P": sp.csc_array(GOOD["P"]), "A": A}
    start = (np.ones(2), np.ones(3), np.ones(3))
    arrays = [data["P"].data, data["P"].indices, data["q"], data["b"], A.data, A.indices, *start]
    before = copy.deepcopy(arrays)
    solver = ac.Solver(ac.Problem(**data))
    first = solver.solve(warm_start=start)
    answer = first.x.copy()
    solver.update(P=data["P"], q=data["q"], A=A, b=data["b"])
    assert_solved(solver.solve(warm_start=first), -10.5)
    assert all(map(np.array_equal, arrays, before))
    for array in arrays:
        array[:] = 0
    assert_solved(solver.solve(), -10.5)
    assert np.array_equal(first.x, answer)


def covariance(order=25, samples=10, seed=0):
    """A singular covariance with entries near 4e-4."""
    return np.cov(np.random.default_rng(seed).normal(0, 0.02, (order, samples)))


ROUNDINGS = {
    "five decimals": lambda S: S.round(5),
    "six decimals": lambda S: S.round(6),
    "eight decimals": lambda S: S.round(8),
    "doubled": lambda S: 2 * S.round(6),
    "annualised": lambda S: 252 * S.round(6),
    "a correlation to two decimals": lambda S: (S / np.sqrt(np.outer(*[S.diagonal()] * 2))).round(
        2
    ),
    "three digits": lambda S: np.char.mod("%.2e", S),
    "float32": lambda S: S.astype(np.float32),
    "a product in float32": lambda S: (F := S.astype(np.float32)) @ np.diag(F[0] ** 2) @ F.T,
}


@pytest.mark.parametrize("order", [25, 150])
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_a_covariance_that_rounding_made_indefinite_is_accepted(rounding, order):
    S = covariance(order)
    assert (
        np.linalg.eigvalsh(
            ac.Problem(ROUNDINGS[rounding](S), None, None, None, []).P.toarray(), "U"
        )[0]
        < 0
    )
    if rounding != "a product in float32":
        S[0, 1] = S[1, 0] = 2 * np.sqrt(S[0, 0] * S[1, 1])
        with pytest.raises(ac.InputError, match="assume_convex"):
            ac.Problem(ROUNDINGS[rounding](S), None, None, None, [])


@pytest.mark.parametrize(
    "P",
    [[[1, 1.01], [1.01, 1]], [[100, 101], [101, 100]], np.diag([1, -1e-6]), np.diag([0.5, -0.01])],
)
def test_assume_convex_skips_the_test_and_stays(P):
    with pytest.raises(ac.InputError, match="not convex"):
        ac.Problem(**GOOD | {"P": P})
    solver = ac.Solver(ac.Problem(**GOOD | {"P": P}, assume_convex=True).replace(q=[1, 1]))
    solver.update(P=2 * np.array(P))
    assert solver.problem.assume_convex
    with pytest.raises(ac.InputError, match="not convex"):
        solver.problem.replace(assume_convex=False)


@pytest.mark.parametrize(
    "P",
    [[[1e12, 0], [90, 1]], [[1e12, 0.25], [0.5, 1]], [[1e12, 1], [2, 1e12]], [[1e30, 0], [3, 1]]],
)
def test_a_large_diagonal_does_not_excuse_an_asymmetry(P):
    with pytest.raises(ac.InputError, match="symmetric"):
        ac.Problem(**GOOD | {"P": P})


@pytest.mark.parametrize("mirror", [np.nextafter(1, 2), "1.00000000000000000001"])
def test_an_asymmetry_that_passes_is_noted(mirror):
    problem = ac.Problem(**GOOD | {"P": [[2, 1], [mirror, 4]]})
    assert "upper triangle" in problem.replace(q=[1, 1]).caveats[0]
    assert (
        problem.replace(P=GOOD["P"]).caveats
        == problem.updated(GOOD["P"], *[None] * 3).caveats
        == ()
    )


@pytest.mark.parametrize("name", "PqAb")
@pytest.mark.parametrize("wrap", [lambda a: a, list])
def test_masked_entries_are_refused(name, wrap):
    masked = np.ma.array(GOOD[name], mask=False)
    assert_good(**{name: wrap(masked)})
    masked[(-1,) * masked.ndim] = np.ma.masked
    with pytest.raises(ac.InputError, match=f"{name}: .*masked"):
        ac.Problem(**GOOD | {name: wrap(masked)})


def test_an_edit_of_what_a_problem_returns_does_not_show_in_it():
    problem = ac.Problem(**GOOD)
    problem.P.data[0] = problem.A.data[0] = problem.q[0] = problem.b[0] = 99
    assert (problem.P[0, 0], problem.A[0, 0], problem.q[0], problem.b[0]) == (2, 1, -7, 2)
    with pytest.raises(AttributeError):
        problem.A = 2 * problem.A


@pytest.mark.parametrize("other", [0, "0.1"])
@pytest.mark.parametrize("bound", [1e20, np.float32(1e30), 10**20, "1e30", Fraction(10**400, 3)])
def test_only_a_float_is_infinite_by_convention(bound, other):
    problem = ac.Problem(**GOOD | {"b": [bound, other, 0]}).replace(q=[1, 1])
    conventional = isinstance(bound, float | np.float32)
    assert (problem.vacuous_rows is not None) == conventional == (problem.loose_rows is None)
    assert [note[:5] for note in problem.caveats] == ["1 row"] * conventional


def test_an_update_leaves_the_other_data_exact():
    """The rows are √2·(b - Ax) for A = 1/10, 0, 1/10 and b = 1/3, 1/3, 0."""
    A, b = [["0.1"], [0], ["0.1"]], ["1/3", "1/3", 0]
    problem = ac.Problem(None, [1], A, b, GOOD["cones"], root2_rows=[True] * 3)
    wide = ac.get_precision("mpfr:300")

    def squares(problem):
        data = problem.cast(wide)
        return [[exact(v) ** 2 for v in part] for part in (data.A.values, data.b)]

    def near(*values):
        return pytest.approx([Fraction(v) for v in values], rel=0, abs=1e-80)

    new_b, new_A = (
        problem.updated(None, None, None, [3, 4, 5]),
        problem.updated(None, None, [[3], [4], [5]], None),
    )
    assert squares(new_b) == [near("1/50", "1/50"), near(9, 16, 25)]
    assert squares(new_A) == [near(9, 16, 25), near("2/9", "2/9", 0)]
    assert "1024 bits" in new_b.caveats[0]
    assert problem.updated(None, None, None, [0, 4, 0]).caveats == ()
