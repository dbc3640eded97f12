"""From a Python function to machine code. Only a miss in the disk cache imports this.

Numba optimises and assembles every function on its own, and again inside each caller. Here a
callee stays LLVM IR, and a kernel is optimised and assembled once, as a whole.
"""

from __future__ import annotations

import functools
import gc
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

from llvmlite import binding
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from anycone.precision.kernels import linking
from anycone.precision.kernels.entry import add_entry
from anycone.precision.kernels.passes import Pipeline


class _Unassembled(JITCodeLibrary):
    """A library that is only ever linked into others."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Left to the kernel that takes this code in."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _translate(function: FunctionType, args: Any, result: Any, fused: bool = False) -> Any:
    context = cpu_target.target_context
    flags = compiler.Flags()
    options = {"nopython": True, "error_model": "numpy", "fastmath": fused and {"contract"}}
    cpu_target.options.parse_as_flags(flags, options)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    library = _Unassembled(context.codegen(), function.__qualname__)
    return compiler.compile_extra(
        cpu_target.typing_context, context, function, args, result, flags, {}, library, Pipeline
    )


@functools.cache
def callee(function: FunctionType, args: Any, fused: bool) -> Any:
    """The IR of a function that kernels call. ``fused`` allows fused multiply-adds."""
    return _translate(function, args, None, fused)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes so many objects that searching them for cycles slows it down."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def optimise(module: Any) -> None:
    """Run LLVM's optimiser over a whole kernel."""
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    # Most loops here are short or wait for memory: interleaving them only lengthens the compile.
    tuning.loop_unrolling, tuning.loop_interleaving = True, False
    builder = binding.create_pass_builder(cpu_target.target_context.codegen()._tm, tuning)
    manager = builder.getModulePassManager()
    manager.add_refprune_pass()
    manager.run(module, builder)


def build(function: FunctionType, args: Any, result: Any) -> linking.Code:
    """The machine code of ``function``. Given its ``result`` type, other code may link to it."""
    with _collector_paused():
        unit = _translate(function, args, result)
        add_entry(unit)
        unit.library.finalize()
    module, description = unit.library._final_module, unit.fndesc
    # Numba's names are unique only within the process that made them.
    name = f"anycone.{function.__name__}.{uuid.uuid4().hex}"
    exported = {description.llvm_cpython_wrapper_name: name + linking.ENTRY}
    if result is not None:
        exported[description.mangled_name] = name
    # Numba's own entry, and ``print``, read constants from the environment.
    exported[description.env_name] = name + linking.ENVIRONMENT
    for value in [*module.functions, *module.global_variables]:
        if value.name in exported:
            value.name, value.linkage = exported[value.name], "weak_odr"
        elif not value.is_declaration:
            value.linkage = "internal"
    optimise(module)
    return linking.Code(
        name,
        cpu_target.target_context.codegen()._tm.emit_object(module),
        linking.needed_by(module),
        list(unit.environment.consts),
        not any(v.name.startswith("numba.dynamic.globals") for v in module.global_variables),
    )
