"""Gray-labelled PAM, and where a section's bits lie among the coded bits."""

import math

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Integers


def pam_values(levels: int) -> Doubles:
    """The value of each Gray label, whose first bit is the highest. Their mean power is 1."""
    rank = np.arange(levels)
    values = np.empty(levels)
    values[rank ^ rank >> 1] = levels - 1 - 2 * rank
    return values / math.sqrt((levels**2 - 1) / 3)


def labels(bits: int) -> Integers:
    """The bits of each label, the first highest."""
    return np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1


def by_section(coded: np.ndarray, bits: int) -> np.ndarray:
    """Coded bits along the last axis, as (..., sections, bits of a section)."""
    planes = coded.reshape(*coded.shape[:-1], coded.shape[-1] // (bits * LANES), bits, LANES)
    return planes.swapaxes(-1, -2).reshape(*coded.shape[:-1], coded.shape[-1] // bits, bits)
