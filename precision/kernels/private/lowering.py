"""A leaner translation of typed functions to LLVM IR.

Compile time is proportional to the IR emitted, and most of Numba's is reference counting and
stack traffic that the optimiser then removes. A function that only borrows arrays needs neither.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.analysis import compute_cfg_from_blocks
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
        self._direct = self._defined_before_use() if self._borrows else set()
        self._values: dict[str, Any] = {}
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

    def _defined_before_use(self) -> set[str]:
        """The variables whose one assignment is lowered before each use, and dominates it."""
        dominators = compute_cfg_from_blocks(self.blocks).dominators()
        homes: dict[str, list[int]] = defaultdict(list)
        spoilt = set()
        for label, block in sorted(self.blocks.items()):
            for statement in block.body:
                assigned = statement.target if isinstance(statement, ir.Assign) else None
                for used in statement.list_vars():
                    if used is not assigned and not (
                        homes[used.name] and homes[used.name][0] in dominators.get(label, ())
                    ):
                        spoilt.add(used.name)
                if assigned is not None:
                    homes[assigned.name].append(label)
        return {name for name, labels in homes.items() if len(labels) == 1} - spoilt

    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.only_borrows = self._borrows

    def _alloca_var(self, name: str, kind: Any) -> None:
        if name not in self._direct:
            super()._alloca_var(name, kind)

    def loadvar(self, name: str) -> Any:
        return self._values[name] if name in self._direct else super().loadvar(name)

    def storevar(self, value: Any, name: str, argidx: Any = None) -> None:
        if name in self._direct:
            self._values[name] = value
        else:
            super().storevar(value, name, argidx)

    def delvar(self, name: str) -> None:
        if not self._borrows:
            super().delvar(name)

    def _entry(self, array: Any, index: Any) -> Any:
        """The address of a number in a contiguous vector; None for any other indexing."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        vector = isinstance(kind, types.Array) and (kind.ndim, kind.layout) == (1, "C")
        if not (vector and kind.aligned and isinstance(index_kind, types.Integer)):
            return None
        if self.context.enable_boundscheck:
            return None
        if not isinstance(kind.dtype, types.Number) and not hasattr(kind.dtype, "source_files"):
            return None
        builder, model = self.builder, self.context.data_model_manager[kind]
        struct, at = self.loadvar(array.name), self._cast_var(index, types.intp)
        if types.unliteral(index_kind).signed:
            length = builder.extract_value(struct, [model.get_field_position("shape"), 0])
            at = builder.select(cgutils.is_neg_int(builder, at), builder.add(at, length), at)
        return builder.gep(model.get(builder, struct, "data"), [at], inbounds=True)

    def lower_getitem(self, kind: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (entry := self._entry(value, index)) is None:
            return super().lower_getitem(kind, expr, value, index, signature)
        loaded = self.builder.load(entry)
        return self.context.cast(self.builder, loaded, signature.return_type, kind)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if (entry := self._entry(target, index)) is None:
            return super().lower_setitem(target, index, value, signature)
        return self.builder.store(self._cast_var(value, self.typeof(target.name).dtype), entry)


@register_pass(mutates_CFG=True, analysis_only=False)
class LeanLowering(BaseNativeLowering):
    """The pipeline's lowering step."""

    _name = "anycone_lowering"
    lowering_class = _Lower
