"""Power spectra."""

from functools import lru_cache
from typing import TypeVar

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from sparclink.blocks.core.arrays import Reals

from .samples import Samples

Cycles = TypeVar("Cycles", float, np.ndarray)


@lru_cache(maxsize=16)
def _window(size: int) -> Samples:
    hann = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    return np.asarray(hann / np.sqrt(np.sum(hann**2)), np.complex64)


def spectrogram(samples: Samples, size: int, step: int) -> Reals:
    """A row of `size` bins, in the FFT's order, every `step` samples. Its mean is the power."""
    segments = sliding_window_view(samples, size)[::step] * _window(size)
    powers: Reals = np.abs(scipy.fft.fft(segments, overwrite_x=True)) ** 2
    return powers


def surroundings(spectrum: np.ndarray, width: int, least: bool = False) -> np.ndarray:
    """For each bin, the level of `width` bins around it or to one side, whichever is highest.

    Against this a narrow signal stands out, and the edge of a wide one does not. The level is
    the 65th percentile; or the `least` bin, which is a bound on that and much quicker to find.
    """
    if least:
        levels = ndimage.minimum_filter1d(spectrum, width | 1, mode="wrap")
    else:
        levels = ndimage.percentile_filter(spectrum, 65, width | 1, mode="wrap")
    bins = np.arange(len(levels)) + np.array([[-1], [0], [1]]) * (width // 2)
    return np.asarray(levels.take(bins, mode="wrap").max(axis=0))


def wrapped(frequencies: Cycles) -> Cycles:
    """Cycles a sample, between -1/2 and 1/2."""
    cycles: Cycles = (frequencies + 0.5) % 1 - 0.5
    return cycles
