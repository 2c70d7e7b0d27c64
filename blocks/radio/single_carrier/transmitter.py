"""From a codeword to the samples of its burst."""

import numpy as np

from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.radio.common.header import Header
from sparclink.blocks.radio.common.pulse import shape
from sparclink.blocks.radio.common.symbols import Samples

from .layout import LONGEST_HEAD, Layout

PADDING = 32
"""Symbols of silence at each end. They push a burst through filters, the receiver's included."""


def transmit(
    layout: Layout, header: Header, codeword: Reals, samples_per_symbol: int, backoff_db: float
) -> Samples:
    """A burst whose mean power is `backoff_db` under full scale. No sample's magnitude passes 1."""
    symbols = layout.assemble(header, codeword) * np.float32(10 ** (-backoff_db / 20))
    samples = shape(symbols, samples_per_symbol)
    peaks = np.abs(samples) > 0.999
    samples[peaks] *= 0.999 / np.abs(samples[peaks])
    after = PADDING + max(LONGEST_HEAD - layout.symbols, 0)
    return np.pad(samples, (PADDING * samples_per_symbol, after * samples_per_symbol))
