"""Where everything sits in a burst. docs/formats/bursts.md specifies it, with its version.

A grid has a row for each OFDM symbol and a column for each bin. Bin b is carrier b - `CENTRE`.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.pilots import pilots

VERSION = 2
FFT_SIZE = 256
PREFIX = 32
SYMBOL = PREFIX + FFT_SIZE
CENTRE = 104
"""The bin of the empty DC carrier, and the number of carriers on each side of it."""
BINS = 2 * CENTRE + 1
BANDWIDTH = BINS / FFT_SIZE
CYCLE = 13
"""The carriers between pilots, and the symbols after which every carrier has had one."""
PILOTS = 16
DATA_CARRIERS = BINS - 1 - PILOTS
HEADER_SYMBOLS = 2
MAX_DATA_SYMBOLS = 420
"""Of a burst with more than one codeword."""
MAX_CODEWORDS = 256
PERIOD = FFT_SIZE // 2
"""The samples after which the preamble repeats."""
PREAMBLE_SAMPLES = 2 * SYMBOL
PREAMBLE_PREFIX = 2 * PREFIX

USED = np.arange(BINS) != CENTRE
_IS_PILOT = (np.arange(BINS) - 5 * np.arange(CYCLE)[:, None]) % CYCLE == 0
PILOT_BINS = np.nonzero(_IS_PILOT & USED)[1].reshape(CYCLE, PILOTS)
"""A row for each symbol of a cycle."""
_DATA_BINS = np.nonzero(~_IS_PILOT & USED)[1].reshape(CYCLE, DATA_CARRIERS)

PREAMBLE = np.zeros(FFT_SIZE, np.complex64)
"""By bin. Only the even carriers are used, at twice the power."""
PREAMBLE[np.flatnonzero(USED)[np.flatnonzero(USED) % 2 == 0]] = pilots(CENTRE) * np.float32(2**0.5)


def max_codewords(length: int) -> int:
    """The most codewords of `length` reals that a burst may carry."""
    return max(1, min(MAX_DATA_SYMBOLS * DATA_CARRIERS // -(-length // 2), MAX_CODEWORDS))


class Layout:
    """The grid of a burst with `count` codewords of `length` reals. Cells index it flattened."""

    def __init__(self, length: int, count: int) -> None:
        self.length = length
        self.count = count
        pairs = -(-length // 2)
        self.symbols = max(HEADER_SYMBOLS + -(-count * pairs // DATA_CARRIERS), CYCLE)
        self.samples = PREAMBLE_SAMPLES + SYMBOL * self.symbols
        """From the preamble's first to the last symbol's last."""

        rows = np.arange(self.symbols)
        self.pilot_bins = PILOT_BINS[rows % CYCLE]
        self.pilot_cells = FFT_SIZE * rows[:, None] + self.pilot_bins
        self.pilots = pilots(self.pilot_cells.size).reshape(-1, PILOTS)

        cells = FFT_SIZE * rows[:, None] + _DATA_BINS[rows % CYCLE]
        self.header_cells = _interleaved(cells[:HEADER_SYMBOLS].ravel())
        spread = _interleaved(cells[HEADER_SYMBOLS:].ravel())
        self.data_cells = spread[: count * pairs].reshape(count, pairs)
        self._spare_cells = spread[count * pairs :]

    def assemble(self, header: Samples, codewords: Reals) -> Samples:
        """The grid, whose carriers have mean power 1."""
        pairs = np.zeros((self.count, 2 * self.data_cells.shape[1]), np.float32)
        pairs[:, : self.length] = codewords * np.float32(0.5**0.5)
        grid = np.zeros(self.symbols * FFT_SIZE, np.complex64)
        grid[self.pilot_cells] = self.pilots
        grid[self.header_cells] = header
        grid[self.data_cells] = pairs.view(np.complex64)
        grid[self._spare_cells] = pilots(len(self._spare_cells))
        return grid.reshape(-1, FFT_SIZE)

    def codewords(self, grid: Samples) -> Reals:
        """The I and Q of a grid's data cells, with a row for each codeword."""
        return grid.take(self.data_cells, mode="clip").view(np.float32)[:, : self.length]


layout_of = lru_cache(maxsize=128)(Layout)


def _interleaved(cells: np.ndarray) -> np.ndarray:
    """Steps of the golden ratio spread any run of values over all the symbols and carriers."""
    size = len(cells)
    stride = next(s for s in itertools.count(size * 618034 // 10**6) if math.gcd(s, size) == 1)
    return cells[np.arange(size) * stride % size]
