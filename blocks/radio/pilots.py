"""The symbols that both ends know."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from .dsp.samples import Samples


def qpsk(bits: NDArray[np.integer]) -> Samples:
    """A symbol of power 1 for each pair of bits along the last axis, I then Q."""
    return ((1 - 2 * bits.astype(np.float32)) * np.float32(0.5**0.5)).view(np.complex64)


def pilots(count: int) -> Samples:
    """The first symbols of the one pseudo-random sequence that every burst uses."""
    data = hashlib.shake_128(b"sparclink").digest(-(-count // 4))
    return qpsk(np.unpackbits(np.frombuffer(data, np.uint8), count=2 * count))
