"""The steps from a Python function to LLVM IR: Numba's, with our own rule for float32."""

from __future__ import annotations

import operator
from typing import Any

from numba import types
from numba.core import cgutils, ir, typed_passes
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.imputils import impl_ret_borrowed
from numba.core.untyped_passes import LiteralUnroll
from numba.extending import lower_builtin

from anycone.precision.kernels.primitives import leaves, narrows, typed_as, weak
from anycone.precision.kernels.private.lowering import LeanLowering

_ARITHMETIC = {
    getattr(operator, prefix + name)
    for name in ("add", "sub", "mul", "truediv")
    for prefix in ("", "i")
}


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
    return (_single(value) if other == types.none else weak(value, other))(value, other)


@lower_builtin(_narrow, types.Any, types.Any)
def _lower_narrow(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    def convert(value: Any, source: Any, target: Any) -> Any:
        if source == target or not isinstance(source, types.BaseTuple):
            return context.cast(builder, value, source, target)
        parts = map(convert, cgutils.unpack_tuple(builder, value), source, target)
        return context.make_tuple(builder, target, list(parts))

    result = convert(args[0], signature.args[0], signature.return_type)
    return impl_ret_borrowed(context, builder, signature.return_type, result)


@register_pass(mutates_CFG=False, analysis_only=False)
class _KeepSingle(FunctionPass):
    """Keep float32 from widening.

    Numba makes ``2 * x`` a float64. Here integers, and float arguments, follow NumPy's weak rule.
    """

    _name = "anycone_keep_single"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        if not any(getattr(kind, "dtype", kind) == types.float32 for kind in leaves(state.args)):
            return False
        for block in state.func_ir.blocks.values():
            statements, block.body = block.body, []
            for statement in statements:
                if isinstance(statement, ir.Assign):
                    self._rewrite(state, block, statement)
                block.body.append(statement)
        return True

    @staticmethod
    def _rewrite(state: Any, block: Any, statement: Any) -> None:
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

        if isinstance(value, ir.Arg):
            if types.float64 not in leaves([state.args[value.index]]) or not narrows(state.args):
                return
            statement.value = narrowed(emit(value), emit(ir.Const(None, place)))
            state.func_ir._definitions[statement.target.name] = [statement.value]
        elif op in ("binop", "inplace_binop") and value.fn in _ARITHMETIC:
            value.lhs, value.rhs = narrowed(value.lhs, value.rhs), narrowed(value.rhs, value.lhs)


class Pipeline(CompilerBase):
    """Numba's nopython pipeline, with that rule and our lowering."""

    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.add_pass_after(_KeepSingle, LiteralUnroll)
        manager.passes = [
            (LeanLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
        ]
        manager.finalize()
        return [manager]
