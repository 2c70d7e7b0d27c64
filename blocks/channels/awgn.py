"""White Gaussian noise."""

import numpy as np

from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import parameter
from sparclink.blocks.core.frame import Kind
from sparclink.blocks.core.randomness import RandomBlock, add_noise
from sparclink.blocks.core.tags import Tag


class Awgn(RandomBlock):
    """Adds white Gaussian noise to codewords of mean power 1.

    y = x + n, where each real n has the variance 10^(-snr_db / 10), and is fixed by the seed, the
    purpose and the frame's number. A tag `noise_variance` that the frame has grows by as much.

    Examples:
        >>> from sparclink.blocks import Frame
        >>> noisy = Awgn(snr_db=10, seed=1)(Frame(0, np.zeros(100_000, np.float32)))
        >>> print(f"{noisy.payload.var():.2f}")
        0.10
    """

    takes = {"in": Kind.REALS}
    gives = Kind.REALS
    keeps_length = True

    snr_db: float = parameter(help="1 / noise variance", unit="dB", ge=-100, le=300, live=True)
    known: bool = parameter(
        False, "tell the decoder the variance, in the tag `noise_variance`", live=True
    )

    def prepare(self) -> None:
        add_noise(np.zeros(1, np.float32), 1, self.seed, 0)

    def process_batch(self, batch: Batch) -> Batch:
        variance = 1 / 10 ** (self.snr_db / 10)
        purpose, batch = self.claim(batch)
        if (earlier := batch.column(Tag.NOISE_VARIANCE, 0.0 if self.known else None)) is not None:
            batch = batch.with_columns(noise_variance=earlier + variance)
        noisy = add_noise(batch.payloads, variance, self.seed, batch.sequences, purpose)
        return batch.carrying(noisy)
