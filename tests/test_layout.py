"""Which folder may import which, and that packaging covers them all."""

import ast
import re
import subprocess
import sys
import tomllib

import pytest

import anycone as ac
from support import ROOT

LAYERS = ["precision", "backends", "framework", "experiments"]
"""Each may import itself and those before it."""
SOLVERS = {"clarabel", "cvxopt", "ecos", "highspy", "osqp", "piqp", "scs", "sdpap"}
EXTRAS = {"cvxpy", "dask", "distributed", "flint", "h5py", "pypardiso", "sksparse"}
OPTIONAL = SOLVERS | EXTRAS
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def imports(folder):
    """Each file of a folder with each dotted name that it imports, at any depth."""
    for path in sorted((ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path}: a relative import depends on the installed shape"
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


def layer_of(name):
    top, second, *_ = [*name.split("."), ""]
    if top == "anycone":
        return second if second in LAYERS else "framework"
    return None


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_down(folder):
    above = LAYERS[LAYERS.index(folder) + 1 :]
    assert [(str(path), name) for path, name in imports(folder) if layer_of(name) in above] == []


@pytest.mark.parametrize("folder", LAYERS[:-1])
def test_the_solver_calls_no_other_solver(folder):
    assert {name.partition(".")[0] for _, name in imports(folder)} & SOLVERS == set()


def test_every_import_is_declared():
    required = {re.match(r"[\w-]+", line)[0] for line in PROJECT["project"]["dependencies"]}
    # llvmlite is Numba's own half, at the version that Numba demands.
    declared = {name.replace("-", "_") for name in required} | OPTIONAL | {"anycone", "llvmlite"}
    used = {name.partition(".")[0] for folder in LAYERS for _, name in imports(folder)}
    assert used - declared - sys.stdlib_module_names == set()


def test_every_folder_of_source_is_a_package():
    """The wheel leaves out a folder that has no __init__.py."""
    folders = {path.parent for folder in LAYERS for path in (ROOT / folder).rglob("*.py")}
    assert [folder for folder in folders if not (folder / "__init__.py").exists()] == []


@pytest.mark.parametrize("name", ac.__all__)
def test_every_public_name_resolves(name):
    assert getattr(ac, name).__doc__


def test_a_plain_solve_loads_nothing_optional():
    script = (
        "import sys, anycone as ac\n"
        "assert 'numba' not in sys.modules\n"
        "assert ac.solve(ac.read('diet.mps')).status == 'solved'\n"
        "print(*sys.modules)"
    )
    command = [sys.executable, "-c", script]
    loaded = subprocess.check_output(command, cwd=ROOT / "examples", text=True).split()
    assert set(loaded) & (OPTIONAL | {"anycone.experiments"}) == set()
