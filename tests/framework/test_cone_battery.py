"""The public battery on every cone, and proof that it catches faults."""

import math
import runpy
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import anycone as ac
from anycone.cones.conformance import check_cone
from anycone.cones.exponential import omega_excess
from anycone.cones.triple import TripleBatch
from anycone.precision import get_precision
from support import PRECISIONS, ROOT

LogCone = runpy.run_path(str(ROOT / "examples" / "custom_cone.py"))["LogCone"]

CONES = {
    "zero": ac.ZeroCone(2),
    "nonnegative": ac.NonnegativeCone(2),
    "second-order": ac.SecondOrderCone(3),
    "large second-order": ac.SecondOrderCone(5),
    "psd": ac.PSDCone(3),
    "exponential": ac.ExponentialCone(),
    "power": ac.PowerCone("1/3"),
    "generalised power": ac.GenPowerCone([0.2, 0.3, 0.5], 2),
    "custom": LogCone(1),
}


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize("name", CONES)
def test_every_cone_in_every_precision(name, precision):
    tested = check_cone(CONES[name], precision)
    assert ("third-order correction" in tested) == (name != "zero")
    assert ("secant equation" in tested) == (name != "zero")


@pytest.mark.parametrize(
    "cone",
    [
        ac.PowerCone(0.5),
        ac.PowerCone(0.001),
        ac.PowerCone(0.999),
        ac.GenPowerCone([1], 2),
        ac.GenPowerCone([0.5, 0.5], 0),
        ac.GenPowerCone([0.001, 0.009, 0.09, 0.9], 1),
    ],
    ids=lambda cone: f"{type(cone).__name__}-{cone.dim}",
)
def test_extreme_exponents(cone):
    assert "step lands on the boundary" in check_cone(cone, "float64", seed=1)


def scaled_output(method, factor):
    def faulty(self, *arguments):
        getattr(TripleBatch, method)(self, *arguments)
        arguments[-1][:] = arguments[-1] * factor

    return faulty


@pytest.mark.parametrize(
    ("method", "fault", "finding"),
    [
        ("fill", scaled_output("fill", 1 + 2**-20), "block reduces"),
        ("slack_step", scaled_output("slack_step", 1 + 2**-20), "Hessian"),
        ("unit", scaled_output("unit", 1 + 2**-20), "unit point"),
        ("step_length", lambda b, *a: min(a[-1], TripleBatch.step_length(b, *a)) * 0.99, "step"),
        (
            "corrector",
            lambda b, *a: TripleBatch.corrector(b, *a[:5], -a[5], a[6]),
            "third-order",
        ),
    ],
)
def test_the_battery_catches_a_fault(method, fault, finding):
    class Faulty(ac.ExponentialCone):
        @classmethod
        def batch(cls, cones, precision):
            batch = super().batch(cones, precision)
            batch.__class__ = type("FaultyBatch", (TripleBatch,), {method: fault})
            return batch

    with pytest.raises(AssertionError, match=finding):
        check_cone(Faulty())


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"degree": 2}, ac.InputError, "degree is 2"),
        ({"interior_point": lambda c: [5, 1, 1]}, ac.InputError, "interior_point"),
        ({"hessian": lambda c, s: [1, 2]}, ac.InputError, "hessian.*shape"),
        ({"hessian": lambda c, s: LogCone.hessian(c, s) * 1.001}, AssertionError, "hessian"),
        ({"barrier": lambda c, s: float(LogCone.barrier(c, s))}, AssertionError, "gradient"),
        (
            {"dual_contains": lambda c, z: LogCone.dual_contains(c, z - [0, z[2] / 99, 0])},
            AssertionError,
            "dual cone",
        ),
    ],
)
def test_mistakes_in_a_custom_cone_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        check_cone(type("Mistaken", (LogCone,), changes)(1))


@pytest.mark.parametrize("g", ["1e-40", "1e-9", "0.01", "1", "2.99", "3", "50", "1e30"])
def test_wright_omega_against_lambert_w(g):
    precision, context = get_precision("mpfr:256"), mpmath.MPContext()
    context.prec = 600
    with precision.active():
        y = context.mpf(str(omega_excess(precision.scalar(g))))
    expected = context.lambertw(context.exp(1 + context.mpf(g))) - 1
    assert abs(y - expected) < 2.0**-250 * (1 + expected)


def test_exponents_are_exact():
    assert ac.PowerCone("0.1").alpha == Fraction(1, 10) != ac.PowerCone(0.1).alpha
    assert ac.PowerCone(np.float32(0.25)) == ac.PowerCone(Fraction(1, 4))
    assert ac.GenPowerCone(np.full(3, 1 / 3), 2).alphas == (Fraction(1, 3),) * 3


@pytest.mark.parametrize("alpha", [0, 1, -0.5, 1.5, math.nan, math.inf, "half", None, [0.5]])
def test_bad_exponents_are_refused(alpha):
    with pytest.raises(ac.InputError, match="exponent of a PowerCone"):
        ac.PowerCone(alpha)


@pytest.mark.parametrize(
    ("alphas", "n"), [([0.5, 0.4], 1), ([], 1), ([1, 0], 1), (0.5, 1), ("1", 1), ([1], -1)]
)
def test_bad_generalised_cones_are_refused(alphas, n):
    with pytest.raises(ac.InputError, match="GenPowerCone"):
        ac.GenPowerCone(alphas, n)
