"""Vectors of 16 floats for kernels, as LLVM vector types: each processor uses what it has.

`+`, `-`, `*` and `/` work on two vectors. Arrays are contiguous, are indexed in whole vectors, and
are not checked. Each function below is given LLVM's builder and emits one operation.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from sparclink.blocks.core.arrays import LANES

Vector: TypeAlias = Any
Emit: TypeAlias = Callable[..., Any]

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
VECTOR, ARRAY, INDEX, FLOAT = _VectorType("Vector"), types.Array, types.intp, types.float32


def _operation(returns: Any, *takes: Any, name: Any = None) -> Callable[[Emit], Emit]:
    """Let kernels call `emit(builder, *values)`, without the builder, or spell it as `name`."""

    def define(emit: Emit) -> Emit:
        class Signature(AbstractTemplate):  # type: ignore[misc]
            key = name or emit

            def generic(self, given: Any, keywords: Any) -> Any:
                pairs = list(zip(takes, given, strict=True))
                if all(kind == VECTOR for take, kind in pairs if take is VECTOR):
                    return returns(*(kind if take is ARRAY else take for take, kind in pairs))
                return None

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data if take is ARRAY else value
                for take, kind, value in zip(takes, signature.args, values, strict=True)
            ]
            return emit(builder, *plain) or context.get_dummy_value()

        infer_global(Signature.key, types.Function(Signature))
        lower_builtin(Signature.key, *takes)(lower)
        return emit

    return define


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
        _operation(VECTOR, VECTOR, VECTOR, name=_name)(_emit)


def _address(builder: Any, array: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(array, _FLOATS.as_pointer()), [index])


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _INTS(lanes))


@_operation(VECTOR, ARRAY, INDEX)
def load(builder: Any, array: Any, index: Any) -> Any:
    return builder.load(_address(builder, array, index), align=4)


@_operation(types.none, ARRAY, INDEX, VECTOR)
def store(builder: Any, array: Any, index: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, array, index), align=4)


@_operation(types.none, ARRAY, INDEX)
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """Ask for a vector in the second-level cache. It need not exist."""
    address, options = _address(builder, array, index), [ir.IntType(32)(n) for n in (0, 2, 1)]
    kind = ir.FunctionType(ir.VoidType(), [address.type, *(option.type for option in options)])
    builder.call(get_or_insert_function(builder.module, kind, "llvm.prefetch"), [address, *options])


@_operation(VECTOR, FLOAT)
def splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
    return _shuffle(builder, first, [0] * LANES)


@_operation(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR)
def if_greater(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@_operation(VECTOR, VECTOR, VECTOR)
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """Where `a` is not a number, `b`."""
    return if_greater(builder, a, b, a, b)


@_operation(FLOAT, VECTOR)
def total(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), _FLOATS])
    add_up = get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f32")
    return builder.call(add_up, [ir.FloatType()(-0.0), vector], fastmath=["reassoc"])


@_operation(VECTOR, VECTOR)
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


@_operation(VECTOR, VECTOR)
def rough_exp2(builder: Any, x: Any) -> Any:
    """`exp2` in a third of the instructions: exact at integers, and a straight line between."""
    bits = _add(builder, _mul(builder, x, _FLOATS(2.0**23)), _FLOATS(127.0 * 2**23))
    bits = maximum(builder, bits, _FLOATS((127.0 - 40) * 2**23))
    return builder.bitcast(builder.fptosi(bits, _INTS), _FLOATS)


def _hadamard_of_lanes(builder: Any, vector: Any) -> Any:
    for bit in (1, 2, 4, 8):
        signs = _FLOATS([-1.0 if lane & bit else 1.0 for lane in range(LANES)])
        partner = _shuffle(builder, vector, [lane ^ bit for lane in range(LANES)])
        vector = _add(builder, _mul(builder, vector, signs), partner)
    return vector


def _butterfly(radix: int, lanes: bool = False) -> Emit:
    """The Hadamard transform, in place, of `radix` vectors `stride` apart, and their `lanes`."""

    def emit(builder: Any, array: Any, first: Any, stride: Any) -> None:
        where = [builder.add(first, builder.mul(stride, stride.type(k))) for k in range(radix)]
        v = [load(builder, array, index) for index in where]
        for bit in (1 << stage for stage in range(radix.bit_length() - 1)):
            for k in (k for k in range(radix) if not k & bit):
                # a - b as (a + b) - 2 b: it needs no spare register, and uses the multipliers.
                v[k] = builder.fadd(v[k], v[k + bit])
                v[k + bit] = _add(builder, _mul(builder, v[k + bit], _FLOATS(-2.0)), v[k])
        for index, vector in zip(where, v, strict=True):
            store(builder, array, index, _hadamard_of_lanes(builder, vector) if lanes else vector)

    return _operation(types.none, ARRAY, INDEX, INDEX)(emit)


butterfly2, butterfly4, butterfly8 = map(_butterfly, (2, 4, 8))  # 8 fill the registers of AVX2
butterfly1_lanes, butterfly4_lanes = _butterfly(1, lanes=True), _butterfly(4, lanes=True)
