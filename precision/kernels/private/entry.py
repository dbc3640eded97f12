"""The function through which Python enters a kernel.

A guard has checked the types, and the caller keeps the arguments alive. So arrays and
tuples are read in place, without a call or an allocation, and fields that go unused cost nothing.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import boxing, cgutils, pythonapi

from anycone.precision.kernels.primitives import DTYPES, needs_gil
from anycone.precision.kernels.private.lowering import owns_memory

_HEAD, _POINTER = object.__basicsize__, tuple.__itemsize__


def _is_plain(context: Any, kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(_is_plain(context, part) for part in kind)
    return type(kind) is types.Array or not owns_memory(context, kind)


def _read(builder: Any, address: Any, offset: int, kind: Any) -> Any:
    place = builder.gep(builder.bitcast(address, cgutils.voidptr_t), [cgutils.intp_t(offset)])
    return builder.load(builder.bitcast(place, kind.as_pointer()))


def _array_arguments(context: Any, builder: Any, kind: Any, array: Any) -> list[Any]:
    """Numba's array fields, from those of ``PyArrayObject``: data, nd, dimensions, strides."""
    memory, parent, _, _, data, *_ = context.data_model_manager[kind].get_argument_type()
    sizes, steps = (_read(builder, array, _HEAD + i * _POINTER, cgutils.voidptr_t) for i in (2, 3))
    shape, strides = (
        [_read(builder, values, i * _POINTER, cgutils.intp_t) for i in range(kind.ndim)]
        for values in (sizes, steps)
    )
    count = cgutils.intp_t(1)
    for size in shape:
        count = builder.mul(count, size)
    width = cgutils.intp_t(context.get_abi_sizeof(data.pointee))
    start = _read(builder, array, _HEAD, data)
    return [memory(None), parent(None), count, width, start, *shape, *strides]


def _arguments(context: Any, api: Any, kind: Any, value: Any) -> list[Any]:
    builder = api.builder
    if isinstance(kind, types.Array):
        return _array_arguments(context, builder, kind, value)
    if isinstance(kind, types.BaseTuple | tuple):
        flat = []
        for i, part in enumerate(kind):
            item = _read(builder, value, tuple.__basicsize__ + i * _POINTER, api.pyobj)
            flat += _arguments(context, api, part, item)
        return flat
    native = api.to_native_value(kind, value)
    with cgutils.if_unlikely(builder, native.is_error):
        builder.ret(api.get_null_object())
    return list(context.get_arg_packer([kind]).as_arguments(builder, [native.value]))


def _box_array(kind: Any, value: Any, c: Any) -> Any:
    """Numba has no hook for returning an array of a new kind of entry."""
    if kind.dtype not in DTYPES:
        return boxing.box_array(kind, value, c)
    dtype = c.pyapi.unserialize(c.pyapi.serialize_object(DTYPES[kind.dtype]))
    result = c.pyapi.nrt_adapt_ndarray_to_python(kind, value, dtype)
    c.pyapi.decref(dtype)
    c.context.nrt.decref(c.builder, kind, value)
    return result


pythonapi._boxers.functions[types.Array] = _box_array


def add_entry(unit: Any) -> None:
    """Add to a compiled function's library its entry from Python, which releases the GIL."""
    context, description = unit.target_context, unit.fndesc
    result, kinds = description.restype, tuple(description.argtypes)
    special = owns_memory(context, result) or isinstance(result, types.Optional)
    with context.push_code_library(unit.library):
        if special or needs_gil(kinds) or not all(_is_plain(context, kind) for kind in kinds):
            own = unit.library, description, unit.environment
            context.create_cpython_wrapper(*own, None, release_gil=not needs_gil(kinds))
        else:
            unit.library.add_ir_module(_lean_entry(context, description))


def _lean_entry(context: Any, description: Any) -> Any:
    result, kinds = description.restype, tuple(description.argtypes)
    module, convention = context.create_module("entry"), context.call_conv
    callee = ir.Function(
        module, convention.get_function_type(result, kinds), description.mangled_name
    )
    pyobject = context.get_argument_type(types.pyobject)
    shape = ir.FunctionType(pyobject, [pyobject] * 3)
    entry = ir.Function(module, shape, description.llvm_cpython_wrapper_name)
    builder = ir.IRBuilder(entry.append_basic_block())
    api = context.get_python_api(builder)

    flat = _arguments(context, api, kinds, entry.args[1])
    returned, raised = (
        cgutils.alloca_once(builder, arg.type.pointee, zfill=True) for arg in callee.args[:2]
    )
    thread = api.save_thread()
    code = builder.call(callee, [returned, raised, *flat])
    api.restore_thread(thread)
    status = convention._get_return_status(builder, code, builder.load(raised))
    with builder.if_then(status.is_ok, likely=True):
        value = context.get_returned_value(builder, result, builder.load(returned))
        builder.ret(api.from_native_return(result, value, None))
    convention.raise_error(builder, api, status)
    builder.ret(api.get_null_object())
    return module
