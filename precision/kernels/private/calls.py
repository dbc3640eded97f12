"""How kernels call one another.

A kernel takes in its own copy of each helper, for LLVM to inline. It links to a routine by name.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typing.templates import AbstractTemplate, fold_arguments, infer_global
from numba.extending import lower_builtin

from anycone.precision.kernels import linking
from anycone.precision.kernels.primitives import Target
from anycone.precision.kernels.private.loader import routine_address


def _unit(target: Target) -> Any:
    from anycone.precision.kernels.private.compiler import callee

    return callee(target)


def _type_helper(target: Target, keywords: Any) -> Any:
    parameters = inspect.signature(target.function)
    given, default = (lambda i, p, kind: kind), (lambda i, p, value: types.Omitted(value))
    starred = lambda i, p, kinds: types.StarArgTuple(kinds)  # noqa: E731
    kinds = fold_arguments(parameters, target.kinds, keywords, given, default, starred)
    return _unit(target._replace(kinds=tuple(kinds))).signature.replace(pysig=parameters)


def _type_routine(target: Target, given: Any) -> Any:
    """Flags, sizes and factors are cast. An array may be read-only."""
    pairs = zip(given, target.kinds, strict=True)
    return target.result(*(kind if hasattr(wanted, "ndim") else wanted for kind, wanted in pairs))


def _call_helper(target: Target, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    unit = _unit(target)
    context.add_linking_libs([unit.library])
    return context.call_internal(builder, unit.fndesc, signature, args)


def _call_routine(target: Target, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    convention, name = context.call_conv, linking.symbol(routine_address, *target.link)
    shape = convention.get_function_type(target.result, target.kinds)
    callee = cgutils.get_or_insert_function(builder.module, shape, name)
    args = list(args)
    for i, kind in enumerate(signature.args):
        if isinstance(kind, types.Array):
            # The callee only borrows the array, so it can skip atomic reference counting.
            view = context.make_array(kind)(context, builder, args[i])
            view.meminfo = view.meminfo.type(None)
            args[i] = view._getvalue()
    status, result = convention.call_function(builder, callee, target.result, target.kinds, args)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def define(function: Any, resolve: Callable[[tuple[Any, ...]], Target]) -> None:
    """Let kernels call ``function``; ``resolve`` gives the target for the types of a call."""

    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, args: Any, keywords: Any) -> Any:
            # Numba would compile a callee afresh for each constant that it is given.
            kinds = tuple(map(types.unliteral, args))
            named = {name: types.unliteral(kind) for name, kind in keywords.items()}
            try:
                target = resolve(kinds)
            except (TypeError, ValueError, IndexError) as error:
                raise TypingError(str(error)) from None
            return _type_routine(target, kinds) if target.link else _type_helper(target, named)

    infer_global(function, types.Function(Template))

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = resolve(tuple(signature.args))
        emit = _call_routine if target.link else _call_helper
        return emit(target, context, builder, signature, args)
