"""The rotation of each channel use that lets the linear step detect several antennas jointly.

With H = U S V*, the values U* y are S (V* x) + noise: gains S, on V* x. And V* after the code's
transform is still orthogonal. So e is rotated by V* before the filter, and k z by V after it.
"""

import math
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Indices, Reals, aligned_zeros
from sparclink.blocks.kernels.compiler import helper
from sparclink.blocks.kernels.svd import in_lanes
from sparclink.blocks.kernels.vector import load, splat, store
from sparclink.blocks.sparc.observation import Matrices


class Rotations(NamedTuple):
    """Those of a batch. A *group* is 16 channel uses, one to a lane."""

    antennas: int  # 0 if there are no rotations
    matrices: Reals  # V by frame, for its last groups; the first serves all before it too
    slots: Indices  # for each value of a group, its place in `before` and `after`
    before: Reals  # a vector for each real of a channel use
    after: Reals

    @classmethod
    def of(cls, matrices: Matrices, length: int) -> "Rotations":
        """From those of an `Observation` of `length` values."""
        frames, count, antennas, _ = matrices.shape
        size = 2 * antennas * LANES
        uses = math.ceil(length / (2 * antennas))
        first = uses - count  # the uses up to this share a matrix
        start = max(first // LANES - 1, 0) * LANES
        places = np.arange(start, uses + -uses % LANES) - first
        lanes = in_lanes(matrices.take(places, axis=1, mode="clip").reshape(-1, antennas, antennas))
        return cls(
            antennas,
            lanes.reshape(frames, len(places) // LANES, size * antennas),
            np.arange(size, dtype=np.uint32).reshape(-1, LANES).T.ravel(),
            aligned_zeros(size),
            aligned_zeros(size),
        )


NO_ROTATIONS = Rotations.of(np.empty((0, 1, 1, 1), np.complex64), 1)._replace(antennas=0)


@helper
def rotate(
    rotations: Rotations, frame: int, sent: Indices, source: Reals, target: Reals, inverse: bool
) -> None:
    """`target` = V `source`, or V* `source`, on the modes that were `sent`; in place too."""
    antennas = rotations.antennas
    slots, before, after = rotations.slots, rotations.before, rotations.after
    across, down = (antennas, 1) if inverse else (1, antennas)
    sign = splat(-1 if inverse else 1)
    groups = rotations.matrices[frame]
    skipped = (len(sent) - 1) // len(slots) + 1 - len(groups)
    for group, start in enumerate(range(0, len(sent), len(slots))):
        modes = sent[start : start + len(slots)]
        matrix = groups[max(group - skipped, 0)]
        for at in range(2 * antennas):
            store(before, at, splat(0))
        for index in range(len(modes)):
            before[slots[index]] = source[modes[index]]
        for row in range(antennas):
            real = imaginary = splat(0)
            for column in range(antennas):
                at = 2 * (row * down + column * across)
                a, b = load(matrix, at), sign * load(matrix, at + 1)
                x, y = load(before, 2 * column), load(before, 2 * column + 1)
                real += a * x - b * y
                imaginary += a * y + b * x
            store(after, 2 * row, real)
            store(after, 2 * row + 1, imaginary)
        for index in range(len(modes)):
            target[modes[index]] = after[slots[index]]
