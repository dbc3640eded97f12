"""Precisions inside whole solves."""

import math
import os
import re
from fractions import Fraction

import numpy as np
import pytest
from numba import float32
from numba.core.compiler_lock import global_compiler_lock

import anycone as ac
from anycone.precision import FLOAT32, kernel_mode
from anycone.precision.exact import rational
from anycone.precision.kernels.dispatch import Dispatcher
from anycone.precision.kernels.primitives import Target
from anycone.precision.kernels.private import compiler


def every_cone():
    """min Σ x over x₀ ≥ 1, x₁ ≥ ‖(3, 4)‖, x₂ ≥ e, x₃ ≥ 2² and x₄ ≥ λ_max [[0, 1], [1, 0]] / √2."""
    A = np.zeros((13, 5))
    A[[0, 1, 6, 7, 10, 12], [0, 1, 2, 3, 4, 4]] = -1
    b = [-1, 0, 3, 4, 1, 1, 0, 0, 1, 2, 0, 1, 0]
    cones = [ac.NonnegativeCone(1), ac.SecondOrderCone(3), ac.ExponentialCone()]
    return ac.Problem(None, np.ones(5), A, b, [*cones, ac.PowerCone(0.5), ac.PSDCone(2)])


OPTIMUM = 1 + 5 + math.e + 4 + math.sqrt(0.5)
WIDENED = re.compile(
    r"= (?:f(?:add|sub|mul|div) [a-z ]*double (?!-?0\.0+e\+00,)|.*call .*double @[\w.]+)"
)


@pytest.mark.skipif(not os.environ.get("ANYCONE_TEST_ALL"), reason="translates every kernel")
def test_float32_kernels_do_no_float64_arithmetic(monkeypatch):
    called, find = set(), Dispatcher._form

    def record(kernel, given):
        form = find(kernel, given)
        called.add(form.target[:2])
        return form

    monkeypatch.setattr(Dispatcher, "_form", record)
    with kernel_mode("interpreted"):
        solution = ac.solve(every_cone(), precision=FLOAT32)
    assert solution.status == "solved" and solution.objective == pytest.approx(OPTIMUM, rel=1e-3)
    single = [
        key for key in called if "float32" in str(key[1]) and "array(float64" not in str(key[1])
    ]
    assert len(single) > 20
    found = {f.__qualname__: WIDENED.findall(llvm_text(f, kinds)) for f, kinds in single}
    assert {name: lines for name, lines in found.items() if lines} == {}


def llvm_text(function, kinds):
    """The IR of a function and of all it calls, before the optimiser could narrow anything."""
    with global_compiler_lock:
        library = compiler.callee(Target(function, kinds)).library
        library._ensure_finalized()
    return str(library._final_module)


def test_the_search_for_float64_arithmetic_finds_a_literal():
    assert WIDENED.search(llvm_text(lambda x: 0.1 * x[0], (float32[::1],)))
    assert not WIDENED.search(llvm_text(lambda x: x[0] / 10, (float32[::1],)))


class Boxed:
    """The least that a number class must offer; a float does the work."""

    precision = 53

    def __init__(self, value):
        self.value = np.float64(float(value))

    def __float__(self):
        return float(self.value)

    def as_integer_ratio(self):
        return float(self).as_integer_ratio()

    def __str__(self):
        return str(float(self))


def _lift(function, wrap):
    def method(*numbers):
        if any(isinstance(number, np.ndarray) for number in numbers):
            return NotImplemented
        with np.errstate(all="ignore"):
            return wrap(function(*(np.float64(float(number)) for number in numbers)))

    return method


for _name in ["add", "sub", "mul", "truediv", "radd", "rsub", "rmul", "rtruediv", "neg", "abs"]:
    setattr(Boxed, f"__{_name}__", _lift(getattr(np.float64, f"__{_name}__"), Boxed))
for _name in ["lt", "le", "gt", "ge", "eq", "ne"]:
    setattr(Boxed, f"__{_name}__", _lift(getattr(np.float64, f"__{_name}__"), bool))
for _name in ["sqrt", "exp", "log", "expm1", "log1p", "power"]:
    setattr(Boxed, _name, _lift(getattr(np, _name), Boxed))


class BoxedPrecision(ac.Precision):
    name, bits, dtype = "boxed", 53, np.dtype(object)

    def scalar(self, value):
        return Boxed(rational(value))


def test_a_number_class_from_outside_solves_every_cone():
    solution = ac.solve(every_cone(), precision=BoxedPrecision(), tol=1e-7)
    assert solution.status == "solved" and str(solution.precision) == "boxed"
    assert isinstance(solution.x[1], Boxed) and abs(Fraction(str(solution.x[1])) - 5) < 1e-5
    assert float(solution.objective) == pytest.approx(OPTIMUM, rel=1e-6)
