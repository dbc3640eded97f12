"""Arithmetic on unevaluated sums of float64 words, for any number of words.

The functions here run while a kernel is compiled: a ``Word`` emits one LLVM instruction for each
operation. A word is one float64 or a SIMD vector of them, so one formula serves both. A number is
a list of words, each at most half an ulp of the one before. A term is on level i if it is about
2^(-53i) times the operands; sums are exact on every level but the last.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

CANCELLED = 1 / 16
"""A sum this much smaller than its terms is formed exactly before it is rounded."""
MOST_SWEEPS = 32


class Word:
    """An LLVM value with operators. No operation is ever fused or reordered behind our back."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _new(self, value: Any) -> Word:
        return Word(self.builder, value)

    def __add__(self, other: Word) -> Word:
        return self._new(self.builder.fadd(self.value, other.value))

    def __sub__(self, other: Word) -> Word:
        return self._new(self.builder.fsub(self.value, other.value))

    def __mul__(self, other: Word) -> Word:
        return self._new(self.builder.fmul(self.value, other.value))

    def __truediv__(self, other: Word) -> Word:
        return self._new(self.builder.fdiv(self.value, other.value))

    def __neg__(self) -> Word:
        return self._new(self.builder.fneg(self.value))

    def __abs__(self) -> Word:
        return self.call("fabs")

    def call(self, name: str, *others: Word) -> Word:
        """An LLVM intrinsic of this word and ``others``."""
        kind, args = self.value.type, [word.value for word in (self, *others)]
        suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
        shape = ir.FunctionType(kind, [kind] * len(args))
        callee = cgutils.get_or_insert_function(self.builder.module, shape, f"llvm.{name}.{suffix}")
        return self._new(self.builder.call(callee, args))

    def constant(self, value: float) -> Word:
        """``value`` in every lane."""
        kind = self.value.type
        return self._new(kind([value] * kind.count if isinstance(kind, ir.VectorType) else value))

    def test(self, relation: str, other: Word) -> Any:
        """The LLVM truth value of a comparison, false for NaN."""
        return self.builder.fcmp_ordered(relation, self.value, other.value)

    def is_finite(self) -> Any:
        """The LLVM truth value of |word| < ∞."""
        return abs(self).test("<", self.constant(math.inf))


Number = list[Word]


def select(condition: Any, a: Number, b: Number) -> Number:
    """``a`` where ``condition`` holds, else ``b``."""
    builder = a[0].builder
    pairs = zip(a, b, strict=True)
    return [Word(builder, builder.select(condition, x.value, y.value)) for x, y in pairs]


def padded(a: Number, size: int) -> Number:
    """``a`` with zeros appended up to ``size`` words."""
    return a + [a[0].constant(0.0)] * (size - len(a))


def negate(a: Number) -> Number:
    """-a."""
    return [-word for word in a]


def _two_sum(a: Word, b: Word) -> tuple[Word, Word]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _ordered_two_sum(a: Word, b: Word) -> tuple[Word, Word]:
    total = a + b
    return total, b - (total - a)


def _two_product(a: Word, b: Word) -> tuple[Word, Word]:
    product = a * b
    return product, a.call("fma", b, -product)


def _gather(levels: list[Number]) -> Number:
    """One word for each level. The rounding errors of a level move down to the next."""
    result: Number = []
    errors: Number = []
    for level in levels[:-1]:
        (total, *terms), errors = level + errors, []
        for term in terms:
            total, error = _two_sum(total, term)
            errors.append(error)
        result.append(total)
    return [*result, functools.reduce(operator.add, levels[-1] + errors)]


def _product_levels(a: Number, b: Number, size: int) -> list[Number]:
    levels: list[Number] = [[] for _ in range(size)]
    last = []
    for i, x in enumerate(a):
        for j, y in enumerate(b[: max(size - i, 0)]):
            if i + j == size - 1:
                last.append((x, y))
            else:
                product, error = _two_product(x, y)
                levels[i + j].append(product)
                levels[i + j + 1].append(error)
    for x, y in last:
        levels[-1].append(x.call("fma", y, levels[-1].pop()) if levels[-1] else x * y)
    return levels


def sweep(a: Number) -> Number:
    """The same sum, with each word moved as far as it goes into the one before."""
    a = list(a)
    for i in range(len(a) - 1):
        a[i], a[i + 1] = _two_sum(a[i], a[i + 1])
    return a


def normalise(a: Number) -> Number:
    """The same sum with no two words overlapping. One sweep is nearly always enough."""
    if len(a) == 2:
        return sweep(a)
    builder = a[0].builder
    slots = [cgutils.alloca_once_value(builder, word.value) for word in a]
    with cgutils.for_range(builder, cgutils.int32_t(MOST_SWEEPS)) as loop:
        a = sweep([Word(builder, builder.load(slot)) for slot in slots])
        for word, slot in zip(a, slots, strict=True):
            builder.store(word.value, slot)
        overlaps = [(a[i] + a[i + 1]).test("!=", a[i]) for i in range(len(a) - 2)]
        overlap = functools.reduce(builder.or_, overlaps)
        if isinstance(overlap.type, ir.VectorType):
            overlap = builder.bitcast(overlap, ir.IntType(overlap.type.count))
        with cgutils.if_likely(builder, cgutils.is_null(builder, overlap)):
            loop.do_break()
    return [Word(builder, builder.load(slot)) for slot in slots]


def _finish(a: Number, plain: Word) -> Number:
    """Normalise graded words. Where infinities have made them NaN, float64's result stands."""
    a = list(_ordered_two_sum(*a)) if len(a) == 2 else normalise(a)
    return select(a[0].is_finite(), a, padded([plain], len(a)))


def _unless(condition: Any, usual: Number, rare: Callable[[], Number]) -> Number:
    builder = usual[0].builder
    slots = [cgutils.alloca_once_value(builder, word.value) for word in usual]
    with cgutils.if_unlikely(builder, condition):
        for word, slot in zip(rare(), slots, strict=True):
            builder.store(word.value, slot)
    return [Word(builder, builder.load(slot)) for slot in slots]


def add_loosely(a: Number, b: Number) -> Number:
    """a + b, not normalised, with an error relative to |a| + |b|."""
    return _gather([a[i : i + 1] + b[i : i + 1] for i in range(max(len(a), len(b)))])


def multiply_loosely(a: Number, b: Number) -> Number:
    """a·b, not normalised."""
    return _gather(_product_levels(a, b, max(len(a), len(b))))


def add_product(total: Number, a: Number, b: Number) -> Number:
    """total + a·b, not normalised, with an error relative to |total| + |a·b|."""
    if len(total) == len(a) == len(b) == 2:
        # One fused step yields the errors of both the product and its share of the sum.
        high = total[0] + a[0] * b[0]
        part = high - total[0]
        errors = a[0].call("fma", b[1], total[0] - (high - part))
        errors += a[1].call("fma", b[0], a[0].call("fma", b[0], -part))
        return [high, total[1] + errors]
    levels = _product_levels(a, b, len(total))
    return _gather([[*level, word] for level, word in zip(levels, total, strict=True)])


def add(a: Number, b: Number) -> Number:
    """a + b, with an error relative to the result however much cancels."""
    size, plain = max(len(a), len(b)), a[0] + b[0]
    if len(a) == len(b) == 2:
        (high, carry), (low, rest) = _two_sum(a[0], b[0]), _two_sum(a[1], b[1])
        high, carry = _ordered_two_sum(high, carry + low)
        return _finish([high, carry + rest], plain)
    total = add_loosely(a, b)
    if size > 2:
        terms = [word for i in range(size) for word in a[i : i + 1] + b[i : i + 1]]
        cancelled = abs(plain).test("<", abs(a[0]) * plain.constant(CANCELLED))
        total = _unless(cancelled, total, lambda: normalise(terms)[:size])
    return _finish(total, plain)


def subtract(a: Number, b: Number) -> Number:
    """a - b."""
    return add(a, negate(b))


def multiply(a: Number, b: Number) -> Number:
    """a·b."""
    return _finish(multiply_loosely(a, b), a[0] * b[0])


def _remainder(rest: Number, digit: Word, divisor: Number) -> Number:
    """rest - digit·divisor, one word shorter: the leading words cancel exactly."""
    top, *levels = _product_levels([-digit], divisor, len(rest))
    levels[0].insert(0, rest[0] + top[0])
    rest = _gather([[*level, word] for level, word in zip(levels, rest[1:], strict=True)])
    return sweep(rest)


def divide(a: Number, b: Number) -> Number:
    """a/b, by long division with words as digits."""
    rest = padded(a, max(len(a), len(b)))
    digits = [rest[0] / b[0]]
    while len(rest) > 1:
        rest = _remainder(rest, digits[-1], b)
        digits.append(rest[0] / b[0])
    return _finish(digits, digits[0])


def square_root(a: Number) -> Number:
    """√a, digit by digit: a new digit d takes d·(2·root + d) from the remainder."""
    digits = [a[0].call("sqrt")]
    while len(a) > 1:
        a = _remainder(a, digits[-1], [digit + digit for digit in digits[:-1]] + digits[-1:])
        digits.append(a[0] / (digits[0] + digits[0]))
    return _finish(digits, digits[0])


def absolute(a: Number) -> Number:
    """|a|."""
    return [abs(a[0]), *select(a[0].test("<", a[0].constant(0.0)), negate(a[1:]), a[1:])]


def deciding_words(a: Number, b: Number) -> Number:
    """Two words that compare as a and b do."""
    size, zero = max(len(a), len(b)), a[0].constant(0.0)
    if size == 2:
        return select(a[0].test("==", b[0]), [padded(a, 2)[1], padded(b, 2)[1]], [a[0], b[0]])
    # Beside a rounding tie, longer numbers can be written in two ways.
    close = abs(a[0] - b[0]).test("<", abs(a[0]) * zero.constant(2.0**-50))
    return _unless(close, [a[0], b[0]], lambda: [subtract(a, b)[0], zero])
