"""Link bursts to and from samples, at any sample rate and offset."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.radio.dsp.periods import repetition_lag
from sparclink.blocks.radio.dsp.resampling import Downconverter, upconvert
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.ofdm.demodulator import equalise
from sparclink.blocks.radio.ofdm.finder import BurstFinder, Head
from sparclink.blocks.radio.ofdm.header import demodulate_header
from sparclink.blocks.radio.ofdm.layout import FFT_SIZE, Layout
from sparclink.blocks.radio.ofdm.transmitter import shape_burst
from sparclink.blocks.radio.pilots import pilots

from .head import MAX_SYMBOLS, MIN_SYMBOLS, SYMBOL_REALS, VERSION, LinkHead, symbols_for

_EXCERPT = 2**18  # samples, in which a station that looks for a peer sends two or three bursts
_EXCERPT_INTERVAL = 2**21
_LAGS = 120, 540  # a symbol of a signal from twice our rate down to half
_RATE_TOLERANCE = 0.002


@dataclass(frozen=True)
class Received:
    """Values = gains x what was sent + noise. A slice of it is another."""

    values: Reals
    gains: Reals | None
    """None if all are 1."""
    noise_variance: float

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, reals: slice) -> "Received":
        gains = None if self.gains is None else self.gains[reals]
        return Received(self.values[reals], gains, self.noise_variance)


@dataclass(frozen=True)
class LinkReception:
    head: LinkHead
    payload: Received
    snr_db: float
    """On a carrier, as `effective_snr_db` gives it."""
    end: float
    """The sample of the stream at which it ends."""


class LinkWaveform:
    """Makes link bursts, and finds them in one stream of samples.

    Args:
        period: The stream's samples for each of the waveform's own.
        frequency: The signal's centre, in cycles a sample.
        backoff_db: A burst's mean power under full scale.
    """

    def __init__(self, period: float = 1, frequency: float = 0, backoff_db: float = 8) -> None:
        self.foreign_version: int | None = None
        """That of the latest burst in another format."""
        self.foreign_rate: float | None = None
        """While no burst is found: the rate, over ours, of a signal that repeats as ours does."""
        self.skipped = 0
        self._fed = 0
        self._unheard = 0  # the samples since the last burst or excerpt
        self._excerpt: list[Samples] = []
        self._period = period
        self._frequency = frequency
        self._backoff_db = backoff_db
        self._downconvert = Downconverter(frequency, period)
        self._finder = BurstFinder(self._parse)
        self.counts = self._finder.counts

    def transmit(self, control_rung: int, control_blocks: int, payload: Reals) -> Samples:
        """One burst. Its last symbol is filled up with the pilot sequence."""
        head = LinkHead(symbols_for(len(payload)), control_rung, control_blocks)
        filler = pilots((head.symbols * SYMBOL_REALS - len(payload)) // 2).view(np.float32)
        filled = np.concatenate([payload, filler * np.float32(2**0.5)])[None]
        samples = shape_burst(head.layout.assemble(head.modulate(), filled), self._backoff_db)
        return upconvert(samples, self._period, self._frequency)

    def feed(self, samples: Samples, skip: bool = False) -> Iterator[LinkReception]:
        """The bursts that these samples complete. With `skip` they are only counted."""
        samples = self._downconvert(samples)
        self._look_for_another_rate(samples)
        for head, held in self._find(samples):
            self._unheard = 0
            self._excerpt = []
            self.foreign_rate = self.foreign_version = None
            if skip:
                self.skipped += 1
                continue
            burst = equalise(held, head.lock, head.layout)
            gains = None if burst.gains is None else burst.gains[0]
            payload = Received(burst.codewords[0], gains, burst.noise_variance)
            end = (head.start + head.layout.samples) * self._period
            yield LinkReception(head.header, payload, burst.snr_db, end)

    def note_gap(self) -> None:
        """Samples are missing here, so the bursts in hand are lost."""
        self.skipped += len(list(self._finder.flush()))

    def _find(self, samples: Samples) -> Iterator[tuple[Head[LinkHead], Samples]]:
        """The finder works in blocks. Unless a burst is under way, the last need not be full."""
        self._fed += len(samples)
        yield from self._finder.feed(samples)
        if self._fed >= self._finder.busy_until:
            yield from self._finder.drain()

    def _look_for_another_rate(self, samples: Samples) -> None:
        self._unheard += len(samples)
        if self._unheard > _EXCERPT_INTERVAL - _EXCERPT:
            self._excerpt.append(samples[:_EXCERPT])
        if self._unheard >= _EXCERPT_INTERVAL:
            lag = repetition_lag(np.concatenate(self._excerpt), *_LAGS)
            if lag and abs(FFT_SIZE / lag - 1) > _RATE_TOLERANCE:
                self.foreign_rate = FFT_SIZE / lag
            self._unheard = 0
            self._excerpt = []

    def _parse(self, cells: Samples) -> tuple[LinkHead, Layout | None] | None:
        if head := LinkHead.demodulate(cells):
            if head.version == VERSION:
                return (head, head.layout) if MIN_SYMBOLS <= head.symbols <= MAX_SYMBOLS else None
        elif one_way := demodulate_header(cells):
            head = LinkHead(0, 0, 0, one_way[0].version)
        else:
            return None
        self.foreign_version = head.version
        return head, None
