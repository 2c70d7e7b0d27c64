"""Receiving OFDM bursts from a radio that samples faster than they were made.

The filter that brings the rate down would cut the carriers of a signal that is off its centre. So a
survey runs a little ahead of the filter, and retunes it to each head that it finds elsewhere. Once
a head has been found in the channel that was asked for, other channels are left alone.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from sparclink.blocks.radio.dsp.history import History
from sparclink.blocks.radio.dsp.resampling import Downconverter
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.dsp.spectrum import wrapped
from sparclink.blocks.radio.dsp.survey import centres
from sparclink.blocks.radio.header import BurstHeader
from sparclink.blocks.radio.waveform import CodeShape, Reception, Skipped

from .finder import BurstFinder
from .header import demodulate_header
from .layout import BANDWIDTH, Layout, layout_of
from .receiver import OfdmReceiver

# These are in the waveform's own samples, and in cycles for each of them.
_STRIDE = 4096  # between surveys; every burst is longer
_LOOKAHEAD = 2048  # after a start, which the survey sees; it holds a head
_MARGIN = 28  # before a burst, at which the filter is retuned; it is in the padding
_CAPTURE = 0.03  # this near its centre, the filter costs nothing
_MAX_ERROR = 0.2  # of the survey; a head further from its estimate is an alias
_CHANNEL = 0.5  # this near the frequency that was asked for, a signal is in our channel


class ResampledReceiver:
    """A `Receiver` at `period` samples for each of OFDM's own, near `frequency` cycles a sample."""

    def __init__(
        self, codes: Mapping[int, CodeShape], period: float, frequency: float, diagnose: bool
    ) -> None:
        self._native = OfdmReceiver(codes, diagnose)
        self.counts = self._native.counts
        self._period = period
        self._asked = frequency
        self._downconverter = Downconverter(frequency, period)
        self._dc = np.complex64(0)  # which retuning would move in among the carriers
        self._history = History(0)
        self._given = 0  # the samples that the downconverter has had
        self._next_survey = self._samples(_STRIDE / 4)  # so that strides end just after its blocks
        self._found_any = False
        self._found_ours = False

    def feed(self, samples: Samples, skip: bool = False) -> Iterator[Reception | Skipped]:
        self._history.append(samples)
        while self._history.end >= self._next_survey + self._samples(_LOOKAHEAD):
            yield from self._advance(self._next_survey, skip)
            self._next_survey += self._samples(_STRIDE)
        self._history.forget(self._given - self._samples(2 * _MARGIN))

    def drain(self) -> Iterator[Reception | Skipped]:
        """Of the samples that have not been surveyed, it uses only those that end a burst."""
        yield from self._advance(self._history.end - self._samples(_LOOKAHEAD))
        yield from self._rescaled(self._native.drain())
        yield from self._give(self._samples(self._native.busy_until + _MARGIN))
        yield from self._rescaled(self._native.drain())

    def flush(self) -> Iterator[Reception | Skipped]:
        yield from self._advance(self._history.end)
        yield from self._rescaled(self._native.flush())

    def _advance(self, stop: int, skip: bool = False) -> Iterator[Reception | Skipped]:
        """Receive as far as `stop`, after retuning if a burst begins at another frequency."""
        busy = self._native.busy_until > stop / self._period
        if stop > self._given and not (busy and self._found_ours) and (found := self._survey(stop)):
            start, frequency, dc = found
            yield from self._give(start - self._samples(_MARGIN), skip)
            yield from self._rescaled(self._native.flush())
            self._downconverter.frequency = frequency
            self._dc = dc
        yield from self._give(stop, skip)

    def _survey(self, stop: int) -> tuple[int, float, np.complex64] | None:
        """The start, the frequency and the DC of a head to which the filter should be retuned."""
        begin = self._given - self._samples(2 * _MARGIN)
        samples = self._history.between(
            begin, min(stop + self._samples(_LOOKAHEAD), self._history.end)
        )
        dc = samples.mean()
        samples = samples - dc
        tuned = self._downconverter.frequency
        # The survey's template is flat for 1.1 of its symbol rates.
        candidates = centres(samples, self._period * 1.1 / BANDWIDTH, narrow=0.3)
        if self._found_ours:
            candidates = [each for each in candidates if self._apart(each, tuned) < _CHANNEL]
        elif self._found_any:  # beside a strong neighbour, the spectrum may not show ours
            candidates.append(self._asked)
        for centre in sorted(candidates, key=lambda each: self._apart(each, self._asked)):
            if self._found_any and self._apart(centre, tuned) < _CAPTURE:
                continue
            if not (head := _first_head(samples, centre, self._period)):
                continue
            start, frequency, swapped = head
            ours = self._apart(-frequency if swapped else frequency, self._asked) < _CHANNEL
            free = self._native.busy_until < (begin + start) / self._period
            if (ours and not self._found_ours) or (free and ours == self._found_ours):
                self._found_any = True
                self._found_ours = ours
                retune = self._apart(frequency, tuned) > _CAPTURE
                return (begin + start, frequency, dc) if retune else None
        return None

    def _give(self, stop: int, skip: bool = False) -> Iterator[Reception | Skipped]:
        if (stop := min(stop, self._history.end)) > self._given:
            samples = self._history.between(self._given, stop)
            samples = self._downconverter(samples - self._dc if self._dc else samples)
            self._given = stop
            yield from self._rescaled(self._native.feed(samples, skip))

    def _rescaled(self, bursts: Iterable[Reception | Skipped]) -> Iterator[Reception | Skipped]:
        """With their times and frequencies in the radio's samples."""
        period = self._period
        tuned = self._downconverter.frequency
        for burst in bursts:
            if isinstance(burst, Reception):
                burst.start = round(burst.start * period)
                burst.duration = round(burst.duration * period)
                burst.frequency = burst.frequency / period + (-tuned if burst.swapped else tuned)
                if own := burst.diagnostics:
                    burst.diagnostics = replace(
                        own,
                        frequencies=own.frequencies / period,
                        times=own.times * period,
                        head_frequency=own.head_frequency / period,
                    )
            yield burst

    def _apart(self, one: float, other: float) -> float:
        return abs(wrapped(one - other)) * self._period

    def _samples(self, own: float) -> int:
        return round(own * self._period)


def _first_head(samples: Samples, centre: float, period: float) -> tuple[int, float, bool] | None:
    """The start of the first head near `centre`, its frequency, and whether I and Q are swapped."""
    shortest = layout_of(1, 1)

    def parse(cells: Samples) -> tuple[BurstHeader, Layout] | None:
        found = demodulate_header(cells)
        return (found[0], shortest) if found else None

    finder = BurstFinder(parse)
    padded = np.pad(Downconverter(centre, period)(samples), (0, shortest.samples))
    for head, _ in *finder.feed(padded), *finder.drain():
        frequency, swapped, _ = head.lock.correction
        if abs(frequency) < _MAX_ERROR:
            frequency = wrapped(centre + (-frequency if swapped else frequency) / period)
            return round(head.start * period), frequency, swapped
    return None
