"""The check that stands between Python and a kernel's machine code.

Machine code reads its arguments blindly. A guard lets a call through only if every argument, at
any depth of tuples, has the class, dtype, dimensions and flags of the call that it was made for.
It is itself machine code, since Python would take longer over this than most kernels run.
"""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import binding

Row = tuple[type, int, Any, Any, int]
"""One value: its class; its length, its dimensions or -1; an array's dtype, scalar class, flags.

The scalar class of an array of objects is that of its first entry, if it has one."""

FLAGS = 0x1 | 0x2 | 0x100 | 0x400
"""NumPy's flags C_CONTIGUOUS, F_CONTIGUOUS, ALIGNED and WRITEABLE."""

_VARARGS_AND_KEYWORDS = 0x1 | 0x2

# Objects are read through the layouts that C extensions rely on. ``match`` gives the row after
# those of a value, or null. ``guard`` is a built-in function of the tuple (rows, hit, miss, ...).
_SOURCE = """
%Object = type {{ [{head} x i8], ptr }}
%Sized = type {{ %Object, i64 }}
%Array = type {{ %Object, ptr, i32, ptr, ptr, ptr, ptr, i32 }}
%Dtype = type {{ %Object, ptr }}
%Row = type {{ ptr, i64, ptr, ptr, i64 }}

define internal ptr @scalar_class(ptr %array, ptr %declared) {{
start:
  %fields = load %Array, ptr %array
  %data = extractvalue %Array %fields, 1
  %ndim = extractvalue %Array %fields, 2
  %shape = extractvalue %Array %fields, 3
  %objects = icmp eq ptr %declared, inttoptr (i64 {objects} to ptr)
  br i1 %objects, label %loop, label %plain
loop:
  %axis = phi i32 [ 0, %start ], [ %axis.next, %measure ]
  %more = icmp slt i32 %axis, %ndim
  br i1 %more, label %measure, label %first
measure:
  %size.at = getelementptr i64, ptr %shape, i32 %axis
  %size = load i64, ptr %size.at
  %axis.next = add i32 %axis, 1
  %empty = icmp eq i64 %size, 0
  br i1 %empty, label %plain, label %loop
first:
  %entry = load ptr, ptr %data
  %class.at = getelementptr %Object, ptr %entry, i32 0, i32 1
  %class = load ptr, ptr %class.at
  ret ptr %class
plain:
  ret ptr %declared
}}

define internal ptr @match(ptr %value, ptr %row) {{
  %next = getelementptr %Row, ptr %row, i64 1
  %wanted = load %Row, ptr %row
  %wanted.class = extractvalue %Row %wanted, 0
  %count = extractvalue %Row %wanted, 1
  %wanted.dtype = extractvalue %Row %wanted, 2
  %class.at = getelementptr %Object, ptr %value, i32 0, i32 1
  %class = load ptr, ptr %class.at
  %same.class = icmp eq ptr %class, %wanted.class
  br i1 %same.class, label %known, label %no
known:
  %is.scalar = icmp slt i64 %count, 0
  br i1 %is.scalar, label %yes, label %container
container:
  %is.tuple = icmp eq ptr %wanted.dtype, null
  br i1 %is.tuple, label %tuple, label %array

array:
  %array.fields = load %Array, ptr %value
  %ndim = extractvalue %Array %array.fields, 2
  %dtype = extractvalue %Array %array.fields, 6
  %all.flags = extractvalue %Array %array.fields, 7
  %scalar.at = getelementptr %Dtype, ptr %dtype, i32 0, i32 1
  %declared = load ptr, ptr %scalar.at
  %scalar = call ptr @scalar_class(ptr %value, ptr %declared)
  %wanted.scalar = extractvalue %Row %wanted, 3
  %wanted.flags = extractvalue %Row %wanted, 4
  %ndim.wide = zext i32 %ndim to i64
  %flags = and i32 %all.flags, {flags}
  %flags.wide = zext i32 %flags to i64
  %same.ndim = icmp eq i64 %ndim.wide, %count
  %same.flags = icmp eq i64 %flags.wide, %wanted.flags
  %same.scalar = icmp eq ptr %scalar, %wanted.scalar
  %same.form = and i1 %same.ndim, %same.flags
  %alike = and i1 %same.form, %same.scalar
  br i1 %alike, label %compare, label %no
compare:
  %equal = call i32 inttoptr (i64 {compare} to ptr)(ptr %dtype, ptr %wanted.dtype, i32 2)
  %same.dtype = icmp eq i32 %equal, 1
  br i1 %same.dtype, label %yes, label %no

tuple:
  %length.at = getelementptr %Sized, ptr %value, i32 0, i32 1
  %length = load i64, ptr %length.at
  %items = getelementptr i8, ptr %value, i64 {items}
  %same.length = icmp eq i64 %length, %count
  br i1 %same.length, label %loop, label %no
loop:
  %i = phi i64 [ 0, %tuple ], [ %i.next, %item ]
  %at = phi ptr [ %next, %tuple ], [ %after, %item ]
  %more = icmp slt i64 %i, %count
  br i1 %more, label %item, label %done
item:
  %part.at = getelementptr ptr, ptr %items, i64 %i
  %part = load ptr, ptr %part.at
  %after = call ptr @match(ptr %part, ptr %at)
  %i.next = add i64 %i, 1
  %differs = icmp eq ptr %after, null
  br i1 %differs, label %no, label %loop
done:
  ret ptr %at

yes:
  ret ptr %next
no:
  ret ptr null
}}

define ptr @guard(ptr %self, ptr %args, ptr %keywords) {{
  %own = getelementptr i8, ptr %self, i64 {items}
  %table = load ptr, ptr %own
  %rows.at = getelementptr %Array, ptr %table, i32 0, i32 1
  %rows = load ptr, ptr %rows.at
  %end = call ptr @match(ptr %args, ptr %rows)
  %matches = icmp ne ptr %end, null
  %positional = icmp eq ptr %keywords, null
  %hit = and i1 %matches, %positional
  %choice = select i1 %hit, i64 1, i64 2
  %callee.at = getelementptr ptr, ptr %own, i64 %choice
  %callee = load ptr, ptr %callee.at
  %result = tail call ptr inttoptr (i64 {call} to ptr)(ptr %callee, ptr %args, ptr %keywords)
  ret ptr %result
}}
"""

_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


class _Method(ctypes.Structure):
    """CPython's ``PyMethodDef``."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("code", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


@functools.cache
def _machine_code() -> tuple[_Method, Any]:
    """The guard's definition, and the engine that holds its code."""
    api = ctypes.pythonapi
    source = _SOURCE.format(
        head=object.__basicsize__ - tuple.__itemsize__,
        items=tuple.__basicsize__,
        flags=FLAGS,
        objects=id(np.object_),
        compare=ctypes.cast(api.PyObject_RichCompareBool, ctypes.c_void_p).value,
        call=ctypes.cast(api.PyObject_Call, ctypes.c_void_p).value,
    )
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
    engine.finalize_object()
    made = _Method(b"kernel", engine.get_function_address("guard"), _VARARGS_AND_KEYWORDS), engine
    # CPython reads the definition as it frees a guard, which may be after this module has gone.
    api.Py_IncRef(ctypes.py_object(made))
    return made


def guarded(
    rows: Sequence[Row], hit: Callable[..., Any], miss: Callable[..., Any]
) -> Callable[..., Any]:
    """A function that calls ``hit`` if its arguments match ``rows``, and otherwise ``miss``."""
    table = [
        (id(cls), count, *((0, 0) if dtype is None else (id(dtype), id(scalar))), flags)
        for cls, count, dtype, scalar, flags in rows
    ]
    own = np.array(table, np.int64), hit, miss, rows
    return _new_function(ctypes.addressof(_machine_code()[0]), own, None)
