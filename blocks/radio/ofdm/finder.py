"""Finding the bursts in a stream of samples, with the same result however the stream is cut.

Each burst goes through three states: seek preamble, read head, await end. The search goes on inside
bursts, since samples may be missing, so several bursts may be awaited at once.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.waveform import SearchCounts

from .conditioning import Conditioner
from .layout import Layout
from .search import CERTAIN, HEAD, MIN_SCORE, SPAN, STEP, Lock, acquire, read_header, scores
from .tracking import MAX_CLOCK

Fields = TypeVar("Fields")


@dataclass(frozen=True, eq=False)
class Head(Generic[Fields]):
    """What the preamble and the header of a burst have told."""

    origin: int
    """The sample of the stream from which its lock counts."""
    lock: Lock
    header: Fields
    layout: Layout

    @property
    def start(self) -> int:
        return self.origin + self.lock.start

    @property
    def earliest_end(self) -> int:
        """As it is with the fastest clock."""
        return self.start + math.floor(self.layout.samples * (1 - MAX_CLOCK))

    @property
    def latest_end(self) -> int:
        return self.start + math.ceil(self.layout.samples * (1 + MAX_CLOCK))


class BurstFinder(Generic[Fields]):
    """Gives each whole burst of a stream, as its head and its samples from the head's origin.

    `feed`, `drain` and `flush` are as those of a `Receiver`.

    Args:
        parse: Takes the header's cells, weighted by gain over noise. Gives None if a check fails;
            else the header, and the burst's layout or, to pass the burst over, None.
    """

    def __init__(self, parse: Callable[[Samples], tuple[Fields, Layout | None] | None]) -> None:
        self.counts = SearchCounts()
        self._parse = parse
        self._restart(0)

    def _restart(self, begin: int) -> None:
        self._conditioner = Conditioner()
        self._held = np.zeros(0, np.complex64)
        self._begin = begin  # the number of the first sample held
        self.busy_until = begin
        """The sample at which the latest burst ends, of those whose heads have been read."""
        self._next = begin  # the first start that has not been searched
        self._awaited: deque[Head[Fields]] = deque()

    def feed(self, samples: Samples) -> Iterator[tuple[Head[Fields], Samples]]:
        self._conditioner.put(samples)
        ready = self._conditioner.ready
        if not ready or (self._awaited and self._awaited[0].latest_end > self._end + ready):
            return
        self._held = self._conditioner.take(self._held)
        self._find_heads()
        while self._awaited and self._awaited[0].latest_end <= self._end:
            yield self._with_samples(self._awaited.popleft())
        self._forget()

    def drain(self) -> Iterator[tuple[Head[Fields], Samples]]:
        self._held = self._conditioner.take(self._held)
        firm = len(self._held)
        self._held = self._conditioner.peek(self._held)
        self._find_heads()
        whole = [self._with_samples(h) for h in self._awaited if h.earliest_end <= self._end]
        for head, _ in whole:
            self._awaited.remove(head)
        self._held = self._held[:firm]  # the last block is cleaned again when it is complete
        self._forget()
        return iter(whole)

    def flush(self) -> Iterator[tuple[Head[Fields], Samples]]:
        yield from self.drain()
        self._held = self._conditioner.peek(self._held)
        end = self._end
        self._held = np.pad(self._held, (0, HEAD))
        self._find_heads()
        self.counts.cut_short += sum(head.layout.count for head in self._awaited)
        self._restart(end)

    def _find_heads(self) -> None:
        for origin, score in self._seek_preambles():
            if head := self._read_head(origin, score):
                self._awaited.append(head)
                self.busy_until = head.latest_end

    def _seek_preambles(self) -> Iterator[tuple[int, complex]]:
        """Each place where the score peaks, and the score there, as far as whole heads are held."""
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
                    yield start, complex(found[place])
        self._next = max(self._next, first + STEP * count)

    def _read_head(self, origin: int, score: complex) -> Head[Fields] | None:
        samples = self._held[origin - self._begin :]
        if not (lock := acquire(samples, score)):
            return None
        if not (found := read_header(samples, lock, self._parse)):
            self.counts.unreadable += lock.match > CERTAIN
            return None
        lock, (header, layout) = found
        return Head(origin, lock, header, layout) if layout else None

    def _with_samples(self, head: Head[Fields]) -> tuple[Head[Fields], Samples]:
        samples = self._held[head.origin - self._begin :]
        lacking = head.latest_end - self._end
        return head, np.pad(samples, (0, lacking)) if lacking > 0 else samples

    @property
    def _end(self) -> int:
        return self._begin + len(self._held)

    def _forget(self) -> None:
        keep = min(self._awaited[0].origin if self._awaited else self._next, self._end)
        self._held = self._held[keep - self._begin :]
        self._begin = keep
