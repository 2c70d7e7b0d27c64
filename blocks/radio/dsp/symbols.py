"""Complex arrays, and the symbols that both ends know."""

import hashlib
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Samples: TypeAlias = NDArray[np.complex64]

SEGMENT = 8
PREAMBLE = 1 - 2 * np.unpackbits(np.frombuffer(bytes.fromhex("351e3c66d84727e8"), np.uint8)).astype(
    np.float32
)
"""Signs with low sidelobes in time and frequency. Each segment sums to 0, so DC cannot match it."""


def qpsk(bits: NDArray[np.integer]) -> Samples:
    """A symbol of power 1 for each pair of bits along the last axis, I then Q."""
    return ((1 - 2 * bits.astype(np.float32)) * np.float32(0.5**0.5)).view(np.complex64)


def pilots(count: int) -> Samples:
    """The first symbols of the one pseudo-random sequence that every burst uses."""
    data = hashlib.shake_128(b"sparclink").digest(-(-count // 4))
    return qpsk(np.unpackbits(np.frombuffer(data, np.uint8), count=2 * count))


def phasor(angles: NDArray[np.floating]) -> Samples:
    """exp(j angle), several times faster than NumPy's complex exponential."""
    small = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(np.float32)
    out = np.empty(small.shape, np.complex64)
    out.real, out.imag = np.cos(small), np.sin(small)
    return out


def limited(samples: Samples) -> Samples:
    """The same array, with its peaks brought just inside full scale."""
    peaks = np.abs(samples) > 0.999
    samples[peaks] *= 0.999 / np.abs(samples[peaks])
    return samples
