"""Channels that strike single values at random: erasures and impulses."""

import math

import numpy as np

from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import parameter
from sparclink.blocks.core.frame import Kind
from sparclink.blocks.core.randomness import RandomBlock, normals, uniforms

from .side_information import noisier, scaled


class Erasures(RandomBlock):
    """Erases values at random, and tells the decoder which. Tags: `gains`.

    y = h x, where h is 0 with the given probability and otherwise 1, independently for each run
    of `span` reals. In Gaussian noise, the capacity is (1 - probability) log2(1 + snr) / 2.

    Examples:
        >>> from sparclink.blocks import Frame
        >>> frame = Erasures(probability=0.05)(Frame(0, np.ones(100_000, np.float32)))
        >>> print(f"{np.mean(frame.tags['gains'] == 0):.2f}")
        0.05
    """

    takes = {"in": Kind.REALS}
    gives = Kind.REALS
    keeps_length = True

    probability: float = parameter(help="that a value is erased", ge=0, le=1, live=True)
    span: int = parameter(1, "the reals that are erased together", ge=1, lt=2**31, live=True)
    purpose: str = parameter("erasures", "blocks of one seed differ in their draws by this name")

    def process_batch(self, batch: Batch) -> Batch:
        purpose, batch = self.claim(batch)
        length = batch.payloads.shape[1]
        draws = uniforms(self.seed, batch.sequences, math.ceil(length / self.span), purpose)
        kept = np.take(draws >= self.probability, np.arange(length) // self.span, axis=1)
        gains = kept.astype(np.float32)
        return scaled(batch, gains).carrying(batch.payloads * gains)


class ImpulsiveNoise(RandomBlock):
    """Adds Bernoulli-Gaussian impulses. Tags: `noise_variance`, if they are `located`.

    y = x + b n, where for each real b is 1 with the given probability and otherwise 0, and n is
    Gaussian of variance 10^(power_db / 10). Put the background noise after this block, so that
    its variance joins the tag.

    Examples:
        >>> from sparclink.blocks import Frame
        >>> impulses = ImpulsiveNoise(probability=0.01, power_db=20)
        >>> print(f"{impulses(Frame(0, np.zeros(10**6, np.float32))).payload.var():.1f}")
        1.0
    """

    takes = {"in": Kind.REALS}
    gives = Kind.REALS
    keeps_length = True

    probability: float = parameter(help="that a value is struck", ge=0, le=1, live=True)
    power_db: float = parameter(
        help="an impulse's, over the signal's", unit="dB", ge=-100, le=100, live=True
    )
    located: bool = parameter(False, "tell the decoder which values were struck", live=True)
    purpose: str = parameter("impulses", "blocks of one seed differ in their draws by this name")

    def process_batch(self, batch: Batch) -> Batch:
        purpose, batch = self.claim(batch)
        length = batch.payloads.shape[1]
        struck = uniforms(self.seed, batch.sequences, length, purpose) < self.probability
        deviations = struck * np.float32(10 ** (self.power_db / 20))
        impulses = deviations * normals(self.seed, batch.sequences, length, f"{purpose} values")
        if self.located:
            batch = noisier(batch, deviations**2)
        return batch.carrying(batch.payloads + impulses)
