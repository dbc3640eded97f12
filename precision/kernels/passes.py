"""The steps from a Python function to LLVM IR: Numba's, with our own rules for numbers."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import cgutils, ir, ir_utils, typed_passes
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import cpu_target
from numba.core.untyped_passes import LiteralUnroll, WithLifting
from numba.extending import lower_builtin

from anycone.precision.kernels.kernel import typed_as
from anycone.precision.kernels.lowering import LeanLowering

_ARITHMETIC = {
    getattr(operator, prefix + name)
    for name in ("add", "sub", "mul", "truediv")
    for prefix in ("", "i")
}


def _weak(kind: Any, other: Any) -> Any:
    return other if isinstance(kind, types.Integer) and other == types.float32 else kind


def _single(kind: Any) -> Any:
    """``kind`` with float32 in place of each float64 that is not in an array."""
    if isinstance(kind, types.BaseTuple):
        named = getattr(kind, "instance_class", None)
        return types.BaseTuple.from_types([_single(part) for part in kind], named)
    return types.float32 if kind == types.float64 else kind


def _narrow(value: Any, other: Any) -> Any:
    """``value`` as float32 if it is an integer beside a float32, or ``other`` is None."""


@typed_as(_narrow)
def _type_narrow(value: Any, other: Any) -> Any:
    return (_single(value) if other == types.none else _weak(value, other))(value, other)


@lower_builtin(_narrow, types.Any, types.Any)
def _lower_narrow(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    def convert(value: Any, source: Any, target: Any) -> Any:
        if source == target or not isinstance(source, types.BaseTuple):
            return context.cast(builder, value, source, target)
        parts = map(convert, cgutils.unpack_tuple(builder, value), source, target)
        return context.make_tuple(builder, target, list(parts))

    result = convert(args[0], signature.args[0], signature.return_type)
    return impl_ret_borrowed(context, builder, signature.return_type, result)


def _extreme(relation: Any) -> Any:
    """``min`` or ``max`` of several numbers, with Python's treatment of NaN."""

    def extreme(*values: Any) -> Any: ...

    @typed_as(extreme)
    def rule(*kinds: Any) -> Any:
        if types.float32 in kinds:
            kinds = tuple(_weak(kind, types.float32) for kind in kinds)
        kind = cpu_target.typing_context.unify_types(*kinds)
        return kind(*[kind] * len(kinds)) if kind else None

    @lower_builtin(extreme, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        beats = context.get_function(relation, types.boolean(*signature.args[:2]))
        best = args[0]
        for value in args[1:]:
            best = builder.select(beats(builder, (value, best)), value, best)
        return best

    return extreme


_EXTREMES = {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}


def _leaves(kinds: Any) -> Iterator[Any]:
    for kind in kinds:
        yield from _leaves(kind) if isinstance(kind, types.BaseTuple) else [kind]


def _is_mixed(state: Any) -> bool:
    """Whether a function is given float64 arrays, so that its float64 arguments are meant."""
    return any(getattr(kind, "dtype", None) == types.float64 for kind in _leaves(state.args))


@register_pass(mutates_CFG=False, analysis_only=False)
class _NumberRules(FunctionPass):
    """Let ``min`` and ``max`` take every number type, and keep float32 from widening.

    Numba makes ``2 * x`` a float64. Here integers, and float arguments, follow NumPy's weak rule.
    """

    _name = "anycone_number_rules"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        single = any(getattr(kind, "dtype", kind) == types.float32 for kind in _leaves(state.args))
        for block in state.func_ir.blocks.values():
            statements, block.body = block.body, []
            for statement in statements:
                if isinstance(statement, ir.Assign):
                    self._rewrite(state, block, statement, single)
                block.body.append(statement)
        return True

    @staticmethod
    def _rewrite(state: Any, block: Any, statement: Any, single: bool) -> None:
        value, place = statement.value, statement.loc
        op = value.op if isinstance(value, ir.Expr) else None

        def emit(expression: Any) -> Any:
            variable = block.scope.redefine("$rule", place)
            block.body.append(ir.Assign(expression, variable, place))
            state.func_ir._definitions[variable.name] = [expression]
            return variable

        def narrowed(operand: Any, other: Any) -> Any:
            function = emit(ir.Global("_narrow", _narrow, place))
            return emit(ir.Expr.call(function, [operand, other], (), place))

        if op == "call" and len(value.args) > 1 and not value.kws:
            callee = ir_utils.guard(ir_utils.get_definition, state.func_ir, value.func)
            if isinstance(callee, ir.Global) and (callee.value is min or callee.value is max):
                value.func = emit(ir.Global(callee.name, _EXTREMES[callee.value.__name__], place))
        elif single and isinstance(value, ir.Arg):
            if types.float64 not in _leaves([state.args[value.index]]) or _is_mixed(state):
                return
            statement.value = narrowed(emit(value), emit(ir.Const(None, place)))
            state.func_ir._definitions[statement.target.name] = [statement.value]
        elif single and op in ("binop", "inplace_binop") and value.fn in _ARITHMETIC:
            value.lhs, value.rhs = narrowed(value.lhs, value.rhs), narrowed(value.rhs, value.lhs)


class Pipeline(CompilerBase):
    """Numba's nopython pipeline, less the passes that only serve array expressions and ``with``."""

    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.add_pass_after(_NumberRules, LiteralUnroll)
        manager.passes = [
            (LeanLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
            if step not in (WithLifting, typed_passes.NopythonRewrites)
        ]
        manager.finalize()
        return [manager]
