"""Each way of defining a block gives the same frames in each way of running it."""

from functools import cached_property

import numpy as np
import pytest

from sparclink import blocks
from sparclink.blocks import Batch, Block, Frame, Kind
from sparclink.blocks.core.block import drive, fresh


class Negate(Block):
    takes = {"in": Kind.REALS}
    gives = Kind.REALS


class ByFrame(Negate):
    def process(self, frame):
        return frame.carrying(-frame.payload) if frame.sequence % 3 else None


class ByBatch(Negate):
    def process_batch(self, batch):
        return batch.carrying(-batch.payloads)[batch.sequences % 3 > 0]


class ByFrames(Negate):
    def stream(self, frames):
        yield from map(ByFrame(), frames)


class ByBatches(Negate):
    def stream_batches(self, batches):
        yield from map(ByBatch().process_batch, batches)


class InOneArray(Negate):
    @cached_property
    def _array(self):
        return np.empty(1)

    def process(self, frame):
        np.negative(frame.payload, out=self._array)
        return frame.carrying(self._array) if frame.sequence % 3 else None


NUMBERS = Batch(np.arange(10), np.arange(10.0)[:, None])


def values(frames):
    return [float(frame.payload[0]) for frame in frames if frame]


def driven(block, batch, size):
    pieces = (batch[first : first + size] for first in range(0, len(batch), size))
    return (frame for given in drive(block, pieces) for frame in given or ())


@pytest.mark.parametrize("kind", [ByFrame, ByBatch, ByFrames, ByBatches, InOneArray])
def test_any_method_serves_frames_and_batches_cut_anywhere(kind):
    expected = [-1, -2, -4, -5, -7, -8]
    assert values(kind().stream(iter(NUMBERS))) == expected
    for size in 1, 4, 10:
        assert values(driven(kind(), NUMBERS, size)) == expected
    assert kind().stateless == (kind not in (ByFrames, ByBatches))


def test_a_subclass_that_overrides_a_frame_method_has_it_called():
    class Shifted(ByBatch):
        def process(self, frame):
            return super().process(frame.carrying(frame.payload + 100))

    class Odd(blocks.RandomSource):
        def stream(self):
            return (frame for frame in super().stream() if frame.sequence % 2)

    class Choosy(blocks.SerSink):
        def process(self, frame):
            return super().process(frame) if frame.sequence < 3 else None

    assert values(driven(Shifted(), NUMBERS, 10))[:2] == [-101, -102]
    sent = [
        blocks.Mapper(code="small").process_batch(b) for b in drive(Odd(code="small", frames=6))
    ]
    assert [batch.sequences.tolist() for batch in sent] == [[1], [3], [5]]
    list(drive(sink := Choosy(code="small"), iter(sent)))
    assert sink.report()["bits"] == 5120


class Sum(Negate):
    _seen: list = []

    @cached_property
    def totals(self):
        return {"sum": 0.0, "prepared": False}

    def prepare(self):
        self.totals["prepared"] = True

    def stream_batches(self, batches):
        for batch in batches:
            self.totals["sum"] += batch.payloads.sum()
            self._seen.append(len(batch))
            yield None


class Counted(Sum):
    def stream(self, frames):
        self.totals["sum"] += 1000
        yield from super().stream(frames)


@pytest.mark.parametrize("kind, total", [(Sum, 45), (Counted, 1045)])
def test_each_stream_starts_afresh_and_the_first_keeps_what_was_prepared(kind, total):
    block = kind()
    block.prepare()
    for first in True, False, False:
        list(block.stream(iter(NUMBERS)))
        assert block.totals == {"sum": total, "prepared": first}
        assert sum(block._seen) == 10
    list(driven(block, NUMBERS, 4))
    assert block.totals["sum"] == total
    assert fresh(block).totals["sum"] == 0


def test_closing_a_stream_cleans_its_block_up_and_leaves_its_input_open():
    cleaned = []

    class Careful(Negate):
        def stream_batches(self, batches):
            try:
                yield from batches
            finally:
                cleaned.append(True)

    frames = iter(NUMBERS)
    next(stream := Careful().stream(frames))
    stream.close()
    assert cleaned
    assert next(frames).sequence == 1


def test_reprs_are_short():
    assert repr(blocks.Decoder(code="r1.5", trace=True)) == "Decoder(code='r1.5', trace=True)"
    own = blocks.Codec.load("small").code.replace(seed=99)
    assert repr(blocks.Mapper(code=own)) == f"Mapper(code='<5120 bits in {own.length} reals>')"
    frame = Frame(1, np.zeros(9000, np.float32), {"gains": np.ones(9000), "trace": [0.5] * 900})
    assert repr(frame).startswith("Frame(1, float32[9000], gains=float64[9000], trace=[0.5, ")
    assert len(repr(frame)) < 100
