"""Flat fading: Rayleigh and Rician."""

import math
from typing import Self

import numpy as np
from pydantic import model_validator

from sparclink.blocks.core.arrays import Integers
from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import parameter
from sparclink.blocks.core.frame import Kind
from sparclink.blocks.core.randomness import RandomBlock, normals

from .side_information import noisier, scaled


class RicianGains(RandomBlock):
    """What the fading channels share: the distribution of a gain, and how well it is known."""

    takes = {"in": Kind.REALS}
    gives = Kind.REALS

    k_factor: float = parameter(
        0.0, "K, direct power over scattered power; 0 is Rayleigh", ge=0, le=1e6, live=True
    )
    estimation_error: float = parameter(
        0.0, "the variance of the noise in which each gain is seen", ge=0, le=1e3, live=True
    )
    purpose: str = parameter("fading", "blocks of one seed differ in their gains by this name")

    @property
    def _scattered_power(self) -> float:
        return 1 / (self.k_factor + 1)

    @property
    def _direct(self) -> float:
        return math.sqrt(1 - self._scattered_power)

    def _gaussians(self, sequences: Integers, count: int, purpose: str, power: float) -> np.ndarray:
        parts = normals(self.seed, sequences, 2 * count, purpose)
        gaussians: np.ndarray = (parts * np.float32(math.sqrt(power / 2))).view(np.complex64)
        return gaussians

    def _estimated(
        self, batch: Batch, scattered: np.ndarray, purpose: str
    ) -> tuple[np.ndarray, np.ndarray]:
        """The LMMSE estimates of the gains, and each frame's variance of their error."""
        count = scattered[0].size
        noise = self._gaussians(batch.sequences, count, f"{purpose} pilots", self.estimation_error)
        power = self._scattered_power
        weight = power / (power + self.estimation_error)
        estimates = self._direct + weight * (scattered + noise.reshape(scattered.shape))
        return estimates, np.full((len(batch), 1), power * (1 - weight), np.float32)


class Fading(RicianGains):
    """Multiplies each complex symbol by a Rayleigh or Rician gain. Tags: `gains`.

    Symbol i is the reals 2i and 2i + 1. Its gain is h = sqrt(K / (K + 1)) + g / sqrt(K + 1), of
    mean power 1, where g is a complex Gaussian of variance 1. Each frame has gains of its own.
    They are independent for each `coherence` symbols, or, with `doppler`, follow Clarke's model:
    E[g(t + n) g*(t)] = J0(2 pi doppler n). The receiver removes the phase, so y = |h| x, and the
    tag `gains` holds |h| for each real. Put the noise after this block.

    With `estimation_error` e, the receiver sees h in complex noise of that variance, and uses the
    estimate of least mean square error in its place. What is left, e / (1 + e (K + 1)), is added
    to the tag `noise_variance`.

    Examples:
        >>> from sparclink.blocks import Frame
        >>> faded = Fading(coherence=2, seed=1)(Frame(0, np.ones(100_000, np.float32)))
        >>> print(f"{np.mean(faded.tags['gains'] ** 2):.1f}")
        1.0
        >>> len(set(faded.payload[:8]))
        2
    """

    keeps_length = True

    coherence: int = parameter(
        1, "the complex symbols that share a gain", ge=1, lt=2**31, live=True
    )
    doppler: float | None = parameter(
        None, "the largest Doppler shift, over the symbol rate", ge=0, le=0.5, live=True
    )

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.doppler is not None and self.coherence > 1:
            raise ValueError("give either coherence or doppler; each says how fast gains change")
        return self

    def process_batch(self, batch: Batch) -> Batch:
        purpose, batch = self.claim(batch)
        length = batch.payloads.shape[1]
        fades = math.ceil(length / (2 * self.coherence))
        power = self._scattered_power
        direct = self._direct
        if self.doppler is None:
            scattered = self._gaussians(batch.sequences, fades, purpose, power)
        else:
            scattered = self._clarke(batch.sequences, fades, purpose, power, self.doppler)
        if not self.estimation_error:
            gains = self._spread(abs(direct + scattered), length)
            return scaled(batch, gains).carrying(batch.payloads * gains)

        estimates, error_variances = self._estimated(batch, scattered, purpose)
        derotated = (direct + scattered) * np.exp(-1j * np.angle(estimates))
        even = np.pad(batch.payloads.astype(np.float32), ((0, 0), (0, length % 2)))
        symbols = even.view(np.complex64) * self._spread(derotated, even.shape[1])[:, ::2]
        batch = scaled(batch, self._spread(abs(estimates), length))
        batch = noisier(batch, error_variances)
        return batch.carrying(symbols.astype(np.complex64).view(np.float32)[:, :length])

    def _spread(self, fades: np.ndarray, length: int) -> np.ndarray:
        """The value of each real's fade."""
        return np.take(fades, np.arange(length) // (2 * self.coherence), axis=1)

    def _clarke(
        self, sequences: Integers, count: int, purpose: str, power: float, doppler: float
    ) -> np.ndarray:
        """Gaussian tones, close enough that a frame cannot resolve them, in Clarke's spectrum."""
        from scipy.signal import CZT

        tones = 256 + math.ceil(16 * doppler * count)
        spacing = 2 * doppler / tones
        shares = np.diff(np.arcsin(np.linspace(-1, 1, tones + 1))) / math.pi
        weights = self._gaussians(sequences, tones, purpose, power) * np.sqrt(shares)
        add_up = CZT(tones, count, np.exp(2j * math.pi * spacing))
        lowest = np.exp(2j * math.pi * (spacing / 2 - doppler) * np.arange(count))
        # A frame at a time, so that no rounding depends on the batch.
        return np.array([add_up(frame) * lowest for frame in weights], np.complex64)
