"""The orthogonal transform of a dense code, in floats to encode and in 16 bits to decode.

Its size is q x 2^k with q odd: q rows each get a Hadamard transform, and then each column a Hartley
transform of q points. It is its own inverse.
"""

from sparclink.blocks.core.arrays import Reals, Shorts
from sparclink.blocks.kernels.compiler import helper
from sparclink.blocks.kernels.fixed_hadamard import fixed_hadamard
from sparclink.blocks.kernels.hadamard import far_stages, near_stages
from sparclink.blocks.kernels.hartley import mix_fixed, mix_floats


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
def fixed_transform(values: Shorts, hartley: Shorts, column: Shorts) -> None:
    """In place."""
    rows = len(hartley)
    width = len(values) // rows
    for row in range(rows):
        fixed_hadamard(values[row * width : (row + 1) * width])
    mix_fixed(values, hartley, column)
