"""Arrays of complex samples."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Samples: TypeAlias = NDArray[np.complex64]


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
