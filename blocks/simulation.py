"""The blocks around a simulated link. With one seed, they count what a sweep counts."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from .coding import CodedBlock
from .core.arrays import Indices, Integers
from .core.batch import Batch, batch_size
from .core.block import parameter
from .core.errors import Failure, InputError
from .core.frame import Kind
from .core.randomness import random_bits
from .core.tags import Tag
from .sparc.counting import FrameErrors, count_errors

MAX_GAPS = 1024  # the gaps that are remembered, in case their frames come late
MAX_TAIL = 1024  # the batches on a comparator's port `sent` past which it is taken to be endless


class RandomSource(CodedBlock):
    """Gives random messages. Tags: `seed`, from which a sink anywhere can draw them again.

    A message is fixed by the seed and the frame's number. If the stream has an end, the tag
    `total` tells a sink how many frames to expect.

    Examples:
        >>> list(RandomSource(code="small", frames=2, seed=7).stream())
        [Frame(0, uint8[5120], seed=7, total=2), Frame(1, uint8[5120], seed=7, total=2)]
    """

    gives = Kind.BITS

    frames: int | None = parameter(None, "how many; endless if left out", ge=0, lt=2**63)
    seed: int = parameter(0, "fixes the messages", ge=0, lt=2**63)

    def prepare(self) -> None:
        self.messages(np.arange(1))

    def messages(self, sequences: Integers) -> Batch:
        """The frames of these numbers."""
        bits = random_bits(self.seed, sequences, self.codec.message_bits)
        total = {} if self.frames is None else {Tag.TOTAL: self.frames}
        return Batch(sequences, bits, {Tag.SEED: self.seed} | total)

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[Batch]:
        size = batch_size(4 * self.codec.length)  # so that their codewords fill a batch
        end = 2**63 - 1 if self.frames is None else self.frames
        for first in range(0, end, size):
            yield self.messages(np.arange(first, min(first + size, end)))


class Arrivals:
    """Which frames of a stream that is numbered from 0 have not come."""

    def __init__(self) -> None:
        self.lost = 0
        self._next = 0
        self._gaps: deque[range] = deque(maxlen=MAX_GAPS)

    def note(self, sequences: Integers) -> None:
        """These frames have come, perhaps late or again."""
        if sequences[0] == self._next and (np.diff(sequences) == 1).all():
            self._next += len(sequences)
            return
        for sequence in sequences.tolist():
            if sequence >= self._next:
                self.expect(sequence)
                self._next += 1
            elif gap := next((gap for gap in self._gaps if sequence in gap), None):
                self.lost -= 1
                self._gaps.remove(gap)
                rest = range(gap.start, sequence), range(sequence + 1, gap.stop)
                self._gaps.extend(filter(None, rest))

    def expect(self, total: int) -> None:
        """Every frame below this number has been sent."""
        if total > self._next:
            self.lost += total - self._next
            self._gaps.append(range(self._next, total))
            self._next = total


@dataclass
class _Tally:
    frames: int = 0
    frame_errors: int = 0
    section_errors: int = 0
    bit_errors: int = 0
    undetected_errors: int = 0
    channel_uses: int = 0


class ErrorSink(CodedBlock):
    """Counts errors. A frame that never comes is a frame error; SER and BER are of the others."""

    expected: int | None = parameter(
        None, "the frames sent, if neither the graph nor a tag tells", ge=0, lt=2**63
    )

    @cached_property
    def _tally(self) -> _Tally:
        return _Tally()

    @cached_property
    def _arrivals(self) -> Arrivals:
        return Arrivals()

    @cached_property
    def _at_reset(self) -> Counter[str]:
        return Counter()

    def prepare(self) -> None:
        steps = self.codec.steps
        steps.to_bits(steps.to_symbols(np.zeros(self.codec.message_bits, np.uint8)))

    def _compare(self, batch: Batch, sent: Indices) -> FrameErrors:
        steps = self.codec.steps
        return count_errors(steps, sent, steps.checked(self.payloads_of(batch)))

    def _count(self, batch: Batch, errors: FrameErrors) -> None:
        tally = self._tally
        tally.frames += len(batch)
        uses = batch.column(Tag.CHANNEL_USES)
        tally.channel_uses += len(batch) * self.codec.length if uses is None else int(uses.sum())
        if errors.sections.any():
            wrong = errors.bits > 0
            tally.frame_errors += int(wrong.sum())
            tally.section_errors += int(errors.sections.sum())
            tally.bit_errors += int(errors.bits.sum())
            tally.undetected_errors += sum(frame.tags.get(Tag.OK) is True for frame in batch[wrong])

    def _total(self, last: Batch | None) -> int | None:
        """How many frames were sent, if that is known."""
        if self.expected is not None or not last:
            return self.expected
        total = next(iter(last[-1:])).tags.get(Tag.TOTAL)
        return total if isinstance(total, int) else None

    def _counts(self) -> dict[str, int]:
        return asdict(self._tally) | {"lost": self._arrivals.lost}

    def reset_counts(self) -> None:
        self._at_reset.clear()
        self._at_reset.update(self._counts())

    def report(self) -> dict[str, Any]:
        counts = {key: max(0, count - self._at_reset[key]) for key, count in self._counts().items()}
        arrived = counts["frames"]
        lost = counts["lost"]
        frames = arrived + lost
        frame_errors = counts["frame_errors"] + lost
        sections = arrived * self.code.sections
        bits = arrived * self.codec.message_bits
        uses = counts["channel_uses"] + lost * self.codec.length
        right_bits = (frames - frame_errors) * self.codec.message_bits
        return counts | {
            "frames": frames,
            "frame_errors": frame_errors,
            "channel_uses": uses,
            "sections": sections,
            "bits": bits,
            "ser": counts["section_errors"] / sections if sections else None,
            "ber": counts["bit_errors"] / bits if bits else None,
            "fer": frame_errors / frames if frames else None,
            "throughput": right_bits / uses if uses else None,
        }


class SerSink(ErrorSink):
    """Counts section, bit and frame errors in a random source's messages, on any host.

    It draws each message again from the seed and the frame's number. A frame that never comes
    counts in `frames`, `frame_errors` and `lost`; SER and BER are of those that came.

    Examples:
        >>> from sparclink.blocks import Mapper
        >>> sent = list(map(Mapper(code="small"), RandomSource(code="small", frames=4).stream()))
        >>> sink = SerSink(code="small")
        >>> _ = list(sink.stream(iter(sent[:3])))
        >>> [sink.report()[key] for key in ("frames", "lost", "fer", "ber")]
        [4, 1, 0.25, 0.0]
    """

    takes = {"in": Kind.SYMBOLS}

    seed: int | None = parameter(None, "the source's, if its tag does not arrive", ge=0, lt=2**63)

    def prepare(self) -> None:
        super().prepare()
        random_bits(0, 0, 1)

    def errors(self, batch: Batch) -> FrameErrors:
        """The wrong sections and bits of each frame. It adds nothing to the report."""
        seeds = batch.column(Tag.SEED, self.seed)
        if seeds is None or seeds.ndim > 1 or seeds.dtype.kind not in "iu" or seeds.min() < 0:
            raise InputError(
                f"frame {batch.sequences[0]} has no tag `seed`; set `seed` to the random "
                "source's, or count the errors of other messages with a comparator"
            )
        bits = random_bits(seeds, batch.sequences, self.codec.message_bits)
        return self._compare(batch, self.codec.steps.to_symbols(bits))

    def process_batch(self, batch: Batch) -> None:
        self._count(batch, self.errors(batch))
        self._arrivals.note(batch.sequences)

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[None]:
        batch = None
        for batch in inputs[0]:
            self.process_batch(batch)
            yield None
        self._arrivals.expect(self._total(batch) or 0)


class Comparator(ErrorSink):
    """Counts section, bit and frame errors against the symbols that were sent, from any source.

    Both ports must get their frames in the same order. One that comes only to `sent` counts in
    `frames`, `frame_errors` and `lost`; SER and BER are of those that came to both.

    Examples:
        >>> from sparclink.blocks import Frame
        >>> sent = [Frame(number, np.zeros(1024, np.uint32)) for number in range(2)]
        >>> comparator = Comparator(code="small")
        >>> _ = list(comparator.stream(iter([Frame(1, np.arange(1024) // 1023)]), iter(sent)))
        >>> [comparator.report()[key] for key in ("frames", "lost", "section_errors")]
        [2, 1, 1]
    """

    takes = {"in": Kind.SYMBOLS, "sent": Kind.SYMBOLS}
    lossy_inputs = ("in",)

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[None]:
        decided, originals = inputs
        waiting: deque[tuple[int, Indices]] = deque()

        def original(sequence: int) -> Indices:
            while True:
                if not waiting:
                    if not (more := next(originals, None)):
                        raise InputError(f"frame {sequence} never came to the port `sent`")
                    symbols = self.codec.steps.checked(self.payloads_of(more))
                    waiting.extend(zip(more.sequences.tolist(), symbols, strict=True))
                number, sent = waiting.popleft()
                if number == sequence:
                    return sent
                self._arrivals.lost += 1

        last = None
        given_up = range(0)
        for batch in decided:
            if batch is None:  # the graph is stuck until there is room at `sent`
                oldest = [number for number, _ in waiting] + next(originals).sequences.tolist()
                waiting.clear()
                self._arrivals.lost += len(oldest)
                given_up = range(given_up.start if given_up else oldest[0], oldest[-1] + 1)
            elif (first := int(batch.sequences[0])) in given_up:
                raise Failure(
                    f"frame {first} came so far behind the port `sent` that it had been counted "
                    "as lost; a ser_sink has no such limit"
                )
            else:
                sent = np.array([original(sequence) for sequence in batch.sequences.tolist()])
                self._count(batch, self._compare(batch, sent))
                last = batch
                given_up = range(0)
            yield None
        seen = self._tally.frames + self._arrivals.lost
        total = self._total(last)
        self._arrivals.lost += _frames_left(
            len(waiting), originals, None if total is None else total - seen
        )


def _frames_left(frames: int, batches: Iterator[Batch], limit: int | None) -> int:
    """Count the frames left at the port `sent`, up to `limit`, starting from `frames`.

    If that stream seems endless, the other was cut on purpose, and nothing counts as lost.
    """
    for number in count():
        if limit is not None and frames >= limit:
            return max(limit, 0)
        if limit is None and number == MAX_TAIL:
            return 0
        if not (batch := next(batches, None)):
            break
        frames += len(batch)
    return frames
