"""Backends by name, and the memory limit."""

import subprocess
import sys

import numpy as np
import pytest
import scipy
from backends.matrices import pattern_of

from anycone.backends import registry
from anycone.backends.base import FactorOptions
from anycone.backends.memory import check_fits
from anycone.backends.native.solver import Native
from anycone.precision import FLOAT64
from anycone.precision.errors import InputError, MissingDependencyError, TooLargeError


def get(backend):
    return registry.get_backend(backend, pattern_of(np.eye(2))[0], FLOAT64, FactorOptions())


@pytest.mark.parametrize("call", [get, registry.check_backend])
@pytest.mark.parametrize(
    ("backend", "message"), [("mumps", "use auto, native, qdldl"), (Native, "instance"), (None, "")]
)
def test_a_bad_backend_is_refused(call, backend, message):
    with pytest.raises(InputError, match=f"backend.*{message}"):
        call(backend)


@pytest.mark.parametrize("call", [get, registry.check_backend])
def test_a_missing_library_names_the_command_that_installs_it(call, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypardiso", None)
    registry._load.cache_clear()
    with pytest.raises(MissingDependencyError, match="pip install pypardiso"):
        call("pardiso")
    listed = {info.name: info for info in registry.installed_backends()}
    assert (listed["pardiso"].installed, listed["pardiso"].version) == (False, None)
    assert (listed["lapack"].installed, listed["lapack"].version) == (True, scipy.__version__)


def test_names_ignore_letter_case():
    assert get(" QDLDL ").name == "qdldl"


def test_an_instance_is_copied():
    given = Native()
    given.note = "kept"
    taken = get(given)
    assert taken is not given
    assert taken.note == "kept"


def test_limits():
    check_fits(2000, 2000, "a thing")
    with pytest.raises(TooLargeError, match=r"a thing needs about 2\.5 GB; memory_limit is 2 GB"):
        check_fits(2.5e9, 2 * 10**9, "a thing")
    with pytest.raises(TooLargeError, match="the memory here is limited"):
        check_fits(1e18, None, "a thing")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
def test_the_address_space_limit_counts():
    script = (
        "import resource; from anycone.backends.memory import machine_memory;"
        "resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30)); print(machine_memory())"
    )
    left = int(subprocess.check_output([sys.executable, "-c", script]))
    assert 0 < left < 2 << 30
