"""Multi-word numbers side by side in SIMD registers, and the vector operations built on them.

Sums of products are kept loose: their words may overlap until ``settle`` is called. Errors are
relative to the sum of the terms' magnitudes, and an infinite term gives NaN.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from anycone.precision.kernels.routine import routine
from anycone.precision.kernels.scalar import Array, Scalar, like
from anycone.precision.numbers.multiword import words
from anycone.precision.numbers.multiword.numba_type import Multiword, apply, pack, unpack
from anycone.precision.numbers.multiword.words import Word

_WORDS = 16
"""The float64 words in one set of lanes: enough to hide latency, few enough for the registers."""
_ALL = ir.VectorType(ir.DoubleType(), _WORDS)


class Lanes(types.Type):
    """``width`` numbers of one multi-word type, with one SIMD vector for each word."""

    source_files = (__file__,)

    def __init__(self, number: Multiword) -> None:
        super().__init__(f"lanes({number})")
        self.number, self.count, self.width = number, number.count, _WORDS // number.count


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        word = ir.VectorType(ir.DoubleType(), kind.width)
        super().__init__(manager, kind, ir.ArrayType(word, kind.count))


def _indices(values: Any) -> Any:
    values = list(values)
    return ir.VectorType(cgutils.int32_t, len(values))(values)


def _shuffle(builder: Any, vector: Any, order: Any, other: Any = None) -> Any:
    return builder.shuffle_vector(vector, vector if other is None else other, _indices(order))


def _splat(builder: Any, value: Any, width: int) -> Any:
    single = builder.insert_element(ir.VectorType(value.type, 1)(None), value, cgutils.int32_t(0))
    return _shuffle(builder, single, [0] * width)


def _lane_order(kind: Lanes) -> list[int]:
    """The entry in each lane. Swapping the middle pairs saves shuffles across register halves."""
    return [i & ~3 | (0, 2, 1, 3)[i & 3] for i in range(kind.width)]


def _transfer(context: Any, builder: Any, kind: Any, args: Any, whole: Any, single: Any) -> None:
    """Emit ``whole(address)`` if the entries are adjacent and fill the lanes, else a loop."""
    array, offset, stride, first, stop = args[:5]
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    tests = zip((stride, first, stop), (1, 0, Lanes(kind.dtype).width), strict=True)
    adjacent, from_first, to_last = (builder.icmp_signed("==", a, a.type(b)) for a, b in tests)
    full = builder.and_(adjacent, builder.and_(from_first, to_last))
    with builder.if_else(full, likely=True) as (then, otherwise):
        with then:
            whole(builder.bitcast(start, _ALL.as_pointer()))
        with otherwise:
            single(start, stride, first, stop)


def _copy_entries(builder: Any, spare: Any, inward: bool, *place: Any) -> None:
    """Copy between strided entries and the stack, in a function that is kept out of hot loops."""
    start = place[0]
    args = [builder.bitcast(spare, start.type), *place]
    name = f"lanes.copy.{start.type.pointee.count}.{inward}"
    shape = ir.FunctionType(ir.VoidType(), [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, shape, name)
    if function.is_declaration:
        function.linkage = "internal"
        function.attributes.add("noinline")
        body = ir.IRBuilder(function.append_basic_block())
        stack, memory, stride, first, stop = function.args
        entry = ir.VectorType(ir.DoubleType(), start.type.pointee.count).as_pointer()
        with cgutils.for_range(body, stop, start=first) as loop:
            near = body.bitcast(body.gep(stack, [loop.index]), entry)
            far = body.bitcast(body.gep(memory, [body.mul(loop.index, stride)]), entry)
            source, target = (far, near) if inward else (near, far)
            body.store(body.load(source, align=8), target, align=8)
        body.ret_void()
    builder.call(function, args)


@intrinsic
def width(typing_context: Any, array: Any) -> Any:
    """How many entries of ``array`` fill the lanes."""
    return types.intp(array), lambda *_: cgutils.intp_t(Lanes(array.dtype).width)


@intrinsic
def load(typing_context: Any, array: Any, offset: Any, stride: Any, first: Any, stop: Any) -> Any:
    """array[offset + p·stride] for first ≤ p < stop, and zero in the other lanes."""
    kind = Lanes(array.dtype)

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        spare, slot = cgutils.alloca_once(builder, _ALL), cgutils.alloca_once(builder, _ALL)

        def whole(address: Any) -> None:
            builder.store(builder.load(address, align=8), slot)

        def single(*place: Any) -> None:
            builder.store(_ALL(None), spare)
            _copy_entries(builder, spare, True, *place)
            whole(spare)

        _transfer(context, builder, array, args, whole, single)
        flat, order = builder.load(slot), _lane_order(kind)
        picks = [[entry * kind.count + i for entry in order] for i in range(kind.count)]
        return cgutils.pack_array(builder, [_shuffle(builder, flat, pick) for pick in picks])

    return kind(array, *[types.intp] * 4), build


@intrinsic
def store(
    typing_context: Any, array: Any, offset: Any, stride: Any, first: Any, stop: Any, kind: Any
) -> Any:
    """The reverse of ``load``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, args[5])
        while len(parts) > 1:
            both = range(2 * parts[0].type.count)
            parts = [
                _shuffle(builder, parts[i], both, parts[i + 1]) for i in range(0, len(parts), 2)
            ]
        order = [i * kind.width + lane for lane in _lane_order(kind) for i in range(kind.count)]
        flat, spare = _shuffle(builder, parts[0], order), cgutils.alloca_once(builder, _ALL)

        def whole(address: Any) -> None:
            builder.store(flat, address, align=8)

        def single(*place: Any) -> None:
            whole(spare)
            _copy_entries(builder, spare, False, *place)

        _transfer(context, builder, array, args, whole, single)
        return context.get_dummy_value()

    return types.none(array, *[types.intp] * 4, kind), build


def _spread(builder: Any, value: Any, kind: Any) -> Any:
    if not isinstance(kind, Lanes) or isinstance(value.type.element, ir.VectorType):
        return value
    parts = cgutils.unpack_tuple(builder, value)
    return cgutils.pack_array(builder, [_splat(builder, part, kind.width) for part in parts])


def _lanewise(formula: Any, *kinds: Any) -> Any:
    """The signature and code of ``formula``. A single number is repeated in every lane."""
    kind = next((kind for kind in kinds if isinstance(kind, Lanes)), kinds[0])

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return apply(builder, formula, [_spread(builder, a, kind) for a in args], kind.count, True)

    return kind(*kinds), build


@intrinsic
def product(typing_context: Any, a: Any, b: Any) -> Any:
    """a·b, loose."""
    return _lanewise(words.multiply_loosely, a, b)


@intrinsic
def add_product(typing_context: Any, total: Any, a: Any, b: Any) -> Any:
    """total + a·b, loose."""
    return _lanewise(words.add_product, total, a, b)


@intrinsic
def negative(typing_context: Any, a: Any) -> Any:
    """-a."""
    return _lanewise(words.negate, a)


@intrinsic
def tighten(typing_context: Any, total: Any) -> Any:
    """Stop the lower words of a long sum from growing. Due once in ``width`` terms."""
    return _lanewise(words.sweep, total)


@intrinsic
def settle(typing_context: Any, total: Any) -> Any:
    """A loose sum as a proper number."""
    return _lanewise(words.normalise, total)


@intrinsic
def _across(typing_context: Any, kind: Any) -> Any:
    """The sum of the lanes, loose."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, size = unpack(builder, args[0]), kind.width
        while size := size // 2:
            halves = range(size), range(size, 2 * size)
            a, b = ([Word(builder, _shuffle(builder, w.value, h)) for w in total] for h in halves)
            total = words.add_loosely(a, b)
        first = cgutils.int32_t(0)
        return pack(
            builder, [Word(builder, builder.extract_element(w.value, first)) for w in total]
        )

    return kind.number(kind), build


def dot(n: int, x: Array, i: int, x_step: int, y: Array, j: int, y_step: int) -> Scalar:
    full, total, done = width(x), like(x, 0), 0
    if x_step == 1 and y_step == 1 and n >= full:
        sums = product(load(x, i, 1, 0, full), load(y, j, 1, 0, full))
        done = n - n % full
        for p in range(full, done, full):
            sums = add_product(sums, load(x, i + p, 1, 0, full), load(y, j + p, 1, 0, full))
            sums = tighten(sums)
        total = _across(sums)
    for p in range(done, n):
        total = add_product(total, x[i + p * x_step], y[j + p * y_step])
        if p % full == full - 1:
            total = tighten(total)
    return settle(total)


def axpy(n: int, alpha: Scalar, x: Array, i: int, y: Array, j: int) -> None:
    for p in range(0, n, width(x)):
        stop = min(width(x), n - p)
        total = add_product(load(y, j + p, 1, 0, stop), load(x, i + p, 1, 0, stop), alpha)
        store(y, j + p, 1, 0, stop, settle(total))


def rotate(n: int, c: Scalar, s: Scalar, x: Array, i: int, j: int) -> None:
    for p in range(0, n, width(x)):
        stop = min(width(x), n - p)
        u, v = load(x, i + p, 1, 0, stop), load(x, j + p, 1, 0, stop)
        store(x, i + p, 1, 0, stop, settle(add_product(product(u, c), v, s)))
        store(x, j + p, 1, 0, stop, settle(add_product(product(v, c), u, -s)))


dot, axpy, rotate = routine(dot, __name__), routine(axpy, __name__), routine(rotate, __name__)
