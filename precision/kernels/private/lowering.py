"""A leaner translation of typed functions to LLVM IR.

Compile time is proportional to the IR emitted, and much of Numba's is reference counting that the
optimiser then removes. A function that only borrows arrays needs none.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.runtime.context import NRTContext
from numba.core.typed_passes import BaseNativeLowering

_BORROWING = {"build_tuple", "exhaust_iter", "getiter", "iternext", "pair_first", "cast", "null"}


def owns_memory(context: Any, kind: Any) -> bool:
    """Whether values of this type hold a counted reference."""
    return context.data_model_manager[kind].contains_nrt_meminfo()


def _is_plain_index(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_plain_index, kind))
    return isinstance(kind, types.Integer | types.SliceType)


class _Runtime(NRTContext):
    def _call_incref_decref(self, builder: Any, *rest: Any) -> None:
        if not getattr(builder.function, "only_borrows", False):
            super()._call_incref_decref(builder, *rest)


class _Lower(Lower):
    def init(self) -> None:
        super().init()
        self._borrows = self._only_borrows()
        self.context.nrt = _Runtime(self.context, True)

    def _only_borrows(self) -> bool:
        """Whether every array here is an argument, a constant or a view of one, and stays here."""
        if self.generator_info or owns_memory(self.context, self.fndesc.restype):
            return False
        for block in self.blocks.values():
            for statement in block.body:
                if isinstance(statement, ir.SetItem | ir.StaticSetItem):
                    if owns_memory(self.context, self.typeof(statement.value.name)):
                        return False
                elif isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr):
                    counted = owns_memory(self.context, self.typeof(statement.target.name))
                    if counted and not self._is_view(statement.value):
                        return False
        return True

    def _is_view(self, value: Any) -> bool:
        if value.op in ("getattr", "getitem", "static_getitem"):
            base = self.typeof(value.value.name)
            if hasattr(base, "ndim") and value.op != "getattr":
                return _is_plain_index(self.fndesc.calltypes[value].args[1])
            return isinstance(base, types.BaseTuple)
        if value.op == "call":
            return isinstance(self.typeof(value.func.name), types.NamedTupleClass)
        return value.op in _BORROWING

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.only_borrows = self._borrows

    def delvar(self, name: str) -> None:
        if not self._borrows:
            super().delvar(name)


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(BaseNativeLowering):
    """The pipeline's lowering step."""

    _name = "anycone_lowering"
    lowering_class = _Lower
