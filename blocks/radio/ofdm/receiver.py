"""Finding the bursts in a stream of samples, with the same result however the stream is cut."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from sparclink.blocks.radio.dsp.symbols import Samples
from sparclink.blocks.radio.header import SEQUENCES, Header
from sparclink.blocks.radio.waveform import CodeShape, Reception, SearchCounts

from .conditioning import Conditioner
from .demodulator import demodulate
from .layout import VERSION, Layout, layout_of, max_codewords
from .search import CERTAIN, HEAD, MIN_SCORE, SPAN, STEP, Lock, acquire, read_header, scores
from .tracking import MAX_CLOCK


@dataclass(frozen=True, eq=False)
class _Burst:
    """One whose header has been read."""

    near: int
    """The sample of the stream from which its lock counts."""
    lock: Lock
    header: Header
    layout: Layout

    @property
    def earliest_end(self) -> int:
        """As it is with the fastest clock."""
        return self.near + self.lock.start + math.floor(self.layout.samples * (1 - MAX_CLOCK))

    @property
    def latest_end(self) -> int:
        return self.near + self.lock.start + math.ceil(self.layout.samples * (1 + MAX_CLOCK))


class OfdmReceiver:
    """Takes the samples of one stream, in pieces of any length, and gives its codewords."""

    def __init__(self, codes: Mapping[int, CodeShape], diagnose: bool = False) -> None:
        self.counts = SearchCounts()
        self._codes = codes
        self._diagnose = diagnose
        self._restart(0)

    def feed(self, samples: Samples, skip: bool = False) -> Iterator[Reception | Header]:
        """The codewords that these samples complete. With `skip`, only their headers."""
        self._conditioner.put(samples)
        ready = self._conditioner.ready
        if ready and (not self._found or self._found[0].latest_end <= self._end + ready):
            self._search(self._conditioner.take(self._held))
            while self._found and self._found[0].latest_end <= self._end:
                yield from self._receive(self._found.popleft(), skip)
            self._forget()

    def drain(self) -> Iterator[Reception | Header]:
        """The stream has paused: the bursts that it holds whole. The rest may still be finished."""
        self._search(self._conditioner.take_all(self._held))
        for burst in [each for each in self._found if each.earliest_end <= self._end]:
            self._found.remove(burst)
            yield from self._receive(burst)
        self._forget()

    def flush(self) -> Iterator[Reception | Header]:
        """The stream ends, or has a gap, here: the bursts that it still holds."""
        yield from self.drain()
        end = self._end
        self._search(np.pad(self._held, (0, HEAD)))
        self.counts.cut_short += sum(burst.layout.count for burst in self._found)
        self._restart(end)

    def _restart(self, begin: int) -> None:
        self._conditioner = Conditioner()
        self._held = np.zeros(0, np.complex64)
        self._begin = begin  # the number of the first sample held
        self._next = begin  # the first start that has not been searched
        self._found: deque[_Burst] = deque()

    @property
    def _end(self) -> int:
        return self._begin + len(self._held)

    def _forget(self) -> None:
        keep = self._found[0].near if self._found else self._next
        self._held = self._held[keep - self._begin :]
        self._begin = keep

    def _receive(self, burst: _Burst, skip: bool = False) -> list[Reception] | list[Header]:
        header = burst.header
        if skip:
            numbers = range(header.sequence, header.sequence + burst.layout.count)
            return [header._replace(sequence=number % SEQUENCES) for number in numbers]
        samples = self._held[burst.near - self._begin :]
        if (lacking := burst.latest_end - self._end) > 0:
            samples = np.pad(samples, (0, lacking))
        return demodulate(samples, burst.lock, burst.layout, header, burst.near, self._diagnose)

    def _search(self, samples: Samples) -> None:
        """Hold these, which begin with those held, and search on.

        It searches inside bursts as well, for samples may be missing.
        """
        self._held = samples
        first = self._next
        count = (self._end - HEAD - first) // STEP + 1
        if count <= 0:
            return
        found = scores(self._held[first - self._begin :], count + SPAN)
        sizes = np.abs(found)
        for place in np.flatnonzero(sizes[:count] > MIN_SCORE).tolist():
            start = first + STEP * place
            if start >= self._next:
                rise = int(sizes[place : place + SPAN + 1].argmax())
                self._next = start + STEP * (rise or SPAN)
                if not rise:
                    self._read(start, complex(found[place]))
        self._next = max(self._next, first + STEP * count)

    def _read(self, near: int, score: complex) -> None:
        samples = self._held[near - self._begin :]
        lock = acquire(samples, score)
        if lock is None:
            return
        if not (found := read_header(samples, lock)):
            self.counts.unreadable += lock.match > CERTAIN
            return
        lock, header, count = found
        code = self._codes.get(header.fingerprint)
        if header.version != VERSION or code is None:
            self.counts.count_foreign(header)
        elif count > max_codewords(code.length):
            self.counts.unreadable += 1
        else:
            self._found.append(_Burst(near, lock, header, layout_of(code.length, count)))
