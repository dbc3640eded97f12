"""Writing SDPA's sparse format. An equality becomes two inequalities."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from anycone.formats.assembly import Entries, times
from anycone.formats.options import Writing
from anycone.formats.statement import (
    blocks,
    decimals,
    locate,
    matrix_places,
    one_line,
    require_linear,
    slack_terms,
)
from anycone.precision.exact import ExactVector
from anycone.problem import Problem


def lines(problem: Problem, writing: Writing) -> Iterator[str]:
    """The lines of the file."""
    require_linear(problem, writing)
    found, n = blocks(problem, ("ZeroCone", "NonnegativeCone", "PSDCone"), writing), problem.n
    if not found or not n:
        raise writing.cannot_hold("a problem with no variables or no constraints")
    writing.plain_objective(problem)
    terms = slack_terms(problem, found, writing)
    kinds = np.array([block.kind for block in found])
    lengths = np.array([len(block.rows) for block in found])
    sizes = np.where(kinds == "ZeroCone", -2 * lengths, -lengths)
    sizes[kinds == "PSDCone"] = [block.cone.order for block in found if block.kind == "PSDCone"]

    block, place = locate(found, problem.m)
    opposite = terms.pick(kinds[block[terms.rows]] == "ZeroCone")
    shift = np.concatenate([np.zeros_like(terms.rows), lengths[block[opposite.rows]]])
    values, rows, columns = Entries.join([terms, opposite._replace(values=-opposite.values)])
    block, place, matrix = block[rows], place[rows] + shift, (columns + 1) % (n + 1)
    i, j = np.where(sizes[block] > 0, matrix_places(place), place)
    texts = decimals(times(values, ExactVector(np.where(matrix == 0, -1.0, 1.0))), writing)

    if name := one_line(problem.name):
        yield f'" {name}'
    yield from (str(n), str(len(found)), " ".join(map(str, sizes.tolist())))
    yield " ".join(decimals(problem.exact.q, writing))
    table = np.column_stack([matrix, block + 1, i + 1, j + 1])
    for k in np.lexsort(table.T[::-1]).tolist():
        yield "{} {} {} {} {}".format(*table[k].tolist(), texts[k])
