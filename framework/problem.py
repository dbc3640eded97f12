"""``Problem``: a conic program, with its data kept exactly as given."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from anycone.cones.base import Cone
from anycone.cones.linear import NonnegativeCone, ZeroCone
from anycone.cones.second_order import SecondOrderCone
from anycone.data import ConicData, Matrix
from anycone.exact_matrix import ExactMatrix, as_matrix
from anycone.precision import Array, Precision, kernel, like, sqrt
from anycone.precision.errors import InputError
from anycone.precision.exact import ExactVector, rational
from anycone.quadratic import check_convex, upper_triangle

T = TypeVar("T")

INFINITY = 1e20 * (1 - 1e-9)
"""An entry of b this large, in a nonnegative cone, means that the row has no bound.

It is a little under 1e20 because real files hold "1e20 less a range" for the same thing.
"""


class ExactData(NamedTuple):
    """The data as stated. ``P`` is its upper triangle.

    Where ``root2_rows`` is true, the problem's row of A and b is √2 times the row stored here.
    That keeps ``svec`` and rotated cones rational.
    """

    P: ExactMatrix
    q: ExactVector
    A: ExactMatrix
    b: ExactVector
    root2_rows: NDArray[np.bool_] | None


class Problem:
    """Minimise ½x'Px + q'x subject to Ax + s = b, with s in the product of ``cones``.

    Matrices are SciPy sparse, NumPy, nested lists or made by ``anycone.sparse``. Entries may be
    floats, ints, Fractions, decimal strings, ``mpf`` or ``mpfr``; they are copied, and rounded
    only when a solve casts them. ``P`` is None, symmetric, or its upper triangle alone.

    The objective is reported as ``sense·(½x'Px + q'x) + constant``, so a maximisation is given
    negated with ``sense=-1``. Rows marked in ``root2_rows`` are multiplied by an exact √2.
    """

    def __init__(
        self,
        P: Any,
        q: Any,
        A: Any,
        b: Any,
        cones: Iterable[Cone],
        *,
        constant: Any = 0,
        sense: int = 1,
        name: str = "",
        variable_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
        root2_rows: Any = None,
    ) -> None:
        cost = None if q is None else _named("q", _as_vector, q)
        n = len(cost) if cost is not None else _width(A, P)
        rhs = _named("b", _as_vector, np.zeros(0) if b is None else b)
        m = len(rhs)
        self.cones = _checked_cones(cones, m)
        self.exact = ExactData(
            _empty(n, n) if P is None else _checked_quadratic(P, n),
            ExactVector(np.zeros(n)) if cost is None else _finite(cost),
            _empty(m, n) if A is None else _checked_matrix("A", A, m, n),
            rhs,
            None if root2_rows is None else np.array(_sized("root2_rows", root2_rows, m), bool),
        )
        self.n, self.m = n, m
        self.vacuous_rows, self.impossible_rows = _infinite_rows(rhs.floats, self.cones)
        self.constant = (
            constant if type(constant) is int else _named("constant", rational, constant)
        )
        if isinstance(self.constant, float):
            raise InputError(f"the objective constant is {constant}; it must be finite")
        if sense not in (1, -1):
            raise InputError(f"sense must be 1 or -1, not {sense!r}")
        self.sense, self.name = int(sense), str(name)
        self.variable_names = _names("variable_names", variable_names, n)
        self.row_names = _names("row_names", row_names, m)

    @cached_property
    def P(self) -> Any:
        """The upper triangle of P, rounded to float64, as a SciPy sparse array."""
        return self.exact.P.to_scipy()

    @property
    def q(self) -> NDArray[np.float64]:
        """A copy of q, rounded to float64."""
        return self.exact.q.floats.copy()

    @cached_property
    def A(self) -> Any:
        """A, rounded to float64, as a SciPy sparse array."""
        matrix = self.exact.A.to_scipy()
        self._apply_root2(matrix.data, self.exact.A.rows)
        return matrix

    @property
    def b(self) -> NDArray[np.float64]:
        """A copy of b, rounded to float64."""
        return self._apply_root2(self.exact.b.floats.copy(), slice(None))

    def cast(self, precision: Precision) -> ConicData:
        """The data rounded to ``precision``."""
        P, q, A, b, _ = self.exact
        with precision.active():
            return ConicData(
                precision,
                Matrix(P.starts, P.rows, precision.array(P.values)),
                precision.array(q),
                Matrix(A.starts, A.rows, self._apply_root2(precision.array(A.values), A.rows)),
                self._apply_root2(precision.array(b), slice(None)),
                self.cones,
            )

    def replace(self, **changes: Any) -> Problem:
        """A new problem, with the named arguments of the constructor changed."""
        kept = ("cones", "constant", "sense", "name", "variable_names", "row_names")
        return Problem(**(self.exact._asdict() | {k: getattr(self, k) for k in kept} | changes))

    def updated(self, P: Any, q: Any, A: Any, b: Any) -> Problem:
        """A problem of the same sizes with each argument that is not None in place.

        New A and b mean what the attributes ``A`` and ``b`` do, with any √2 included.
        """
        new, exact = copy.copy(self), self.exact
        if exact.root2_rows is not None and (A is not None or b is not None):
            A, b = self.A if A is None else A, self.b if b is None else b
            exact = exact._replace(root2_rows=None)
        if P is not None:
            exact = exact._replace(P=_checked_quadratic(P, self.n))
            vars(new).pop("P", None)
        if q is not None:
            exact = exact._replace(q=_finite(_sized("q", _named("q", _as_vector, q), self.n)))
        if A is not None:
            exact = exact._replace(A=_checked_matrix("A", A, self.m, self.n))
            vars(new).pop("A", None)
        if b is not None:
            exact = exact._replace(b=_sized("b", _named("b", _as_vector, b), self.m))
            new.vacuous_rows, new.impossible_rows = _infinite_rows(exact.b.floats, self.cones)
        new.exact = exact
        return new

    def _apply_root2(self, values: Array, rows: Any) -> Array:
        if self.exact.root2_rows is not None and len(values):
            _times_root2(values, self.exact.root2_rows[rows])
        return values

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<Problem{name}: {self.n} variables, {self.m} rows, {len(self.cones)} cones>"


@kernel
def _times_root2(values: Array, marked: NDArray[np.bool_]) -> None:
    root2 = sqrt(like(values, 2))
    for k in range(len(values)):
        if marked[k]:
            values[k] *= root2


def _named(name: str, convert: Callable[..., T], *arguments: Any) -> T:
    try:
        return convert(*arguments)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _as_vector(values: Any) -> ExactVector:
    if hasattr(values, "toarray"):
        values = values.toarray()
    if not isinstance(values, np.ndarray | ExactVector):
        values = np.array(values, dtype=object)
    if isinstance(values, np.ndarray) and sum(size != 1 for size in values.shape) > 1:
        raise InputError(f"expected a vector, but the shape is {values.shape}")
    return ExactVector.of(values)


def _width(A: Any, P: Any) -> int:
    if A is None and P is None:
        raise InputError("P, q and A are all None, so the number of variables is unknown")
    name, matrix = ("P", P) if P is not None else ("A", A)
    return _named(name, as_matrix, matrix, 0).shape[1]


def _empty(m: int, n: int) -> ExactMatrix:
    starts, rows = np.zeros(n + 1, np.uint32), np.zeros(0, np.uint32)
    return ExactMatrix((m, n), starts, rows, ExactVector(np.zeros(0)))


def _checked_matrix(name: str, given: Any, m: int, n: int) -> ExactMatrix:
    matrix = _named(name, as_matrix, given, n)
    if matrix.shape != (m, n):
        sizes = f"q has {n} entries" + (f" and b has {m}" if name == "A" else "")
        raise InputError(f"{name} has shape {matrix.shape}, but {sizes}, so it must be {(m, n)}")
    finite = np.isfinite(matrix.values.floats)
    if not finite.all():
        k = np.flatnonzero(~finite)[0]
        place = f"{name}[{matrix.rows[k]}, {matrix.columns()[k]}]"
        raise InputError(f"{place} is {matrix.values.floats[k]}; entries must be finite")
    return matrix


def _checked_quadratic(given: Any, n: int) -> ExactMatrix:
    P = upper_triangle(_checked_matrix("P", given, n, n))
    check_convex(P)
    return P


def _finite(q: ExactVector) -> ExactVector:
    if not np.isfinite(q.floats).all():
        j = np.flatnonzero(~np.isfinite(q.floats))[0]
        raise InputError(f"q[{j}] is {q.floats[j]}; entries must be finite")
    return q


def _checked_cones(given: Iterable[Cone], m: int) -> tuple[Cone, ...]:
    cones = tuple(given) if isinstance(given, Iterable) else (given,)
    for kind in set(map(type, cones)):
        if not issubclass(kind, Cone):
            k = next(k for k, cone in enumerate(cones) if type(cone) is kind)
            raise InputError(f"cones[{k}] is {cones[k]!r:.60}, not a cone like NonnegativeCone(3)")
    rows = sum([cone.dim for cone in cones])
    if rows != m:
        raise InputError(f"the cones cover {rows} rows, but b has {m} entries")
    return cones


def _sized(name: str, values: Any, size: int) -> Any:
    if len(values) != size:
        raise InputError(f"{name} has {len(values)} entries, but {size} are needed")
    return values


def _names(name: str, names: Sequence[str] | None, size: int) -> tuple[str, ...] | None:
    return None if names is None else tuple(map(str, _sized(name, names, size)))


def _infinite_rows(
    b: NDArray[np.float64], cones: tuple[Cone, ...]
) -> tuple[NDArray[np.bool_] | None, NDArray[np.bool_] | None]:
    """Masks of the rows that an infinite b makes always true, and never true; None if none."""
    if (np.abs(b) < INFINITY).all():
        return None, None
    vacuous, impossible = np.zeros((2, len(b)), dtype=bool)
    stop = 0
    for cone in cones:
        rows = slice(stop, stop := stop + cone.dim)
        if isinstance(cone, NonnegativeCone):
            vacuous[rows], impossible[rows] = b[rows] >= INFINITY, b[rows] == -np.inf
        elif isinstance(cone, ZeroCone):
            impossible[rows] = np.isinf(b[rows])
        elif isinstance(cone, SecondOrderCone) and cone.dim and np.isfinite(b[rows][1:]).all():
            vacuous[rows] = b[rows.start] == np.inf
            impossible[rows.start] = b[rows.start] == -np.inf
    for i in np.flatnonzero(~np.isfinite(b) & ~vacuous & ~impossible)[:1]:
        raise InputError(
            f"b[{i}] is {b[i]}; b must not hold NaN, and may be infinite only in zero and "
            "nonnegative cones and in the first row of a second-order cone"
        )
    return vacuous if vacuous.any() else None, impossible if impossible.any() else None
