"""Hybrid ARQ by incremental redundancy: a codeword grows until its receiver can decode it.

A transmission is numbered `message * rounds + round`. So each end knows from the number which part
of which codeword it is, and a simulated channel treats it the same whenever it is sent.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from sparclink.blocks.codec import Codec
from sparclink.blocks.coding import CodedBlock
from sparclink.blocks.core.block import parameter
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.incremental import IncrementalDecoder

_OF_TRANSMISSION = Tag.DRAWN, Tag.GAINS, Tag.NOISE_VARIANCE, Tag.OLDEST_OPEN


class _HarqEnd(CodedBlock):
    """What both ends must agree on: the first codeword, and where each increment ends."""

    increment: float = parameter(
        0.1, "the share by which each round lengthens the codeword", ge=0.01, le=10
    )
    min_rate: float = parameter(0.25, "the rate at which a message is given up", ge=0.05)

    @model_validator(mode="after")
    def _can_be_extended(self) -> Self:
        if self.code.family != "dense":
            raise ValueError("hybrid ARQ needs a dense code, such as dense-1.5 or dense:4000:2")
        return self

    @cached_property
    def _longest(self) -> Codec:
        length = int(self.codec.message_bits / self.min_rate)
        return self.codec.extended(max(length, self.codec.length))

    @cached_property
    def _cuts(self) -> list[int]:
        """Round r sends the values from cut r to cut r + 1."""
        cuts = [0, self.codec.length]
        while cuts[-1] < self._longest.length:
            cuts.append(min(math.ceil(cuts[-1] * (1 + self.increment)), self._longest.length))
        return cuts

    @property
    def _rounds(self) -> int:
        return len(self._cuts) - 1

    def length(self, kind: Kind) -> int | None:
        return None  # transmissions differ in length, and an answer is one bit


class HarqSender(_HarqEnd):
    """Sends each message's codeword, and then an increment for each answer that it was not enough.

    The port `ack` takes a `harq_receiver`'s answers, through a `feedback`. A transmission with no
    answer is taken to have failed once a later one is answered.

    Examples:
        >>> sender = HarqSender(code="dense-1.5-short")
        >>> events = [("in", Frame(0, np.ones(1992, np.uint8))), ("ack", Frame(0, np.zeros(1)))]
        >>> [(frame.sequence, frame.payload.size) for frame in sender.stream(iter(events))]
        [(0, 1328), (1, 133)]
    """

    takes = {"in": Kind.BITS, "ack": Kind.BITS}
    gives = Kind.REALS
    merges_inputs = True

    @cached_property
    def _unanswered(self) -> dict[int, Frame]:
        """The message of each transmission, by its number, in the order sent."""
        return {}

    def prepare(self) -> None:
        self._longest.encode(np.zeros(self.codec.message_bits, np.uint8))

    def stream(self, *inputs: Iterator[Any]) -> Iterator[Frame | None]:
        for port, frame in inputs[0]:
            if frame is None:
                continue
            if port == "in":
                yield self._transmit(frame, frame.sequence * self._rounds)
            else:
                yield from self._answered(frame.sequence, decoded=bool(frame.payload.any()))

    def _answered(self, answered: int, decoded: bool) -> Iterator[Frame]:
        while answered in self._unanswered:
            number = next(iter(self._unanswered))
            message = self._unanswered.pop(number)
            if not (decoded and number == answered) and (number + 1) % self._rounds:
                yield self._transmit(message, number + 1)

    def _transmit(self, message: Frame, number: int) -> Frame:
        self._unanswered[number] = message
        start, stop = self._cuts[number % self._rounds :][:2]
        tags = {Tag.OLDEST_OPEN: min(self._unanswered) // self._rounds}
        values = self._longest.encode_part(message.payload, start, stop)
        return Frame(number, values, message.tags | tags)


@dataclass
class _Reception:
    """What has come of one message. It has no decoder once it is decoded or given up."""

    decoder: IncrementalDecoder | None
    result: Frame


class HarqReceiver(_HarqEnd):
    """Joins each message's transmissions, and answers each with 1 if the message now decodes.

    Messages leave by `out`, once each and in order, and answers by `ack`. It uses the tags `gains`
    and `noise_variance`, as a decoder does. Tags: `ok`, and `channel_uses`, the reals sent for the
    message. Its report has the `throughput`: the bits marked `ok`, over all channel uses.

    Examples:
        >>> message = Frame(0, np.ones(1992, np.uint8))
        >>> sent = HarqSender(code="dense-1.5-short").stream(iter([("in", message)]))
        >>> receiver = HarqReceiver(code="dense-1.5-short")
        >>> _ = list(receiver.stream(sent))
        >>> receiver.report()["throughput"]
        1.5
    """

    takes = {"in": Kind.REALS}
    gives = {"out": Kind.BITS, "ack": Kind.BITS}
    flushes = True

    _next: int = 0  # the first message that may yet be open

    @cached_property
    def _open(self) -> dict[int, _Reception]:
        """The messages that have not left, by number."""
        return {}

    @cached_property
    def _counts(self) -> Counter[str]:
        return Counter(transmissions=0, decoded=0, given_up=0, channel_uses=0)

    def prepare(self) -> None:
        decoder = IncrementalDecoder(self._longest)
        decoder.add(np.zeros(self._longest.length, np.float32), 0.01)
        decoder.decode(max_iterations=1)

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Any]:
        for frame in inputs[0]:
            decoded = self._receive(frame)
            yield {"ack": Frame(frame.sequence, np.array([decoded], np.uint8))}
            yield from self._release(frame.tags.get(Tag.OLDEST_OPEN, 0))
        yield from self._release(max(self._open, default=0) + 1)

    def _receive(self, frame: Frame) -> bool:
        """Add a transmission to its message. True if that is decoded."""
        number, turn = divmod(frame.sequence, self._rounds)
        start, stop = self._cuts[turn:][:2]
        if frame.payload.shape != (stop - start,):
            raise InputError(
                f"transmission {frame.sequence} does not fit; give both ends the same code, "
                "increment and min_rate"
            )
        self._counts.update(transmissions=1, channel_uses=stop - start)
        if number < self._next:  # an answer was lost, so the sender went on
            return True
        earlier = self._open.get(number)
        decoder = earlier.decoder if earlier else IncrementalDecoder(self._longest)
        if decoder is None:
            return True
        decoder.add(
            frame.payload, frame.tags.get(Tag.NOISE_VARIANCE), frame.tags.get(Tag.GAINS), start
        )
        decoded = decoder.decode()
        ok = bool(decoded.ok)
        tags = {name: tag for name, tag in frame.tags.items() if name not in _OF_TRANSMISSION}
        result = Frame(number, decoded.bits, tags | {Tag.OK: ok, Tag.CHANNEL_USES: stop})
        finished = ok or turn + 1 == self._rounds
        self._open[number] = _Reception(None if finished else decoder, result)
        return ok

    def _release(self, oldest_open: int) -> Iterator[Frame]:
        """The messages whose turn has come. The sender has finished with those below this one."""
        self._next = max(self._next, oldest_open)
        for number in sorted(self._open):
            if number > self._next or (number == self._next and self._open[number].decoder):
                return
            self._next = max(self._next, number + 1)
            result = self._open.pop(number).result
            self._counts["decoded" if result.tags[Tag.OK] else "given_up"] += 1
            yield result

    def report(self) -> dict[str, Any]:
        bits = self._counts["decoded"] * self.codec.message_bits
        return {**self._counts, "throughput": bits / max(1, self._counts["channel_uses"])}
