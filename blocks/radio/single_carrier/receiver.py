"""Finding the bursts in a stream of samples, with the same result however the stream is cut."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sparclink.blocks.radio.common.header import SEQUENCES, VERSION, Header
from sparclink.blocks.radio.common.pulse import REACH, matched_filter
from sparclink.blocks.radio.common.symbols import Samples

from .demodulator import MOST_DRIFT, Demodulator, Reception, read_header
from .layout import LONGEST_HEAD, Layout
from .search import LENGTH, Lock, acquire, scores
from .transmitter import transmit

LARGEST = 1e9  # its square, summed, fits float32
WORTH_READING = 0.21  # noise scores this once in 300,000 symbols, and then fails the header's check
CERTAIN = 0.36  # and this once in 10^11
MOST_STRANGERS = 8
_MARGIN = REACH + MOST_DRIFT + 12  # symbols on each side of a burst that its demodulation may read
_PEAK = 16  # half symbols after a first good score in which a better one may come
_STRIDE = 2**14  # starts scored at once, which stay in the cache


@dataclass(frozen=True)
class Burst:
    sequence: int
    start: int
    """The sample of the stream at which its first symbol peaks."""
    reception: Reception


@dataclass
class BurstCounts:
    """What a receiver has seen."""

    samples: int = 0
    bad_samples: int = 0
    """Those that were NaN, infinite or beyond `LARGEST`, and were taken as 0."""
    peak: float = 0
    """The largest I or Q."""
    bursts: int = 0
    skipped: int = 0
    """Those among them that were not demodulated, for want of time."""
    missing: int = 0
    """Sequence numbers that never came, up to the last burst."""
    unreadable: int = 0
    """Certain preambles whose header failed its check."""
    cut_short: int = 0
    """Bursts that the end of the stream, or a gap in it, cut."""
    strangers: Counter[tuple[int, int]] = field(default_factory=Counter)
    """Bursts by format version and fingerprint, for the first few that are not ours."""


class BurstFinder:
    """Takes the samples of one stream, in pieces of any length, and gives its bursts."""

    def __init__(self, layout: Layout, fingerprint: int, samples_per_symbol: int) -> None:
        self._layout, self._fingerprint = layout, fingerprint
        self._period, self._matched = samples_per_symbol, matched_filter(samples_per_symbol)
        self.counts, self._expected = BurstCounts(), 0
        self._restart()

    def feed(self, samples: Samples, skip: bool = False) -> Iterator[Burst]:
        """The bursts that these samples complete. With `skip` they are only counted."""
        samples = np.array(samples, np.complex64)
        parts = samples.view(np.float32)
        if not (peak := np.abs(parts).max(initial=0)) <= LARGEST:
            bad = ~(np.abs(parts) <= LARGEST).reshape(-1, 2).all(axis=1)
            samples[bad] = 0
            self.counts.bad_samples += int(bad.sum())
            peak = np.abs(parts).max()
        self.counts.samples += len(samples)
        self.counts.peak = max(self.counts.peak, float(peak))
        return self._take(samples, skip)

    def flush(self) -> Iterator[Burst]:
        """The stream ends, or has a gap, here: the bursts that it still holds."""
        self._wanted = 0
        yield from self._take(np.zeros((LONGEST_HEAD + _MARGIN) * self._period, np.complex64))
        self.counts.cut_short += len(self._found)
        self._restart()

    def _restart(self) -> None:
        """Begin in silence, so that a burst may start on the very next sample."""
        self._pieces = [np.zeros((_MARGIN + 1) * self._period, np.complex64)]
        self._found: deque[tuple[int, Header, Lock]] = deque()  # each with its window's beginning
        # From here on, samples are numbered from the first of this silence.
        self._offset = self.counts.samples - len(self._pieces[0])
        self._begin, self._end = 0, len(self._pieces[0])  # of those held
        self._wanted = 0  # the end before which there is nothing more to do
        self._next = 2 * _MARGIN  # the first start not yet searched, in half symbols

    def _take(self, samples: Samples, skip: bool = False) -> Iterator[Burst]:
        self._pieces.append(samples)
        self._end += len(samples)
        if self._end < self._wanted:
            return
        self._pieces = [np.concatenate(self._pieces)]
        self._scan()
        keep = self._window_at(self._next)
        self._wanted = keep + (LONGEST_HEAD + 2 * _MARGIN + 1) * self._period
        while self._found:
            begin, header, lock = self._found[0]
            end = begin + (self._layout.symbols + 2 * _MARGIN) * self._period
            if end > self._end:
                keep, self._wanted = begin, end
                break
            self._found.popleft()
            sequence = self._count(header)
            if skip:
                self.counts.skipped += 1
                continue
            window = self._pieces[0][begin - self._begin : end - self._begin]
            reception = Demodulator(self._layout, header, window, self._matched, lock).run()
            yield Burst(sequence, self._offset + begin + round(lock.start), reception)
        self._pieces, self._begin = [self._pieces[0][keep - self._begin :]], keep

    def _scan(self) -> None:
        """Search every start whose head is held: inside bursts too, for samples may be missing."""
        end = 2 * (self._end // self._period - LONGEST_HEAD - _MARGIN)
        while (first := self._next) < end:
            stop = min(end, first + _STRIDE)
            times = np.arange(first, stop + _PEAK + 2 * LENGTH) * (self._period / 2) - self._begin
            found = scores(self._matched.at(self._pieces[0], times))
            for place in np.flatnonzero(found[: stop - first] > WORTH_READING).tolist():
                if first + place >= self._next:
                    peak = place + int(found[place : place + _PEAK].argmax())
                    self._read(first + peak, certain=bool(found[peak] > CERTAIN))
            self._next = max(self._next, stop)

    def _read(self, start: int, certain: bool) -> None:
        begin, period = self._window_at(start), self._period
        window = self._pieces[0][begin - self._begin :]
        lock = acquire(window, self._matched, start * period / 2 - begin, period)
        header = read_header(window, self._matched, lock, self._layout.width)
        self._next = start + _PEAK
        if header and (header.version, header.fingerprint) == (VERSION, self._fingerprint):
            self._found.append((begin, header, lock))
        elif not certain:  # noise passes the header's check now and then, but as a stranger
            self._next = start + 2
        elif not header:
            self.counts.unreadable += 1
        else:
            strangers, stranger = self.counts.strangers, (header.version, header.fingerprint)
            if stranger in strangers or len(strangers) < MOST_STRANGERS:
                strangers[stranger] += 1

    def _count(self, header: Header) -> int:
        """The burst's whole sequence number, of which its header has only the low bits."""
        absent = (header.sequence - self._expected) % SEQUENCES
        if self._expected and absent >= SEQUENCES // 2:  # the sender has begun again
            self._expected, absent = header.sequence, 0
        self._expected += absent + 1
        self.counts.bursts += 1
        self.counts.missing += absent
        return self._expected - 1

    def _window_at(self, start: int) -> int:
        return (start // 2 - _MARGIN) * self._period


def rehearse() -> None:
    """Receive a tiny burst, so that a live stream need not wait for the kernels."""
    layout = Layout(2, 1)
    list(
        BurstFinder(layout, 0, 2).feed(
            transmit(layout, Header(0, 0), np.ones(2, np.float32), 2, 12)
        )
    )
