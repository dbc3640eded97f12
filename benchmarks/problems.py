"""A seeded problem of any size for each family of cones."""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp

import anycone as ac
from anycone import experiments


def linear(size: int) -> ac.Problem:
    """DC power flow with linear costs."""
    return experiments.dc_opf(experiments.random_network(10 * size)).replace(P=None)


def quadratic(size: int) -> ac.Problem:
    """Optimal control."""
    return experiments.control(size, states=6, inputs=2, outputs=2)


def second_order(size: int) -> ac.Problem:
    """Relaxed AC power flow."""
    return experiments.soc_opf(experiments.random_network(3 * size))


def exponential(size: int) -> ac.Problem:
    """The greatest entropy under local averages: (t, x, 1) is in the cone when t ≤ -x·log(x)."""
    return _concave(5 * size, ac.ExponentialCone(), t_row=0, x_row=1, one_row=2)


def power(size: int) -> ac.Problem:
    """The greatest sum of cube roots under local averages."""
    return _concave(5 * size, ac.PowerCone(Fraction(1, 3)), t_row=2, x_row=0, one_row=1)


def semidefinite(size: int) -> ac.Problem:
    """The max-cut relaxation of a random graph: min sum(y) with Diag(y) - L/4 in the cone."""
    order = 2 * size + 1
    edges = np.triu(np.random.default_rng(0).random((order, order)) < 0.5, 1).astype(float)
    laplacian = np.diag((edges + edges.T).sum(axis=0)) - edges - edges.T
    i, j = np.tril_indices(order)
    A = -sp.eye_array(len(i), format="csc")[:, i == j]
    b = -laplacian[i, j] / 4
    return ac.Problem(None, np.ones(order), A, b, [ac.PSDCone(order)], root2_rows=i != j)


def _concave(n: int, cone: ac.Cone, t_row: int, x_row: int, one_row: int) -> ac.Problem:
    random = np.random.default_rng(0)
    windows = sp.diags_array(list(random.random((4, n))), offsets=range(4), shape=(n, n)).tocsr()[
        ::3
    ]
    x_rows, t_rows = (-sp.kron(sp.eye_array(n), np.eye(3)[:, [row]]) for row in (x_row, t_row))
    A = sp.block_array([[windows, None], [x_rows, t_rows]], format="csc")
    A.eliminate_zeros()
    b = np.concatenate([windows @ random.uniform(0.1, 1, n), np.tile(np.eye(3)[one_row], n)])
    cones = [ac.ZeroCone(windows.shape[0])] + [cone] * n
    return ac.Problem(None, np.repeat([0.0, -1.0], n), A, b, cones)


FAMILIES = {
    family.__name__: family
    for family in (linear, quadratic, second_order, exponential, power, semidefinite)
}
