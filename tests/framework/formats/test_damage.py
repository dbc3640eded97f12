"""Seeded mutations of each format. ANYCONE_FUZZ sets how many."""

import os
import random
import re

import numpy as np
import pytest
import scipy.sparse

import anycone as ac

pytestmark = pytest.mark.filterwarnings("error", "ignore::anycone.formats.FormatWarning")
SEEDS = range(int(os.environ.get("ANYCONE_FUZZ", 150)))
WORDS = [
    *("", "\n", "0", "1", "2", "3", "-1", "0.5", "1e400", "1e-400", "inf", "nan", "1/0", "é", "*"),
    *("99999999999999999999", "-9223372036854775808", "4294967296", "1e99999999999", "'MARKER'"),
    *("RHS", "ROWS", "ENDATA", "NAME", "FR", "BV", "QMATRIX", "OBJSENSE", "OBJNAME", "N", "GAIN"),
    *("VAR", "INT", "POW*CONES", "@0:POW*", "QR", "F", "null", "[]", "{}", "[[]]", "true", '"x"'),
    *("1e308", "-1e308", "1e20", "-inf", "$", "[", "]", ":", "<=", "=", "free", "\nBinary\n", "^"),
]
DIALECTS = {
    "RANGES": "RANGES\n* exactly 1",
    " G  CR": "LAZYCONS\n G  CR",
    "ENDATA": "QCMATRIX SUCRE\n FLAN FLAN 3\n FLAN TARTE 1\n TARTE FLAN 1\n TARTE TARTE 2\nENDATA",
}


def outcome(load, content, ending):
    """The message of the InputError, or "" for a problem that can be used."""
    try:
        problem = load(content, ending, relax=True)
    except ac.InputError as error:
        assert f"model.{ending}" in str(error)
        return str(error)
    except Exception as error:
        error.add_note(f"in the file {content!r}")
        raise
    assert len(problem.exact.A.values.rationals()) == len(problem.exact.A.rows)
    return ""


def mutated(parts, draw, others):
    parts = list(parts)
    for _ in range(draw.choice([1, 1, 2, 3])):
        k, copy = draw.randrange(len(parts)), draw.choice(parts)
        other = draw.choice(others)
        parts[k : k + 1] = draw.choice([[other], [other], [copy], [], [copy, parts[k]]])
    return parts[: draw.choice([None] * 9 + [draw.randrange(len(parts) + 1)])]


@pytest.mark.parametrize("ending", ["mps", "qps", "lp", "cbf", "dat-s", "json", "anycone"])
def test_damaged_text_gives_a_problem_or_a_clear_error(samples, load, ending):
    text = samples.get(ending, samples["mps"])
    for old, new in DIALECTS.items() if ending == "qps" else ():
        text = text.replace(old, new)
    assert not outcome(load, text, ending)
    words = re.findall(r'"[^"\n]*"[ ]*|[^\s,:\[\]{}]+[ ]*|\s+|.', text)
    for draw in map(random.Random, SEEDS):
        parts = draw.choice([words, words, words, text.splitlines(keepends=True), text])
        error = outcome(load, "".join(mutated(parts, draw, [w + " " for w in WORDS])), ending)
        located = re.search(r"line \d+: |semidefinite|b must not|past the", error)
        assert located or not error or ending in ("json", "anycone")


@pytest.mark.parametrize("kind", ["mat", "mat compressed", "mat v7.3", "npz"])
def test_damaged_arrays_give_a_problem_or_a_clear_error(saved_arrays, load, kind):
    A = scipy.sparse.csc_array(np.arange(22.0).reshape(2, 11) % 3)
    models = [{"P": np.eye(2), "q": [1, 2], "G": [[1, 1]], "h": [1], "lb": [0, 0]}]
    if kind != "npz":
        models += [{"A": A, "b": [1, 2], "c": np.ones(11), "K": {"l": 1, "q": 3, "r": 3, "s": 2}}]
    files = [saved_arrays(kind, **arrays) for arrays in models]
    assert not any(outcome(load, data, kind[:3]) for data in files)
    for draw in map(random.Random, SEEDS):
        data = bytearray(draw.choice(files))
        used = np.flatnonzero(data)
        for _ in range(draw.randint(1, 4)):
            place = min(draw.choice(used) + draw.randrange(4), len(data) - 1)
            data[place] = draw.choice([0, 1, 127, 255, draw.randrange(256)])
        outcome(load, data[: draw.choice([None] * 9 + [draw.randrange(len(data))])], kind[:3])
