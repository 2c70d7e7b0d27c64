"""The fast Hadamard transform of 16 x 2^k values of 16 bits, in place.

Each pass keeps the values' power, so the transform is orthogonal and its sums stay in range. A
butterfly holds its values in registers, so it works on whole vectors only where those fit one.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from . import fixed
from .compiler import helper
from .fixed import HALF, UNITY, WHOLE
from .intrinsics import ARRAY, INDEX, Emit, operation, places, shuffle

RUN = 128  # values, which the first pass transforms whole
CACHED = 8192  # values: 16 KiB, whose stages are finished before the next such run is touched


def _register() -> Any:
    return WHOLE if fixed.has_wide_registers() else HALF


@operation(INDEX)
def _register_lanes(builder: Any) -> Any:
    return ir.IntType(64)(_register().count)


def _across(builder: Any, array: Any, where: list[Any], kind: Any, count: int) -> list[Any]:
    """The stages between these vectors, scaled for a transform of `count` values."""
    norm = kind(round(UNITY / math.sqrt(count)))
    v = [fixed.scale(builder, fixed.load(builder, array, index, kind), norm) for index in where]
    for bit in (1 << stage for stage in range(len(v).bit_length() - 1)):
        for k in (k for k in range(len(v)) if not k & bit):
            v[k], v[k + bit] = builder.add(v[k], v[k + bit]), builder.sub(v[k], v[k + bit])
    return v


def _lane_stage(builder: Any, a: Any, bit: int) -> Any:
    lanes = range(a.type.count)
    signs = a.type([-1 if lane & bit else 1 for lane in lanes])
    return builder.add(builder.mul(a, signs), shuffle(builder, a, [lane ^ bit for lane in lanes]))


def _interleave(builder: Any, a: Any, b: Any) -> list[Any]:
    """A perfect shuffle of each 8 lanes of two vectors. Four of them restore the order."""
    count = a.type.count
    lanes = [at + k + other for at in range(0, count, 8) for k in range(4) for other in (0, count)]
    return [shuffle(builder, a, [lane + high for lane in lanes], b) for high in (0, 4)]


def _within(builder: Any, v: list[Any]) -> list[Any]:
    """The stages within each vector. Those of a pair trade lanes, so that three need no product."""
    bits = [1 << stage for stage in range(v[0].type.count.bit_length() - 1)]
    if len(v) > 1:
        pairs = [_interleave(builder, a, b) for a, b in zip(v[::2], v[1::2], strict=True)]
        for _ in range(3):
            pairs = [_interleave(builder, builder.add(a, b), builder.sub(a, b)) for a, b in pairs]
        v = [a for pair in pairs for a in pair]
        bits = bits[3:]
    for bit in bits:
        v = [_lane_stage(builder, a, bit) for a in v]
    return v


def _whole_transform(count: int) -> Emit:
    """Of the run number `index` of `count` values."""

    def emit(builder: Any, array: Any, index: Any) -> None:
        kind = _register() if count == RUN else HALF
        vectors = count // kind.count
        where = places(builder, builder.mul(index, index.type(vectors)), index.type(1), vectors)
        v = _within(builder, _across(builder, array, where, kind, count))
        for place, values in zip(where, v, strict=True):
            fixed.store(builder, array, place, values)

    return operation(types.none, ARRAY, INDEX)(emit)


def _butterfly(radix: int) -> Emit:
    """Between `radix` registers of values, `stride` apart."""

    def emit(builder: Any, array: Any, first: Any, stride: Any) -> None:
        where = places(builder, first, stride, radix)
        v = _across(builder, array, where, _register(), radix)
        for place, values in zip(where, v, strict=True):
            fixed.store(builder, array, place, values)

    return operation(types.none, ARRAY, INDEX, INDEX)(emit)


_transform16, _transform32, _transform64, _transform_run = map(_whole_transform, (16, 32, 64, RUN))
_butterfly2, _butterfly4, _butterfly8, _butterfly16 = map(_butterfly, (2, 4, 8, 16))


@helper
def _stages(values: NDArray[np.int16], distance: int) -> None:
    """The stages that pair values at least `distance` apart."""
    count = len(values) // _register_lanes()
    stride = distance // _register_lanes()
    while stride < count:
        radix = min(8, count // stride)
        for base in range(0, count, stride * radix):
            for first in range(base, base + stride):
                if radix == 8:
                    _butterfly8(values, first, stride)
                elif radix == 4:
                    _butterfly4(values, first, stride)
                else:
                    _butterfly2(values, first, stride)
        stride *= radix


@helper
def fixed_hadamard(values: NDArray[np.int16]) -> None:
    if len(values) == 16:
        _transform16(values, 0)
    elif len(values) == 32:
        _transform32(values, 0)
    elif len(values) == 64:
        _transform64(values, 0)
    else:
        for start in range(0, len(values), CACHED):
            part = values[start : start + CACHED]
            for index in range(len(part) // RUN):
                _transform_run(part, index)
            stride = RUN // _register_lanes()
            for index in range(len(part) // (16 * RUN)):
                for first in range(stride):
                    _butterfly16(part, 16 * stride * index + first, stride)
            _stages(part, RUN if len(part) < 16 * RUN else 16 * RUN)
        _stages(values, CACHED)
