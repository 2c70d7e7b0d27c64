"""The blocks that exchange complex samples with GNU Radio's ZeroMQ stream blocks."""

from collections import Counter, deque
from collections.abc import Iterator
from time import monotonic
from typing import Self

import numpy as np
from pydantic import model_validator

from sparclink.blocks import Frame, InputError, Kind, parameter
from sparclink.blocks.recordings.pmt import Malformed

from .patterns import GnuradioEdge, Listener, Speaker
from .tags import MAGIC, Tagged, burst_tags

ITEM = Kind.IQ.dtype.itemsize
CHUNK = 2**16  # the most samples in a frame, or in a message of ours
SLACK = 2**21  # the samples by which a live stream may run ahead before bursts are dropped
TRIAL_MESSAGES, TRIAL_SECONDS = 32, 1.0

_TAGS_ON, _TAGS_OFF, _ITEM_SIZE = "unexpected tag header", "no tag header", "wrong item size"
_MISMATCHES = {
    _TAGS_ON: "the sender has pass_tags on, and this end has it off; give --pass-tags",
    _TAGS_OFF: "the sender has pass_tags off, and this end has it on; leave out --pass-tags",
    _ITEM_SIZE: "the item size is not 8 bytes; set the GNU Radio block to complex, vector length 1",
}


class _Stream(GnuradioEdge):
    pass_tags: bool = parameter(False, "as set in the GNU Radio block")
    filter_key: str = parameter("", "the key of pub-sub messages")

    @model_validator(mode="after")
    def _key_is_for_subscribers(self) -> Self:
        if self.filter_key and self.pattern != "pub-sub":
            raise ValueError(f"filter_key needs the pattern pub-sub, not {self.pattern}")
        return self


class GnuradioSink(_Stream):
    """Sends samples to a ZMQ PULL, SUB or REQ Source. With `pass_tags`, it marks each `burst`."""

    takes = {"in": Kind.IQ}

    bind: bool = parameter(True, "bind the address, or else connect to it")

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        offset = 0
        with Speaker(self, "Source", self.filter_key) as speaker:
            for frame in inputs[0]:
                if not frame.tags.get("spare"):
                    speaker.insist()
                yield from self._send(speaker, frame, offset)
                offset += frame.payload.size
            yield from speaker.finish()

    def _send(self, speaker: Speaker, frame: Frame, offset: int) -> Iterator[None]:
        samples = frame.payload.astype(Kind.IQ.dtype, copy=False)
        tags = burst_tags(offset, samples.size) if frame.tags.get("burst") else []
        while samples.size:
            count = min((yield from speaker.room()), CHUNK, samples.size)
            message, samples = samples[:count].tobytes(), samples[count:]
            if self.pass_tags:
                inside = [tag for tag in tags if offset <= tag.offset < offset + count]
                message = Tagged(offset, inside, message).pack()
            yield from speaker.send(message)
            offset += count


class GnuradioSource(_Stream):
    """Gives the samples of a ZMQ PUSH, PUB or REP Sink, until the timeout, if there is one.

    Tags: `gap` (samples that the sender dropped; it takes `pass_tags` to tell), `live` and `late`.
    """

    gives = Kind.IQ

    bind: bool = parameter(False, "bind the address, or else connect to it")
    live: bool | None = parameter(
        None, "the sender cannot wait, so drop bursts when far behind; the default for pub-sub"
    )

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        live = self.pattern == "pub-sub" if self.live is None else self.live
        intake, sequence = _Intake(self), 0
        with Listener(self, "Sink", CHUNK, self.filter_key, live) as listener:
            while True:
                # A live sender would drop samples anywhere, so its backlog is kept here instead.
                for _ in range(CHUNK // 64):
                    if intake.backlog >= (4 * SLACK if live else CHUNK):
                        break
                    if (message := listener.take(wait=not intake.backlog)) is None:
                        break
                    intake.admit(message)
                if intake.backlog:
                    behind = {"live": True} if live and intake.backlog > SLACK else {}
                    behind |= {"late": True} if live and intake.backlog > 2 * SLACK else {}
                    gap, samples = intake.next()
                    yield Frame(sequence, samples, behind | ({"gap": gap} if gap else {}))
                    sequence += 1
                    continue
                ended = listener.ended()
                intake.judge(final=ended)
                if ended:
                    return
                yield None


class _Intake:
    """Turns messages into samples. A fault in many of the first is a mismatch, and later junk."""

    def __init__(self, source: GnuradioSource) -> None:
        self._source = source
        self._pieces: deque[tuple[int, np.ndarray]] = deque()
        self.backlog = 0
        self._previous: tuple[int, int] | None = None  # the last message's offset and samples
        self._trial: Counter[str | None] = Counter()  # bytes, by their fault
        self._messages, self._latest = 0, 0.0

    def admit(self, message: bytes) -> None:
        fault = None
        try:
            fault = self._queue(message)
        except Malformed as error:
            self._source._faults.note(fault := str(error), self._source.address)
        self._messages, self._latest = self._messages + 1, monotonic()
        if self._messages <= TRIAL_MESSAGES:
            self._trial[fault] += len(message)
        if self._messages == TRIAL_MESSAGES:
            self.judge(final=True)

    def judge(self, final: bool) -> None:
        """Raise if the two ends are set differently."""
        if final or monotonic() > self._latest + TRIAL_SECONDS:
            for fault, mismatch in _MISMATCHES.items():
                if 4 * self._trial[fault] > self._trial.total():
                    raise InputError(f"{self._source.address}: {mismatch}")

    def next(self) -> tuple[int, np.ndarray]:
        """Up to a chunk of unbroken samples, and the number lost before them."""
        gap, parts, count = self._pieces[0][0], list[np.ndarray](), 0
        while self._pieces and count < CHUNK and not (parts and self._pieces[0][0]):
            samples = self._pieces.popleft()[1]
            if len(samples) > CHUNK - count:
                self._pieces.appendleft((0, samples[CHUNK - count :]))
            parts.append(samples[: CHUNK - count])
            count += len(parts[-1])
        self.backlog -= count
        return gap, np.concatenate(parts)

    def _queue(self, message: bytes) -> str | None:
        """Queue a message's samples. The result is a doubt about them."""
        pass_tags = self._source.pass_tags
        if pass_tags and not message.startswith(MAGIC[:2]):
            raise Malformed(_TAGS_OFF)
        if not pass_tags and _has_header(message):
            raise Malformed(_TAGS_ON)
        offset, _, items = Tagged.parse(message) if pass_tags else Tagged(0, [], message)
        if len(items) % ITEM:
            raise Malformed(_ITEM_SIZE)
        if not items:
            return None
        samples, advance, expected = np.frombuffer(items, Kind.IQ.dtype), 0, 0
        if pass_tags:
            before, expected = self._previous or (offset, 0)
            self._previous, advance = (offset, samples.size), offset - before
        gap = min(abs(advance - expected), 2**62)  # backwards, if the sender started again
        self._pieces.append((gap, samples))
        self.backlog += samples.size
        # Offsets count items, so those of another size show as a whole ratio.
        if gap and advance > 0 and (expected % advance == 0 or advance / expected in (2, 4, 8)):
            return _ITEM_SIZE
        return None


def _has_header(message: bytes) -> bool:
    """Samples may begin with the magic bytes by chance, but not with a whole header."""
    try:
        Tagged.parse(message)
    except Malformed:
        return False
    return True
