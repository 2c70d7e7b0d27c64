"""The fast Hadamard transform of 16 x 2^k values of 16 bits, in place.

Each pass keeps the values' power, so the transform is orthogonal and its sums stay in range.
"""

import math

import numpy as np
from numpy.typing import NDArray

from . import fixed
from .compiler import helper
from .fixed import UNITY, Fixed
from .lanes import LANES

CACHED = 512  # vectors: 16 KiB, whose stages are finished before the next such run is touched


@helper
def factor(value: float) -> Fixed:
    """What `fixed.scale` needs to multiply by `value`, which is held under 1."""
    return fixed.splat(int(min(value * UNITY + 0.5, UNITY - 1)))


@helper
def _stages(values: NDArray[np.int16], stride: int) -> None:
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
def fixed_hadamard(values: NDArray[np.int16]) -> None:
    count = len(values) // LANES
    radix = 8 if count >= 8 else 1
    norm = factor(1 / math.sqrt(LANES * radix))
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
