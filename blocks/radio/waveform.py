"""What a waveform gives the burst blocks, and what its receiver reports."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from sparclink.blocks.core.arrays import Doubles, Reals

from .dsp.samples import Samples
from .header import BurstHeader

MAX_RECEIVED = 100
"""Of a received value, for a codeword of power 1. Interference can give more than is decodable."""
MAX_CLOCK_PPM = 300
MAX_FOREIGN = 8
_UNEXPLAINED_POWER = 0.4


def effective_snr_db(snrs: Reals | Doubles) -> float:
    """The SNR of a steady channel that is as hard to decode as values of these SNRs.

    AMP weighs a value by 1 / (E + 1 / snr), where E is the codeword's power that it has yet to
    explain. The two channels have the same mean weight at E = 0.4, near where decoding stalls.
    """
    lost = float(np.mean(1 / (1 + _UNEXPLAINED_POWER * snrs), dtype=float))
    return float(10 * np.log10(max((1 / lost - 1) / _UNEXPLAINED_POWER, 1e-3)))


class CodeShape(NamedTuple):
    """All that a waveform needs to know of a code."""

    fingerprint: int
    length: int
    """The reals in a codeword."""
    rate: float


@dataclass(frozen=True)
class Diagnostics:
    """What `sparclink inspect` draws of one reception."""

    pilots: Samples
    """The known symbols after equalisation, at power 1."""
    frequencies: Doubles
    """Ascending, in cycles a sample from the signal's centre."""
    response: Samples
    """The channel at those frequencies, at any scale."""
    times: Doubles
    """Ascending, in samples from the reception's start."""
    errors: Doubles
    """The mean square error at those times, against a signal of power 1."""
    head_agrees: bool = True
    """Whether the head alone shows the same response. A fault inside a burst may spoil the fit."""
    head_frequency: float = 0
    """The frequency that the head alone shows, from the signal's centre."""


@dataclass(slots=True)
class Reception:
    """The codewords of one burst, as y = gains x + noise, and what the channel did to them."""

    header: BurstHeader
    start: int
    """The sample of the stream at which it begins."""
    duration: int
    """In samples."""
    codewords: Reals
    """A row for each, numbered on from the header's sequence number."""
    gains: Reals | None
    """One for each value; None if all are 1."""
    noise_variance: Reals | None
    """One for each value, or one for each codeword; None if the decoder should measure it."""
    snr_db: float
    """As `effective_snr_db` gives it."""
    frequency: float
    """The signal's centre, in cycles a sample."""
    clock_ppm: float
    """By how much the sender's clock is faster than ours."""
    swapped: bool = False
    """Whether I and Q were swapped."""
    diagnostics: Diagnostics | None = None

    @property
    def count(self) -> int:
        return len(self.codewords)


@dataclass(frozen=True)
class Skipped:
    """A burst that was found, and not demodulated."""

    header: BurstHeader
    count: int
    """Of its codewords."""


@dataclass
class SearchCounts:
    """What a receiver has found and could not give."""

    unreadable: int = 0
    """Certain preambles whose header failed its check."""
    cut_short: int = 0
    """Codewords that the end of the stream, or a gap in it, cut."""
    foreign: Counter[tuple[int, int]] = field(default_factory=Counter)
    """Bursts by format version and fingerprint, for the first few that are not wanted."""
    other_foreign: int = 0

    def count_foreign(self, header: BurstHeader) -> None:
        key = header.version, header.fingerprint
        if key in self.foreign or len(self.foreign) < MAX_FOREIGN:
            self.foreign[key] += 1
        else:
            self.other_foreign += 1


class Receiver(Protocol):
    """Takes one stream, in pieces of any length. The result does not depend on the cuts."""

    counts: SearchCounts

    def feed(self, samples: Samples, skip: bool = False) -> Iterator[Reception | Skipped]:
        """What these samples complete. With `skip` it demodulates nothing.

        The samples are contiguous, finite and under 1e9. They may be kept, but not changed.
        """

    def drain(self) -> Iterator[Reception | Skipped]:
        """The source is quiet, and may go on: the bursts that lack only their padding."""

    def flush(self) -> Iterator[Reception | Skipped]:
        """The stream ends, or has a gap: what it still holds. Samples are numbered on."""


class Waveform(Protocol):
    """A burst format. Making one is cheap, and loads no kernel."""

    @property
    def version(self) -> int:
        """The version in its headers."""

    @property
    def backoff_db(self) -> float:
        """The default for a burst's mean power under full scale."""

    @property
    def bandwidth(self) -> float:
        """The share of the sample rate that it occupies."""

    def max_codewords(self, code: CodeShape) -> int:
        """The most codewords that a burst should carry."""

    def transmit(
        self, code: CodeShape, sequence: int, codewords: Reals, backoff_db: float
    ) -> Samples:
        """One padded burst, for rows of codewords numbered from `sequence`. No sample passes 1."""

    def receiver(self, codes: Mapping[int, CodeShape], diagnose: bool = False) -> Receiver:
        """A receiver of these codes, by fingerprint. With `diagnose` it gives `Diagnostics`."""
