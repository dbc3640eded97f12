"""From a Python function to machine code. Only a miss in the disk cache imports this.

Numba optimises and assembles every function on its own, and again inside each caller. Here a
callee stays LLVM IR, and a kernel is optimised and assembled once, as a whole.
"""

from __future__ import annotations

import functools
import uuid
from typing import Any

import numpy as np
from llvmlite import binding
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from anycone.precision.kernels import linking
from anycone.precision.kernels.cache import Code
from anycone.precision.kernels.primitives import Target, for_numba
from anycone.precision.kernels.private.entry import add_entry
from anycone.precision.kernels.private.passes import Pipeline


class _Unassembled(JITCodeLibrary):
    """A library that is only ever linked into others."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Left to the kernel that takes this code in."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _translate(target: Target) -> Any:
    typing, context = cpu_target.typing_context, cpu_target.target_context
    flags = compiler.Flags()
    options = {"nopython": True, "error_model": "numpy", "fastmath": target.fused and {"contract"}}
    cpu_target.options.parse_as_flags(flags, options)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    function = for_numba(target.function)
    library = _Unassembled(context.codegen(), function.__qualname__)
    return compiler.compile_extra(
        typing, context, function, target.kinds, target.result, flags, {}, library, Pipeline
    )


@functools.cache
def callee(target: Target) -> Any:
    """The IR of a function that kernels call."""
    return _translate(target)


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


def build(target: Target) -> tuple[Code, list[Any], bool]:
    """The machine code, the constants it reads, and whether another process could use it."""
    unit = _translate(target)
    add_entry(unit)
    unit.library.finalize()
    module, description = unit.library._final_module, unit.fndesc
    # Numba's names are unique only within the process that made them.
    name = f"anycone.{target.function.__name__}.{uuid.uuid4().hex}"
    exported = {description.llvm_cpython_wrapper_name: f"{name}.entry"}
    if target.link:
        exported[description.mangled_name] = name
    # Numba's own entry, and ``print``, read constants from the environment.
    exported[description.env_name] = f"{name}.environment"
    for value in [*module.functions, *module.global_variables]:
        if value.name in exported:
            value.name, value.linkage = exported[value.name], "weak_odr"
        elif not value.is_declaration:
            value.linkage = "internal"
    optimise(module)
    machine_code = cpu_target.target_context.codegen()._tm.emit_object(module)
    constants = list(unit.environment.consts)
    dtypes = [c.str for c in constants if isinstance(c, np.dtype) and c.kind != "V"]
    addresses = any(v.name.startswith("numba.dynamic.globals") for v in module.global_variables)
    portable = len(dtypes) == len(constants) and not addresses
    return Code(name, linking.needed_by(module), dtypes, machine_code), constants, portable
