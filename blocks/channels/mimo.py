"""Flat fading between several antennas."""

import math

import numpy as np

from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import parameter
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.tags import Tag

from .fading import RicianGains
from .side_information import noisier

MAX_ANTENNAS = 16
_SIDE_INFORMATION = {Tag.GAINS, Tag.NOISE_VARIANCE, Tag.CHANNEL_MATRICES}


class Mimo(RicianGains):
    """Sends complex symbols from `tx` antennas to `rx`, through fading. Tags: `channel_matrices`.

    Symbol i is the reals 2i and 2i + 1. The symbols are padded with zeros and sent `tx` at a time,
    and each such channel use x gives `rx` symbols y = H x. The transmit power is shared among the
    antennas, H = (sqrt(K / (K + 1)) + R^(1/2) G T^(1/2) / sqrt(K + 1)) / sqrt(tx), so the SNR of an
    `awgn` after this block is the total power over the noise at one antenna. G has independent
    complex Gaussians of variance 1. The correlation of antennas i and j is `rx_correlation`^|i - j|
    in R, and likewise in T. The direct path has the same phase at every antenna.

    With `estimation_error`, each entry of H is estimated as in `Fading`. The tag then holds the
    estimates, and the variance of their error is added to the tag `noise_variance`.

    Examples:
        >>> from sparclink.blocks import Frame
        >>> out = Mimo(tx=2, rx=4)(Frame(0, np.ones(400, np.float32)))
        >>> out.payload.shape, out.tags["channel_matrices"].shape
        ((800,), (100, 4, 2))
    """

    tx: int = parameter(2, "the antennas that send", ge=1, le=MAX_ANTENNAS)
    rx: int = parameter(2, "the antennas that receive", ge=1, le=MAX_ANTENNAS)
    coherence: int = parameter(1, "the channel uses that share a matrix", ge=1, lt=2**31, live=True)
    tx_correlation: float = parameter(
        0.0, "of neighbouring antennas that send", ge=0, le=1, live=True
    )
    rx_correlation: float = parameter(
        0.0, "of neighbouring antennas that receive", ge=0, le=1, live=True
    )

    def prepare(self) -> None:
        """Also for the decoder, which cannot know beforehand that matrices will come."""
        from sparclink.blocks.sparc.mimo import observe_antennas

        out = self.process_batch(Batch(np.arange(1), np.zeros((1, 64), np.float32)))
        observe_antennas(out.payloads, out.column(Tag.CHANNEL_MATRICES), 64, None, None)

    def process_batch(self, batch: Batch) -> Batch:
        if earlier := _SIDE_INFORMATION & {*batch.tags, *batch.columns}:
            raise InputError(
                f"frames come with the tag {min(earlier)}, which means nothing after the antennas "
                "have mixed their values; put this block before the other channels"
            )
        purpose, batch = self.claim(batch)
        frames, length = batch.payloads.shape
        uses = math.ceil(length / (2 * self.tx))
        padded = np.pad(batch.payloads.astype(np.float32), ((0, 0), (0, -length % (2 * self.tx))))
        sent = padded.view(np.complex64).reshape(frames, uses, self.tx)

        scattered = self._scattered(batch, math.ceil(uses / self.coherence), purpose)
        matrices = self._for_each_use(self._direct + scattered, uses)
        received = np.einsum("...rt,...t->...r", matrices, sent).reshape(frames, -1)
        if self.estimation_error:
            estimates, error_variances = self._estimated(batch, scattered, purpose)
            matrices = self._for_each_use(estimates, uses)
            batch = noisier(batch, error_variances)
        return batch.with_columns(channel_matrices=matrices).carrying(received.view(np.float32))

    def _scattered(self, batch: Batch, fades: int, purpose: str) -> np.ndarray:
        """R^(1/2) G T^(1/2) / sqrt(K + 1), of shape (frames, fades, rx, tx)."""
        count = fades * self.rx * self.tx
        gains = self._gaussians(batch.sequences, count, purpose, self._scattered_power)
        gains = gains.reshape(len(batch), fades, self.rx, self.tx)
        _correlate(np.moveaxis(gains, -2, 0), self.rx_correlation)
        _correlate(np.moveaxis(gains, -1, 0), self.tx_correlation)
        return gains

    def _for_each_use(self, gains: np.ndarray, uses: int) -> np.ndarray:
        """H for each channel use, or one H if the frame has a single fade."""
        matrices: np.ndarray = gains * np.float32(self.tx**-0.5)
        if matrices.shape[1] in (1, uses):
            return matrices
        return np.take(matrices, np.arange(uses) // self.coherence, axis=1)


def _correlate(antennas: np.ndarray, correlation: float) -> None:
    """Give independent rows i and j the correlation^|i - j|, in place, by an AR(1) recursion."""
    if correlation:
        for number in range(1, len(antennas)):
            antennas[number] *= math.sqrt(1 - correlation**2)
            antennas[number] += correlation * antennas[number - 1]
