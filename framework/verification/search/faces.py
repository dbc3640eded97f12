"""Faces of the cone, for problems whose feasible points all lie on its boundary.

No rounded point stays inside such a cone by luck. So the face that holds the feasible set is
guessed, and imposed as exact linear equations. A wrong guess costs a bound, never its truth.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray
from scipy import linalg, sparse

from anycone.cones.base import Cone
from anycone.cones.linear import NonnegativeCone, ZeroCone
from anycone.verification.checker.arithmetic import Tick
from anycone.verification.checker.statement import LINEAR, Block
from anycone.verification.data import Data, positions
from anycone.verification.measurement import unit
from anycone.verification.numbers import Floats, floats, zeros
from anycone.verification.search.elimination import Row
from anycone.verification.search.guesses import TINY, rational_basis, simplest


class Chart(NamedTuple):
    """A face as smaller ``cones`` with an interior, ``inward`` being a point of it.

    A vector v of the face has the coordinates ``select``·v, and ``lift`` maps them back.
    """

    select: Any
    lift: Any
    cones: list[Cone]
    inward: Floats


class Face:
    """A face of K, in terms of b - Ax, or if ``dual`` of K*, in terms of y. It starts whole."""

    def __init__(self, data: Data, dual: bool, tick: Tick) -> None:
        self.data, self.dual, self.tick = data, dual, tick
        self.scale = np.where(data.root2, np.sqrt(0.5 if dual else 2.0), 1.0)
        """What turns those vectors into s or z."""
        self.zero = data.linear["free" if dual else "zero"].copy()
        self.flat: set[int] = set()
        """The blocks, by first row, that have become orthants in their remaining rows."""
        self.ties: dict[int, tuple[int, Any]] = {}
        """For a ray of a second-order cone: row i is this multiple of that first row."""
        self.kernels: dict[int, list[Any]] = {}
        self.whole = True

    def equations(self) -> list[Row]:
        """Homogeneous equations whose solutions are the span of the face."""
        one = mpq(1)
        rows = [{i: one} for i in np.flatnonzero(self.zero).tolist()]
        rows += [{i: one, first: -ratio} for i, (first, ratio) in self.ties.items()]
        for block in self.data.blocks[len(LINEAR) :]:
            if kernel := self.kernels.get(int(block.rows[0])):
                places = block.rows[positions(len(block.rows))]
                root2, off = self.data.root2[places], ~np.eye(len(places), dtype=bool)
                # Each entry of the matrix is its row times a factor, and perhaps times √2.
                factors = np.where(np.where(root2, self.dual, off), one / 2, one)
                irrational, place = root2 != off, places.tolist()
                for v in kernel:
                    self.tick()
                    used = np.flatnonzero(v != 0).tolist()
                    for i, at in enumerate(place):
                        for part in (False, True):
                            terms = [j for j in used if irrational[i, j] == part]
                            rows.append({at[j]: factors[i, j] * v[j] for j in terms})
        return [row for row in rows if row]

    def chart(self) -> Chart:
        """The face in coordinates of its own."""
        data, cones, lifts, inward = self.data, [], [], []
        chosen: list[int] = []
        starts = np.cumsum([0] + [cone.dim for cone in data.problem.cones]).tolist()
        stated = {i: cone for i, cone in zip(starts, data.problem.cones, strict=False) if cone.dim}
        signs = np.ones(data.m)
        for block in data.blocks:
            rows, first = block.rows, int(block.rows[0]) if len(block.rows) else -1
            if block.kind == "free" or (block.kind == "zero" and not self.dual):
                continue
            lift = None
            if block.kind == "zero":
                cone: Cone = ZeroCone(len(rows))
            elif block.kind == "nonnegative" or first in self.flat:
                signs[rows[:1]] = -1 if block.kind == "exponential" and not self.dual else 1
                rows = rows[:1] if self._is_ray(rows) else rows[~self.zero[rows]]
                block, cone = Block("nonnegative", rows), NonnegativeCone(len(rows))
            elif first in self.kernels:
                live, lift = self._congruence(block)
                rows = rows[positions(len(rows))[np.ix_(live, live)][np.tril_indices(len(live))]]
                kind: Any = type(stated[first])
                cone = kind(len(live)) if len(live) else NonnegativeCone(0)
            else:
                cone = stated[first]
            if lift is not None:
                lifts.append((block.rows[lift.row], len(chosen) + lift.col, lift.data))
            else:
                lifts.append((rows, len(chosen) + np.arange(len(rows)), signs[rows]))
            cones.append(cone)
            chosen += rows.tolist()
            inward.append(unit(block._replace(rows=rows)))
        column = {row: k for k, row in enumerate(chosen)}
        for row, (first, ratio) in self.ties.items():
            if first in column:
                value = float(ratio) * self.scale[row] / self.scale[first]
                lifts.append((np.array([row]), np.array([column[first]]), np.array([value])))
        i, j, values = map(np.concatenate, zip(*lifts, strict=True))
        size, picked = len(chosen), np.array(chosen, dtype=np.int64)
        select = sparse.csr_array((signs[picked], (np.arange(size), picked)), (size, data.m))
        lifted = sparse.csr_array((values, (i, j)), (data.m, size))
        return Chart(select, lifted, cones, np.concatenate(inward).astype(np.float64))

    def shrink(self, own: Floats, opposite: Floats) -> bool:
        """Move to the face of ``own``, a central feasible s or z; False if that is this one.

        ``opposite`` is orthogonal to every feasible vector, and so is large where they vanish.
        """
        vanishing = self.data.linear["nonnegative"] & ~self.zero & (own < opposite)
        self.zero |= vanishing
        changed = bool(vanishing.any())
        for block in self.data.blocks[len(LINEAR) :]:
            self.tick()
            shrink = self._add_kernel if block.kind == "semidefinite" else self._flatten
            changed |= shrink(block, own[block.rows], opposite[block.rows])
        self.whole &= not changed
        return changed

    def _is_ray(self, rows: NDArray[np.int64]) -> bool:
        return (
            bool(self.ties)
            and not self.zero[rows[:1]].all()
            and any(i in self.ties for i in rows.tolist())
        )

    def _flatten(self, block: Block, own: Floats, opposite: Floats) -> bool:
        rows, first, exposure = block.rows, int(block.rows[0]), abs(opposite).max()
        tiny = abs(own) < TINY * exposure
        if first in self.flat:
            tiny = (abs(own) < abs(opposite)) & ~self.zero[rows]
            self.zero[rows[tiny]] = True
            return bool(tiny.any())
        if block.kind == "exponential":
            if not tiny[0 if self.dual else 1]:
                return False
        elif block.kind == "power":
            if not tiny[: len(block.alphas)].any():
                return False
            tiny[len(block.alphas) :] = True
        elif tiny[0]:
            tiny[:] = True
        elif exposure > TINY * own[0] > TINY**-1 * (own[0] - np.linalg.norm(own[1:])):
            stored = own / self.scale[rows]
            ratios = [simplest(a) for a in (stored / stored[0]).tolist()]
            if None in ratios:
                return False
            tiny = np.array([ratio == 0 for ratio in ratios])
            self.ties |= {first + i: (first, a) for i, a in enumerate(ratios) if i and a}
        else:
            return False
        self.zero[rows[tiny]] = True
        self.flat.add(first)
        return True

    def _live(self, block: Block) -> NDArray[np.int64]:
        """The rows of a semidefinite block that its null vectors leave independent."""
        pivots = [np.flatnonzero(v != 0)[0] for v in self.kernels.get(int(block.rows[0]), [])]
        return np.setdiff1d(np.arange(len(positions(len(block.rows)))), pivots)

    def _add_kernel(self, block: Block, own: Floats, opposite: Floats) -> bool:
        live, to_matrix = self._live(block), _smat(len(block.rows))
        order = len(positions(len(block.rows)))
        mine, other = (
            (to_matrix @ v).reshape(order, order)[live][:, live] for v in (own, opposite)
        )
        eigenvalues, vectors = np.linalg.eigh(other - mine)
        null = vectors[:, eigenvalues > 0].T
        null = null[
            np.einsum("ki,ij,kj->k", null, mine, null) < TINY * eigenvalues[eigenvalues > 0]
        ]
        found = []
        for entries in rational_basis(null, self.tick):
            if entries is None:
                return False
            found.append(v := zeros(order))
            v[live] = entries
        if found:
            self.kernels.setdefault(int(block.rows[0]), []).extend(found)
        return bool(found)

    def _congruence(self, block: Block) -> tuple[NDArray[np.int64], Any]:
        """The live rows, and the map from svec(M) to svec(WMW'), where W spans the face."""
        live, V = self._live(block), floats(np.array(self.kernels[int(block.rows[0])]))
        dead = np.setdiff1d(np.arange(V.shape[1]), live)
        W = np.eye(V.shape[1])[:, live]
        W[dead] = -linalg.lstsq(V[:, dead], V[:, live])[0] if len(live) else 0
        W = sparse.csr_array(
            np.round(W, 14) if abs(W - W.round()).max(initial=0) > 1e-12 else W.round()
        )
        small = _smat(len(live) * (len(live) + 1) // 2)
        return live, (_smat(len(block.rows)).T @ sparse.kron(W, W, "csr") @ small).tocoo()


def _smat(size: int) -> Any:
    """The isometry from an ``svec`` of this size to the flattened matrix."""
    place = positions(size)
    values = np.where(np.eye(len(place), dtype=bool), 1, np.sqrt(0.5)).ravel()
    return sparse.csr_array((values, (np.arange(place.size), place.ravel())), (place.size, size))
