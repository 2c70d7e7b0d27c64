"""The header of an OFDM burst: the common one, and then the number of codewords."""

from binascii import crc_hqx

import numpy as np

from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.header import BYTES, WORDS, BurstHeader
from sparclink.blocks.radio.pilots import pilots

from .layout import DATA_CARRIERS, HEADER_SYMBOLS

_SCRAMBLER = pilots(HEADER_SYMBOLS * DATA_CARRIERS)  # so that equal bytes make no peak


def modulate_header(header: BurstHeader, count: int) -> Samples:
    """The values of the header's cells, for a burst of `count` codewords."""
    more = bytes([count - 1])
    data = header.pack() + more + crc_hqx(more, 0xFFFF).to_bytes(2)
    values: Samples = WORDS[list(data)].ravel() * _SCRAMBLER
    return values


def demodulate_header(values: Samples) -> tuple[BurstHeader, int] | None:
    """The header and count, from cells weighted by gain over noise; None if a check fails."""
    words = (values * _SCRAMBLER.conj()).reshape(-1, WORDS.shape[1])
    matches = words.view(np.float32) @ WORDS.view(np.float32).T
    data = matches.argmax(axis=1).astype(np.uint8).tobytes()
    header = BurstHeader.parse(data[:BYTES])
    if header is None or crc_hqx(data[BYTES:], 0xFFFF):
        return None
    return header, data[BYTES] + 1
