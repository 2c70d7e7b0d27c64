"""A simulated channel as theory sees it: its name in a result file, and its capacity."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from sparclink import blocks
from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.core.block import outputs
from sparclink.blocks.core.tags import Tag

_TEXT = re.compile(
    r"(?:gaussian|awgn|(rayleigh)|rician k=([\d.e+-]+))"
    r"(?: antennas=([1-9]\d?)x([1-9]\d?)(?: correlation=([\d.e-]+)/([\d.e-]+))?)?"
    r"(?: fades=([1-9]\d{0,8}))?(?: erased=([\d.e-]+))?( impaired)?"
)
_FADING = blocks.Fading, blocks.Mimo
MATRIX_ENTRIES = 2**18  # that are drawn for a capacity, which is then good to about 0.02 dB


class Antennas(NamedTuple):
    """The keys of the block `Mimo` that shape its matrices."""

    tx: int
    rx: int
    tx_correlation: float = 0
    rx_correlation: float = 0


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
    antennas: Antennas | None = None

    @property
    def tx(self) -> int:
        """The antennas that send. Rates are in bits for each real that one of them sends."""
        return self.antennas.tx if self.antennas else 1

    @classmethod
    def of(cls, path: Iterable[blocks.Block], length: int) -> "ChannelModel | None":
        """The channel that these blocks make, if one of them sets an SNR."""
        others = [block for block in path if not _only_codes(block)]
        if all(getattr(block, "snr_db", None) is None for block in others):
            return None
        fading: Any = next((each for each in others if type(each) in _FADING), None)
        erasures = next((each for each in others if type(each) is blocks.Erasures), None)
        noise = next((each for each in others if type(each) is blocks.Awgn), None)
        impaired = any(all(each is not one for one in (fading, erasures, noise)) for each in others)
        erased = erasures.probability if erasures else 0
        if fading is None:
            return cls(None, None, erased, impaired)
        antennas = None
        if isinstance(fading, blocks.Mimo):
            antennas = Antennas(*(getattr(fading, key) for key in Antennas._fields))
            length = math.ceil(length / fading.tx)
        fades = math.ceil(length / (2 * fading.coherence)) if fading.coherence > 1 else None
        impaired = impaired or fading.estimation_error > 0
        return cls(fading.k_factor, fades, erased, impaired, antennas)

    @classmethod
    def parse(cls, text: str) -> "ChannelModel | None":
        """The channel that `str` wrote. None for any other text."""
        if not (match := _TEXT.fullmatch(text.strip().lower())):
            return None
        rayleigh, rician, tx, rx, *correlations, fades, erased, impaired = match.groups()
        try:
            k_factor = 0.0 if rayleigh else float(rician) if rician else None
            antennas = None
            if tx:
                antennas = Antennas(int(tx), int(rx), *(float(each or 0) for each in correlations))
                blocks.Mimo.model_validate({"k_factor": k_factor, **antennas._asdict()})
            erased = float(erased or 0)
        except ValueError:
            return None
        channel = cls(k_factor, int(fades or 0) or None, erased, bool(impaired), antennas)
        return channel if 0 <= (k_factor or 0) <= 1e6 and 0 <= erased < 1 else None

    def __str__(self) -> str:
        words = [f"rician k={self.k_factor:g}" if self.k_factor else "rayleigh"]
        if self.k_factor is None:
            words = ["gaussian"]
        if self.antennas:
            tx, rx, *correlations = self.antennas
            words.append(f"antennas={tx}x{rx}")
            if any(correlations):
                words.append("correlation={:g}/{:g}".format(*correlations))
        if self.fades:
            words.append(f"fades={self.fades}")
        if self.erased:
            words.append(f"erased={self.erased:g}")
        if self.impaired:
            words.append("impaired")
        return " ".join(words)

    def capacity(self, snr: float) -> float:
        """The ergodic capacity, (1 - erased) E log2(1 + |h|^2 snr) / 2, in bits for each real.

        With several antennas it is Telatar's E log2 det(I + snr H H*) / (2 tx), for a sender that
        does not know H.
        """
        return float(self._rates(snr) @ self.gains[1])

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
        one = np.bincount(places, np.concatenate([1 - part, part]) * np.tile(self.gains[1], 2))
        size = 1 << (fades * len(one)).bit_length()
        chances = np.fft.irfft(np.fft.rfft(one, size) ** fades, size).cumsum()
        needed = rate * fades * steps / rates.max()
        return float(np.clip(np.interp(needed, np.arange(size) + 0.5, chances), 0, 1))

    def _rates(self, snr: float) -> Doubles:
        """What each fade allows."""
        nats: Doubles = np.log1p(snr * self.gains[0] ** 2).mean(axis=1)
        return (1 - self.erased) * nats / math.log(4)

    @cached_property
    def gains(self) -> tuple[Doubles, Doubles]:
        """The gains of each fade, of shape (fades, tx), and each fade's probability.

        With one antenna they are |h| on a fine grid, weighted by Rice's density. With several they
        are the singular values of matrices that `Mimo` draws, and zeros if rx is less than tx.
        """
        from scipy.special import i0e

        if self.k_factor is None:
            return np.ones((1, 1)), np.ones(1)
        if self.antennas:
            values = _singular_values(self.antennas, self.k_factor)
            return values, np.full(len(values), 1 / len(values))
        power = 1 / (self.k_factor + 1)
        direct = math.sqrt(1 - power)
        reach = 6 * math.sqrt(power)
        edges = np.linspace(max(0, direct - reach) ** 0.5, (direct + reach) ** 0.5, 2**14) ** 2
        gains = (edges[1:] + edges[:-1]) / 2
        density = gains * np.exp(-((gains - direct) ** 2) / power) * i0e(2 * gains * direct / power)
        chances = density * np.diff(edges)
        return gains[:, None], chances / chances.sum()


def _only_codes(block: blocks.Block) -> bool:
    """Whether a block leaves the channel as it is: it codes or decodes, or it feeds back."""
    if isinstance(block, blocks.CodedBlock):
        takes, gives = {*block.takes.values()}, {*outputs(block).values()}
        return blocks.Kind.IQ not in takes | gives and blocks.Kind.REALS not in takes & gives
    return isinstance(block, blocks.Feedback)


@lru_cache(maxsize=16)
def _singular_values(antennas: Antennas, k_factor: float) -> Doubles:
    block = blocks.Mimo(k_factor=k_factor, **antennas._asdict())
    uses = MATRIX_ENTRIES // (antennas.tx * antennas.rx)
    frame = block(blocks.Frame(0, np.zeros(2 * antennas.tx * uses, np.float32)))
    assert frame is not None
    values = np.linalg.svd(frame.tags[Tag.CHANNEL_MATRICES], compute_uv=False).astype(float)
    return np.pad(values, [(0, 0), (0, antennas.tx - values.shape[1])])
