"""NumPy's ufuncs on numbers that are longer than its own.

On objects NumPy does arithmetic with their operators, but looks for ``sqrt``, ``log10`` and the
like among their methods, and has no ``isnan`` at all. Here MPFR supplies those.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from anycone.precision.exact import rational

GUARD_BITS = 64
"""Functions are computed with this many more bits, since a sum of words can be longer than its
nominal precision."""

_SAME_NAME = "sqrt cbrt exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh tanh hypot"
_FUNCTIONS = {name: name for name in [*_SAME_NAME.split(), "rint", "degrees", "radians"]}
_FUNCTIONS |= {f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_FUNCTIONS |= {"arctan2": "atan2", "rad2deg": "degrees", "deg2rad": "radians"}
_PLAIN: dict[str, Callable[..., Any]] = {
    "fabs": abs,
    "isfinite": lambda x: abs(x) < math.inf,
    "isinf": lambda x: abs(x) == math.inf,
    "isnan": lambda x: x != x,
    "signbit": lambda x: x < 0 or math.copysign(1, x) < 0,
}


def as_objects(value: Any) -> Any:
    """A plain array in place of one of our arrays or numbers, which NumPy would hand back to us."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "V":  # Casting to object would turn multi-word numbers to bytes.
            return np.fromiter(value.flat, object, value.size).reshape(value.shape)
        return value.view(np.ndarray) if value.dtype.hasobject else value
    if isinstance(value, list | tuple):
        return as_objects(np.asarray(value))
    if getattr(type(value), "__array_ufunc__", None):
        return np.fromiter([value], object, 1).reshape(())
    return value


def _in_mpfr(name: str, bits: int, scalar: Callable[[Any], Any]) -> Callable[..., Any]:
    import gmpy2

    context = gmpy2.context(precision=bits + GUARD_BITS)
    function = getattr(context, name)
    return lambda *args: scalar(function(*(context.mul(rational(x), 1.0) for x in args)))


def apply_ufunc(
    bits: int, scalar: Callable[[Any], Any], ufunc: Any, method: str, inputs: Any, options: Any
) -> NDArray[Any] | Any:
    """The work of ``__array_ufunc__``, for numbers of ``bits`` bits that ``scalar`` makes."""
    name, operands = ufunc.__name__, list(inputs)
    for i, operand in enumerate(operands):
        if i != 1 or method not in ("at", "reduceat"):  # Those take indices there.
            operands[i] = as_objects(operand)
    if "out" in options:
        plain = tuple(out if out is None else np.asarray(out) for out in options["out"])
        options = options | {"out": plain}
    if not any(np.asarray(operand).dtype.hasobject for operand in operands):
        return getattr(ufunc, method)(*operands, **options)
    if name in _FUNCTIONS:
        ufunc = np.frompyfunc(_in_mpfr(_FUNCTIONS[name], bits, scalar), ufunc.nin, 1)
    elif name in _PLAIN:
        ufunc, options = np.frompyfunc(_PLAIN[name], 1, 1), options | {"casting": "unsafe"}
    with np.errstate(all="ignore"):  # Comparing with NaN sets the processor's flags.
        result = getattr(ufunc, method)(*operands, **options)
    if name in _PLAIN and name != "fabs":
        return np.asarray(result, dtype=bool)[()]
    return result


def as_methods(bits: int, scalar: Callable[[Any], Any]) -> dict[str, Callable[..., Any]]:
    """The methods that let a class of numbers work in ufuncs, also alone or in a plain array."""
    return {name: _in_mpfr(known, bits, scalar) for name, known in _FUNCTIONS.items()}
