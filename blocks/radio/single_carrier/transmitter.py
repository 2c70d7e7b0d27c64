"""From a codeword to the samples of its burst."""

import numpy as np

from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.radio.dsp.samples import Samples, limited
from sparclink.blocks.radio.header import BurstHeader

from .layout import LONGEST_HEAD, PADDING, Layout
from .pulse import shape


def transmit(
    layout: Layout, header: BurstHeader, codeword: Reals, period: float, backoff_db: float
) -> Samples:
    """A burst whose mean power is `backoff_db` under full scale. No sample's magnitude passes 1."""
    symbols = layout.assemble(header, codeword) * np.float32(10 ** (-backoff_db / 20))
    samples = limited(shape(symbols, period))
    after = PADDING + max(LONGEST_HEAD - layout.symbols, 0)
    return np.pad(samples, (round(PADDING * period), round(after * period)))
