"""Where in the band a signal as wide as ours lies, to within a few percent of the symbol rate."""

import math
from functools import lru_cache

import numpy as np
from scipy import ndimage

from sparclink.blocks.core.arrays import Doubles, even_edges

from .samples import Samples
from .spectrum import spectrogram, wrapped

MAX_SIGNALS = 4
_ROWS = 32  # of the spectrogram in one spectrum: about 1,000 symbols
_SIGNIFICANT = 5.5  # standard deviations
_DISTINCT = 0.06  # symbol rates


@lru_cache(maxsize=8)
def _template(size: int, period: float) -> Doubles:
    """Our band against its surroundings, of mean 0 and energy 1."""
    reach = min(int(0.85 * size / period), size // 2 - 1)
    shape = np.interp(np.abs(np.arange(-reach, reach + 1)) * period / size, [0.45, 0.65], [1, 0])
    shape -= shape.mean()
    return shape / math.sqrt(np.sum(shape**2))


def centres(samples: Samples, period: float, narrow: float = 0) -> list[float]:
    """The centres of such signals, in cycles a sample, the clearest first.

    The spectrum is taken in dB, so that a signal counts by its edges more than by its power.
    Signals that are under `narrow` symbol rates wide are ignored.
    """
    size = 2 ** round(math.log2(32 * period))
    if len(samples) < size:
        return []
    rows = spectrogram(samples, size, size)
    count = max(round(len(rows) / _ROWS), 1)
    spectra = np.add.reduceat(rows, even_edges(len(rows), count)[:-1]).astype(float)
    levels = np.log(spectra + 1e-4 * spectra.mean(axis=1, keepdims=True) + 1e-30)
    if narrow:
        width = 2 * int(narrow * size / period) + 1
        levels = ndimage.median_filter(levels, width, mode="wrap", axes=1)
    scores = ndimage.correlate1d(levels, _template(size, period), mode="wrap")
    scores *= math.sqrt(len(rows) / count)
    if not scores.max() > _SIGNIFICANT:
        return []
    tallest = ndimage.maximum_filter1d(scores, int(size / period), mode="wrap")
    times, bins = np.nonzero((scores == tallest) & (scores > _SIGNIFICANT))
    below, peaks, above = (scores[times, (bins + step) % size] for step in (-1, 0, 1))
    between = (above - below) / (4 * peaks - 2 * (above + below) + 1e-9)
    left = wrapped((bins + between) / size)[np.argsort(-peaks, kind="stable")]
    found: list[float] = []
    while len(left) and len(found) < MAX_SIGNALS:
        found.append(float(left[0]))
        left = left[np.abs(wrapped(left - left[0])) * period > _DISTINCT]
    return found
