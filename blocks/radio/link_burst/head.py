"""The head of a link burst. docs/formats/link.md specifies it; a change needs a new version.

It is as short as that of version 2, and reaches 5 dB lower, because it holds only what is needed
to find the control message. That is coded at a rate which suits the channel.
"""

from binascii import crc_hqx
from typing import NamedTuple

import numpy as np

from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.header import WORDS
from sparclink.blocks.radio.ofdm.layout import (
    CYCLE,
    DATA_CARRIERS,
    HEADER_SYMBOLS,
    PREAMBLE_SAMPLES,
    SYMBOL,
    Layout,
    layout_of,
)
from sparclink.blocks.radio.pilots import pilots

VERSION = 3
MIN_SYMBOLS = CYCLE - HEADER_SYMBOLS
MAX_SYMBOLS = 600
"""After the header."""
SYMBOL_REALS = 2 * DATA_CARRIERS
_BYTES = 5
_CELLS = HEADER_SYMBOLS * DATA_CARRIERS
_WORD_CELLS = _BYTES * WORDS.shape[1]
_SCRAMBLER = pilots(_CELLS)
_PADDING = 64  # samples, at the two ends together


class LinkHead(NamedTuple):
    symbols: int
    control_rung: int
    control_blocks: int
    """The payload begins with this many codewords, of a length that the rung stands for."""
    version: int = VERSION

    @property
    def layout(self) -> Layout:
        """The payload is one run of reals, which is interleaved over the whole burst."""
        return layout_of(self.symbols * SYMBOL_REALS, 1)

    def modulate(self) -> Samples:
        """The header's cells: a word for each byte, repeated to fill them."""
        fields = self.version << 20 | self.symbols << 10 | self.control_rung << 6
        body = (fields | self.control_blocks).to_bytes(_BYTES - 2)
        data = body + crc_hqx(body, 0xFFFF).to_bytes(2)
        cells: Samples = np.resize(WORDS[list(data)], _CELLS) * _SCRAMBLER
        return cells

    @classmethod
    def demodulate(cls, cells: Samples) -> "LinkHead | None":
        """The head, from cells weighted by gain over noise; None if its check fails."""
        copies = np.pad(cells * _SCRAMBLER.conj(), (0, -_CELLS % _WORD_CELLS))
        words = copies.reshape(-1, _BYTES, WORDS.shape[1]).sum(axis=0)
        matches = words.view(np.float32) @ WORDS.view(np.float32).T
        data = matches.argmax(axis=1).astype(np.uint8).tobytes()
        if crc_hqx(data, 0xFFFF):
            return None
        fields = int.from_bytes(data[:-2])
        return cls(fields >> 10 & 1023, fields >> 6 & 15, fields & 63, fields >> 20)


def symbols_for(reals: int) -> int:
    """Those after the header, in a burst that carries this many reals."""
    return max(-(-reals // SYMBOL_REALS), MIN_SYMBOLS)


def burst_samples(reals: int) -> int:
    """The length of a burst that carries this many reals."""
    return _PADDING + PREAMBLE_SAMPLES + SYMBOL * (HEADER_SYMBOLS + symbols_for(reals))
