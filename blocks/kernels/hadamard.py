"""The fast Hadamard transform, unnormalised and in place, of 16 x 2^k floats.

It is the near stages, which fit the first-level cache, and the far ones. They commute, so a caller
may do the near ones a run at a time, beside its other work on that run.
"""

import numpy as np
from numpy.typing import NDArray

from .compiler import helper, kernel
from .lanes import LANES
from .vector import butterfly1_lanes, butterfly2, butterfly4, butterfly4_lanes, butterfly8

NEAR = 256  # vectors: 16 KiB
MIDDLE = 4096  # vectors: 256 KiB


@helper
def _stages(work: NDArray[np.float32], stride: int) -> None:
    """The stages that pair vectors at least `stride` apart."""
    count = len(work) // LANES
    while stride < count:
        radix = 4 if count == 16 * stride else min(8, count // stride)
        for base in range(0, count, stride * radix):
            for first in range(base, base + stride):
                if radix == 8:
                    butterfly8(work, first, stride)
                elif radix == 4:
                    butterfly4(work, first, stride)
                else:
                    butterfly2(work, first, stride)
        stride *= radix


@helper
def near_stages(work: NDArray[np.float32]) -> None:
    """The whole transform of each run of NEAR vectors, or of `work` if it is shorter."""
    count = len(work) // LANES
    if count < 4:
        for first in range(count):
            butterfly1_lanes(work, first, 1)
        _stages(work, 1)
        return
    for start in range(0, count, NEAR):
        run = work[start * LANES : (start + NEAR) * LANES]
        for first in range(0, len(run) // LANES, 4):
            butterfly4_lanes(run, first, 1)
        _stages(run, 4)


@helper
def far_stages(work: NDArray[np.float32]) -> None:
    count = len(work) // LANES
    for run in range(0, count, MIDDLE):
        _stages(work[run * LANES : (run + MIDDLE) * LANES], min(count, NEAR))
    _stages(work, min(count, MIDDLE))


@kernel
def both_stages(work: NDArray[np.float32]) -> None:
    near_stages(work)
    far_stages(work)
