"""Calls from kernels to the BLAS and LAPACK that SciPy ships."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from anycone.precision.kernels import linking


def _address(library: str, name: str) -> int:
    return get_cython_function_address(f"scipy.linalg.cython_{library}", name)


@intrinsic(prefer_literal=True)
def fortran(typing_context: Any, library: Any, name: Any, arguments: Any) -> Any:
    """Call ``name``, with s or d in front, of "blas" or "lapack" on a tuple of arguments.

    Numbers go by reference, and an option letter is given as its ``ord``. A LAPACK routine gets
    one more argument, its status, which is returned.
    """
    if not isinstance(name, types.StringLiteral):
        return None
    number = next(kind.dtype for kind in arguments if isinstance(kind, types.Array))
    letter = "s" if number == types.float32 else "d"

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, args[2]), strict=True):
            if isinstance(kind, types.Array):
                pointers.append(context.make_array(kind)(context, builder, value).data)
            else:
                passed = types.int32 if isinstance(kind, types.Integer) else number
                value = context.cast(builder, value, kind, passed)
                pointers.append(cgutils.alloca_once_value(builder, value))
        status = cgutils.alloca_once_value(builder, cgutils.int32_t(0))
        if library.literal_value == "lapack":
            pointers.append(status)
        symbol = linking.symbol(_address, library.literal_value, letter + name.literal_value)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        callee = cgutils.get_or_insert_function(builder.module, shape, symbol)
        builder.call(callee, [builder.bitcast(p, cgutils.voidptr_t) for p in pointers])
        return builder.load(status)

    return types.int32(library, name, arguments), build
