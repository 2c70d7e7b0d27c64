"""The orthogonal transform of a dense code, in floats to encode and in 16 bits to decode.

Its size is q x 2^k with q odd: q rows each get a Hadamard transform, and then each column a Hartley
transform of q points. It is its own inverse.
"""

import math

from sparclink.blocks.core.arrays import LANES, Reals
from sparclink.blocks.kernels import fixed
from sparclink.blocks.kernels.compiler import helper
from sparclink.blocks.kernels.fixed import UNITY, Fixed
from sparclink.blocks.kernels.hadamard import far_stages, near_stages
from sparclink.blocks.kernels.hartley import mix_fixed, mix_floats

from .arrays import Shorts

CACHED = 512  # vectors: 16 KiB, whose stages are finished before the next such run is touched
MAX_GAIN = 3.9


def odd_factor(size: int) -> int:
    """q, the rows of a transform of this size."""
    return size // (size & -size)


@helper
def transform(values: Reals, hartley: Reals, column: Reals) -> None:
    """In place, and too large by the root of a row's length."""
    rows = len(hartley)
    width = len(values) // rows
    for row in range(rows):
        near_stages(values[row * width : (row + 1) * width])
        far_stages(values[row * width : (row + 1) * width])
    mix_floats(values, hartley, column)


@helper
def factor(value: float) -> Fixed:
    """What `fixed.scale` needs to multiply by `value`, which is held under 1."""
    return fixed.splat(int(min(value * UNITY + 0.5, UNITY - 1)))


@helper
def _stages(values: Shorts, stride: int) -> None:
    """The stages that pair vectors at least `stride` apart."""
    count = len(values) // LANES
    while stride < count:
        radix = 16 if count == 16 * stride else min(8, count // stride)
        norm = factor(1 / math.sqrt(radix))
        for base in range(0, count, stride * radix):
            for first in range(base, base + stride):
                if radix == 16:
                    fixed.butterfly16(values, first, stride, norm)
                elif radix == 8:
                    fixed.butterfly8(values, first, stride, norm)
                elif radix == 4:
                    fixed.butterfly4(values, first, stride, norm)
                else:
                    fixed.butterfly2(values, first, stride, norm)
        stride *= radix


@helper
def _hadamard(values: Shorts, gain: float) -> None:
    count = len(values) // LANES
    radix = 8 if count >= 8 else 1
    norm = factor(gain / math.sqrt(LANES * radix))
    for start in range(0, count, CACHED):
        run = values[start * LANES : (start + CACHED) * LANES]
        if radix == 8:
            for first in range(0, len(run) // LANES, 8):
                fixed.butterfly8_lanes(run, first, 1, norm)
        else:
            for first in range(count):
                fixed.butterfly1_lanes(run, first, 1, norm)
        _stages(run, radix)
    _stages(values, min(count, CACHED))


@helper
def fixed_transform(values: Shorts, hartley: Shorts, column: Shorts, gain: float) -> None:
    """In place, times a `gain` of at most MAX_GAIN. Each pass keeps the values' power."""
    rows = len(hartley)
    width = len(values) // rows
    for row in range(rows):
        _hadamard(values[row * width : (row + 1) * width], gain)
    mix_fixed(values, hartley, column)
