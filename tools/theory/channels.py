"""A simulated channel as theory sees it: its name in a result file, and its capacity."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sparclink import blocks
from sparclink.blocks.core.arrays import Doubles

_TEXT = re.compile(
    r"(?:gaussian|awgn|(rayleigh)|rician k=([\d.e+-]+))"
    r"(?: fades=([1-9]\d{0,8}))?(?: erased=([\d.e-]+))?( impaired)?"
)
_CODEC = (
    *(blocks.RandomSource, blocks.Mapper, blocks.PowerAllocator, blocks.Encoder),
    *(blocks.Decoder, blocks.Projector),
)


@dataclass(frozen=True)
class ChannelModel:
    """Gaussian noise, after any fading and erasures, with gains that the receiver knows.

    Examples:
        >>> print(f"{ChannelModel(k_factor=0).shannon_snr_db(1.5):.2f}")
        10.35
    """

    k_factor: float | None = None
    """Rician fading's; 0 for Rayleigh, and None for no fading."""
    fades: int | None = None
    """The independent gains in a frame, if symbols share them."""
    erased: float = 0.0
    impaired: bool = False
    """More is done to the signal, which its limits leave out."""

    @classmethod
    def of(cls, path: Iterable[blocks.Block], length: int) -> "ChannelModel | None":
        """The channel that these blocks make, if one of them sets an SNR."""
        others = [block for block in path if not isinstance(block, _CODEC)]
        if all(getattr(block, "snr_db", None) is None for block in others):
            return None
        fading = next((each for each in others if type(each) is blocks.Fading), None)
        erasures = next((each for each in others if type(each) is blocks.Erasures), None)
        noise = next((each for each in others if type(each) is blocks.Awgn), None)
        impaired = any(all(each is not one for one in (fading, erasures, noise)) for each in others)
        erased = erasures.probability if erasures else 0
        if fading is None:
            return cls(None, None, erased, impaired)
        fades = math.ceil(length / (2 * fading.coherence)) if fading.coherence > 1 else None
        return cls(fading.k_factor, fades, erased, impaired or fading.estimation_error > 0)

    @classmethod
    def parse(cls, text: str) -> "ChannelModel | None":
        """The channel that `str` wrote. None for any other text."""
        if not (match := _TEXT.fullmatch(text.strip().lower())):
            return None
        rayleigh, rician, fades, erased, impaired = match.groups()
        try:
            k_factor = 0.0 if rayleigh else float(rician) if rician else None
            channel = cls(k_factor, int(fades or 0) or None, float(erased or 0), bool(impaired))
        except ValueError:
            return None
        return channel if 0 <= (k_factor or 0) <= 1e6 and 0 <= channel.erased < 1 else None

    def __str__(self) -> str:
        kind = f"rician k={self.k_factor:g}" if self.k_factor else "rayleigh"
        if self.k_factor is None:
            kind = "gaussian"
        fades = f" fades={self.fades}" if self.fades else ""
        erased = f" erased={self.erased:g}" if self.erased else ""
        return kind + fades + erased + (" impaired" if self.impaired else "")

    def capacity(self, snr: float) -> float:
        """The ergodic capacity, (1 - erased) E log2(1 + |h|^2 snr) / 2, in bits for each real."""
        return float(self._rates(snr) @ self._gains[1])

    def shannon_snr_db(self, rate: float) -> float:
        """The least SNR at which `rate` is within capacity; NaN if that is past 120 dB."""
        from scipy.optimize import brentq

        def spare(snr_db: float) -> float:
            return self.capacity(10 ** (snr_db / 10)) - rate

        return float(brentq(spare, -120, 120)) if spare(120) > 0 else math.nan

    def outage(self, snr: float, rate: float) -> float:
        """The chance that the mean capacity of a frame's `fades` is below `rate`."""
        fades = self.fades or 1
        rates = self._rates(snr)
        # Each fade's rate is shared between the two nearest steps of a grid, which keeps its mean.
        steps = max(256, 2**16 // fades)
        below, part = np.divmod(rates * steps / rates.max(), 1)
        places = np.concatenate([below, below + 1]).astype(int)
        one = np.bincount(places, np.concatenate([1 - part, part]) * np.tile(self._gains[1], 2))
        size = 1 << (fades * len(one)).bit_length()
        chances = np.fft.irfft(np.fft.rfft(one, size) ** fades, size).cumsum()
        needed = rate * fades * steps / rates.max()
        return float(np.clip(np.interp(needed, np.arange(size) + 0.5, chances), 0, 1))

    def _rates(self, snr: float) -> Doubles:
        return (1 - self.erased) * np.log1p(snr * self._gains[0] ** 2) / math.log(4)

    @cached_property
    def _gains(self) -> tuple[Doubles, Doubles]:
        """Values of |h| on a fine grid, and their probabilities by Rice's density."""
        from scipy.special import i0e

        if self.k_factor is None:
            return np.ones(1), np.ones(1)
        power = 1 / (self.k_factor + 1)
        direct = math.sqrt(1 - power)
        reach = 6 * math.sqrt(power)
        edges = np.linspace(max(0, direct - reach) ** 0.5, (direct + reach) ** 0.5, 2**14) ** 2
        gains = (edges[1:] + edges[:-1]) / 2
        density = gains * np.exp(-((gains - direct) ** 2) / power) * i0e(2 * gains * direct / power)
        chances = density * np.diff(edges)
        return gains, chances / chances.sum()
