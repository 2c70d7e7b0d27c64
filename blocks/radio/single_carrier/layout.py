"""Where everything sits in a burst. docs/formats/bursts.md specifies it, with its version."""

import math
from functools import lru_cache
from itertools import count

import numpy as np

from sparclink.blocks.core.arrays import Doubles, Reals
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.header import BYTES, WIDTHS, BurstHeader
from sparclink.blocks.radio.pilots import pilots

PREAMBLE = 1 - 2 * np.unpackbits(np.frombuffer(bytes.fromhex("351e3c66d84727e8"), np.uint8)).astype(
    np.float32
)
"""Signs with low sidelobes in time and frequency. Each segment sums to 0, so DC cannot match it."""
SEGMENT = 8
MAX_SPACING = 64
PADDING = 32
"""Symbols of silence at each end. They push a burst through filters, the receiver's included."""
LONGEST_HEAD = len(PREAMBLE) + BYTES * max(WIDTHS)
SCRAMBLER = pilots(BYTES * max(WIDTHS))
"""Multiplies the header, so that its zeros train an equaliser as well as pilots do."""


class Layout:
    """The burst of a code with codewords of `length` reals: preamble, header, data and pilots."""

    def __init__(self, length: int, rate: float) -> None:
        self.length = length
        # A code of lower rate works in more noise, and its header must too.
        self.width = 32 if rate < 0.9 else 16 if rate < 1.25 else 8 if rate < 1.9 else 6
        self.head = len(PREAMBLE) + BYTES * self.width
        data = -(-length // 2)
        spare = max(data // 9 - self.head, 1)  # what a tenth of the burst leaves for pilots
        self.spacing = min(-(-data // spare), MAX_SPACING)
        self.pilots = pilots(data // self.spacing)
        self.symbols = self.head + data + len(self.pilots)

        ranks = np.arange(data)
        self.data_places = self.head + ranks + ranks // self.spacing
        pilot_places = self.head + self.spacing + (self.spacing + 1) * ranks[: len(self.pilots)]
        self.known_places = np.concatenate([np.arange(self.head), pilot_places])

        # Steps of the golden ratio spread any stretch of the codeword evenly along the burst.
        stride = next(s for s in count(length * 618034 // 10**6) if math.gcd(s, length) == 1)
        self._order = np.arange(length) * stride % length

    @property
    def overhead(self) -> float:
        """The share of the symbols spent on preamble, header and pilots."""
        return len(self.known_places) / self.symbols

    def known(self, header: BurstHeader) -> Samples:
        """The symbols at `known_places`."""
        words = header.modulate(self.width)
        return np.concatenate([PREAMBLE, words * SCRAMBLER[: len(words)], self.pilots])

    def assemble(self, header: BurstHeader, codeword: Reals) -> Samples:
        """The symbols of a burst, of mean power 1."""
        pairs = np.zeros(2 * len(self.data_places), np.float32)
        pairs[: self.length] = codeword[self._order] * np.float32(0.5**0.5)
        symbols = np.empty(self.symbols, np.complex64)
        symbols[self.known_places] = self.known(header)
        symbols[self.data_places] = pairs.view(np.complex64)
        return symbols

    def per_value(self, figures: Doubles) -> Reals:
        """A figure for each value of the codeword, from one for each of `data_places`."""
        values = np.empty(self.length, np.float32)
        values[self._order] = figures.repeat(2)[: self.length]
        return values

    def codeword(self, data: Samples) -> Reals:
        """The codeword in the symbols at `data_places`."""
        values = np.empty(self.length, np.float32)
        values[self._order] = data.view(np.float32)[: self.length] * np.float32(2**0.5)
        return values


layout_of = lru_cache(maxsize=32)(Layout)
