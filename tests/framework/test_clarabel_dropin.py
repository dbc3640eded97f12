"""Each script runs on the drop-in, and on Clarabel itself where that is installed."""

import json
import math

import numpy as np
import pytest
from scipy import sparse

import anycone as ac
from anycone import clarabel as ours
from support import needs

P = sparse.csc_matrix([[2.0, 1], [0, 2]])
A = sparse.csc_matrix([[1.0, 1], [-1, 0], [0, -1]])
Q, B = np.array([1.0, 0.5]), np.array([1.0, 0, 0])


@pytest.fixture
def theirs():
    needs("clarabel")
    import clarabel

    return clarabel


@pytest.fixture(params=["ours", "theirs"])
def either(request):
    return ours if request.param == "ours" else request.getfixturevalue("theirs")


def quiet(module, **fields):
    settings = module.DefaultSettings()
    for name, value in ({"verbose": False} | fields).items():
        setattr(settings, name, value)
    return settings


def small(module, P=P, q=Q, A=A, b=B, **fields):
    """Its optimum is 23/16, at (1/4, 3/4)."""
    cones = [module.ZeroConeT(1), module.NonnegativeConeT(2)]
    return module.DefaultSolver(P, q, A, b, cones, quiet(module, **fields))


def every_cone(module):
    cones = [
        module.ZeroConeT(1),
        module.NonnegativeConeT(2),
        module.SecondOrderConeT(3),
        module.ExponentialConeT(),
        module.PowerConeT(0.3),
        module.GenPowerConeT([0.25, 0.75], 2),
        module.PSDTriangleConeT(2),
    ]
    random = np.random.default_rng(1)
    b = [0, 1, 1, 1, 0, 0, -1, 1, 1, 1, 1, 0, 1, 1, 0, 0, 1, 0, 1]
    matrix = sparse.csc_matrix(random.standard_normal((19, 8)))
    q = 5 * random.standard_normal(8)
    return module.DefaultSolver(sparse.eye(8).tocsc(), q, matrix, b, cones, quiet(module))


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def test_every_name_and_default_is_there(theirs):
    assert public(theirs) - {"clarabel"} <= public(ours)
    mine, peer = small(ours), small(theirs)
    for look in (
        lambda solver: solver,
        lambda solver: solver.get_solution(),
        lambda solver: solver.get_info(),
        lambda solver: solver.get_info().linsolver,
    ):
        assert public(look(peer)) <= public(look(mine))
    defaults = theirs.DefaultSettings.default()
    assert public(defaults) == public(ours.DefaultSettings())
    for name in public(defaults) - {"default"}:
        assert getattr(ours.DefaultSettings.default(), name) == getattr(defaults, name)
    for name in public(theirs.SolverStatus):
        a, b = getattr(ours.SolverStatus, name), getattr(theirs.SolverStatus, name)
        assert (int(a), str(a), repr(a), f"{a}") == (int(b), str(b), repr(b), f"{b}")


def test_every_status_has_its_name():
    assert len({ours.SolverStatus.of(status) for status in ac.Status}) == len(ac.Status)


def test_every_cone_gives_the_same_answer(theirs):
    mine, peer = every_cone(ours).solve(), every_cone(theirs).solve()
    assert str(mine.status) == str(peer.status) == "Solved"
    assert mine.obj_val == pytest.approx(peer.obj_val, abs=1e-6)
    for name in "xsz":
        assert getattr(mine, name) == pytest.approx(getattr(peer, name), abs=2e-3)


def test_solution_and_info(either):
    solver = small(either)
    assert solver.get_solution().status == solver.get_info().status == either.SolverStatus.Unsolved
    solution, info = solver.solve(), solver.get_info()
    assert solution.status == info.status == either.SolverStatus.Solved
    assert type(solution.x) is list and solution.x == pytest.approx([0.25, 0.75], abs=1e-6)
    assert solution.z == pytest.approx([-2.25, 0, 0], abs=1e-6)
    for value in (solution.obj_val, solution.obj_val_dual, info.cost_primal, info.cost_dual):
        assert value == pytest.approx(23 / 16)
    assert max(solution.r_prim, solution.r_dual, info.gap_rel, info.res_dual) < 1e-8
    assert info.res_primal_inf == pytest.approx(math.sqrt(2), abs=1e-5)
    if either is ours:  # Clarabel's figure is in its scaled units.
        assert info.res_dual_inf == pytest.approx(math.hypot(1.25, 1.75), abs=1e-5)
    assert info.iterations == solution.iterations > 0 < solution.solve_time
    assert solver.get_solution().x == solution.x
    assert info.linsolver.nnzA >= 7 and info.linsolver.nnzL > 0


def test_cone_attributes(either):
    assert either.PSDTriangleConeT(dim=3).dim == 3 and either.PowerConeT(α=0.3).α == 0.3
    cone = either.GenPowerConeT([0.5, 0.5], dim2=2)
    assert (cone.α, cone.dim2, repr(either.ZeroConeT(2))) == ([0.5, 0.5], 2, "ZeroConeT(2)")


def test_the_lower_triangle_is_ignored(either):
    solution = small(either, P=sparse.csc_matrix([[2.0, 1], [9, 2]])).solve()
    assert solution.obj_val == pytest.approx(23 / 16)


def test_certificates(either):
    solution = small(either, b=[-1.0, 0, 0]).solve()
    assert solution.status == either.SolverStatus.PrimalInfeasible and math.isnan(solution.obj_val)
    assert solution.z[0] > 0 and A.T @ solution.z == pytest.approx([0, 0], abs=1e-6)
    solution = small(either, P=sparse.csc_matrix((2, 2)), b=[1, np.inf, 0]).solve()
    assert solution.status == either.SolverStatus.DualInfeasible and Q @ solution.x < 0


@pytest.mark.parametrize(
    ("change", "whole"),
    [
        ({"q": [0.0, 3]}, {"q": [0.0, 3]}),
        ({"q": (0.0, 3.0), "b": []}, {"q": [0.0, 3]}),
        ({"b": ([0], [2.0])}, {"b": [2.0, 0, 0]}),
        ({"P": 2 * P}, {"P": 2 * P}),
        ({"P": 2 * P.data, "A": 2 * A.data}, {"P": 2 * P, "A": 2 * A}),
        ({"P": (np.array([1]), np.array([0.0]))}, {"P": sparse.csc_matrix(2 * np.eye(2))}),
        ({"A": ([2], [3.0])}, {"A": sparse.csc_matrix([[1.0, 3], [-1, 0], [0, -1]])}),
    ],
)
def test_update_in_every_form(either, change, whole):
    solver = small(either)
    solver.solve()
    solver.update(**change)
    assert solver.solve().x == pytest.approx(small(either, **whole).solve().x, abs=1e-6)
    assert P[0, 1] == 1 and B[0] == 1


@pytest.mark.parametrize("change", [[1.0], ([5], [2.0]), ([-1], [2.0]), None])
def test_a_bad_update_changes_nothing(change):
    solver = small(ours)
    with pytest.raises(ac.InputError, match=r"\bb\b"):
        solver.update(q=[9.0, 0], b=change)
    assert solver.solve().obj_val == pytest.approx(23 / 16)


def test_settings_are_copied_checked_and_updated(either):
    solver = small(either)
    settings = solver.get_settings()
    settings.max_iter = 1
    assert solver.solve().status == either.SolverStatus.Solved
    solver.update(settings=settings)
    assert solver.solve().status == either.SolverStatus.MaxIterations
    assert small(either, time_limit=0).solve().status == either.SolverStatus.MaxTime
    loose = small(either, tol_gap_abs=1e-2, tol_gap_rel=1e-2, tol_feas=1e-2).solve()
    assert loose.iterations < small(either).solve().iterations
    for name, value, error in [
        ("maxiter", 1, AttributeError),
        ("max_iter", 1.5, TypeError),
        ("max_iter", -1, OverflowError),
    ]:
        with pytest.raises(error):
            setattr(settings, name, value)
    with pytest.raises(Exception, match=r"direct_solve_method|backend"):
        small(either, direct_solve_method="gauss")


@pytest.mark.parametrize(
    "fields",
    [
        {"direct_solve_method": "qdldl", "max_threads": 1},
        {"direct_solve_method": "faer", "max_step_fraction": 0.9},
        {"equilibrate_enable": False, "presolve_enable": False, "input_sparse_dropzeros": True},
        {"static_regularization_constant": 1e-10, "iterative_refinement_enable": False},
        {"static_regularization_enable": False, "chordal_decomposition_enable": False},
    ],
)
def test_tuning_fields_still_solve(either, fields):
    assert small(either, **fields).solve().obj_val == pytest.approx(23 / 16)


def test_callbacks(either, capfd):
    solver, seen = small(either), []
    solver.set_termination_callback(lambda info: seen.append(info.iterations) or len(seen) > 2)
    assert solver.solve().status == either.SolverStatus.CallbackTerminated
    assert seen == [0, 1, 2]
    solver.set_termination_callback(lambda info: 1 / 0)
    assert solver.solve().status == either.SolverStatus.Solved
    assert "ZeroDivisionError" in capfd.readouterr().err
    solver.unset_termination_callback()
    assert solver.solve().status == either.SolverStatus.Solved and not capfd.readouterr().err


def test_print_targets(either, tmp_path, capfd):
    solver = small(either, verbose=True)
    with pytest.raises(OSError):
        solver.get_print_buffer()
    solver.print_to_buffer()
    solver.print_configuration()
    assert "variables" in solver.get_print_buffer()
    solver.solve()
    assert "solved" in solver.get_print_buffer().lower()
    solver.print_to_file(str(tmp_path / "log"))
    solver.solve()
    assert "solved" in (tmp_path / "log").read_text().lower() and not capfd.readouterr().out
    solver.print_to_stdout()
    solver.solve()
    assert "solved" in capfd.readouterr().out.lower()
    solver.print_timers()
    assert "setup" in capfd.readouterr().out


def test_infinity(either):
    either.set_infinity(1e6)
    try:
        solution = small(either, b=[1, 1e7, 0]).solve()
    finally:
        either.default_infinity()
    assert (solution.s[1], solution.z[1], either.get_infinity()) == (1e6, 0, 1e20)


def test_saved_files_load_in_both(either, tmp_path):
    solver, path = every_cone(ours), str(tmp_path / "problem.json")
    solver.update(settings=quiet(ours, max_iter=77))
    solver.save_to_file(path)
    loaded = either.load_from_file(path)
    assert (loaded.get_settings().max_iter, loaded.get_settings().time_limit) == (77, math.inf)
    assert loaded.solve().obj_val == pytest.approx(solver.solve().obj_val, abs=1e-6)
    assert either.load_from_file(path, quiet(either, max_iter=5)).get_settings().max_iter == 5
    with pytest.raises(FileNotFoundError):
        either.load_from_file(path + ".missing")


def test_a_file_with_bad_settings_is_named(tmp_path):
    path = tmp_path / "problem.json"
    small(ours).save_to_file(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"settings": {"max_iter": "many"}}))
    with pytest.raises(ac.InputError, match=r"problem\.json.*max_iter"):
        ours.load_from_file(path)
