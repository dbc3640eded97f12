"""``@kernel`` and ``@helper``: one source that Numba compiles or the interpreter runs."""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np
from numba import types
from numba.core import event, ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AbstractTemplate, infer, infer_global
from numba.core.untyped_passes import LiteralUnroll
from numba.extending import intrinsic, overload

from anycone.precision.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_MACHINE_NUMBERS = (int, float, np.generic)
_ARITHMETIC = {
    getattr(operator, prefix + name)
    for name in ("add", "sub", "mul", "truediv")
    for prefix in ("", "i")
}


@intrinsic
def _narrow(typing_context: Any, value: Any, other: Any) -> Any:
    """``value`` as float32 if it is an integer beside a float32, or ``other`` is None."""
    weak = isinstance(value, types.Integer) and other == types.float32
    result = types.float32 if weak or other == types.none else value

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        converted = context.cast(builder, args[0], value, result)
        context.nrt.incref(builder, result, converted)
        return converted

    return result(value, other), build


def _holds_float32(kind: Any) -> bool:
    parts = getattr(kind, "types", ())
    return getattr(kind, "dtype", kind) == types.float32 or any(map(_holds_float32, parts))


@register_pass(mutates_CFG=False, analysis_only=False)
class _KeepFloat32(FunctionPass):
    """Numba widens ``2 * x`` to float64. Give integers and float arguments NumPy's weak rule."""

    _name = "anycone_keep_float32"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        if not any(map(_holds_float32, state.args)):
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

        def emit(expression: Any) -> Any:
            variable = block.scope.redefine("$narrow", place)
            block.body.append(ir.Assign(expression, variable, place))
            state.func_ir._definitions[variable.name] = [expression]
            return variable

        def narrowed(operand: Any, other: Any) -> Any:
            function = emit(ir.Global("_narrow", _narrow, place))
            return emit(ir.Expr.call(function, [operand, other], (), place))

        if isinstance(value, ir.Arg) and state.args[value.index] == types.float64:
            statement.value = narrowed(emit(value), emit(ir.Const(None, place)))
            state.func_ir._definitions[statement.target.name] = [statement.value]
        elif getattr(value, "op", "") in ("binop", "inplace_binop") and value.fn in _ARITHMETIC:
            value.lhs, value.rhs = narrowed(value.lhs, value.rhs), narrowed(value.rhs, value.lhs)


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_KeepFloat32, LiteralUnroll)
        passes.finalize()
        return [passes]


def _holds_objects(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.hasobject
    if isinstance(value, tuple):
        return any(map(_holds_objects, value))
    return not isinstance(value, _MACHINE_NUMBERS) and hasattr(type(value), "__float__")


class Kernel(CPUDispatcher):
    """A function that is compiled for machine numbers and interpreted for object numbers."""

    def __init__(self, function: FunctionType) -> None:
        options = {"nopython": True, "nogil": True, "error_model": "numpy"}
        options["no_cfunc_wrapper"] = True
        super().__init__(function, targetoptions=options, pipeline_class=_Pipeline)
        self._cache = KernelCache(function)

    def typeof_pyval(self, value: Any) -> Any:
        # Numba would take far longer to find that it has no type for these.
        return types.pyobject if _holds_objects(value) else super().typeof_pyval(value)

    def get_call_template(self, args: Any, keywords: Any) -> Any:
        # Numba would compile a callee afresh for each constant that it is given.
        return super().get_call_template(tuple(map(types.unliteral, args)), keywords)

    def _compile_for_args(self, *args: Any, **keywords: Any) -> Any:
        if _holds_objects(args):
            return self.py_func
        return super()._compile_for_args(*args, **keywords)


def kernel(function: F) -> F:
    """Make a plain loop over arrays a kernel, callable from Python and from other kernels."""
    return cast(F, Kernel(cast(FunctionType, function)))


def helper(function: F) -> F:
    """Let kernels call ``function``. Called from Python it stays plain Python, at no cost."""
    options = {"error_model": "numpy", "pipeline_class": _Pipeline, "no_cfunc_wrapper": True}
    overload(function, jit_options=options, strict=False)(lambda *args, **keywords: function)
    return function


def typed_as(function: Any) -> Callable[[F], F]:
    """Decorate a rule that maps the argument types of ``function`` to a signature, or to None.

    Together with ``lower_builtin`` this defines a primitive, which costs no compile of its own.
    """

    def register(rule: F) -> F:
        class Template(AbstractTemplate):
            key = function

            def generic(self, args: Any, keywords: Any) -> Any:
                return None if keywords else rule(*map(types.unliteral, args))

        infer_global(function, types.Function(infer(Template)))
        return rule

    return register


class _FirstCompile(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._pending = [action]
        self._thread = threading.get_ident()

    def on_start(self, started: Any) -> None:
        ours = isinstance(started.data["dispatcher"], Kernel)
        if ours and self._pending and threading.get_ident() == self._thread:
            self._pending.pop()()

    def on_end(self, ended: Any) -> None:
        """Nothing is announced when compiling ends."""


@contextmanager
def on_first_compile(action: Callable[[], None]) -> Iterator[None]:
    """Call ``action`` once if this thread compiles a kernel inside the block."""
    with event.install_listener("numba:compile", _FirstCompile(action)):
        yield
