"""From the messages of a GNU Radio stream to runs of unbroken samples."""

from collections import Counter, deque
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from sparclink.blocks import InputError, Kind
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.recordings.metadata import MAX_GAP, Timeline, stated
from sparclink.blocks.recordings.pmt import Malformed
from sparclink.flowgraphs.transport.faults import BadInput

from .tags import MAGIC, Tagged

ITEM = Kind.IQ.dtype.itemsize
CHECKED_MESSAGES = 32  # the first messages, by which the sender's settings are judged
QUIET_SECONDS = 1.0  # the silence after which fewer messages are judged
MIN_SCALED_OFFSETS = 3  # the messages whose offsets must suggest another item size

_TAGS_ON, _TAGS_OFF, _ITEM_SIZE = "unexpected tag header", "no tag header", "wrong item size"
_MISMATCHES = {
    _TAGS_ON: "the sender has pass_tags on, and this end has it off; give --pass-tags",
    _TAGS_OFF: "the sender has pass_tags off, and this end has it on; leave out --pass-tags",
    _ITEM_SIZE: "the item size is not 8 bytes; set the GNU Radio block to complex, vector length 1",
}


class _Run(NamedTuple):
    samples: np.ndarray
    stated: dict[str, float]
    gap: int = 0


class Intake:
    """A queue of samples. It also tells from the first messages if the sender's settings differ."""

    def __init__(self, address: str, pass_tags: bool, bad_input: BadInput) -> None:
        self.backlog = 0
        """The samples in the queue."""
        self._address = address
        self._pass_tags = pass_tags
        self._bad_input = bad_input
        self._runs: deque[_Run] = deque()
        self._position = 0  # the samples that the sender has sent
        self._stated: dict[str, float] = {}
        self._timeline = Timeline()
        self._previous: tuple[int, int] | None = None  # the last message's offset and samples
        self._bytes_by_fault: Counter[str | None] = Counter()  # of the first messages
        self._contiguous = self._scaled = self._messages = 0
        self._latest = 0.0

    def admit(self, message: bytes) -> None:
        fault = None
        try:
            self._queue(self._parse(message))
        except Malformed as error:
            self._bad_input.note(fault := str(error), self._address)
        self._messages += 1
        self._latest = monotonic()
        if self._messages <= CHECKED_MESSAGES:
            self._bytes_by_fault[fault] += len(message)
        if self._messages == CHECKED_MESSAGES:
            self.check_settings(final=True)

    def check_settings(self, final: bool) -> None:
        """Raise `InputError` if the two ends are set differently."""
        if not final and monotonic() < self._latest + QUIET_SECONDS:
            return
        total = self._bytes_by_fault.total()
        faults = [fault for fault in _MISMATCHES if self._bytes_by_fault[fault] > total / 4]
        if self._scaled >= MIN_SCALED_OFFSETS and not self._contiguous:
            faults.append(_ITEM_SIZE)
        if faults:
            raise InputError(f"{self._address}: {_MISMATCHES[faults[0]]}")

    def take(self, limit: int) -> tuple[np.ndarray, dict[str, Any]]:
        """Up to `limit` unbroken samples, and their tags."""
        first = self._runs[0]
        parts: list[np.ndarray] = []
        while self._runs and limit:
            run = self._runs[0]
            if parts and (run.gap or run.stated != first.stated):
                break
            self._runs.popleft()
            if run.samples.size > limit:
                self._runs.appendleft(_Run(run.samples[limit:], run.stated))
            parts.append(run.samples[:limit])
            limit -= parts[-1].size
        samples = np.concatenate(parts)
        self.backlog -= samples.size
        return samples, first.stated | ({Tag.GAP: first.gap} if first.gap else {})

    def _parse(self, message: bytes) -> Tagged:
        if self._pass_tags and not message.startswith(MAGIC[:2]):
            raise Malformed(_TAGS_OFF)
        if not self._pass_tags and _has_header(message):
            raise Malformed(_TAGS_ON)
        tagged = Tagged.parse(message) if self._pass_tags else Tagged(0, [], message)
        if len(tagged.items) % ITEM:
            raise Malformed(_ITEM_SIZE)
        return tagged

    def _queue(self, message: Tagged) -> None:
        """Cut a message where a radio has tagged it: at its start, an overflow or a retuning."""
        samples = np.frombuffer(message.items, Kind.IQ.dtype)
        if not samples.size:
            return
        gap = self._dropped(message.offset, samples.size) if self._pass_tags else 0
        self._position += gap
        marks: dict[int, dict[str, Any]] = {}
        for tag in message.tags:
            at = tag.offset - message.offset
            if str(tag.key) in ("rx_time", "rx_rate", "rx_freq") and 0 <= at < samples.size:
                marks.setdefault(at, {})[tag.key] = tag.value
        starts = sorted({0, *marks})
        for start, stop in zip(starts, [*starts[1:], samples.size], strict=True):
            if mark := marks.get(start):
                facts = stated(sample_rate=mark.get("rx_rate"), frequency=mark.get("rx_freq"))
                if "rx_time" in mark:
                    rate = self._stated.get(Tag.SAMPLE_RATE)
                    gap += self._timeline.gap(self._position, mark["rx_time"], rate)
                elif Tag.SAMPLE_RATE in facts and facts.items() <= self._stated.items():
                    gap = gap or 1  # a radio with no clock repeats its tags after an overflow
                self._stated = self._stated | facts
            self._runs.append(_Run(samples[start:stop], self._stated, gap))
            self._position += stop - start
            gap = 0
        self.backlog += samples.size

    def _dropped(self, offset: int, count: int) -> int:
        """The samples between the last message and this one, or by which the sender went back."""
        previous, self._previous = self._previous, (offset, count)
        if not previous:
            return 0
        advance = offset - previous[0]
        expected = previous[1]
        if advance == expected:
            self._contiguous += 1
        elif advance > 0 and (expected % advance == 0 or advance / expected in (2, 4, 8)):
            self._scaled += 1  # offsets count items, so those of another size show as a ratio
        return min(abs(advance - expected), MAX_GAP)


def _has_header(message: bytes) -> bool:
    """Samples may begin with the magic bytes by chance, but not with a whole header."""
    try:
        return message.startswith(MAGIC) and bool(Tagged.parse(message))
    except Malformed:
        return False
