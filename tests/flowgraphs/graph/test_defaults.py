"""What a block learns from its graph: its own noise, and how many frames were sent."""

import itertools

import numpy as np
import pytest
from background import until
from toys import Count, Keep

from sparclink.blocks import (
    Awgn,
    Block,
    Comparator,
    Failure,
    Frame,
    Head,
    Kind,
    Mapper,
    RandomSource,
    SerSink,
)
from sparclink.blocks.core import batch as batching
from sparclink.flowgraphs import Graph
from sparclink.flowgraphs.runtime import inlet, streams

SMALL = dict(code="small")


class Lose(Block):
    takes = {"in": Kind.SYMBOLS}
    gives = Kind.SYMBOLS
    numbers: frozenset[int]

    def process(self, frame):
        """As a radio does, it passes on no tags."""
        return None if frame.sequence in self.numbers else Frame(frame.sequence, frame.payload)


class Own(Block):
    """A source that does not say how many frames it has."""

    gives = Kind.BITS
    frames: int | None

    def stream(self):
        for number in itertools.islice(itertools.count(), self.frames):
            yield Frame(number, np.zeros(5120, np.uint8))


def counts(source, *middle, sinks=("ser_sink", "comparator")):
    graph = Graph().connect(source, Mapper(**SMALL), *middle)
    last = list(graph.blocks)[-1]
    if "ser_sink" in sinks:
        graph.connect(last, SerSink(seed=0, **SMALL))
    graph.connect(last, Comparator(**SMALL)).connect("mapper", "comparator.sent")
    result = graph.run()
    (found,) = {
        tuple(result[sink][key] for key in ("frames", "frame_errors", "lost")) for sink in sinks
    }
    return found


@pytest.mark.parametrize("lost", [{0}, {19}, {0, 1, 7, 18, 19}, set(range(20))])
def test_lost_frames_count_wherever_they_are(lost):
    expected = 20, len(lost), len(lost)
    assert counts(RandomSource(frames=20, **SMALL), Lose(numbers=lost)) == expected
    assert counts(Own(frames=20), Lose(numbers=lost), sinks=["comparator"]) == expected


@pytest.mark.parametrize("frames", [None, 1000])
def test_what_a_head_cuts_off_is_not_lost(frames):
    middle = Head(frames=10), Lose(numbers={9})
    assert counts(RandomSource(frames=frames, **SMALL), *middle) == (10, 1, 1)
    assert counts(Own(frames=frames), *middle, sinks=["comparator"]) == (10, 1, 1)
    assert counts(RandomSource(frames=frames, **SMALL), *middle[::-1]) == (11, 1, 1)


def test_a_head_that_is_never_filled_loses_nothing():
    assert counts(RandomSource(frames=5, **SMALL), Head(frames=10)) == (5, 0, 0)
    assert counts(Own(frames=5), Head(frames=10), sinks=["comparator"]) == (5, 0, 0)


class Singly(Mapper):
    def stream(self, frames):
        return map(self.process, frames)


@pytest.mark.slow
def test_a_comparator_outlasts_more_losses_in_a_row_than_a_queue_holds():
    graph = Graph().add("mapper", Singly(**SMALL))
    graph.connect(Own(frames=100), "mapper", Lose(numbers=range(90)), Comparator(**SMALL))
    assert graph.connect("mapper", "comparator.sent").run()["comparator"]["lost"] == 90


@pytest.fixture
def short_lead(monkeypatch):
    """Of 100 frames, in batches of up to 4."""
    monkeypatch.setattr(batching, "MAX_BATCH_BYTES", 4 * 4096)
    monkeypatch.setattr(inlet, "MAX_LEAD", 100 * 4096)


def rejoining(source, *branch, sink=None):
    graph = Graph().add("mapper", Singly(**SMALL)).add("sink", sink or Comparator(**SMALL))
    return graph.connect(source, "mapper", *branch, "sink").connect("mapper", "sink.sent")


class Copy(Lose):
    numbers: frozenset[int] = frozenset()


@pytest.mark.slow
@pytest.mark.parametrize("runner, replicas", [("threads", 2), ("processes", 1)])
def test_a_comparator_outlasts_more_losses_in_a_row_than_it_can_keep(short_lead, runner, replicas):
    graph = Graph().add("mapper", Singly(**SMALL)).add("copy", Copy(), replicas=replicas)
    graph.connect(RandomSource(frames=300, **SMALL), "mapper", Lose(numbers=range(5, 290)), "copy")
    graph.connect("copy", Comparator(**SMALL)).connect("mapper", "comparator.sent")
    found = graph.run(runner)["comparator"]
    assert [found[key] for key in ("frames", "lost", "section_errors")] == [300, 285, 0]


def test_frames_that_are_only_slow_are_not_given_up(short_lead, caplog, monkeypatch):
    """Behind a head that is full, nothing holds the source back."""
    monkeypatch.setattr(streams, "WARN_AFTER", 1.5)

    class Stall(Copy):
        def stream(self, frames):
            for frame in frames:
                until(lambda: "port `in`" in caplog.text)
                yield frame

    graph = rejoining(RandomSource(**SMALL), Head(frames=3), Stall())
    assert graph.run()["sink"].items() >= {"frames": 3, "lost": 0}.items()


def test_frames_that_come_after_they_were_given_up_are_named(short_lead):
    class Gather(Copy):
        def stream(self, frames):
            yield from list(frames)

    with pytest.raises(Failure, match=r"^sink: frame 0 .* counted as lost"):
        rejoining(Own(frames=150), Gather()).run()


def test_another_block_whose_ports_are_too_far_apart_fails(short_lead):
    class Pairs(Block):
        takes = Comparator.takes

        def stream(self, first, second):
            return (None for _ in zip(first, second, strict=False))

    with pytest.raises(Failure, match=r"^sink: deadlock: nothing comes to the port `in`"):
        rejoining(Own(frames=None), Lose(numbers=range(1000)), sink=Pairs()).run()


def test_no_two_channels_add_the_same_noise_unless_told_to():
    def noises(*channels):
        graph = Graph().add("count", Count(frames=1))
        for number, channel in enumerate(channels):
            graph.add(f"channel{number}", channel).connect("count", f"channel{number}", Keep())
        return [status.report["seen"][0] for status in graph.run().blocks.values() if status.report]

    channel = Awgn(snr_db=0)
    alone = float(channel(Frame(0, np.zeros(4, np.float32))).payload[0])
    three = noises(channel, channel, channel)
    assert len(set(three)) == 3 and three[0] == alone
    chosen = Awgn(snr_db=0, purpose="channel")
    assert len(set(noises(channel, chosen))) == 2
    assert noises(chosen, chosen) == [alone, alone]


def test_a_graph_and_its_result_have_short_reprs():
    graph = Graph().connect(
        RandomSource(frames=2, **SMALL), Mapper(**SMALL), "ipc://cut", Comparator(**SMALL)
    )
    graph.connect("mapper", "comparator.sent")
    assert repr(graph) == (
        "Graph('random_source -> mapper -> ipc://cut -> comparator', 'mapper -> comparator.sent')"
    )
    assert "3 blocks, comparator={'frames': 2, 'frame_errors': 0, " in repr(graph.run())
