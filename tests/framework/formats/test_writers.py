import math
from fractions import Fraction as F

import gmpy2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import anycone as ac
from anycone.formats import FormatWarning
from anycone.formats.numerals import exact_text, rounded_decimal
from support import needs

pytestmark = pytest.mark.filterwarnings("error::anycone.formats.FormatWarning")


@pytest.fixture
def again(tmp_path):
    def write_and_read(problem, ending, **options):
        ac.write(problem, tmp_path / f"out.{ending}", **options)
        return ac.read(tmp_path / f"out.{ending}")

    return write_and_read


def program(cones, value=1, P=None, **details):
    m = sum(cone.dim for cone in cones)
    return ac.Problem(P, [value], [[k + 1] for k in range(m)], [1] * m, cones, **details)


@given(st.fractions(), st.integers(-400, 400))
def test_numerals_are_exact_or_closely_rounded(value, exponent):
    value *= F(10) ** exponent
    assert F(exact_text(gmpy2.mpq(value))) == value
    assert abs(F(rounded_decimal(gmpy2.mpq(value))) - value) <= abs(value) / 10**33


@pytest.mark.parametrize(
    ("source", "target"),
    [
        *[(ending, "anycone.gz") for ending in ("mps", "cbf", "dat-s", "json", "anycone")],
        ("mps", "qps"),
        ("cbf", "cbf.xz"),
        ("dat-s", "dat-s"),
        ("json", "json"),
    ],
)
def test_a_problem_comes_back_exactly(samples, load, stated, again, source, target):
    problem = load(samples[source], source)
    copy = again(problem, target)
    assert stated(copy) == stated(problem)
    assert (copy.variable_names, copy.row_names) == (problem.variable_names, problem.row_names)


@pytest.mark.parametrize("ending", ["mps", "cbf", "dat-s", "anycone"])
@pytest.mark.parametrize("value", [0.1, 5e-324, "-1e-400", "1.2345678901234567890123456789", 0])
def test_no_digit_is_lost(stated, again, ending, value):
    value = 1e-150 if (ending, value) == ("cbf", 5e-324) else value
    problem = ac.Problem(None, [value, 0], [[value, 0]], [value], [ac.NonnegativeCone(1)])
    assert stated(again(problem, ending)) == stated(problem)


@pytest.mark.parametrize("ending", ["mps", "cbf", "json", "anycone"])
def test_a_problem_may_have_no_constraints(stated, again, ending):
    assert stated(again(program([]), ending)) == stated(program([]))


def test_cbf_holds_generalised_power_cones(stated, again):
    problem = program([ac.GenPowerCone(["1/6", "1/3", "1/2"], 2), ac.PowerCone(0.3)])
    assert stated(again(problem, "cbf")) == stated(problem)


def test_sdpa_gets_an_equality_as_two_inequalities(stated, again):
    view = stated(again(program([ac.ZeroCone(2)]), "dat-s"))
    assert (view["A"], view["b"]) == ([[1], [2], [-1], [-2]], [1, 1, -1, -1])


@pytest.mark.parametrize("ending", ["mps", "cbf", "dat-s"])
def test_rows_with_no_bound_are_left_out(stated, again, ending):
    problem = program([ac.NonnegativeCone(3), ac.PSDCone(0)]).replace(b=[1e30, 1, math.inf])
    assert stated(again(problem, ending))["A"] == [[2]]


@pytest.mark.parametrize("ending", ["cbf", "dat-s"])
def test_a_given_svec_is_rounded_with_a_warning(stated, again, ending):
    with pytest.warns(FormatWarning, match="2 numbers have a factor of √2"):
        view = stated(again(program([ac.PSDCone(2)]), ending))
    assert view["root2"] == [1] and abs(view["A"][1][0] ** 2 - 2) < 1e-33


class Mine(ac.NonnegativeCone):
    pass


LINEAR = [ac.NonnegativeCone(1)]


@pytest.mark.parametrize(
    ("problem", "ending", "message"),
    [
        (lambda: program([ac.SecondOrderCone(3)]), "mps", "MPS cannot hold a SecondOrderCone"),
        (lambda: program([ac.ExponentialCone()]), "dat-s", "cannot hold an ExponentialCone"),
        (lambda: program(LINEAR, P=[[1]]), "cbf", "CBF cannot hold a quadratic objective"),
        (lambda: program(LINEAR, F(1, 3)), "mps", "1/3, which no decimal equals.*--lossy"),
        (lambda: program(LINEAR, sense=-1), "dat-s", "maximisation"),
        (lambda: program(LINEAR, constant=2), "json", "constant"),
        (lambda: program(LINEAR).replace(b=[-math.inf]), "cbf", "no point can meet"),
        (lambda: program([ac.ZeroCone(1)]).replace(b=[1e25]), "mps", "calls infinite"),
        (lambda: program([Mine(1)]), "anycone", "cone of your own"),
        (lambda: program(LINEAR), "mat", "anycone writes"),
    ],
)
def test_a_format_that_cannot_hold_a_problem_says_why(tmp_path, problem, ending, message):
    with pytest.raises(ac.InputError, match=rf"out\.{ending}: .*{message}"):
        ac.write(problem(), tmp_path / f"out.{ending}")
    assert not list(tmp_path.iterdir())


def test_lossy_writing_warns_of_each_loss(stated, again):
    with pytest.warns(FormatWarning) as caught:
        copy = again(program(LINEAR, F(1, 3), sense=-1, constant=1), "dat-s", lossy=True)
    assert len(caught) == 3 and 0 < abs(stated(copy)["q"][0] - F(1, 3)) < 1e-34


def test_names_that_mps_cannot_hold_are_changed(stated, again):
    names = ["a b", "a_b", "", "*", "x\nENDATA", "a_b"]
    problem = ac.Problem(
        None, range(6), [[1] * 6], [1], LINEAR, variable_names=names, row_names=["COST"]
    )
    with pytest.warns(FormatWarning, match="5 names were changed"):
        copy = again(problem, "mps")
    assert stated(copy) == stated(problem) and copy.variable_names[1] == "a_b"


def test_a_number_that_was_edited_outranks_its_comment(stated, load, tmp_path):
    ac.write(program(LINEAR, 0.1), tmp_path / "out.mps")
    text = (tmp_path / "out.mps").read_text()
    assert stated(load(text.replace("\n", " \r\n"), "mps"))["q"] == [F(0.1)]
    assert stated(load(text.replace(" 0.1\n", " 0.2\n"), "mps"))["q"] == [F("0.2")]


def test_cbf_lines_keep_to_the_limit_of_the_format(stated, again, tmp_path):
    cone = ac.PowerCone(F(1, 3) + F(1, 7**700))
    with pytest.warns(FormatWarning) as caught:
        copy = again(program([cone], 1e-300, name="é" * 600), "cbf")
    assert max(map(len, (tmp_path / "out.cbf").read_bytes().splitlines())) <= 509
    assert abs(stated(copy)["q"][0] / F(1e-300) - 1) * 10**449 < 1
    assert abs(copy.cones[0].alpha - cone.alpha) < 1e-33 and len(caught) == 2


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_others_read_our_mps_whatever_the_names_and_numbers(tmp_path):
    needs("highspy")
    needs("pulp")
    import highspy
    import pulp

    names = ["name", "NAME", "Objsense", "qsection", "RHS", "B", "x" * 999, "x" * 998, "$", "é è"]
    costs = [0.1, 1e-5 / 3, 1e-300, "0." + "3" * 999, *range(6)]
    cones, details = [ac.NonnegativeCone(10)], {"variable_names": names, "row_names": names}
    path = str(tmp_path / "out.mps")
    with pytest.warns(FormatWarning, match="8 names were changed"):
        ac.write(ac.Problem(None, costs, -np.eye(10), [-1] * 10, cones, **details), path)
    optimum = pytest.approx(sum(map(float, costs)), rel=1e-9)
    peer = highspy.Highs()
    peer.readModel(path)
    peer.run()
    assert peer.getObjectiveValue() == optimum
    assert sum(pulp.LpProblem.fromMPS(path)[1].objective.values()) == optimum
    lines = (tmp_path / "out.mps").read_text().partition("COLUMNS")[2].partition("BOUNDS")[0]
    # CPLEX would drop the rest of a longer number.
    assert all(len(line.split()[-1]) <= 25 for line in lines.split("\n") if line[:1] == " ")


def test_highs_reads_our_mps(samples, load, tmp_path):
    needs("highspy")
    import highspy

    ac.write(load(samples["mps"], "mps"), tmp_path / "out.mps")
    peer = highspy.Highs()
    peer.readModel(str(tmp_path / "out.mps"))
    peer.run()
    # FLAN = TARTE = t, with t in [0.2, 0.6], gives 7 + 3.1t − t².
    assert peer.getObjectiveValue() == pytest.approx(8.5)


def test_clarabel_reads_our_json(tmp_path):
    needs("clarabel")
    import clarabel

    # Each of five variables is bounded by one cone: by 5, log 2, 2^(1/3), 6 and 2.
    cones = [ac.SecondOrderCone(2), ac.ExponentialCone(), ac.PowerCone("1/3")]
    cones += [ac.GenPowerCone([0.5, 0.5], 1), ac.PSDCone(2), ac.NonnegativeCone(1), ac.ZeroCone(1)]
    A = ac.sparse([-1] * 5, [1, 2, 7, 10, 12], range(5), (16, 5))
    b = [5, 0, 0, 1, 2, 2, 1, 0, 4, 9, 0, 1, 0, 4, math.inf, 0]
    problem = ac.Problem(None, [-1] * 5, A, b, cones, root2_rows=np.arange(16) == 12)
    with pytest.warns(FormatWarning, match="float64"):
        ac.write(problem, tmp_path / "out.json")
    found = clarabel.load_from_file(str(tmp_path / "out.json")).solve().x
    assert found == pytest.approx([5, math.log(2), 2 ** (1 / 3), 6, 2], rel=1e-6)
