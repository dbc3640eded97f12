"""Other solvers' solution files. Those in answers/ were written by the solver in their name."""

import math
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import anycone as ac
from anycone.verification import check_proof
from support import needs

HERE = Path(__file__).parent / "answers"
PLAN, BLOCKS = HERE / "plan.mps", HERE / "blocks.dat-s"
STORED = {
    "plan.highs.sol": ("chairs 3", "chairs 4"),
    "plan.gurobi.sol": ("chairs 3", "chairs 2"),
    "plan.scip.sol": ("38.6666666666667", "38.7"),
    "blocks.csdp.sol": ("7.071044255564392644e-01", "7.06e-01"),
    "blocks.sdpa.out": ("{+7.071e-01,+7.071e-01}", "{+8.071e-01,+6.071e-01}"),
}
"""Each file, and an edit that makes its answer wrong."""


def problem_of(name):
    return ac.read(PLAN if name.startswith("plan") else BLOCKS)


@pytest.mark.parametrize("name", STORED)
def test_a_real_file_is_confirmed_and_an_edited_one_is_not(name, tmp_path):
    problem, text = problem_of(name), (HERE / name).read_text()
    report = ac.verify(problem, HERE / name)
    assert report.confirmed, report
    if name.startswith("plan"):
        assert report.exact == Fraction(116, 3)
    else:
        assert report.lower**2 < 2 < report.upper**2
    report.save(tmp_path / "proof.json")
    assert check_proof(tmp_path / "proof.json").to_dict() == report.to_dict()
    (copy := tmp_path / "answer").write_text(text, encoding="utf-16", newline="\r\n")
    assert ac.verify(problem, copy).to_dict() == report.to_dict()
    copy.write_text(text.replace(*STORED[name], 1))
    assert not ac.verify(problem, copy).confirmed


@pytest.mark.parametrize(
    ("name", "error"),
    [("plan.highs.sol", 1e-12), ("blocks.csdp.sol", 1e-8), ("blocks.sdpa.out", 1e-3)],
)
def test_the_multipliers_are_read_too(name, error):
    measured = ac.verify(problem_of(name), HERE / name, time_limit=0).measured
    assert measured.gap is not None and measured.error < error


def test_a_report_says_when_x_was_printed_coarsely():
    report = ac.verify(ac.read(BLOCKS), HERE / "blocks.sdpa.out")
    assert "printed x to 4 digits, so x is only held to 0.001" in str(report)


@pytest.mark.parametrize("style", range(-1, 5))
def test_every_style_that_highs_writes(style, tmp_path):
    needs("highspy")
    import highspy

    text = PLAN.read_text().replace("chairs", "a_name_too_long_for_a_column")
    cases = {None: text, "primal": text.replace("wood      20", "wood      1")}
    cases["dual"] = text.replace(" L  wood", " G  wood").replace("band   -1", "band   0")
    for infeasible, model in cases.items():
        (tmp_path / "model.mps").write_text(model)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.readModel(str(tmp_path / "model.mps"))
        highs.run()
        highs.writeSolution(str(tmp_path / "model.sol"), style)
        if style >= 0 or not infeasible:
            report = ac.verify(ac.read(tmp_path / "model.mps"), tmp_path / "model.sol")
            assert report.confirmed and report.infeasible == infeasible, report


@pytest.mark.parametrize("program", ["csdp", "sdpa"])
@pytest.mark.parametrize("infeasible", [None, "primal", "dual"])
def test_what_semidefinite_solvers_write_for_a_file_of_ours(program, infeasible, tmp_path):
    """[x, 1; 1, y] ⪰ 0 with x = 2y, and a bound on y that is absent, or else cannot hold."""
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed")
    A = [[0, 1], [-1, 0], [0, 0], [0, -1]]
    b = [-1 if infeasible == "primal" else math.inf, 0, 1, 0]
    cones = [ac.NonnegativeCone(1), ac.PSDCone(2)]
    if program == "csdp":  # Two opposite inequalities are too much for SDPA.
        A, b, cones = [[1, -2], *A], [0, *b], [ac.ZeroCone(1), *cones]
    q = [-1, 0] if infeasible == "dual" else [1, 2]
    problem = ac.Problem(None, q, A, b, cones, root2_rows=np.arange(len(b)) == len(b) - 2)
    ac.write(problem, tmp_path / "model.dat-s")
    subprocess.run([program, "model.dat-s", "model.sol"], cwd=tmp_path, capture_output=True)
    report = ac.verify(problem, tmp_path / "model.sol")
    assert report.confirmed and report.infeasible == infeasible, report
    assert infeasible or report.measured.error < 1e-3


def test_the_variable_that_gurobi_adds_for_a_constant_is_one(tmp_path):
    model = "Minimize\n x + 10 Constant\nSubject To\n c: x >= 2\nBounds\n Constant = 1\nEnd\n"
    (tmp_path / "model.lp").write_text(model)
    (tmp_path / "model.sol").write_text("# Objective value = 12\nx 2\n")
    assert ac.verify(ac.read(tmp_path / "model.lp"), tmp_path / "model.sol").confirmed


def test_blanks_in_a_name_may_have_become_underscores(tmp_path):
    problem = ac.read(PLAN).replace(variable_names=["a  1", "b 1", "b_1", "idle"])
    (tmp_path / "list.sol").write_text("a__1 3\nb 1 14/3\nb_1 11/3\n")
    assert ac.verify(problem, tmp_path / "list.sol").confirmed


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("solution status: infeasible\nno solution available\n", "refuted"),
        ("=obj= 38.66666667\nchairs 3\ntables 14/3\nspare 11/3\n", "confirmed"),
        ("solution status: optimal solution found\nobjective value: 38.66666667\n", "undecided"),
        ("# Objective value = nan\nchairs 3\ntables 14/3\nspare 11/3\n", "undecided"),
    ],
)
def test_the_headings_of_lists_are_claims(text, verdict, tmp_path):
    (tmp_path / "list.sol").write_text(text)
    assert ac.verify(ac.read(PLAN), tmp_path / "list.sol").to_dict()["verdict"] == verdict


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("plan.gurobi.sol", "chairs", "stools", "line 3: the problem has no variable 'stools'"),
        ("plan.gurobi.sol", "idle", "spare", "line 6: variable 'spare' was given before"),
        ("plan.gurobi.sol", "chairs 3", "chairs three", "line 3: 'three' is not a number"),
        ("plan.highs.sol", "Optimal", "Splendid", "'Splendid' is not understood"),
        ("plan.highs.sol", "# Columns 4", "# Columns 3", "line 7: .* 3 variables"),
        ("plan.highs.sol", "# Rows 4", "# Rows 400", "line 12: .* ends first"),
        ("blocks.csdp.sol", "2 2 2 2", "2 3 2 2", "line 11: the problem has no block 3"),
        ("blocks.csdp.sol", "2 2 2 2", "2 2 1 2", r"line 11: .* no entry \(1, 2\)"),
        ("blocks.csdp.sol", "2 2 2 2", "2 2 1 1", "line 11: this entry was given before"),
        ("blocks.sdpa.out", "{+7.071e-01,+7.071e-01}", "{1,2,3}", "3 variables"),
        ("blocks.sdpa.out", "pdFEAS", "pdGOOD", "not one of SDPA's"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(name, old, new, words, tmp_path):
    (tmp_path / name).write_text((HERE / name).read_text().replace(old, new, 1))
    with pytest.raises(ac.InputError, match=f"{name}.*{words}"):
        ac.verify(problem_of(name), tmp_path / name)


@pytest.mark.parametrize("name", STORED)
def test_a_file_cut_short_anywhere_is_read_or_refused(name, tmp_path):
    problem, text = problem_of(name), (HERE / name).read_text()
    for end in range(0, len(text), len(text) // 40):
        (tmp_path / "cut").write_text(text[:end])
        try:
            assert not ac.verify(problem, tmp_path / "cut", time_limit=0).infeasible
        except ac.InputError as error:
            assert "cut" in str(error)
