import json
import os
import subprocess
import sys
from fractions import Fraction
from importlib import metadata
from types import SimpleNamespace

import numpy as np
import pytest

import anycone as ac
from anycone.cli.program import main
from anycone.precision import kernel, kernel_mode
from anycone.precision.kernels import progress

# max 3x + 4y + 0.1 subject to 2x + y ≤ 10 and x + 3y ≤ 15 is 25.1, at (3, 4).
MODEL = """\
NAME TWO
OBJSENSE MAX
ROWS
 N gain
 L first
 L second
COLUMNS
 crème gain 3 first 2
 crème second 1
 y gain 4 first 1
 y second 3
RHS
 rhs first 10 second 15
 rhs gain -0.1
ENDATA
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.mps").write_text(MODEL, encoding="utf-8")

    def command(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return command


def variant(name, old, new):
    with open(name, "w", encoding="utf-8") as stream:
        stream.write(MODEL.replace(old, new))


def test_solve_logs_and_shows_the_variables(run):
    status, out, _ = run("solve two.mps")
    shown = dict(line.split() for line in out.splitlines() if len(line.split()) == 2)
    assert status == 0 and shown["status"] == "solved" and "dual objective" in out
    values = [float(shown[key]) for key in ("objective", "crème", "y")]
    assert values == pytest.approx([25.1, 3, 4], rel=1e-6)
    assert run("solve two.mps --quiet")[1].startswith("status")


def test_json_is_one_object_with_all_the_digits(run):
    status, out, err = run("solve two.mps --json --precision mpfr:200 --tol 1e-45 --backend native")
    answer = json.loads(out)
    assert (status, answer["status"], answer["precision"]) == (0, "solved", "mpfr:200")
    assert abs(Fraction(answer["objective"]) - Fraction("25.1")) < 1e-42
    assert answer["backend"] == "native" and answer["iterations"] > 0 and "dual objective" in err


def test_options_reach_the_solver(run, monkeypatch):
    seen, solve = {}, ac.solve
    monkeypatch.setattr(ac, "solve", lambda problem, **given: seen.update(given) or solve(problem))
    run(
        "solve two.mps -q --precision float64,dd --threads 1 --strategy plain --time-limit 9 "
        "--set equilibrate=false --set tol-gap=1e-400 --set correctors=0 --set refinement=none "
        "--set memory_limit=1e9"
    )
    assert seen == {
        **{"precision": ["float64", "dd"], "threads": 1, "strategy": "plain", "time_limit": 9},
        **{"equilibrate": False, "tol_gap": "1e-400", "correctors": 0, "refinement": "none"},
        **{"memory_limit": 10**9, "verbose": False},
    }


def test_a_certificate_exits_0_and_an_unfinished_solve_1(run):
    variant("empty.mps", "first 10", "first -10")
    status, out, _ = run("solve empty.mps --json")
    assert (status, json.loads(out)["status"]) == (0, "primal_infeasible")
    status, out, _ = run("solve two.mps --json --max-iter 1")
    assert (status, json.loads(out)["status"]) == (1, "max_iterations")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "usage"),
        ("solve", "FILE"),
        ("solve absent.mps", "absent.mps: no such file"),
        ("solve two.mps --format cbf", "two.mps, line 1"),
        ("solve two.mps --precision half", "unknown precision"),
        ("solve two.mps --backend magic --json", "unknown backend"),
        ("solve two.mps --tol small", "tol must be"),
        ("solve two.mps --set max_itr=3", "max_iter"),
        ("solve two.mps --set problem=3", "problem"),
        ("solve two.mps --set threads", "NAME=VALUE"),
        ("solve two.mps -o absent/out.json", "cannot be written"),
        ("solve two.mps -o two.mps", "name another"),
        ("solve two.mps -o out --proof out", "name another"),
        ("verify two.mps two.mps", "expected a variable's name"),
        ("convert two.mps out.dat-s", "cannot hold a maximisation"),
    ],
)
def test_bad_input_exits_2_with_the_cause(run, line, message):
    status, out, err = run(line)
    assert (status, out) == (2, "") and message in err
    assert os.listdir() == ["two.mps"]


def test_relax_and_warnings(run):
    variant("whole.mps", "ENDATA", "BOUNDS\n UI b y -1\nENDATA")
    assert "--relax" in run("solve whole.mps")[2]
    status, _, err = run("solve whole.mps --relax")
    assert status == 0 and "anycone: warning: whole.mps: line 16" in err


def test_a_saved_solution_and_its_proof_are_checked(run):
    status, out, _ = run("solve two.mps --json -o saved.json --proof proof.json.gz")
    assert (status, json.loads(out)["verification"]["exact"]) == (0, "251/10")
    for answer in ("saved.json", "proof.json.gz"):
        status, out, _ = run(f"verify two.mps {answer}")
        assert status == 0 and "exactly 25.1" in out
    variant("other.mps", "first 10", "first 9")
    status, out, _ = run("verify other.mps saved.json --json")
    assert status == 1 and json.loads(out)["refuted"]
    assert run("verify other.mps proof.json.gz")[0] == 1


def test_verify_takes_plain_vectors(run, tmp_path):
    for x, expected in (([3, 4], 0), ([5, 0], 1)):
        (tmp_path / "plain.json").write_text(json.dumps({"x": x}))
        assert run("verify two.mps plain.json")[0] == expected


def test_convert_and_describe(run):
    assert run("convert two.mps two.cbf.gz")[0] == 0
    assert run("convert two.cbf.gz two.out --to sdpa --lossy")[2].count("warning") == 2
    facts = json.loads(run("info two.out --json")[1])
    assert (facts["variables"], facts["rows"], facts["cones"]) == (2, 4, {"NonnegativeCone": 1})


def test_info_says_how_to_get_a_missing_backend(run, monkeypatch):
    from anycone.backends import registry

    missing = [b._replace(installed=b.name != "pardiso") for b in registry.installed_backends()]
    monkeypatch.setattr(registry, "installed_backends", lambda: missing)
    status, out, _ = run("info")
    assert status == 0 and "native" in out and "not installed: pip install pypardiso" in out
    assert run("--version")[:2] == (0, f"anycone {ac.__version__}\n")


def test_other_commands_are_loaded_only_when_needed(run, monkeypatch):
    loaded = []

    def add(subparsers):
        loaded.append(True)
        subparsers.add_parser("extra").set_defaults(run=lambda args: 7)

    entries = [SimpleNamespace(name="extra", load=lambda: add)]
    original = metadata.entry_points
    monkeypatch.setattr(
        metadata,
        "entry_points",
        lambda **query: entries if query.get("group") == "anycone.commands" else original(**query),
    )
    assert run("info two.mps")[0] == 0 and not loaded
    assert run("extra")[0] == 7


def test_compiling_is_announced_once(run, monkeypatch, tmp_path):
    read = ac.read

    def compile_and_read(*arguments, **options):
        problem = read(*arguments, **options)
        monkeypatch.setenv("ANYCONE_CACHE_DIR", str(tmp_path / "cache"))
        with kernel_mode("compiled"):
            kernel(lambda values: len(values))(np.zeros(1))
            kernel(lambda values: values[0])(np.zeros(1))
        return problem

    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress.notice, "said", False)
    monkeypatch.setattr(ac, "read", compile_and_read)
    assert run("info two.mps")[2].count("compiling") == 1


def test_ctrl_c_gives_no_traceback(run, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(ac, "read", interrupt)
    assert run("solve two.mps") == (130, "", "anycone: interrupted\n")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet_and_the_solution_is_still_saved(run):
    reader, writer = os.pipe()
    os.close(reader)
    for options, status in (([], 141), (["-o", "saved.json"], 0)):
        command = [sys.executable, "-m", "anycone", "solve", "two.mps", *options]
        done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
        assert done.returncode == status and "Error" not in done.stderr
    os.close(writer)
    assert ac.read_solution("saved.json").status == "solved"
