"""Methods and cones that users write: they run everywhere, and their mistakes get errors."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from known import SMALL, assert_solved, linear, planted, second_order

import anycone as ac
from anycone.cones.base import BlockPattern
from anycone.cones.linear import NonnegativeBatch
from support import PRECISIONS, needs

BASES = pytest.mark.parametrize("base", [ac.PaperMethod, ac.TunedMethod])
ALL_CONES = [ac.ZeroCone(1), ac.NonnegativeCone(2), ac.SecondOrderCone(3), ac.PSDCone(2)]
ALL_CONES += [ac.ExponentialCone(), ac.PowerCone(0.3), ac.GenPowerCone([0.25, 0.75], 2)]


class Gentle(ac.PaperMethod):
    def sigma(self, alpha):
        return (1 - alpha) ** 2


def variant(base, **members):
    return type("Mine", (base,), members)()


@pytest.mark.parametrize("precision", PRECISIONS)
def test_another_sigma_in_every_precision_and_cone(precision):
    data, optimum = planted(ALL_CONES, 4, 0, rank=2)
    tol = 1e-3 if precision == "float32" else 1e-7
    solution = ac.solve(ac.Problem(*data, ALL_CONES), method=Gentle(), precision=precision, tol=tol)
    assert_solved(solution, optimum, 30 * tol)
    for record in solution.history[1:]:
        assert float(record.sigma) == pytest.approx(float(1 - record.affine_step) ** 2, rel=1e-5)


@pytest.mark.parametrize(
    ("backend", "module"),
    [("qdldl", "qdldl"), ("lapack", "scipy"), ("cholmod", "sksparse"), ("pardiso", "pypardiso")],
)
def test_another_sigma_on_every_backend(backend, module):
    needs(module)
    problem, optimum = second_order()
    assert_solved(ac.solve(problem, method=Gentle, backend=backend), optimum)


@BASES
@pytest.mark.parametrize("precision", ["float64", "dd", "mpmath:160"])
@pytest.mark.parametrize(
    "members",
    [
        {"sigma": lambda self, alpha: 0.1},
        {"sigma": lambda self, alpha: Fraction(1, 10)},
        {"correction_weight": lambda self, alpha: 0},
        {"corrector": lambda self, sigma, alpha: self.state.combine(sigma, 0.5)},
        {"step_length": lambda self, boundary, sigma: 0.9 * boundary},
        {"start": lambda self: self.state.unit_start()},
    ],
    ids=lambda members: next(iter(members)),
)
def test_each_choice_changes_the_path_and_not_the_answer(base, members, precision):
    problem, optimum = SMALL[1]()
    settings = {"precision": precision, "tol": 1e-10}
    usual = ac.solve(problem, method=base(), **settings)
    changed = ac.solve(problem, method=variant(base, **members), **settings)
    assert_solved(changed, optimum, 1e-8)
    assert changed.history[2].mu != usual.history[2].mu


@BASES
def test_a_subclass_that_changes_nothing_takes_the_same_steps(base):
    problem, name = second_order()[0], "paper" if base is ac.PaperMethod else "tuned"
    named, derived = (ac.solve(problem, method=m).history for m in (name, variant(base)))
    assert [record.mu for record in named] == [record.mu for record in derived]


def test_a_start_of_ones_own():
    def start(self):
        self.state.unit_start()
        self.state.point.set(tau=2, kappa="0.5")

    problem, optimum = linear()
    solution = ac.solve(problem, method=variant(ac.PaperMethod, start=start))
    assert (solution.history[0].tau, solution.history[0].kappa) == (2, 0.5)
    assert_solved(solution, optimum)


def test_recover_decides_what_follows_a_refused_step():
    lengths = []

    def recover(self, length):
        lengths.append(length)
        return len(lengths) < 3

    method = variant(ac.PaperMethod, accepts=lambda self, length: False, recover=recover)
    assert ac.solve(linear()[0], method=method).status == "insufficient_progress"
    assert len(lengths) == 3 and 0 < lengths[0] <= 0.99


def test_one_method_serves_threads_and_survives_pickling():
    method, cases = Gentle(), [make() for make in SMALL * 3]
    with ThreadPoolExecutor(3) as pool:
        solutions = list(pool.map(lambda case: ac.solve(case[0], method=method), cases))
    solutions[0] = pickle.loads(pickle.dumps(ac.Solver(cases[0][0], method=method))).solve()
    for solution, (_, optimum) in zip(solutions, cases, strict=True):
        assert_solved(solution, optimum)


@BASES
@pytest.mark.parametrize(
    ("name", "result"),
    [
        ("sigma", None),
        ("sigma", 1.5),
        ("sigma", np.nan),
        ("sigma", np.ones(2)),
        ("step_length", -1),
        ("step_length", 1),
        ("longest_step", "far"),
        ("correction_weight", None),
        ("corrector", None),
        ("accepts", None),
        ("start", None),
        ("start", (0, 1, 1)),
    ],
)
def test_a_methods_mistake_is_named(base, name, result):
    with pytest.raises(ac.InputError, match="weight" if "weight" in name else f"Mine.{name}"):
        ac.solve(linear()[0], method=variant(base, **{name: lambda self, *_: result}))


@pytest.mark.parametrize("method", ["fast", 3, ac.Problem, ac.Method])
def test_an_unknown_method_is_refused(method):
    with pytest.raises(ac.InputError, match="method must be"):
        ac.solve(linear()[0], method=method)


def with_own_cone(**members):
    batch = type("Mine", (NonnegativeBatch,), members)

    class Orthant(ac.Cone):
        dim = 5

        @classmethod
        def batch(cls, cones, precision):
            return batch(5, precision)

    problem, optimum = linear()
    return problem.replace(cones=[ac.ZeroCone(1), Orthant()]), optimum


@pytest.mark.parametrize("precision", ["float64", "dd", "mpfr:160"])
def test_a_cone_may_return_numbers_and_indices_of_any_type(precision):
    def step_length(self, *arguments):
        alpha = NonnegativeBatch.step_length(self, *arguments)
        return 1 if alpha >= 1 else Fraction(str(alpha))

    diagonal = list(range(5))
    problem, optimum = with_own_cone(
        step_length=step_length, pattern=lambda self: BlockPattern(diagonal, diagonal, [])
    )
    assert_solved(ac.solve(problem, precision=precision), optimum)


@pytest.mark.parametrize(
    ("name", "result"),
    [
        ("pattern", BlockPattern(np.arange(1, 6), np.arange(1, 6), [])),
        ("pattern", BlockPattern(np.arange(-1, 4), np.arange(5), [])),
        ("pattern", BlockPattern([0, 1, 2, 3, 4, 1], [0, 1, 2, 3, 4, 0], [])),
        ("pattern", BlockPattern([0, 1, 2, 3, 4, 4], [0, 1, 2, 3, 4, 4], [])),
        ("pattern", BlockPattern(np.arange(5), np.arange(4), [])),
        ("pattern", BlockPattern(np.arange(6), np.arange(6), [0])),
        ("pattern", None),
        ("scale", None),
        ("step_length", None),
        ("margin", "wide"),
        ("fill", np.ones(5)),
    ],
)
def test_a_cones_mistake_is_named(name, result):
    with pytest.raises(ac.InputError, match=f"Mine.{name}"):
        ac.solve(with_own_cone(**{name: lambda self, *_: result})[0])


@pytest.mark.parametrize("kind", [ZeroDivisionError, FloatingPointError, KeyError])
def test_an_exception_in_a_users_code_reaches_them(kind):
    def fail(self, *_):
        raise kind("mine")

    with pytest.raises(kind, match="mine") as in_method:
        ac.solve(linear()[0], method=variant(ac.TunedMethod, sigma=fail))
    with pytest.raises(kind, match="mine") as in_cone:
        ac.solve(with_own_cone(corrector=fail)[0])
    assert in_method.traceback[-1].name == in_cone.traceback[-1].name == "fail"
