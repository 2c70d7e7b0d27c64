"""Small blocks that any graph may need: they pace, cut, combine and measure streams."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .core.batch import Batch
from .core.block import Block, parameter
from .core.errors import InputError
from .core.frame import Frame, Kind
from .core.tags import Tag

MAX_DELAY = 4096


class _PassThrough(Block):
    takes = {"in": Kind.ANY}
    gives = Kind.ANY
    keeps_length = True


class Head(_PassThrough):
    """Passes the first frames, and ends the stream.

    Examples:
        >>> from sparclink.blocks import RandomSource
        >>> endless = RandomSource(code="small").stream()
        >>> [frame.sequence for frame in Head(frames=3).stream(endless)]
        [0, 1, 2]
    """

    frames: int = parameter(help="how many", ge=0, lt=2**63)

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[Batch]:
        left = self.frames
        while left and (batch := next(inputs[0], None)):
            batch = batch[:left]
            left -= len(batch)
            if (total := batch.column(Tag.TOTAL)) is not None and total.dtype.kind == "i":
                batch = batch.with_columns(total=np.minimum(total, self.frames))
            yield batch


class Throttle(_PassThrough):
    """Passes frames no faster than a given rate.

    Examples:
        >>> from sparclink.blocks import RandomSource
        >>> frames = RandomSource(code="small", frames=3).stream()
        >>> [frame.sequence for frame in Throttle(rate=100).stream(frames) if frame]
        [0, 1, 2]
    """

    rate: float = parameter(help="the most frames a second", unit="1/s", gt=0, live=True)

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


class NullSink(Block):
    """Takes frames of any kind, and discards them.

    Examples:
        >>> NullSink()(Frame(0, np.zeros(4))) is None
        True
    """

    takes = {"in": Kind.ANY}

    def process_batch(self, batch: Batch) -> None:
        pass


class Feedback(_PassThrough):
    """Carries frames back to an earlier block, or to a live parameter, and so may close a loop.

    Each frame that comes back is an answer, and has the number of the frame that it answers. With
    a `delay` D, the earlier block gets the answer to a frame once it has given D frames, counting
    that one, so the counts are the same however the graph runs. With none, it gets each answer as
    soon as it comes. A parameter takes the first value of the answer's payload.

    Examples:
        >>> Feedback(delay=4)(Frame(0, np.ones(1))).payload
        array([1.])
    """

    delay: int | None = parameter(
        None, "the frames in the loop; left out, answers come when they can", ge=1, le=MAX_DELAY
    )

    def process_batch(self, batch: Batch) -> Batch:
        return batch


class Scale(_PassThrough):
    """Multiplies each value by a factor.

    The tag `noise_variance` follows the noise. The decoder is not told of the signal's new level.

    Examples:
        >>> Scale(factor=0.5)(Frame(0, np.array([2.0, -4.0]))).payload
        array([ 1., -2.])
    """

    factor: float = parameter(1.0, "of the amplitude", ge=-1e9, le=1e9, live=True)

    def process_batch(self, batch: Batch) -> Batch:
        if (variance := batch.column(Tag.NOISE_VARIANCE)) is not None:
            batch = batch.with_columns(noise_variance=variance * self.factor**2)
        return batch.carrying(_signal(batch.payloads) * self.factor)


class Add(Block):
    """Adds the frames of two inputs that have the same number, value by value.

    The sum has the tags of the frame at `in`. Both inputs must come in order. A frame that has no
    partner is dropped and counted as `unpaired`, and the stream ends with the shorter input.

    Examples:
        >>> first = [Frame(number, np.ones(2)) for number in range(3)]
        >>> add = Add()
        >>> [frame.payload for frame in add.stream(iter(first), iter(first[2:]))], add.report()
        ([array([2., 2.])], {'unpaired': 2})
    """

    takes = {"in": Kind.ANY, "other": Kind.ANY}
    gives = Kind.ANY
    keeps_length = True

    _unpaired: int = 0

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[Batch]:
        others = (frame for batch in inputs[1] for frame in batch)
        other = None
        for frame in (frame for batch in inputs[0] for frame in batch):
            while other is None or other.sequence < frame.sequence:
                self._unpaired += other is not None
                if (other := next(others, None)) is None:
                    return
            if other.sequence > frame.sequence:
                self._unpaired += 1
                continue
            if other.payload.shape != frame.payload.shape:
                raise InputError(
                    f"frame {frame.sequence} has {frame.payload.size} values at `in`, "
                    f"and {other.payload.size} at `other`"
                )
            yield Batch.of(frame.carrying(_signal(frame.payload) + other.payload))
            other = None

    def report(self) -> dict[str, Any]:
        return {"unpaired": self._unpaired} if self._unpaired else {}


def _signal(payloads: np.ndarray) -> np.ndarray:
    if payloads.dtype.kind not in "fc":
        raise InputError("takes reals or iq, and no other kind")
    return payloads


@dataclass
class _Sums:
    frames: int = 0
    values: int = 0
    energy: float = 0
    peak: float = 0


class Probe(_PassThrough):
    """Passes frames on unchanged, and reports their count, mean power and peak magnitude.

    Of sections it measures the amplitudes, and of candidates the probabilities.

    Examples:
        >>> probe = Probe()
        >>> _ = probe(Frame(0, np.array([3.0, -4.0])))
        >>> probe.report()
        {'frames': 1, 'values': 2, 'power': 12.5, 'peak': 4.0}
    """

    @cached_property
    def _sums(self) -> _Sums:
        return _Sums()

    def process_batch(self, batch: Batch) -> Batch:
        fields = batch.payloads.dtype.names
        magnitudes = np.abs(batch.payloads[fields[-1]] if fields else batch.payloads)
        sums = self._sums
        sums.frames += len(batch)
        sums.values += magnitudes.size
        sums.energy += float(np.square(magnitudes, dtype=float).sum())
        sums.peak = max(sums.peak, float(magnitudes.max(initial=0)))
        return batch

    def reset_counts(self) -> None:
        vars(self._sums).update(vars(_Sums()))

    def report(self) -> dict[str, Any]:
        sums = self._sums
        power = sums.energy / sums.values if sums.values else None
        return {"frames": sums.frames, "values": sums.values, "power": power, "peak": sums.peak}
