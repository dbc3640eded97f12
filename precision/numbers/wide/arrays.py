"""An object array of wide numbers as Numba sees it.

It is no ``types.Array``, whose operations would copy its pointers without counting references.
A kernel that does more than index, slice and measure it does not compile, and is interpreted.
"""

from __future__ import annotations

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import (
    NativeValue,
    box,
    lower_builtin,
    make_attribute_wrapper,
    models,
    overload,
    overload_attribute,
    register_model,
    unbox,
)

from anycone.precision.kernels.primitives import typed_as
from anycone.precision.kernels.scalar import scratch
from anycone.precision.numbers.wide import objects
from anycone.precision.numbers.wide.library import WORD
from anycone.precision.numbers.wide.objects import NULL
from anycone.precision.numbers.wide.values import FORMAT, INT, LONG, POINTER, read, setting

_DATA_AT, _SHAPE_AT, _STRIDES_AT, _FLAGS_AT = (
    object.__basicsize__ + WORD * i for i in (0, 2, 3, 6)
)
"""Offsets in NumPy's ``PyArrayObject``."""
_WRITEABLE = 0x400


class WideArray(types.Type):
    """The ``slots`` that point to the numbers, and their format."""

    def __init__(self, dtype: Any, ndim: int, layout: str) -> None:
        super().__init__(f"objects({dtype}, {ndim}d, {layout})")
        self.dtype, self.ndim, self.layout = dtype, ndim, layout
        self.slots = types.Array(types.intp, ndim, layout)


@register_model(WideArray)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: WideArray) -> None:
        # ``written`` is the format again, or null if the array is read-only.
        fields = [("slots", kind.slots), ("form", types.voidptr), ("written", types.voidptr)]
        super().__init__(manager, kind, fields)


make_attribute_wrapper(WideArray, "slots", "_slots")
overload_attribute(WideArray, "shape")(lambda array: lambda array: array._slots.shape)
overload_attribute(WideArray, "size")(lambda array: lambda array: array._slots.size)


def borrowed(context: Any, builder: Any, kind: Any, source: Any) -> Any:
    """Numba's fields for ``source``, a NumPy array of words that someone else must keep alive."""
    slots = context.make_helper(builder, kind)
    shape, strides = (
        [read(builder, read(builder, source, at), WORD * i, LONG) for i in range(kind.ndim)]
        for at in (_SHAPE_AT, _STRIDES_AT)
    )
    count = LONG(1)
    for size in shape:
        count = builder.mul(count, size)
    slots.data = read(builder, source, _DATA_AT, slots.data.type)
    slots.nitems, slots.itemsize = count, LONG(WORD)
    slots.shape, slots.strides = (cgutils.pack_array(builder, v, LONG) for v in (shape, strides))
    return slots


def _wrapped(context: Any, builder: Any, kind: WideArray, source: Any, form: Any) -> Any:
    array, slots = (
        context.make_helper(builder, kind),
        borrowed(context, builder, kind.slots, source),
    )
    flag = builder.and_(read(builder, source, _FLAGS_AT, INT), INT(_WRITEABLE))
    array.slots, array.form = slots._getvalue(), form
    array.written = builder.select(cgutils.is_null(builder, flag), NULL, form)
    return array


@unbox(WideArray)
def _unbox(kind: WideArray, source: Any, c: Any) -> Any:
    form = objects.current_format(c.builder, POINTER, kind.dtype.limbs)
    array = _wrapped(c.context, c.builder, kind, source, form)
    return NativeValue(array._getvalue(), cgutils.is_null(c.builder, form))


@box(WideArray)
def _box(kind: WideArray, value: Any, c: Any) -> Any:
    raise TypingError("compiled code does not return arrays of objects")


def format_of(context: Any, builder: Any, kind: WideArray, array: Any) -> Any:
    """The format of an array's numbers."""
    return context.data_model_manager[kind].get(builder, array, "form")


def _raise_if(context: Any, builder: Any, failed: Any) -> None:
    """Leave the kernel with the Python exception that has been set."""
    with cgutils.if_unlikely(builder, failed):
        context.call_conv.return_exc(builder)


def call_on_int(context: Any, builder: Any, function: Any, number: Any) -> Any:
    """A new reference to what a Python function makes of an integer."""
    argument = context.get_python_api(builder).long_from_ssize_t(number)
    _raise_if(context, builder, cgutils.is_null(builder, argument))
    result = objects.call_named(builder, "PyObject_CallOneArg", POINTER, function, argument)
    objects.release(builder, argument)
    _raise_if(context, builder, cgutils.is_null(builder, result))
    return result


@lower_builtin(scratch, WideArray, types.intp)
def _scratch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, api = signature.return_type, context.get_python_api(builder)
    form = format_of(context, builder, signature.args[0], args[0])
    zeros = call_on_int(context, builder, setting(builder, form, "zeros", POINTER), args[1])
    array = _wrapped(context, builder, kind, zeros, form)
    slots = context.make_helper(builder, kind.slots, array.slots)
    slots.meminfo = api.nrt_meminfo_new_from_pyobject(builder.bitcast(slots.data, POINTER), zeros)
    objects.release(builder, zeros)
    array.slots = slots._getvalue()
    return array._getvalue()


@typed_as(len)
def _type_length(*kinds: Any) -> Any:
    return types.intp(*kinds) if isinstance(kinds[0], WideArray) and kinds[0].ndim else None


@lower_builtin(len, WideArray)
def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _shape(context, builder, signature.args[0], args[0])[0]


def _field(context: Any, builder: Any, kind: WideArray, array: Any, name: str) -> Any:
    slots = context.data_model_manager[kind].get(builder, array, "slots")
    return context.data_model_manager[kind.slots].get(builder, slots, name)


def _shape(context: Any, builder: Any, kind: WideArray, array: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, _field(context, builder, kind, array, "shape"))


def _parts(index: Any) -> list[Any]:
    return list(index) if isinstance(index, types.BaseTuple) else [index]


def _picks_number(kind: Any, index: Any) -> bool:
    whole = [isinstance(part, types.Integer) for part in _parts(index)]
    return isinstance(kind, WideArray) and whole == [True] * kind.ndim


def slot_of(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of the slot of one number; null if the index is out of range."""
    kind, index_kind = signature.args[:2]
    several = isinstance(index_kind, types.BaseTuple)
    indices = cgutils.unpack_tuple(builder, args[1]) if several else [args[1]]
    strides = cgutils.unpack_tuple(builder, _field(context, builder, kind, args[0], "strides"))
    offset, inside = LONG(0), cgutils.true_bit
    sizes = _shape(context, builder, kind, args[0])
    for part, index, size, stride in zip(_parts(index_kind), indices, sizes, strides, strict=True):
        at = context.cast(builder, index, part, types.intp)
        if part.signed:
            at = builder.select(cgutils.is_neg_int(builder, at), builder.add(at, size), at)
        inside = builder.and_(inside, builder.icmp_unsigned("<", at, size))
        offset = builder.add(offset, builder.mul(at, stride))
    data = builder.bitcast(_field(context, builder, kind, args[0], "data"), POINTER)
    return builder.select(inside, builder.gep(data, [offset]), NULL)


def _view_type(kind: WideArray, index: Any) -> Any:
    """The type of a slice or a row. It is contiguous if all but its last index are integers."""
    parts = _parts(index)
    whole = [isinstance(part, types.Integer) for part in parts]
    sliced = [isinstance(part, types.SliceType) for part in parts]
    if len(parts) > kind.ndim or not all(map(operator.or_, whole, sliced)):
        return None
    packed = kind.layout == "C" and all(whole[:-1]) and not getattr(parts[-1], "has_step", False)
    return WideArray(kind.dtype, kind.ndim - sum(whole), "C" if packed else "A")


@typed_as(operator.getitem)
def _type_getitem(kind: Any, index: Any) -> Any:
    if not isinstance(kind, WideArray):
        return None
    result = kind.dtype if _picks_number(kind, index) else _view_type(kind, index)
    return result(kind, index) if result else None


@lower_builtin(operator.getitem, WideArray, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (kind, index), result = signature.args, signature.return_type
    model = context.data_model_manager[kind]
    if isinstance(result, WideArray):
        cut = context.get_function(operator.getitem, result.slots(kind.slots, index))
        slots = cut(builder, (model.get(builder, args[0], "slots"), args[1]))
        view = context.make_helper(builder, result)
        view.slots = slots
        view.form, view.written = (model.get(builder, args[0], n) for n in ("form", "written"))
        return view._getvalue()
    form, slot = model.get(builder, args[0], "form"), slot_of(context, builder, signature, args)
    value = objects.value_of(builder, context.get_value_type(result), form, slot)
    _raise_if(context, builder, cgutils.is_null(builder, builder.extract_value(value, FORMAT)))
    return value


@typed_as(operator.setitem)
def _type_setitem(kind: Any, index: Any, value: Any) -> Any:
    return types.none(kind, index, kind.dtype) if _picks_number(kind, index) else None


@lower_builtin(operator.setitem, WideArray, types.Integer, types.Any)
@lower_builtin(operator.setitem, WideArray, types.BaseTuple, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    form = context.data_model_manager[signature.args[0]].get(builder, args[0], "written")
    slot = slot_of(context, builder, signature, args)
    stored = objects.store(builder, cgutils.bool_t, form, slot, args[2])
    _raise_if(context, builder, builder.not_(stored))
    return context.get_dummy_value()


def _fill(array: Any, index: Any, value: Any) -> None:
    target = array[index]
    for i in range(len(target)):
        target[i] = value


def _copy(array: Any, index: Any, value: Any) -> None:
    target = array[index]
    if len(value) != len(target) and len(value) != 1:
        raise ValueError("cannot assign to a slice of another length")
    held = scratch(target, len(target))  # The two may overlap.
    for i in range(len(target)):
        held[i] = value[min(i, len(value) - 1)]
    for i in range(len(target)):
        target[i] = held[i]


@overload(operator.setitem, strict=False)
def _set_slice(array, index, value):  # type: ignore[no-untyped-def]
    if isinstance(array, WideArray) and array.ndim == 1 and isinstance(index, types.SliceType):
        return _copy if hasattr(value, "ndim") else _fill
