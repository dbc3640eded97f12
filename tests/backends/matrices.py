"""Quasidefinite matrices with small integer entries, whose systems have known solutions."""

from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from anycone.backends.base import FactorOptions, Pattern
from anycone.backends.registry import get_backend
from anycone.precision import FLOAT64
from support import exact


def quasidefinite(edges, signs, seed=0):
    """A diagonally dominant matrix whose entries above the diagonal are where ``edges`` is true."""
    entries = np.random.default_rng(seed).choice([-2.0, -1, 1, 3], size=edges.shape)
    matrix = np.triu(entries * edges, 1)
    matrix += matrix.T
    return matrix + np.diag(signs * (1 + abs(matrix).sum(axis=0)))


def random_kkt(n, m, density, seed=0):
    edges = np.random.default_rng(seed).random((n + m, n + m)) < density
    return quasidefinite(edges, np.repeat([1, -1], [n, m]), seed)


def pattern_of(matrix):
    upper = sp.csc_array(sp.triu(matrix))
    signs = np.sign(upper.diagonal()).astype(np.int8)
    pattern = Pattern(upper.indptr.astype(np.uint32), upper.indices.astype(np.uint32), signs)
    return pattern, upper.data


def factored(backend, matrix, working=FLOAT64, **options):
    """A solver that has factored ``matrix``, and the precision it did so in."""
    (pattern, values), options = pattern_of(matrix), FactorOptions(**options)
    solver = get_backend(backend, pattern, working, options)
    precision = solver.factor_precision(working)
    solver.analyse(pattern, precision, options)
    with precision.active():
        assert solver.factor(precision.array(values))
    return solver, precision


def solved(solver, rhs):
    result = rhs.copy()
    solver.solve(result)
    return result


def solution_error(solver, precision, matrix):
    """The largest error in the solutions of three systems; theirs are integers from -3 to 3."""
    wanted = np.random.default_rng(2).integers(-3, 4, (3, len(matrix)))
    with precision.active():
        found = solved(solver, precision.array((wanted @ matrix).ravel()).reshape(wanted.shape))
    pairs = zip(precision.numbers(found.ravel()), wanted.ravel().tolist(), strict=True)
    return max((abs(exact(value) - x) for value, x in pairs), default=Fraction(0))
