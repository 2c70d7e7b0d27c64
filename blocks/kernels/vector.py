"""Vectors of 16 floats for kernels, as LLVM vector types: each processor uses what it has.

`+`, `-`, `*` and `/` work on two vectors. Arrays are contiguous, are indexed in whole vectors, and
are checked only under NUMBA_BOUNDSCHECK=1. Each function below is given LLVM's builder and emits
one operation.
"""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .intrinsics import (
    ARRAY,
    FLOAT,
    INDEX,
    Emit,
    VectorType,
    broadcast,
    call,
    operation,
    places,
    shuffle,
)
from .lanes import LANES

Vector: TypeAlias = Any

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
VECTOR = VectorType("Vector", _FLOATS)


def _arithmetic(instruction: str) -> Emit:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


_add, _sub, _mul, _div = map(_arithmetic, ["fadd", "fsub", "fmul", "fdiv"])
for _emit, _names in [
    (_add, [operator.add, operator.iadd]),
    (_sub, [operator.sub]),
    (_mul, [operator.mul]),
    (_div, [operator.truediv]),
]:
    for _name in _names:
        operation(VECTOR, VECTOR, VECTOR, name=_name)(_emit)


@operation(VECTOR, ARRAY, INDEX)
def load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(array.address(index, _FLOATS), align=4)


@operation(types.none, ARRAY, INDEX, VECTOR)
def store(builder: Any, array: Any, index: Any, vector: Any) -> None:
    builder.store(vector, array.address(index, _FLOATS), align=4)


@operation(types.none, ARRAY, INDEX)
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """Ask for a vector in the second-level cache. It need not exist."""
    address = array.address(index, _FLOATS, checked=False)
    call(builder, "llvm.prefetch", ir.VoidType(), address, *map(ir.IntType(32), (0, 2, 1)))


@operation(VECTOR, FLOAT)
def splat(builder: Any, value: Any) -> Any:
    return broadcast(builder, value)


@operation(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)
def if_greater(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@operation(VECTOR, VECTOR, VECTOR)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """Where `a` is not a number, `b`."""
    return if_greater(builder, a, b, a, b)


@operation(VECTOR, VECTOR, VECTOR)
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """Where `a` is not a number, `b`."""
    return if_greater(builder, b, a, a, b)


@operation(VECTOR, VECTOR, INDEX)
def flip(builder: Any, a: Any, bits: Any) -> Any:
    """-a in lane i if bit i is set."""
    flags = builder.bitcast(
        builder.trunc(bits, ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES)
    )
    return builder.select(flags, builder.fneg(a), a)


@operation(FLOAT, VECTOR)
def largest(builder: Any, vector: Any) -> Any:
    return call(builder, f"llvm.vector.reduce.fmax.v{LANES}f32", ir.FloatType(), vector)


@operation(VECTOR, VECTOR)
def sqrt(builder: Any, x: Any) -> Any:
    return call(builder, f"llvm.sqrt.v{LANES}f32", _FLOATS, x)


@operation(FLOAT, VECTOR)
def total(builder: Any, vector: Any) -> Any:
    name = f"llvm.vector.reduce.fadd.v{LANES}f32"
    return call(builder, name, ir.FloatType(), ir.FloatType()(-0.0), vector, fastmath=["reassoc"])


@operation(types.complex64, VECTOR)
def complex_total(builder: Any, vector: Any) -> Any:
    """The sum of 8 complex numbers, whose real and imaginary parts alternate."""
    for count in 8, 4, 2:
        halves = (shuffle(builder, vector, list(range(at, at + count))) for at in (0, count))
        vector = builder.fadd(*halves)
    parts = [builder.extract_element(vector, ir.IntType(32)(lane)) for lane in (0, 1)]
    return cgutils.pack_struct(builder, parts)


@operation(VECTOR, FLOAT, FLOAT)
def complex_splat(builder: Any, real: Any, imaginary: Any) -> Any:
    return shuffle(builder, splat(builder, real), [0, LANES] * 8, splat(builder, imaginary))


@operation(VECTOR, VECTOR)
def exp2(builder: Any, x: Any) -> Any:
    """2^x for x <= 0, to one part in 10^4; never under 2^-40, which keeps denormals out."""
    x = maximum(builder, x, _FLOATS(-40.0))
    rounded = builder.fadd(x, _FLOATS(1.5 * 2**23))  # its low bits now hold the nearest integer
    fraction = builder.fsub(x, builder.fsub(rounded, _FLOATS(1.5 * 2**23)))
    power = _FLOATS(0.05500893)
    for coefficient in (0.24221096, 0.69328293, 1.0):
        power = _add(builder, _mul(builder, power, fraction), _FLOATS(coefficient))
    exponent = builder.shl(builder.bitcast(rounded, _INTS), _INTS(23))
    return builder.bitcast(builder.add(builder.bitcast(power, _INTS), exponent), _FLOATS)


@operation(VECTOR, VECTOR)
def rough_exp2(builder: Any, x: Any) -> Any:
    """`exp2` in a third of the instructions: exact at integers, and a straight line between."""
    bits = _add(builder, _mul(builder, x, _FLOATS(2.0**23)), _FLOATS(127.0 * 2**23))
    bits = maximum(builder, bits, _FLOATS((127.0 - 40) * 2**23))
    return builder.bitcast(builder.fptosi(bits, _INTS), _FLOATS)


@operation(VECTOR, VECTOR)
def log2(builder: Any, x: Any) -> Any:
    """For x > 0, to within 0.0011."""
    bits = builder.bitcast(x, _INTS)
    exponent = builder.sitofp(builder.sub(builder.lshr(bits, _INTS(23)), _INTS(127)), _FLOATS)
    mantissa = builder.or_(builder.and_(bits, _INTS(2**23 - 1)), _INTS(127 << 23))
    fraction = builder.fsub(builder.bitcast(mantissa, _FLOATS), _FLOATS(1.0))
    slope = _FLOATS(0.15638)
    for coefficient in (-0.57725, 1.42087):
        slope = _add(builder, _mul(builder, slope, fraction), _FLOATS(coefficient))
    return _add(builder, _mul(builder, slope, fraction), exponent)


def _hadamard_of_lanes(builder: Any, vector: Any) -> Any:
    for bit in (1, 2, 4, 8):
        signs = _FLOATS([-1.0 if lane & bit else 1.0 for lane in range(LANES)])
        partner = shuffle(builder, vector, [lane ^ bit for lane in range(LANES)])
        vector = _add(builder, _mul(builder, vector, signs), partner)
    return vector


def _butterfly(radix: int, lanes: bool = False) -> Emit:
    """The Hadamard transform, in place, of `radix` vectors `stride` apart, and their `lanes`."""

    def emit(builder: Any, array: Any, first: Any, stride: Any) -> None:
        where = places(builder, first, stride, radix)
        v = [load(builder, array, index) for index in where]
        for bit in (1 << stage for stage in range(radix.bit_length() - 1)):
            for k in (k for k in range(radix) if not k & bit):
                # a - b as (a + b) - 2 b: it needs no spare register, and uses the multipliers.
                v[k] = builder.fadd(v[k], v[k + bit])
                v[k + bit] = _add(builder, _mul(builder, v[k + bit], _FLOATS(-2.0)), v[k])
        for index, vector in zip(where, v, strict=True):
            store(builder, array, index, _hadamard_of_lanes(builder, vector) if lanes else vector)

    return operation(types.none, ARRAY, INDEX, INDEX)(emit)


butterfly2, butterfly4, butterfly8 = map(_butterfly, (2, 4, 8))  # 8 fill the registers of AVX2
butterfly1_lanes, butterfly4_lanes = _butterfly(1, lanes=True), _butterfly(4, lanes=True)
