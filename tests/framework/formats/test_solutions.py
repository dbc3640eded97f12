import dataclasses
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import anycone as ac
from anycone.precision.exact import rational
from anycone.solution import Iteration, Rung
from support import PRECISIONS


def solution_in(name):
    precision = ac.get_precision(name)
    tiny = "1e-5000" if precision.dtype.hasobject else "1e-30"
    values = ["1/3", "-22/7", tiny, 0, 1 + rational("1e-60")]
    vector = precision.numbers(precision.array(values))
    third, special = precision.scalar("1/3"), map(precision.scalar, ("inf", "-inf", "nan"))
    return ac.Solution(
        ac.Status.ALMOST_SOLVED,
        *(vector, vector[:2], vector[2:4]),
        *(*special, third, third),
        *(7, 0.25, name, "native", "float64", "schur"),
        history=[Iteration(0, *[0.1] * 8, 0.5, "float64"), Iteration(1, *[third] * 8, 0.75, name)],
        rungs=[Rung(name, 7, 0.25, "almost_solved")],
        times={"setup": 0.125},
        variable_names=("é", "a b", '"', "\n", "x"),
    )


def bits(value):
    """A value with each number replaced by its type and its exact value."""
    if isinstance(value, list | tuple | np.ndarray):
        return [bits(entry) for entry in value]
    return value if isinstance(value, str | dict) else (type(value), str(rational(value)))


@pytest.mark.parametrize("name", PRECISIONS)
def test_every_field_comes_back_bit_for_bit(tmp_path, name):
    solution = solution_in(name)
    ac.write_solution(solution, tmp_path / "saved.json")
    copy = ac.read_solution(tmp_path / "saved.json")
    for field in dataclasses.fields(solution):
        assert bits(getattr(copy, field.name)) == bits(getattr(solution, field.name)), field.name
    assert copy.status is solution.status and copy.x.dtype == solution.x.dtype
    json.loads((tmp_path / "saved.json").read_text(), parse_constant=pytest.fail)


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    path = tmp_path_factory.mktemp("solutions") / "saved.json"
    ac.write_solution(solution_in("mpfr:80"), path)
    document = json.loads(path.read_text())

    def read(**changes):
        path.write_text(json.dumps(document | changes))
        return ac.read_solution(path)

    return read


def test_an_unknown_precision_comes_back_as_fractions(changed):
    solution = changed(precision="posit32", x=["0.1"], variable_names=None)
    assert (solution.x[0] * 10, solution.objective) == (1, math.inf)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "version 2 .*newer anycone"),
        ({"format": "anycone-problem"}, "anycone-solution"),
        ({"status": "fine"}, "'fine' is not a status"),
        ({"x": ["1", "one"]}, "in \"x\": 'one' is not a number"),
        ({"z": []}, "equally long"),
        ({"objective": None}, 'in "objective"'),
        ({"precision": "mpfr:1000000", "x": ["1"] * 100_000}, "limit"),
    ],
)
def test_faults_are_named(changed, changes, message):
    with pytest.raises(ac.InputError, match=rf"saved\.json: .*{message}"):
        changed(**changes)


FIELDS = [field.name for field in dataclasses.fields(ac.Solution)]
ATOMS = st.none() | st.booleans() | st.integers() | st.floats() | st.text("1.e-x", max_size=3)


@given(
    st.sampled_from(FIELDS),
    ATOMS
    | st.lists(ATOMS | st.dictionaries(st.sampled_from(FIELDS), ATOMS, max_size=3), max_size=3),
)
def test_any_field_may_be_damaged(changed, name, value):
    try:
        assert len(changed(**{name: value}).s) == 2
    except ac.InputError as error:
        assert "saved.json: " in str(error)
