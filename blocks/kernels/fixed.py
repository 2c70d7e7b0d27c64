"""Vectors of 16 fixed-point numbers of 16 bits, beside the floats of `vector`.

`+`, `-` and `*` wrap around; `^`, `min`, `max` and `abs` work too. Every processor gives the same
result, whichever instructions it has.
"""

import operator
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from . import vector
from .intrinsics import (
    ARRAY,
    FLOAT,
    INDEX,
    Emit,
    VectorType,
    broadcast,
    call,
    has_feature,
    operation,
    places,
    shuffle,
)
from .lanes import LANES
from .vector import VECTOR

Fixed: TypeAlias = Any

UNITY = 2**15
"""What a factor of `scale` is divided by."""

_SHORT = ir.IntType(16)
_SHORTS = ir.VectorType(_SHORT, LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_BYTES = ir.VectorType(ir.IntType(8), 2 * LANES)
FIXED = VectorType("Fixed", _SHORTS)
SUMS = VectorType("Sums", ir.VectorType(ir.FloatType(), LANES // 2))


def _instruction(name: str) -> Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b)


def _intrinsic(name: str) -> Emit:
    return lambda builder, a, b: call(builder, f"llvm.{name}.v{LANES}i16", _SHORTS, a, b)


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
    return call(builder, f"llvm.abs.v{LANES}i16", _SHORTS, a, ir.IntType(1)(0))


@operation(FIXED, ARRAY, INDEX)
def load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(array.address(index, _SHORTS), align=2)


@operation(types.none, ARRAY, INDEX, FIXED)
def store(builder: Any, array: Any, index: Any, values: Any) -> None:
    builder.store(values, array.address(index, _SHORTS), align=2)


@operation(FIXED, INDEX)
def splat(builder: Any, value: Any) -> Any:
    return broadcast(builder, builder.trunc(value, _SHORT))


@operation(FIXED, FIXED, INDEX)
def clip(builder: Any, a: Any, bound: Any) -> Any:
    """Held within +-`bound`."""
    below = _intrinsic("smin")(builder, a, splat(builder, bound))
    return _intrinsic("smax")(builder, below, splat(builder, builder.neg(bound)))


@operation(FIXED, FIXED, FIXED)
def scale(builder: Any, a: Any, factor: Any) -> Any:
    """a x factor / UNITY, rounded."""
    if has_feature("avx2"):
        return call(builder, "llvm.x86.avx2.pmul.hr.sw", _SHORTS, a, factor)
    product = builder.mul(builder.sext(a, _INTS), builder.sext(factor, _INTS))
    return builder.trunc(builder.ashr(builder.add(product, _INTS(UNITY // 2)), _INTS(15)), _SHORTS)


@operation(FIXED, FIXED, FIXED, FIXED, FIXED)
def if_equal(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.icmp_signed("==", a, b), then, otherwise)


@operation(FIXED, FIXED, FIXED)
def flip(builder: Any, a: Any, by: Any) -> Any:
    """-a where `by` is negative."""
    if has_feature("avx2"):
        return call(builder, "llvm.x86.avx2.psign.w", _SHORTS, a, builder.or_(by, _SHORTS(1)))
    return builder.select(builder.icmp_signed("<", by, _SHORTS(0)), builder.sub(_SHORTS(0), a), a)


@operation(FIXED, INDEX)
def signs_of(builder: Any, bits: Any) -> Any:
    """-1 in lane i if bit i is set, and else 0."""
    return builder.sext(builder.bitcast(builder.trunc(bits, _SHORT), _BITS), _SHORTS)


@operation(INDEX, FIXED)
def sign_bits(builder: Any, a: Any) -> Any:
    """Bit i is set if lane i is negative."""
    negative = builder.bitcast(builder.icmp_signed("<", a, _SHORTS(0)), _SHORT)
    return builder.zext(negative, ir.IntType(64))


def permutation(order: NDArray[Any]) -> NDArray[np.int16]:
    """What `permute` needs to give lane i the lane `order[..., i]`, on this processor."""
    if _permutes_words() or not has_feature("avx2"):
        return order.astype(np.int16)
    crosses = (order ^ np.arange(LANES)) >= 8  # it shuffles bytes, and only within each half
    return np.asarray(order % 8 * 0x202 + 0x100 + 0x8080 * crosses).astype(np.int16)


def _permutes_words() -> bool:
    return has_feature("avx512bw") and has_feature("avx512vl")


@operation(FIXED, FIXED, FIXED)
def permute(builder: Any, a: Any, order: Any) -> Any:
    """The lanes of `a`, in an order from `permutation`."""
    if _permutes_words():
        return call(builder, "llvm.x86.avx512.permvar.hi.256", _SHORTS, a, order)
    if has_feature("avx2"):  # a byte whose place has its top bit set becomes 0
        swapped = shuffle(builder, a, [lane ^ 8 for lane in range(LANES)])
        halves = (a, order), (swapped, builder.xor(order, _SHORTS(0x8080)))
        near, far = (
            call(builder, "llvm.x86.avx2.pshuf.b", _BYTES, *_as_bytes(builder, *half))
            for half in halves
        )
        return builder.bitcast(builder.or_(near, far), _SHORTS)
    out = _SHORTS(ir.Undefined)
    for lane in map(ir.IntType(32), range(LANES)):
        value = builder.extract_element(a, builder.extract_element(order, lane))
        out = builder.insert_element(out, value, lane)
    return out


def _as_bytes(builder: Any, *values: Any) -> list[Any]:
    return [builder.bitcast(value, _BYTES) for value in values]


@operation(VECTOR, FIXED)
def to_floats(builder: Any, a: Any) -> Any:
    return builder.sitofp(a, VECTOR.llvm)


@operation(FIXED, VECTOR)
def to_fixed(builder: Any, x: Any) -> Any:
    """Rounded, and held within +-32767. What is not a number becomes -32767."""
    floats = VECTOR.llvm
    limit = UNITY - 1.0
    x = vector.maximum(builder, x, floats(-limit))
    x = vector.if_greater(builder, floats(limit), x, x, floats(limit))
    return _rounded(builder, x)


def _rounded(builder: Any, x: Any) -> Any:
    if has_feature("avx2") and not has_feature("avx512f"):  # which has no truncation of its own
        ints = ir.VectorType(ir.IntType(32), 8)
        halves = [shuffle(builder, x, list(range(first, first + 8))) for first in (0, 8)]
        low, high = (call(builder, "llvm.x86.avx.cvt.ps2dq.256", ints, half) for half in halves)
        packed = call(builder, "llvm.x86.avx2.packssdw", _SHORTS, low, high)
        return shuffle(builder, packed, [first + k for first in (0, 8, 4, 12) for k in range(4)])
    shifted = builder.fadd(x, VECTOR.llvm(1.5 * 2**23))  # its low bits hold the nearest integer
    return builder.trunc(builder.bitcast(shifted, _INTS), _SHORTS)


@operation(VECTOR, ARRAY, INDEX)
def load_floats(builder: Any, array: Any, index: Any) -> Any:
    """From an array of floats or of 16-bit values."""
    if array.dtype == types.float32:
        return vector.load(builder, array, index)
    return to_floats(builder, load(builder, array, index))


@operation(types.none, ARRAY, INDEX, VECTOR)
def store_floats(builder: Any, array: Any, index: Any, x: Any) -> None:
    """Into an array of floats, or rounded into one of 16-bit values, which they must fit."""
    if array.dtype == types.float32:
        vector.store(builder, array, index, x)
    else:
        store(builder, array, index, _rounded(builder, x))


@operation(SUMS)
def no_squares(builder: Any) -> Any:
    return SUMS.llvm(0.0)


@operation(SUMS, SUMS, FIXED)
def add_squares(builder: Any, sums: Any, a: Any) -> Any:
    squares = builder.mul(builder.sext(a, _INTS), builder.sext(a, _INTS))
    even, odd = (shuffle(builder, squares, list(range(first, LANES, 2))) for first in (0, 1))
    return builder.fadd(sums, builder.sitofp(builder.add(even, odd), SUMS.llvm))


@operation(FLOAT, SUMS)
def sum_of_squares(builder: Any, sums: Any) -> Any:
    return vector.total(builder, sums)


def _lane_stage(builder: Any, a: Any, bit: int) -> Any:
    signs = _SHORTS([-1 if lane & bit else 1 for lane in range(LANES)])
    partner = shuffle(builder, a, [lane ^ bit for lane in range(LANES)])
    return builder.add(builder.mul(a, signs), partner)


def _interleave(builder: Any, a: Any, b: Any) -> list[Any]:
    """A perfect shuffle of each half of two vectors. Four of them restore the order."""
    pairs = [half + lane + other for half in (0, 8) for lane in range(4) for other in (0, LANES)]
    return [shuffle(builder, a, [lane + high for lane in pairs], b) for high in (0, 4)]


def _hadamard_of_lanes(builder: Any, v: list[Any]) -> list[Any]:
    """Of each vector. Those of a pair trade lanes, so that a stage needs no product."""
    if len(v) == 1:
        return [reduce(partial(_lane_stage, builder), (1, 2, 4, 8), v[0])]
    pairs = [_interleave(builder, a, b) for a, b in zip(v[::2], v[1::2], strict=True)]
    for _ in range(3):
        pairs = [_interleave(builder, builder.add(a, b), builder.sub(a, b)) for a, b in pairs]
    return [_lane_stage(builder, a, 8) for pair in pairs for a in pair]


def _butterfly(radix: int, lanes: bool = False) -> Emit:
    """`vector`'s butterfly, of the values times `factor`, so that the sums stay in range."""

    def emit(builder: Any, array: Any, first: Any, stride: Any, factor: Any) -> None:
        where = places(builder, first, stride, radix)
        v = [scale(builder, load(builder, array, index), factor) for index in where]
        for bit in (1 << stage for stage in range(radix.bit_length() - 1)):
            for k in (k for k in range(radix) if not k & bit):
                v[k], v[k + bit] = builder.add(v[k], v[k + bit]), builder.sub(v[k], v[k + bit])
        for index, values in zip(
            where, _hadamard_of_lanes(builder, v) if lanes else v, strict=True
        ):
            store(builder, array, index, values)

    return operation(types.none, ARRAY, INDEX, INDEX, FIXED)(emit)


butterfly2, butterfly4, butterfly8, butterfly16 = map(_butterfly, (2, 4, 8, 16))
butterfly1_lanes, butterfly8_lanes = _butterfly(1, lanes=True), _butterfly(8, lanes=True)
