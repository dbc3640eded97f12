"""Quadratic programs and SeDuMi's conic programs, in MATLAB's and NumPy's files."""

import math
import sys

import numpy as np
import pytest
import scipy.sparse

import anycone as ac
from anycone.formats import FormatWarning
from support import needs, public_problem

pytestmark = pytest.mark.filterwarnings("error::anycone.formats.FormatWarning")
MATS = ["mat", "mat compressed", "mat v7.3"]


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"A": np.array([[1, 1], [1, 0], [0, 3]], dtype=np.uint8), "P": [[2.0, 1], [1, 2]]},
        {"q": scipy.sparse.csc_array([[1.0], [-1]]), "u": [[1], [2], [1e30]]},
    ],
)
def test_mat(mat_bytes, load, stated, compress, changes):
    view = stated(load(mat_bytes(compress, **changes), "mat"))
    assert (view["P"], view["q"], view["constant"]) == ([[2, 1], [0, 2]], [1, -1], 0.5)
    assert (view["A"], view["b"]) == ([[1, 1], [1, 0], [0, -3]], [1, 2, 0])
    assert view["cones"] == [ac.ZeroCone(1), ac.NonnegativeCone(2)]


def test_mat_without_constraints_or_a_quadratic(mat_bytes, load):
    problem = load(mat_bytes(P=None, r=None, A=[], l=[], u=[]), "mat")
    assert (problem.n, problem.m, problem.P.nnz, problem.constant) == (2, 0, 0, 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"l": None}, "no variable l"),
        ({"u": [1, 2]}, "u has 2"),
        ({"l": [1, np.nan, 0]}, r"l\[1\] is NaN"),
        ({"q": [1j, 1]}, "q must be a matrix of real numbers"),
        ({"A": "text"}, "A must be a matrix of real numbers"),
        ({"r": [1, 2]}, "r must be one number"),
    ],
)
def test_mat_faults(mat_bytes, load, changes, message):
    with pytest.raises(ac.InputError, match=message):
        load(mat_bytes(**changes), "mat")


@pytest.mark.parametrize("kind", [*MATS, "npz"])
def test_every_part_of_a_qp_is_read(saved_arrays, load, stated, kind):
    rows = {"G": [[1, 2]], "h": [3], "A": [[4, 5]], "b": [6]}
    rows |= {"lb": [-7, -np.inf], "ub": [np.inf, 8]}
    view = stated(load(saved_arrays(kind, P=np.eye(2), q=[1, -1], **rows), "unnamed"))
    assert (view["A"], view["b"]) == ([[4, 5], [1, 2], [0, 1], [-1, 0]], [6, 3, 8, 7])
    assert view["cones"] == [ac.ZeroCone(1), ac.NonnegativeCone(3)]


@pytest.mark.parametrize("kind", ["mat", "mat v7.3", "npz"])
def test_numbers_that_are_not_read_are_named(saved_arrays, load, kind):
    with pytest.warns(FormatWarning, match="ignored: 'Aeq'"):
        load(saved_arrays(kind, P=[[1]], q=[1], Aeq=[[1]]), kind[:3])


def test_an_npz_file_may_leave_parts_out_but_is_never_unpickled(saved_arrays, load, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    absent = dict.fromkeys(["G", "h", "A", "b", "ub"])
    assert load(saved_arrays("npz", P=[[1]], q=[1], lb=[2], **absent), "npz").b.tolist() == [-2]
    with pytest.raises(ac.InputError, match=r"P must be .* pickled"):
        load(saved_arrays("npz", P=Trap(), q=[1]), "npz")
    assert not list(tmp_path.iterdir())


def sedumi():
    """min f + l + t + (u + v) + ⟨C, X⟩, whose parts have the optima −2, 3, 5, 2√2 and 1."""
    A = np.zeros((6, 12))
    A[range(5), [0, 1, 3, 4, 7]] = 1
    A[5, [8, 11]] = 1
    c = [1, 1, 1, 0, 0, 1, 1, 0, 2, 2, 0, 2]  # SeDuMi takes C = [2 0; 2 2] as [2 1; 1 2].
    K = {"f": 1, "l": 1, "q": 3, "r": 3, "s": 2}
    return {"A": scipy.sparse.csc_array(A), "b": [-2, 3, 3, 4, 2, 1], "c": c, "K": K}


def test_sedumi_gives_its_optimum_with_its_x_as_our_z(saved_arrays, load):
    solution = ac.solve(load(saved_arrays("mat", **sedumi()), "mat"))
    assert solution.objective == pytest.approx(7 + 2 * math.sqrt(2))
    assert solution.z[:5] == pytest.approx([-2, 3, 5, 3, 4], abs=1e-6)


@pytest.mark.parametrize("kind", MATS)
def test_sedumi_reads_the_same_however_it_is_exported(saved_arrays, load, stated, kind):
    A, b, c, K = sedumi().values()
    expected = stated(load(saved_arrays("mat", **sedumi()), "mat"))
    for arrays in (
        {"At": A.T, "b": b, "c": scipy.sparse.csc_array([c]), "K": K},
        {"A": A.T.toarray(), "b": b, "c": c, "K": K | {"e": 0, "scomplex": 0}},
        {"model": {"A": A.T, "b": b, "C": c, "K": K, "pars": {"eps": 1e-9}}},
    ):
        assert stated(load(saved_arrays(kind, **arrays), "mat")) == expected


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"K": {"l": 9, "e": 1}}, "have 9 entries"),
        ({"K": {"l": 12, "xcomplex": 1}}, "K.xcomplex makes variables complex"),
        ({"K": {"l": 11.5}}, "K.l must hold sizes"),
        ({"ub": np.ones(12)}, "no place for the bound ub"),
        ({"b": [1, 2]}, "b has 2 entries"),
    ],
)
def test_sedumi_faults(saved_arrays, load, changes, message):
    with pytest.raises(ac.InputError, match=message):
        load(saved_arrays("mat", **sedumi() | changes), "mat")


def test_a_dimacs_problem_has_its_published_optimum():
    problem = ac.read(public_problem("dimacs/nb_L2_bessel.mat.gz"))
    assert ac.solve(problem).objective == pytest.approx(-0.102569511, rel=1e-6)


def test_without_h5py_the_error_says_what_to_install(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ac.InputError, match=r"pip install .*\[mat\]"):
        load(b"MATLAB 7.3 MAT-file".ljust(600), "mat")


def test_a_v73_file_cannot_point_to_another_file(saved_arrays, tmp_path):
    needs("h5py")
    import h5py

    (tmp_path / "t.mat").write_bytes(saved_arrays("mat v7.3", P=[[1]]))
    with h5py.File(tmp_path / "t.mat", "r+") as file:
        file["q"] = h5py.ExternalLink("other.mat", "/q")
    with pytest.raises(ac.InputError, match="is a link"):
        ac.read(tmp_path / "t.mat")
