"""The blocks around a simulated link. With one seed, they count what a sweep counts."""

import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import count, islice
from typing import Any

import numpy as np

from .coded import CodedBlock
from .core.arrays import Indices
from .core.block import Block, parameter
from .core.errors import InputError
from .core.frame import Frame, Kind
from .core.randomness import random_bits


class RandomSource(CodedBlock):
    """Gives random messages. Tags: `seed`, from which a sink anywhere can draw them again."""

    gives = Kind.BITS

    frames: int | None = parameter(None, "how many; endless if left out", ge=0, lt=2**63)
    seed: int = parameter(0, "fixes the messages", ge=0, lt=2**63)

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame]:
        for sequence in islice(count(), self.frames):
            bits = random_bits(self.seed, sequence, self.codec.message_bits)
            yield Frame(sequence, bits, {"seed": self.seed})


@dataclass
class _Tally:
    frames: int = 0
    frame_errors: int = 0
    section_errors: int = 0
    bit_errors: int = 0
    undetected_errors: int = 0


class _ErrorCounter(CodedBlock):
    @cached_property
    def _tally(self) -> _Tally:
        return _Tally()

    def _count(self, frame: Frame, sent: Indices) -> None:
        codec, tally = self.codec, self._tally
        decoded = codec.steps.checked(self.payload_of(frame))
        if sections := int(np.count_nonzero(decoded != sent)):
            bits = int(np.count_nonzero(codec.steps.to_bits(decoded) != codec.steps.to_bits(sent)))
            tally.section_errors += sections
            tally.bit_errors += bits
            tally.frame_errors += bits > 0
            tally.undetected_errors += bits > 0 and frame.tags.get("ok") is True
        tally.frames += 1

    def report(self) -> dict[str, Any]:
        tally = self._tally
        sections, bits = tally.frames * self.code.sections, tally.frames * self.codec.message_bits
        return asdict(tally) | {
            "sections": sections,
            "bits": bits,
            "ser": tally.section_errors / sections if sections else None,
            "ber": tally.bit_errors / bits if bits else None,
            "fer": tally.frame_errors / tally.frames if tally.frames else None,
        }


class SerSink(_ErrorCounter):
    """Counts section, bit and frame errors in a random source's messages, on any host."""

    takes = {"in": Kind.SYMBOLS}

    seed: int | None = parameter(None, "the source's, if its tag does not arrive", ge=0, lt=2**63)

    def process(self, frame: Frame) -> None:
        seed = frame.tags.get("seed", self.seed)
        if not isinstance(seed, int) or seed < 0:
            raise InputError(
                f"frame {frame.sequence} has no tag `seed`; set `seed` to the random source's, "
                "or count the errors of other messages with a comparator"
            )
        bits = random_bits(seed, frame.sequence, self.codec.message_bits)
        self._count(frame, self.codec.steps.to_symbols(bits))


class Comparator(_ErrorCounter):
    """Counts section, bit and frame errors against the symbols that were sent, from any source."""

    takes = {"in": Kind.SYMBOLS, "sent": Kind.SYMBOLS}

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[None]:
        decoded, originals = inputs
        for frame in decoded:
            sent = next((each for each in originals if each.sequence == frame.sequence), None)
            if sent is None:
                raise InputError(f"frame {frame.sequence} never came to the port `sent`")
            self._count(frame, self.codec.steps.checked(self.payload_of(sent)))
            yield None


class _Valve(Block):
    takes = {"in": Kind.ANY}
    gives = Kind.ANY
    keeps_length = True


class Head(_Valve):
    """Passes the first frames, and ends the stream."""

    frames: int = parameter(help="how many", ge=0, lt=2**63)

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame]:
        return islice(inputs[0], self.frames)


class Throttle(_Valve):
    """Passes frames no faster than a given rate."""

    rate: float = parameter(help="the most frames a second", unit="1/s", gt=0)

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        due = time.monotonic()
        for frame in inputs[0]:
            # Oversleeping is made up for; a pause upstream earns no burst.
            due = max(due, time.monotonic() - 0.01)
            yield None
            while (early := due - time.monotonic()) > 0:
                time.sleep(min(early, 0.1))
                yield None
            yield frame
            due += 1 / self.rate
