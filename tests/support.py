"""What tests of every part share."""

import importlib.util
import os
from fractions import Fraction
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PROBLEMS = Path(os.environ.get("ANYCONE_PROBLEMS", ROOT.parent / "shared" / "problems"))
PRECISIONS = ["float32", "float64", "dd", "qd", "mpmath:160", "mpfr:160"]


def public_problem(relative):
    """The path of a file of the public problem sets; skips the test where they are absent."""
    if not PROBLEMS.is_dir():
        pytest.skip("the public problem sets are not here")
    return PROBLEMS / relative


def needs(module):
    """Skip without an optional package, unless ANYCONE_TEST_ALL demands that all are tested."""
    if importlib.util.find_spec(module) is None:
        if os.environ.get("ANYCONE_TEST_ALL"):
            pytest.fail(f"{module} is not installed")
        pytest.skip(f"{module} is not installed", allow_module_level=True)


def exact(number):
    """Any number that anycone returns, as a Fraction."""
    return Fraction(str(number))
