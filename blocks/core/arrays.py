"""Array types, and the two ways in which arrays are cut and made here."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.kernels.lanes import LANES as LANES
from sparclink.blocks.kernels.lanes import WIDE as WIDE

Bits: TypeAlias = NDArray[np.uint8]
Shorts: TypeAlias = NDArray[np.int16]
Indices: TypeAlias = NDArray[np.uint32]
Integers: TypeAlias = NDArray[np.int64]
Reals: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]


def even_edges(count: int, parts: int) -> Integers:
    """The `parts + 1` boundaries that cut `count` things as evenly as they can be cut."""
    return np.arange(parts + 1) * count // parts


def aligned_zeros(count: int) -> Reals:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(count + LANES, np.float32)
    start = -spare.ctypes.data // 4 % LANES
    return spare[start : start + count]


def aligned_shorts(count: int) -> Shorts:
    """`aligned_zeros` in 16 bits, for an even `count`."""
    return aligned_zeros(count // 2).view(np.int16)
