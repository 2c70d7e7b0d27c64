"""Arrays of 16-bit values."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import aligned_zeros

Shorts: TypeAlias = NDArray[np.int16]


def aligned_shorts(count: int) -> Shorts:
    """An even `count` of zeros that start on a cache line."""
    return aligned_zeros(count // 2).view(np.int16)
