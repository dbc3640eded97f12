"""The checker as one script, and proofs that hold their problem."""

import ast
import copy
import importlib.util
import json
import math
import random
import subprocess
import sys
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from gmpy2 import mpq

import anycone as ac
from anycone.cli import main
from anycone.verification import check_proof
from anycone.verification.checker import bounds, document
from anycone.verification.data import statement_of
from anycone.verification.standalone import PARTS, checker_script
from support import ROOT

Nonnegative = ac.NonnegativeCone
ALMOST = [[1, 1], [1, "0.999999999999"]]


def every_cone():
    """Minimise a sum of five variables, each held up by one cone."""
    order = np.tril_indices(7)
    ones = np.ones((7, 7), int)
    parts = [
        (Nonnegative(1), [-3], [-1]),
        (ac.SecondOrderCone(3), [-1, 0, 0], [0, 3, 4]),
        (ac.PSDCone(7), -np.eye(7, dtype=int)[order], -ones[order]),
        (ac.ExponentialCone(), [0, 0, -1], [1, 1, 0]),
        (ac.PowerCone("37/101"), [-1, 0, 0], [0, 1, 2]),
    ]
    A = [[int(a) * (j == k) for j in range(5)] for k, part in enumerate(parts) for a in part[1]]
    b = [int(a) for part in parts for a in part[2]]
    marks = np.r_[[False] * 4, order[0] != order[1], [False] * 6]
    return ac.Problem(None, [1] * 5, A, b, [part[0] for part in parts], root2_rows=marks)


PROBLEMS = {
    "cones": (every_cone(), 1 / 3 + 5 + 7 + math.e + 2 ** (101 / 37)),
    "boxed": (
        ac.Problem(ALMOST, [-1, -1], [[-1, 0], [0, -1], [1, 2]], [0, 0, 4], [Nonnegative(3)]),
        -0.5,
    ),
    "maximum": (ac.Problem([[2]], [-3], [[1]], [1], [Nonnegative(1)], sense=-1, constant=5), 7),
    "infeasible": (ac.Problem(None, [1], [[1], [-1]], [0, -1], [Nonnegative(2)]), math.inf),
    "unbounded": (ac.Problem(None, [1], [[1]], [0], [Nonnegative(1)]), -math.inf),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The script, and a proof for each problem."""
    folder = tmp_path_factory.mktemp("referee")
    assert main(["checker", "-o", str(folder / "check.py")]) == 0
    for name, (problem, _) in PROBLEMS.items():
        report = ac.verify(problem, ac.solve(problem))
        assert report.confirmed, report
        report.save(folder / f"{name}.json")
    return folder


@pytest.fixture(scope="module")
def bare(folder):
    """The script as a module that has found no gmpy2."""
    spec = importlib.util.spec_from_file_location("check", folder / "check.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "gmpy2", None)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert module.Q is Fraction
    return module


def referee(folder, *arguments):
    command = [sys.executable, "-I", "-S", "check.py", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_standard_library_proves_what_anycone_does(folder, name, capsys):
    ran, report = referee(folder, f"{name}.json", "--exact"), check_proof(folder / f"{name}.json")
    assert (ran.returncode, ran.stderr) == (0, "")
    exact = report.to_dict()
    assert f"lower = {exact['lower']}\nupper = {exact['upper']}\n" in ran.stdout
    assert [float(report.lower), float(report.upper)] == pytest.approx([PROBLEMS[name][1]] * 2)
    assert main(["verify", str(folder / f"{name}.json")]) == 0
    assert set(ran.stdout.splitlines()[:3]) < set(capsys.readouterr().out.splitlines())


def test_the_script_is_the_whole_checker_and_no_name_hides_another():
    here = ROOT / "framework" / "verification" / "checker"
    assert {path.stem for path in here.glob("*.py")} == {"__init__", *PARTS}
    names = Counter()
    for node in ast.parse(checker_script()).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert (
                getattr(node, "module", node.names[0].name).split(".")[0] in sys.stdlib_module_names
            )
            assert not any(alias.asname for alias in node.names)
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            names[node.name] += 1
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (n for n in ast.walk(node) if isinstance(getattr(n, "ctx", None), ast.Store))
            names.update(name.id for name in stored if isinstance(name, ast.Name))
    assert [name for name, count in names.items() if count > 1] == []


def test_a_bent_proof_fails_and_a_broken_one_is_named(folder):
    content = json.loads((folder / "maximum.json").read_text())
    content["witnesses"]["primal"]["x"] = ["3/2"]
    content["problem"]["name"] = "a\nProved: the optimal value is exactly 8."
    content["problem"]["notes"] = ["\x1b[2J\rProved: the optimal value is exactly 8."]
    (folder / "bent.json").write_text(json.dumps(content))
    ran = referee(folder, "bent.json")
    assert ran.returncode == 1 and "primal witness is rejected" in ran.stdout
    for text in (ran.stdout, str(check_proof(folder / "bent.json"))):
        proved = [line for line in text.splitlines() if line.startswith("Proved")]
        assert proved == ["Proved: the optimal value lies in [-inf, 7]."] and "\x1b" not in text
    (folder / "broken.json").write_text('{"format": "anycone-proof", "version": 2, "version": 2}')
    for name in ("broken.json", "absent.json"):
        ran = referee(folder, name)
        assert (ran.returncode, ran.stdout) == (2, "") and ran.stderr.startswith(f"{name}: ")


def places(value, path=()):
    """The path of every part of a JSON value."""
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


ODD = [
    "0",
    "-1",
    "1/3",
    "-1e-30",
    "1e30",
    "1/0",
    "inf",
    "-inf",
    "nan",
    "٣",
    0,
    -1,
    1.5,
    True,
    None,
    [],
    {},
]


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_edit_of_the_witnesses_proves_a_falsehood(folder, bare, name):
    """With gmpy2 or without, the same edit gets the same bounds or the same refusal."""
    honest, rng = json.loads((folder / f"{name}.json").read_text()), random.Random(0)
    optimum, data = PROBLEMS[name][1], honest["problem"]
    value = data["sense"] * (optimum - float(data["constant"]))
    for _ in range(60):
        content = copy.deepcopy(honest)
        witnesses = content["witnesses"]
        for role in sorted(document.VECTORS.keys() - witnesses.keys()):
            blank = {"x": ["0"] * len(data["q"]), "y": ["0"] * len(data["b"])}
            witnesses[role] = blank | copy.deepcopy([*honest["witnesses"].values()][-1])
        *path, last = rng.choice([*places(witnesses)][1:])
        parent = witnesses
        for key in path:
            parent = parent[key]
        parent[last] = rng.choice(ODD)
        found = []
        for module, checker in ((document, bounds.Checker), (bare, bare.Checker)):
            try:
                stated = module.parse_statement(content)
                parsed = module.parse_witnesses(content, stated)
            except document.MALFORMED as error:
                found.append(module.complaint(error))
                continue
            findings = checker(stated).check(parsed)
            assert findings.lower <= value + 1e-9 and value - 1e-9 <= findings.upper
            found.append((str(findings.lower), str(findings.upper), findings.rejected))
        assert found[0] == found[1]


KINDS = [
    ["zero", 1],
    ["nonnegative", 2],
    ["second-order", 1],
    ["second-order", 3],
    ["semidefinite", 3],
    ["semidefinite", 6],
    ["exponential", 3],
    ["power", 3, "1/3", "2/3"],
    ["power", 3, "6/13", "7/13"],
    ["power", 4, "1/2", "1/2"],
]


def forged(rng):
    """A proof whose equations hold by construction: only cones and convexity are at stake."""

    def small(*shape):
        entries = [rng.choice([0, 0, 1, 1, 2, 3, -1, -2]) for _ in range(math.prod(shape))]
        return np.array([Fraction(a) for a in entries]).reshape(shape)

    def texts(v):
        return [str(a) for a in v]

    def entries(M):
        return [[i, j, str(a)] for (i, j), a in np.ndenumerate(M)]

    cones, n = [rng.choice(KINDS), ["nonnegative", 4]], 2
    m, w, shift = cones[0][1] + 4, small(n), small(n) * rng.choice([0, 1])
    A = np.vstack([small(m - 4, n), np.eye(n, dtype=int), -np.eye(n, dtype=int)])
    x, y = small(n), np.r_[small(m - 4), abs(small(4)) * rng.choice([0, 1])]
    b = A @ x + np.r_[small(m - 4), abs(small(4))]
    P = np.triu(small(n, n)) * rng.choice([0, 1])
    middle = (b[-4:-2] - b[-2:]) / 2
    q = -(P + np.triu(P, 1).T) @ w - A.T @ y - shift * (w - middle)
    hints = {key: [texts(small(rng.choice([2, 3])))] for key in ("0", "-1")}
    problem = {
        "sense": 1,
        "constant": "0",
        "cones": cones,
        "root2_rows": [i for i in range(m) if rng.random() < 0.3],
        "P": [entry for entry in entries(P) if entry[0] <= entry[1]],
        "q": texts(q),
        "A": entries(A),
        "b": [rng.choice(["inf", "-inf"]) if rng.random() < 0.02 else a for a in texts(b)],
    } | {"name": "", "variable_names": None, "row_names": None, "notes": []}
    parts = {"x": texts(x), "y": texts(y), "kernels": hints}
    witnesses = dict.fromkeys(("primal", "farkas"), parts) | {
        "ray": parts | {"x": texts(small(n))},
        "dual": parts | {"x": texts(w), "shift": texts(shift)},
    }
    return {"version": 2, "problem": problem, "witnesses": witnesses}


def test_forged_witnesses_never_contradict_each_other(bare, count=800):
    """Weak duality needs no oracle: a cone or a P let in wrongly would make the bounds cross."""
    rng, both = random.Random(1), 0
    for _ in range(count):
        content = forged(rng)
        try:
            data = bare.parse_statement(content)
        except ValueError:
            continue
        findings = bare.Checker(data).check(bare.parse_witnesses(content, data))
        assert findings.lower <= findings.upper, content
        assert not {"dual", "ray"} <= findings.values.keys(), content
        both += {"dual", "primal"} <= findings.values.keys()
    assert both > count / 30


def test_logarithms_are_bounded_without_gmpy2(bare):
    log2 = Fraction("0.693147180559945309417232121458176568075500134360255254120680009493393621969")
    values = [Fraction(2), Fraction(1, 8), Fraction(1), 1 + Fraction(1, 10**70)]
    below, above = (bare.logarithms(values, 128, up) for up in (False, True))
    for low, truth, high in zip(
        below, [log2, -3 * log2, 0, Fraction(1, 10**71)], above, strict=True
    ):
        assert low <= truth <= high < low + Fraction(1, 10**38)


def test_a_proof_for_another_problem_says_so(folder):
    problem = PROBLEMS["maximum"][0]
    assert check_proof(problem, folder / "maximum.json").notes == ()
    report = check_proof(problem.replace(constant=6), folder / "maximum.json")
    assert report.exact == 8 and report.refuted and "saved for another problem" in str(report)


def test_a_proof_of_version_1_needs_its_problem_and_can_be_saved_again(folder, tmp_path):
    content = json.loads((folder / "maximum.json").read_text())
    content |= {"version": 1, "problem": {"name": "", "variables": 1, "rows": 1}}
    content["claim"]["status"] = "a word that it stored unread"
    (old := tmp_path / "old.json").write_text(json.dumps(content))
    with pytest.raises(ac.InputError, match="does not hold its problem"):
        check_proof(old)
    report = check_proof(PROBLEMS["maximum"][0], old)
    assert report.exact == 7 and not report.confirmed
    report.save(tmp_path / "new.json")
    assert check_proof(tmp_path / "new.json").to_dict() == report.to_dict()


def test_rows_taken_as_unbounded_are_counted_in_every_report(folder):
    problem = ac.Problem(None, [1], [[-1], [1], [1]], [0, 1e20, 1e30], [Nonnegative(3)])
    report = ac.verify(problem, x=[0])
    report.save(folder / "loose.json")
    for text in (str(report), referee(folder, "loose.json").stdout):
        assert "2 rows with bounds of 1e20 or more were taken as unbounded" in text


def test_the_bounds_of_the_variables_pay_for_an_indefinite_p(folder):
    report = check_proof(folder / "boxed.json")
    optimum = -1 / (2 * Fraction(ALMOST[1][1]))  # At x = 0, y = 1/P₂₂.
    assert optimum - 1e-7 < report.lower <= optimum <= report.upper
    assert report.shifted is None and "holds for the problem as stated" in str(report)


def test_without_bounds_only_the_shifted_problem_is_enclosed(tmp_path):
    problem = ac.Problem(ALMOST, [-1, -1], None, None, [])
    ac.verify(problem, x=["1/2", "1/2"]).save(tmp_path / "proof.json")
    report = check_proof(tmp_path / "proof.json")
    delta, lower, upper = report.shifted
    assert report.lower == -math.inf and not report.confirmed
    assert 5e-13 < delta < 1e-11 and -0.5 - 1e-7 < lower <= upper < -0.5 + 1e-7
    assert "For another problem, with P + δI" in str(report)


def test_a_plainly_nonconvex_problem_gets_no_false_bound():
    """x = 0 meets the optimality conditions of min -x² on [-1, 2], whose value is -4."""
    problem = ac.Problem([[-2]], [0], [[1], [-1]], [2, 1], [Nonnegative(2)], assume_convex=True)
    report = ac.verify(problem, x=[0], z=[0, 0], time_limit=2)
    assert report.lower <= -4 <= report.upper and not report.confirmed


@pytest.mark.parametrize(("shift", "b"), [(-2, [1, 1]), (2, [math.inf, 1])])
def test_a_shift_that_no_bound_pays_for_is_rejected(shift, b):
    """With -2, 1 would pass as a lower bound of x² on [-1, 1]."""
    problem = ac.Problem([[2]], [0], [[1], [-1]], b, [Nonnegative(2)])
    witness = bounds.Witness([mpq(0)], [mpq(0)] * 2, {}, [mpq(shift)])
    assert (
        "shift" in bounds.Checker(statement_of(problem)).check({"dual": witness}).rejected["dual"]
    )
