"""From a codeword to the samples of its burst."""

import numpy as np

from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.radio.dsp.pulse import shape
from sparclink.blocks.radio.dsp.symbols import Samples, limited
from sparclink.blocks.radio.header import Header

from .layout import LONGEST_HEAD, PADDING, Layout


def transmit(
    layout: Layout, header: Header, codeword: Reals, period: float, backoff_db: float
) -> Samples:
    """A burst whose mean power is `backoff_db` under full scale. No sample's magnitude passes 1."""
    symbols = layout.assemble(header, codeword) * np.float32(10 ** (-backoff_db / 20))
    samples = limited(shape(symbols, period))
    after = PADDING + max(LONGEST_HEAD - layout.symbols, 0)
    return np.pad(samples, (round(PADDING * period), round(after * period)))
