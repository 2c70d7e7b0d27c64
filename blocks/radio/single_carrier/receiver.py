"""Finding the bursts in a stream of samples, with the same result however the stream is cut.

Each burst goes through three states: search, await its end as a candidate, and receive.

Two searches feed one queue of candidates. The tuned search looks at every start at once, at the
frequency of the latest burst. The survey comes later, when it has the spectrum of a stretch. It
searches again if that shows a signal elsewhere, or once it has taken out interference.

Everything that one step learns for a later one takes effect at a fixed sample of the stream.
"""

import bisect
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from sparclink.blocks.radio.dsp import survey
from sparclink.blocks.radio.dsp.history import History
from sparclink.blocks.radio.dsp.resampling import mix
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.header import SEQUENCES, VERSION, BurstHeader
from sparclink.blocks.radio.waveform import CodeShape, Reception, SearchCounts, Skipped

from . import conditioning
from .demodulator import MAX_DRIFT, Demodulator
from .layout import LONGEST_HEAD, PADDING, Layout, layout_of
from .pulse import REACH, matched_filter
from .search import LENGTH, Lock, acquire, read_header, scores

WORTH_READING = 0.21  # noise scores this once in 300,000 symbols, and then fails the header's check
CERTAIN = 0.36  # and this once in 10^11
# These are in symbols.
_MARGIN = REACH + MAX_DRIFT + 12  # on each side of a burst, which its demodulation may read
_PEAK = 8  # after a first good score, in which a better one may come
_HEAD = LONGEST_HEAD + REACH + _PEAK + 4  # after a start, which the search may read
_STRIDE = 2**14  # between surveys, if no burst comes
_SPECTRUM = 1536  # after a start, whose spectrum the survey sees
_CAPTURE = 0.03  # of the symbol rate: this near its frequency, the tuned search loses nothing


class Candidate(NamedTuple):
    """A place where a burst may begin. Its lock counts samples from the start of the stream."""

    lock: Lock
    header: BurstHeader | None
    score: float
    """Of its preamble; 0 if it is only due after the burst before it."""


class SingleCarrierReceiver:
    """Takes the samples of one stream, in pieces of any length, and gives its bursts."""

    def __init__(
        self, codes: Mapping[int, CodeShape], period: float, frequency: float, diagnose: bool
    ) -> None:
        self.counts = SearchCounts()
        self._codes = codes
        self._period = period
        self._diagnose = diagnose
        self._frequency = self._next_frequency = frequency
        self._dc = self._next_dc = 0j
        self._latest = BurstHeader(next(iter(codes)), -1)
        self._latest_lock: Lock | None = None
        self._wake = 0  # the end of the stream before which there is nothing to do
        self._restart(0)

    def _restart(self, first: int) -> None:
        self._history = History(first)
        self._queue: list[Candidate] = []
        self._searched = int(2 * first / self._period) - 2  # in half symbols
        self._surveyed = self._tuned_since = first - self._samples(1)
        self._latest_start = -math.inf  # of the latest candidate
        self._latest_end = -math.inf  # of the latest burst
        self._boundary = first + self._samples(_STRIDE)
        self._wake = first

    def feed(self, samples: Samples, skip: bool = False) -> Iterator[Reception | Skipped]:
        history = self._history
        history.append(samples)
        while history.end >= self._wake:
            now = min(history.end, self._boundary)
            self._search(now)
            yield from self._receive_due(now, skip)
            if now == self._boundary:
                self._survey(now, now - self._samples(_SPECTRUM))
                yield from self._receive_due(now, skip)
                self._retune()
                self._boundary += self._samples(_STRIDE)
            self._wake = now + 1
            if self._queue and self._queue[0].lock.start < self._searched * self._period / 2:
                self._wake = min(self._due(self._queue[0]), self._boundary)  # none can come before
        starts = [self._surveyed, *(each.lock.start for each in self._queue[:1])]
        history.forget(int(min(starts)) - self._samples(2 * _MARGIN))

    def drain(self) -> Iterator[Reception | Skipped]:
        end = self._history.end
        self._search(end)
        surveyed = self._surveyed
        self._survey(end, end - self._samples(_HEAD))
        self._surveyed = surveyed  # so short a spectrum may have missed a signal
        yield from self._receive_due(end, ending=True)

    def flush(self) -> Iterator[Reception | Skipped]:
        end = self._history.end
        self._search(end + self._samples(_HEAD))
        self._survey(end, end)
        while self._queue:
            yield from self._receive_due(end, ending=True)
            if self._queue:
                candidate = self._queue.pop(0)
                self.counts.cut_short += self._is_wanted(candidate.header)
        self._restart(end)

    def _search(self, now: int) -> None:
        """Search every start whose head is held: inside bursts too, for samples may be missing."""
        stop = int(2 * (now / self._period - _HEAD))
        if stop > self._searched:
            begin = int(self._searched * self._period / 2) - self._samples(_MARGIN)
            samples = self._history.between(begin, now)
            if self._frequency:  # DC is then a tone, which the score does not ignore
                samples = samples - np.complex64(self._dc)
            self._searched = self._scan(samples, begin, self._frequency, self._searched, stop)

    def _survey(self, now: int, stop: int) -> None:
        """Search the starts before `stop` wherever the spectrum calls for it."""
        if stop <= (first := self._surveyed):
            return
        self._surveyed = stop
        period = self._period
        begin = first - self._samples(_MARGIN)
        held = self._history.between(begin, max(now, stop + self._samples(_HEAD)))
        self._next_dc = complex(held.mean())
        samples = conditioning.normalised(held, self._next_dc)
        cleaned, _ = conditioning.blank(conditioning.notch(samples, period), period)
        missed = cleaned is not samples or first < self._tuned_since
        if self._frequency and not missed:
            missed = abs(self._next_dc - self._dc) > np.abs(held - held.mean()).mean() / 2
        for centre in survey.centres(cleaned, period):
            tuned = abs(centre - self._frequency) * period < _CAPTURE
            if missed or not tuned:
                starts = math.ceil(2 * first / period), math.ceil(2 * stop / period)
                self._scan(cleaned, begin, centre, *starts)

    def _scan(self, samples: Samples, begin: int, frequency: float, first: int, stop: int) -> int:
        """Queue the preambles from `first` to `stop`, in half symbols. Gives the next start."""
        period = self._period
        samples = mix(samples, -frequency, begin)
        times = np.arange(first, stop + 2 * (_PEAK + LENGTH)) * (period / 2)
        found = scores(matched_filter(period).at(samples, times - begin))
        width = self._layout(None).width
        resume = 0
        for place in np.flatnonzero(found[: stop - first] > WORTH_READING).tolist():
            if place < resume:
                continue
            peak = place + int(found[place : place + 2 * _PEAK].argmax())
            origin = int(times[peak]) - self._samples(REACH + 2)
            window = samples[origin - begin :]
            lock = acquire(window, times[peak] - origin, period)
            header, swapped = read_header(window, lock, width)
            resume = peak + 2
            # Noise passes the header's check now and then, but not as one of our codes.
            if found[peak] > CERTAIN or self._is_wanted(header):
                turn = lock.frequency + math.tau * frequency * period
                lock = Lock(origin + lock.start, period, turn, swapped)
                self._enqueue(Candidate(lock, header, float(found[peak])))
                resume = peak + 2 * _PEAK
        return max(stop, first + resume)

    def _enqueue(self, new: Candidate) -> None:
        """Of candidates for one burst, keep that with a header, or else the clearer preamble."""
        near = _PEAK * self._period
        if new.lock.start < self._latest_start + near:
            return
        place = bisect.bisect(self._queue, new.lock.start - near, key=lambda old: old.lock.start)
        if place == len(self._queue) or self._queue[place].lock.start > new.lock.start + near:
            self._queue.insert(place, new)
        elif not (old := self._queue[place]).header and (new.header or new.score > old.score):
            self._queue[place] = new

    def _receive_due(
        self, now: int, skip: bool = False, ending: bool = False
    ) -> Iterator[Reception | Skipped]:
        """Receive the candidates whose samples are all here. An ending needs no padding."""
        while self._queue and (due := self._due(candidate := self._queue[0], ending)) <= now:
            stop = int(candidate.lock.start) + self._samples(_PEAK)
            if candidate.header and stop < self._latest_end + self._samples(LONGEST_HEAD):
                self._surveyed = max(self._surveyed, stop)  # no burst fits between the two
            elif not ending:  # it may find an earlier burst, or this one's header
                self._survey(min(due, stop + self._samples(_SPECTRUM)), stop)
            if candidate is self._queue[0]:
                self._latest_start = self._queue.pop(0).lock.start
                if result := self._receive(candidate, skip):
                    yield result

    def _receive(self, candidate: Candidate, skip: bool) -> Reception | Skipped | None:
        lock, header, score = candidate
        if header and not self._is_wanted(header):
            self.counts.count_foreign(header)
            return None
        if (
            header
            and abs(lock.frequency / math.tau - self._next_frequency * lock.period) > _CAPTURE
        ):
            self._next_frequency = lock.frequency / math.tau / lock.period
        if header:
            self._latest_end = self._end_of(candidate, 0)
        if skip:
            self._latest = header or self._latest
            return Skipped(header, 1) if header else None
        layout = self._layout(header)
        begin = int(lock.start) - self._samples(_MARGIN)
        samples = self._history.between(begin, self._end_of(candidate, _MARGIN))
        lock = lock._replace(start=lock.start - begin)
        before = self._latest_lock
        if (
            not header
            and before
            and abs(lock.frequency - before.frequency) < 4 * math.tau * _CAPTURE
        ):
            lock = before._replace(start=lock.start)
        following = self._latest._replace(sequence=(self._latest.sequence + 1) % SEQUENCES)
        demodulator = Demodulator(layout, header or following, samples, lock, guessed=not header)
        if not header and not demodulator.has_pilots:
            self.counts.unreadable += score > 0
            return None
        reception = demodulator.run(begin, self._diagnose)
        self._latest = reception.header
        self._latest_lock = lock
        # If the next burst follows at once, its pilots can confirm it even without its head.
        if layout.symbols >= LONGEST_HEAD:
            symbols = layout.symbols + 2 * (REACH + PADDING)
            start = begin + lock.start + symbols * lock.period / (1 + reception.clock_ppm * 1e-6)
            self._enqueue(Candidate(lock._replace(start=start), None, 0))
        return reception

    def _retune(self) -> None:
        if self._next_frequency != self._frequency:
            self._tuned_since = self._boundary
        self._frequency = self._next_frequency
        self._dc = self._next_dc

    def _due(self, candidate: Candidate, ending: bool = False) -> int:
        """The end of the samples that a candidate needs."""
        head = int(candidate.lock.start) + self._samples(0 if ending else _HEAD + _PEAK)
        if candidate.header and not self._is_wanted(candidate.header):
            return head
        return max(head, self._end_of(candidate, -1 if ending else _MARGIN))

    def _end_of(self, candidate: Candidate, margin: int) -> int:
        symbols = self._layout(candidate.header).symbols + margin
        return int(candidate.lock.start) + self._samples(symbols)

    def _layout(self, header: BurstHeader | None) -> Layout:
        """That of a header's code. A burst with no header is taken to be like the one before."""
        code = self._codes[(header or self._latest).fingerprint]
        return layout_of(code.length, code.rate)

    def _is_wanted(self, header: BurstHeader | None) -> bool:
        return (
            header is not None and header.version == VERSION and header.fingerprint in self._codes
        )

    def _samples(self, symbols: float) -> int:
        return math.ceil(symbols * self._period)
