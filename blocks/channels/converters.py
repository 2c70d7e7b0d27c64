"""What amplifiers and converters do to values: clipping and quantising."""

import numpy as np

from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import Block, parameter
from sparclink.blocks.core.frame import Kind


class Clipper(Block):
    """Limits each real to a peak.

    y = min(max(x, -A), A), where A = 10^(level_db / 20). A codeword is Gaussian of power 1, so
    by Bussgang's theorem y = erf(A / sqrt 2) x + a distortion that is uncorrelated with x.

    Examples:
        >>> from sparclink.blocks import Frame
        >>> Clipper(level_db=0)(Frame(0, np.float32([-3, 0.5, 2]))).payload.tolist()
        [-1.0, 0.5, 1.0]
    """

    takes = {"in": Kind.REALS}
    gives = Kind.REALS
    keeps_length = True

    level_db: float = parameter(
        help="the peak, over a codeword's RMS", unit="dB", ge=-100, le=100, live=True
    )

    def process_batch(self, batch: Batch) -> Batch:
        peak = 10 ** (self.level_db / 20)
        return batch.carrying(np.clip(batch.payloads, -peak, peak))


class Quantiser(Block):
    """Rounds each real to one of 2^bits even levels, as an analogue-to-digital converter does.

    y = d (floor(x / d) + 1/2), with the step d = 2 A / 2^bits and A = 10^(level_db / 20). Values
    beyond A go to the outermost level. Those within it get an error of variance about d^2 / 12.

    Examples:
        >>> from sparclink.blocks import Frame
        >>> Quantiser(bits=2, level_db=0)(Frame(0, np.float32([-3, 0.1, 0.6]))).payload.tolist()
        [-0.75, 0.25, 0.75]
    """

    takes = {"in": Kind.REALS}
    gives = Kind.REALS
    keeps_length = True

    bits: int = parameter(help="for each real", ge=1, le=24, live=True)
    level_db: float = parameter(
        10.0, "full scale, over a codeword's RMS", "dB", ge=-100, le=100, live=True
    )

    def process_batch(self, batch: Batch) -> Batch:
        half = 2 ** (self.bits - 1)
        step = 10 ** (self.level_db / 20) / half
        levels = np.clip(np.floor(batch.payloads / step), -half, half - 1)
        return batch.carrying((levels + 0.5) * step)
