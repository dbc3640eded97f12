"""What a number type or a primitive operation tells Numba and the back ends.

A number type is a Numba type with ``source_files`` (the files that define its arithmetic, for the
cache) and a ``family`` (which picks the variants of routines). If its arrays are not Numba's own
it has ``array(ndim, layout)``, and if its code touches Python objects it has ``needs_gil``.
"""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable, Iterable, Iterator
from types import FunctionType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numba import types
from numba.extending import lower_builtin, overload, type_callable, typeof_impl

F = TypeVar("F", bound=Callable[..., Any])

NUMBER_TYPES: dict[str, Any] = {"float32": types.float32, "float64": types.float64}
DTYPES: dict[Any, np.dtype[Any]] = {}
"""The dtype of each declared number type whose arrays hold their numbers in place."""
OBJECT_SERVERS: list[Callable[[Any], Any]] = []

_POSITIONAL = inspect.Signature(
    [inspect.Parameter(f"x{i}", inspect.Parameter.POSITIONAL_ONLY, default=None) for i in range(16)]
)


class Target(NamedTuple):
    """A function to compile, for arguments of the Numba types ``kinds``."""

    function: Any
    kinds: tuple[Any, ...]
    fused: bool = False
    """Whether products and sums may become fused multiply-adds."""
    result: Any = None
    """A routine's result type. Its callers cast their arguments to ``kinds``."""
    link: tuple[str, ...] = ()
    """A routine's module, name and number type, by which any process can find it."""


def typed_as(function: Any) -> Callable[[F], F]:
    """Decorate a rule that maps the argument types of ``function`` to a signature, or to None.

    Together with ``lower_builtin`` this defines a primitive, which costs no compile of its own.
    """

    def register(rule: F) -> F:
        type_callable(function)(lambda context: _typer(rule))
        return rule

    return register


def _typer(rule: Callable[..., Any]) -> Any:
    def typer(*kinds: Any) -> Any:
        return rule(*map(types.unliteral, kinds))

    # Numba would hand the lowering of a function of ``*kinds`` one tuple.
    typer.__signature__ = _POSITIONAL  # type: ignore[attr-defined]
    return typer


def declare(number: Any, dtype: np.dtype[Any] | None = None) -> None:
    """Make a number type known by name, and as the type of the entries of arrays of ``dtype``."""
    NUMBER_TYPES[number.name] = number
    if dtype is None:
        return
    DTYPES[number] = dtype
    otherwise = typeof_impl.dispatch(np.ndarray)

    @typeof_impl.register(np.ndarray)
    def typeof(array: Any, context: Any) -> Any:
        if array.dtype.type is not dtype.type:
            return otherwise(array, context)
        return types.Array(number, array.ndim, layout_of(array))


def serve_objects(select: Callable[[Any], Any]) -> None:
    """Let calls on Python objects be compiled, where ``select(number)`` gives a number type."""
    OBJECT_SERVERS.append(select)


def layout_of(array: Any) -> str:
    """Numba's letter for the order of an array in memory."""
    return "C" if array.flags.c_contiguous else "F" if array.flags.f_contiguous else "A"


def number_type(kind: Any) -> Any:
    """The Numba type of a number, or of an array's entries, if kernels compute in it."""
    kind = getattr(kind, "dtype", kind)
    return kind if isinstance(kind, types.Float) or hasattr(kind, "source_files") else None


def vector_of(number: Any) -> Any:
    """The Numba type of a contiguous vector of these numbers."""
    return number.array(1, "C") if hasattr(number, "array") else types.Array(number, 1, "C")


def leaves(kinds: Iterable[Any]) -> Iterator[Any]:
    """The types, with those in tuples in place of the tuples."""
    for kind in kinds:
        yield from leaves(kind) if isinstance(kind, types.BaseTuple) else [kind]


def needs_gil(kinds: Iterable[Any]) -> bool:
    """Whether code for these arguments touches Python objects."""
    return any(getattr(number_type(kind), "needs_gil", False) for kind in leaves(kinds))


def narrows(kinds: Iterable[Any]) -> bool:
    """Whether float arguments mean float32: there is one, and no array of float64 beside it."""
    kinds = list(leaves(kinds))
    mixed = any(getattr(kind, "dtype", None) == types.float64 for kind in kinds)
    return not mixed and any(getattr(kind, "dtype", kind) == types.float32 for kind in kinds)


def weak(kind: Any, other: Any) -> Any:
    """The type that ``kind`` has beside ``other``: as in NumPy, an int does not widen a float32."""
    return other if isinstance(kind, types.Integer) and other == types.float32 else kind


def _extreme(builtin: Any, relation: Any) -> Any:
    """``min`` or ``max`` for every number type, with Python's treatment of NaN."""

    def extreme(*values: Any) -> Any: ...

    def rule(context: Any, *kinds: Any) -> Any:
        if types.float32 in kinds:
            kinds = tuple(weak(kind, types.float32) for kind in kinds)
        kind = len(kinds) > 1 and context.unify_types(*kinds)
        return kind(*[kind] * len(kinds)) if kind else None

    type_callable(extreme)(lambda context: _typer(lambda *kinds: rule(context, *kinds)))
    overload(extreme)(lambda values: lambda values: builtin(values))

    @lower_builtin(extreme, types.Any, types.Any, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        beats = context.get_function(relation, types.boolean(*signature.args[:2]))
        best = args[0]
        for value in args[1:]:
            best = builder.select(beats(builder, (value, best)), value, best)
        return best

    return extreme


_EXTREMES = {"min": _extreme(min, operator.lt), "max": _extreme(max, operator.gt)}


def for_numba(function: Any) -> Any:
    """``function`` as it is compiled: with our ``min`` and ``max``."""
    names = _EXTREMES | function.__globals__
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
