"""Power spectra."""

from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sparclink.blocks.core.arrays import Reals

from .symbols import Samples


@lru_cache(maxsize=16)
def _window(size: int) -> Reals:
    hann = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    return np.asarray(hann / np.sqrt(np.sum(hann**2)), np.float32)


def spectrogram(samples: Samples, size: int, step: int) -> Reals:
    """A row of `size` bins, in the FFT's order, every `step` samples. Its mean is the power."""
    segments = sliding_window_view(samples, size)[::step] * _window(size)
    powers: Reals = np.abs(scipy.fft.fft(segments, overwrite_x=True)) ** 2
    return powers


def wrapped(frequencies: np.ndarray) -> np.ndarray:
    """Cycles a sample, between -1/2 and 1/2."""
    return (frequencies + 0.5) % 1 - 0.5
