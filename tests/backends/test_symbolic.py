"""Orderings and the size of the factor, against elimination on a table of booleans."""

import numpy as np
import pytest
import scipy.sparse as sp
from backends.matrices import pattern_of, random_kkt
from hypothesis import given
from hypothesis import strategies as st

from anycone.backends.base import FactorOptions
from anycone.backends.ordering.dissection import dissect_remainder
from anycone.backends.ordering.graphs import graph_of
from anycone.backends.ordering.symbolic import eliminate, elimination_of
from anycone.backends.registry import symbolic_cost
from anycone.precision.errors import InputError


@given(st.integers(1, 60), st.floats(0, 1), st.sampled_from(["amd", "metis"]), st.integers(0, 99))
def test_tree_and_counts_are_those_of_the_filled_matrix(n, density, ordering, seed):
    matrix = random_kkt(n, 0, density**3, seed)
    pattern, options = pattern_of(matrix)[0], FactorOptions(ordering=ordering)
    elimination = elimination_of(pattern, options)
    assert np.array_equal(elimination.position[elimination.order], np.arange(n))
    filled = matrix[np.ix_(elimination.order, elimination.order)] != 0
    entries, flops = n, 0
    for k in range(n):
        below = k + 1 + np.flatnonzero(filled[k + 1 :, k])
        filled[np.ix_(below, below)] = True
        assert elimination.counts[k] == len(below)
        assert elimination.parent[k] == min(below, default=n)
        entries += len(below)
        flops += len(below) * (len(below) + 1) // 2
    assert symbolic_cost(pattern, options) == (entries, flops)


@given(st.integers(2, 120), st.floats(0, 0.3), st.integers(0, 99))
def test_dissecting_the_remainder_gives_a_permutation(n, density, seed):
    graph = graph_of(pattern_of(random_kkt(n, 0, density, seed))[0])
    known = eliminate(graph, np.arange(n))
    order = dissect_remainder(graph, known.order, known.parent, known.counts)
    assert sorted(order) == list(range(n))


@pytest.mark.parametrize("ordering", ["auto", "amd", "metis"])
def test_dense_rows_come_last(ordering):
    matrix = sp.lil_array(sp.eye_array(2000))
    matrix[:3] = 1
    elimination = elimination_of(pattern_of(matrix)[0], FactorOptions(ordering=ordering))
    assert elimination.entries == 2000 + 3 * 1997 + 3


def test_auto_sets_heavy_rows_aside_without_more_fill():
    matrix = sp.lil_array(sp.eye_array(1540))
    matrix[:40, 40:] = np.random.default_rng(0).random((40, 1500)) < 0.2
    pattern = pattern_of(matrix)[0]
    assert symbolic_cost(pattern, FactorOptions())[0] == len(pattern.rows) + 40 * 39 // 2


def test_auto_does_not_spread_dense_columns_along_light_vertices():
    """Each of 1500 rows meets all 20 dense columns, and a clique of three other vertices."""
    light = sp.kron(sp.eye_array(1500), np.ones((4, 4)))
    links = sp.kron(np.ones((20, 1500)), np.array([[1, 0, 0, 0]]))
    pattern = pattern_of(sp.block_array([[sp.eye_array(20), links], [None, light]]))[0]
    assert symbolic_cost(pattern, FactorOptions())[0] == len(pattern.rows) + 20 * 19 // 2


def test_auto_takes_nested_dissection_where_it_pays():
    line = sp.diags_array([1.0, 1.0], offsets=[0, 1], shape=(30, 30))
    pattern = pattern_of(sp.kronsum(sp.kronsum(line, line), line))[0]
    auto, amd, metis = (
        symbolic_cost(pattern, FactorOptions(ordering=name))[1] for name in ("auto", "amd", "metis")
    )
    assert max(auto, metis) < 0.8 * amd


def test_an_unknown_ordering_is_refused():
    with pytest.raises(InputError, match="'colamd': use auto, amd, metis"):
        symbolic_cost(pattern_of(np.eye(3))[0], FactorOptions(ordering="colamd"))
