"""Vectors of 32 fixed-point numbers of 16 bits, beside the floats of `vector`.

A vector has two *halves* of 16 lanes, which can also be loaded from two places. `+`, `-` and `*`
wrap around; `^`, `min`, `max` and `abs` work too. Every processor gives the same result, whichever
instructions it has.
"""

import operator
from functools import partial
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from . import vector
from .compiler import helper
from .intrinsics import (
    ARRAY,
    INDEX,
    Emit,
    VectorType,
    broadcast,
    call,
    has_feature,
    operation,
    shuffle,
)
from .lanes import LANES, WIDE
from .vector import VECTOR

Fixed: TypeAlias = Any

UNITY = 2**15
"""What a factor of `scale` is divided by."""

_SHORT = ir.IntType(16)
HALF = ir.VectorType(_SHORT, LANES)
WHOLE = ir.VectorType(_SHORT, WIDE)
_BYTES = ir.VectorType(ir.IntType(8), 2 * LANES)
FIXED = VectorType("Fixed", WHOLE)


def _integers(bits: int, like: Any) -> Any:
    return ir.VectorType(ir.IntType(bits), like.type.count)


def _halves(builder: Any, a: Any) -> list[Any]:
    return [shuffle(builder, a, list(range(first, first + LANES))) for first in (0, LANES)]


def _joined(builder: Any, low: Any, high: Any) -> Any:
    return shuffle(builder, low, list(range(WIDE)), high)


def _by_halves(builder: Any, emit: Emit, a: Any, b: Any) -> Any:
    pairs = zip(_halves(builder, a), _halves(builder, b), strict=True)
    return _joined(builder, *(emit(builder, *pair) for pair in pairs))


def has_wide_registers() -> bool:
    """Whether a whole vector fits one register."""
    return has_feature("avx512bw") and has_feature("avx512vl")


def _instruction(name: str) -> Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b)


def _intrinsic(name: str) -> Emit:
    return lambda builder, a, b: call(builder, f"llvm.{name}.v{WIDE}i16", WHOLE, a, b)


def _avx2(name: str) -> Emit:
    return lambda builder, a, b: call(builder, f"llvm.x86.avx2.{name}", a.type, a, b)


_binary = FIXED, FIXED, FIXED
for _name, _emit in {
    operator.add: _instruction("add"),
    operator.iadd: _instruction("add"),
    operator.sub: _instruction("sub"),
    operator.mul: _instruction("mul"),
    operator.xor: _instruction("xor"),
    operator.ixor: _instruction("xor"),
    min: _intrinsic("smin"),
    max: _intrinsic("smax"),
}.items():
    operation(*_binary, name=_name)(_emit)
add_saturated = operation(*_binary)(_intrinsic("sadd.sat"))
subtract_saturated = operation(*_binary)(_intrinsic("ssub.sat"))
excess = operation(*_binary)(_intrinsic("usub.sat"))
"""a - b, or 0 if that is negative, for a and b that are not."""


@operation(FIXED, FIXED, name=abs)
def _absolute(builder: Any, a: Any) -> Any:
    return call(builder, f"llvm.abs.v{WIDE}i16", WHOLE, a, ir.IntType(1)(0))


@operation(FIXED, ARRAY, INDEX)
def load(builder: Any, array: Any, index: Any, kind: Any = WHOLE) -> Any:
    return builder.load(array.address(index, kind), align=2)


@operation(types.none, ARRAY, INDEX, FIXED)
def store(builder: Any, array: Any, index: Any, values: Any) -> None:
    builder.store(values, array.address(index, values.type), align=2)


def _half_at(builder: Any, array: Any, start: Any) -> Any:
    array.address(builder.udiv(start, start.type(LANES)), HALF)  # only to check the bounds
    return _at(builder, array.fields.data, start, HALF)


@operation(FIXED, ARRAY, INDEX, INDEX)
def load_halves(builder: Any, array: Any, low: Any, high: Any) -> Any:
    """From two places, each given as the number of its first value."""
    halves = (builder.load(_half_at(builder, array, start), align=2) for start in (low, high))
    return _joined(builder, *halves)


@operation(types.none, ARRAY, INDEX, INDEX, FIXED)
def store_halves(builder: Any, array: Any, low: Any, high: Any, values: Any) -> None:
    for start, half in zip((low, high), _halves(builder, values), strict=True):
        builder.store(half, _half_at(builder, array, start), align=2)


@operation(types.none, ARRAY, INDEX, INDEX, FIXED)
def add_to_halves(builder: Any, array: Any, low: Any, high: Any, values: Any) -> None:
    """If the two places are one, it gets both halves."""
    for start, half in zip((low, high), _halves(builder, values), strict=True):
        place = _half_at(builder, array, start)
        builder.store(builder.add(builder.load(place, align=2), half), place, align=2)


@operation(FIXED, INDEX)
def splat(builder: Any, value: Any) -> Any:
    return broadcast(builder, builder.trunc(value, _SHORT), WIDE)


@helper
def factor(value: float) -> Fixed:
    """What `scale` needs to multiply by `value`, which is held under 1."""
    return splat(int(min(value * UNITY + 0.5, UNITY - 1)))


@operation(FIXED, FIXED, INDEX)
def clip(builder: Any, a: Any, bound: Any) -> Any:
    """Held within +-`bound`."""
    below = _intrinsic("smin")(builder, a, splat(builder, bound))
    return _intrinsic("smax")(builder, below, splat(builder, builder.neg(bound)))


@operation(FIXED, FIXED, FIXED)
def scale(builder: Any, a: Any, factor: Any) -> Any:
    """a x factor / UNITY, rounded."""
    if a.type == WHOLE and has_wide_registers():
        return call(builder, "llvm.x86.avx512.pmul.hr.sw.512", WHOLE, a, factor)
    if has_feature("avx2"):
        if a.type == WHOLE:
            return _by_halves(builder, scale, a, factor)
        return _avx2("pmul.hr.sw")(builder, a, factor)
    ints = _integers(32, a)
    product = builder.mul(builder.sext(a, ints), builder.sext(factor, ints))
    return builder.trunc(builder.ashr(builder.add(product, ints(UNITY // 2)), ints(15)), a.type)


@operation(FIXED, FIXED, FIXED, FIXED, FIXED)
def if_equal(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.icmp_signed("==", a, b), then, otherwise)


@operation(FIXED, FIXED, FIXED)
def flip(builder: Any, a: Any, by: Any) -> Any:
    """-a where `by` is negative."""
    if has_feature("avx2") and not has_wide_registers():
        return _by_halves(builder, _avx2("psign.w"), a, builder.or_(by, WHOLE(1)))
    return builder.select(builder.icmp_signed("<", by, WHOLE(0)), builder.sub(WHOLE(0), a), a)


@operation(FIXED, INDEX)
def signs_of(builder: Any, bits: Any) -> Any:
    """-1 in lane i if bit i is set, and else 0."""
    flags = builder.bitcast(builder.trunc(bits, ir.IntType(WIDE)), _integers(1, WHOLE(0)))
    return builder.sext(flags, WHOLE)


@operation(INDEX, FIXED)
def sign_bits(builder: Any, a: Any) -> Any:
    """Bit i is set if lane i is negative."""
    negative = builder.bitcast(builder.icmp_signed("<", a, WHOLE(0)), ir.IntType(WIDE))
    return builder.zext(negative, ir.IntType(64))


@operation(FIXED, FIXED, INDEX, INDEX)
def rotate(builder: Any, a: Any, low: Any, high: Any) -> Any:
    """Lane i of each half gets its lane (i + shift) mod 16. The two shifts are from 0 to 16."""
    return _joined(builder, *map(partial(_rotate_half, builder), _halves(builder, a), (low, high)))


def _rotate_half(builder: Any, a: Any, shift: Any) -> Any:
    def window(pattern: list[int], kind: Any = HALF) -> Any:
        """The pattern of 16 values, turned by `shift`."""
        table = cgutils.global_constant(builder, "pattern", WHOLE(pattern * 2))
        table.align = 2 * WIDE
        return builder.load(_at(builder, table, shift, kind), align=2)

    lanes = range(LANES)
    if has_wide_registers():
        return call(builder, "llvm.x86.avx512.permvar.hi.256", HALF, a, window([*lanes]))
    if has_feature("avx2"):  # it shuffles bytes, and only among 8 lanes
        order = window([lane % 8 * 0x202 + 0x100 for lane in lanes])
        near = _avx2("pshuf.b")(builder, builder.bitcast(a, _BYTES), builder.bitcast(order, _BYTES))
        far = shuffle(builder, near, [byte ^ 16 for byte in range(2 * LANES)])
        crosses = window([-(lane >= 8) for lane in lanes], ir.VectorType(ir.IntType(8), 16))
        crosses = shuffle(builder, crosses, [*range(16)] * 2)
        chosen = builder.select(builder.icmp_signed("<", crosses, _BYTES(0)), far, near)
        return builder.bitcast(chosen, HALF)
    twice = cgutils.alloca_once(builder, WHOLE)
    builder.store(_joined(builder, a, a), twice)
    return builder.load(_at(builder, twice, shift, HALF), align=2)


def _at(builder: Any, pointer: Any, start: Any, kind: Any) -> Any:
    """The address of a vector that begins at value number `start`."""
    values = builder.bitcast(pointer, _SHORT.as_pointer())
    return builder.bitcast(builder.gep(values, [start]), kind.as_pointer())


@operation(VECTOR, VECTOR, FIXED)
def add_squares(builder: Any, sums: Any, a: Any) -> Any:
    """`sums`, with the squares of two lanes of `a` added to each of its own."""
    ints = builder.sext(a, _integers(32, a))
    squares = builder.mul(ints, ints)
    even, odd = (shuffle(builder, squares, list(range(first, WIDE, 2))) for first in (0, 1))
    return builder.fadd(sums, builder.sitofp(builder.add(even, odd), VECTOR.llvm))


@operation(VECTOR, VECTOR)
def within_range(builder: Any, x: Any) -> Any:
    """Floats, held within +-32767. What is not a number becomes -32767."""
    limit = UNITY - 1.0
    x = vector.maximum(builder, x, VECTOR.llvm(-limit))
    return vector.minimum(builder, x, VECTOR.llvm(limit))


@operation(VECTOR, ARRAY, INDEX)
def load_floats(builder: Any, array: Any, index: Any) -> Any:
    """A vector of 16 floats, from an array of floats or of 16-bit values."""
    if array.dtype == types.float32:
        return vector.load(builder, array, index)
    return builder.sitofp(load(builder, array, index, HALF), VECTOR.llvm)


@operation(types.none, ARRAY, INDEX, VECTOR)
def store_floats(builder: Any, array: Any, index: Any, x: Any) -> None:
    """Into an array of floats, or rounded into one of 16-bit values, which they must fit."""
    if array.dtype == types.float32:
        vector.store(builder, array, index, x)
    else:
        store(builder, array, index, _rounded(builder, x))


def _rounded(builder: Any, x: Any) -> Any:
    if has_feature("avx2") and not has_feature("avx512f"):  # which has no truncation of its own
        ints = ir.VectorType(ir.IntType(32), 8)
        halves = [shuffle(builder, x, list(range(first, first + 8))) for first in (0, 8)]
        low, high = (call(builder, "llvm.x86.avx.cvt.ps2dq.256", ints, half) for half in halves)
        packed = call(builder, "llvm.x86.avx2.packssdw", HALF, low, high)
        return shuffle(builder, packed, [first + k for first in (0, 8, 4, 12) for k in range(4)])
    shifted = builder.fadd(x, VECTOR.llvm(1.5 * 2**23))  # its low bits hold the nearest integer
    return builder.trunc(builder.bitcast(shifted, _integers(32, x)), HALF)
