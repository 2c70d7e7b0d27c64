"""The blocks that exchange complex samples with GNU Radio's ZeroMQ stream blocks."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from time import monotonic, sleep
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from sparclink.blocks import Frame, Kind, parameter
from sparclink.blocks.core.tags import Tag

from .intake import Intake
from .patterns import GnuradioEdge, MessageReader, MessageWriter
from .tags import Tagged, burst_tags

CHUNK = 2**16  # the most samples in a frame, or in a message of ours
SLACK = 2**21  # the samples by which a live stream may run ahead before bursts are dropped
PAUSE_SECONDS = 0.05  # the wait for a burst, after which a sink flushes
RESUME_SECONDS = 1.0  # how long frames wait for the next peer
FILLER = 2**13  # the samples of silence with which a continuous sink fills a pause, at a time
LEAD_IN = 2**14
FLUSH = 2**18
"""The zeros with which `tx` ends. A HackRF's driver holds back 2^17 samples, and filters more."""


class _Stream(GnuradioEdge):
    pass_tags: bool = parameter(False, "as set in the GNU Radio block")
    filter_key: str = parameter("", "the key of pub-sub messages")

    @model_validator(mode="after")
    def _key_is_for_subscribers(self) -> Self:
        if self.filter_key and self.pattern != "pub-sub":
            raise ValueError(f"filter_key needs the pattern pub-sub, not {self.pattern}")
        return self


class GnuradioSink(_Stream):
    """Sends samples to a ZMQ PULL, SUB or REQ Source. With `pass_tags`, it marks each `burst`.

    Radios and filters hold samples back until more come. So `lead_in` zeros can go before the
    first frame, and `flush` zeros after the last, and again around every pause of the input.

    Raises:
        InputError: The address cannot be used.
        Failure: The peer timed out, or left before it was given every frame not tagged `spare`.

    Examples:
        >>> GnuradioSink(address="tcp://127.0.0.1:5555", flush=2**18).pattern
        'push-pull'
    """

    takes = {"in": Kind.IQ}
    flushes = True

    bind: bool = parameter(True, "bind the address, or else connect to it")
    lead_in: int = parameter(0, "silence before a transmission", "samples", ge=0, le=2**30)
    flush: int = parameter(
        0, "silence after one, and when the input pauses", "samples", ge=0, le=2**30
    )
    continuous: bool = parameter(False, "send silence whenever no frame is ready")
    resume: int | None = parameter(
        None, "outlive a peer, and give the next this much silence first", "samples", ge=0, le=2**30
    )

    @property
    def input_timeout(self) -> float | None:
        if self.continuous:
            return 0
        return PAUSE_SECONDS if self.flush or self.resume is not None else None

    @cached_property
    def _counts(self) -> dict[str, int]:
        return {"delivered": 0}

    def report(self) -> dict[str, Any]:
        return dict(self._counts)

    def stream(self, *inputs: Iterator[Frame | None]) -> Iterator[Frame | None]:
        offset = 0
        with MessageWriter(self, "Source", self.filter_key) as writer:
            frames = self._padded(inputs[0])
            for frame in frames if self.resume is None else self._resumed(frames, writer):
                if frame:
                    yield from self._send(writer, frame, offset)
                    offset += frame.payload.size
                yield None
            yield from writer.finish()

    def _padded(self, frames: Iterator[Frame | None]) -> Iterator[Frame | None]:
        """The frames with silence around them. None is a pause."""
        transmitting = False
        for frame in frames:
            if frame and frame.payload.size:
                if not transmitting:
                    yield _silence(self.lead_in)
                transmitting = True
                yield frame
                self._counts["delivered"] += 1
            elif transmitting and self.continuous:
                yield _silence(FILLER, spare=False)
            elif transmitting and self.flush:
                transmitting = False
                yield _silence(self.flush)
            else:
                yield None
        if transmitting:
            yield _silence(self.flush)

    def _resumed(
        self, frames: Iterator[Frame | None], writer: MessageWriter
    ) -> Iterator[Frame | None]:
        """The frames for one peer after another. Those that no peer takes in time are dropped."""
        deadline = math.inf
        for frame in frames:
            deadline = min(deadline, monotonic() + RESUME_SECONDS) if frame else math.inf
            while writer.has_left():
                if writer.has_new_peer():
                    yield _silence(self.resume or 0)
                elif frame and monotonic() < deadline:
                    sleep(PAUSE_SECONDS / 5)
                    yield None
                else:
                    break
            if not frame:
                yield None
            elif writer.has_left():
                lost = self._counts.get("dropped_samples", 0)
                self._counts["dropped_samples"] = lost + frame.payload.size
            else:
                yield frame.carrying(frame.payload, spare=True)
                deadline = math.inf

    def _send(self, writer: MessageWriter, frame: Frame, offset: int) -> Iterator[None]:
        samples = frame.payload
        tags = burst_tags(offset, samples.size) if frame.tags.get(Tag.BURST) else []
        while samples.size:
            count = min((yield from writer.room()), CHUNK, samples.size)
            items = np.ascontiguousarray(samples[:count], Kind.IQ.dtype).view(np.uint8).data
            inside = [tag for tag in tags if offset <= tag.offset < offset + count]
            message = Tagged(offset, inside, items).pack() if self.pass_tags else items
            yield from writer.send(message, optional=bool(frame.tags.get(Tag.SPARE)))
            samples = samples[count:]
            offset += count


def _silence(count: int, spare: bool = True) -> Frame:
    """Zeros, tagged as a burst, since a UHD sink drops the samples that lie between bursts."""
    zeros = np.broadcast_to(np.complex64(0), count)
    return Frame(0, zeros, {Tag.BURST: True, Tag.SPARE: spare})


class GnuradioSource(_Stream):
    """Gives the samples of a ZMQ PUSH, PUB or REP Sink, until the timeout, if there is one.

    Frames hold up to 65,536 complex samples. Tags: `live` and `late`, when a live sender is far
    ahead; and with `pass_tags`, `gap` (the samples that were dropped or overflowed before a
    frame, or 1 if that is not known), `sample_rate` and `frequency` (Hz).

    Raises:
        InputError: The address cannot be used, or the sender's `pass_tags` or item size differs.
        Failure: The timeout passed before the first message.

    Examples:
        >>> GnuradioSource(address="tcp://127.0.0.1:5556", pattern="pub-sub", filter_key="iq").bind
        False
    """

    gives = Kind.IQ

    bind: bool = parameter(False, "bind the address, or else connect to it")
    live: bool | None = parameter(
        None, "the sender cannot wait, so drop bursts when far behind; the default for pub-sub"
    )
    gather: float = parameter(0.02, "the wait for small messages to fill a frame", "s", ge=0, le=1)

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        live = self.pattern == "pub-sub" if self.live is None else self.live
        intake = Intake(self.address, self.pass_tags, self._bad_input)
        sequence = itertools.count()
        with MessageReader(self, "Sink", CHUNK, self.filter_key, live) as reader:
            while True:
                # A live sender would drop samples anywhere, so its backlog is kept here instead.
                _gather(reader, intake, self.gather, limit=4 * SLACK if live else CHUNK)
                if backlog := intake.backlog:
                    samples, tags = intake.take(CHUNK)
                    for tag, lag in (Tag.LIVE, SLACK), (Tag.LATE, 2 * SLACK):
                        if live and backlog > lag:
                            tags[tag] = True
                    yield Frame(next(sequence), samples, tags)
                    continue
                ended = reader.ended()
                intake.check_settings(final=ended)
                if ended:
                    return
                yield None


def _gather(reader: MessageReader, intake: Intake, seconds: float, limit: int) -> None:
    """Wait `seconds` for a whole chunk, and then take what else is there, up to `limit` samples."""
    deadline = monotonic() + seconds
    for _ in range(CHUNK // 64):
        if intake.backlog >= limit:
            return
        wait = not intake.backlog or (intake.backlog < CHUNK and monotonic() < deadline)
        if (message := reader.take(wait)) is None:
            return
        intake.admit(message)
