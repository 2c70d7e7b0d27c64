"""How batches form, and that nothing depends on how they did."""

import gc
import os
import threading
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from toys import Count, Discard, Double, Keep

from sparclink import blocks
from sparclink.blocks import Batch, Block, Failure, Frame, Kind
from sparclink.blocks.core import batch as batching
from sparclink.flowgraphs import Graph
from sparclink.flowgraphs.runtime import message
from sparclink.flowgraphs.runtime.control import BrokenStream

both_runners = pytest.mark.parametrize("runner", ["threads", "processes"])


class Sizes(Block):
    """Reports the frames in each batch."""

    takes = {"in": Kind.REALS}
    _sizes: list = []

    def process_batch(self, batch):
        self._sizes.append(len(batch))

    def report(self):
        return {"sizes": list(self._sizes)}


class Lump(Block):
    gives = Kind.REALS
    frames: int
    size: int

    def stream_batches(self):
        yield Batch(np.arange(self.frames), np.zeros((self.frames, self.size), np.float32))


@pytest.mark.parametrize("code, snr_db", [("small", 9), ("dense-1.5-short", 9)])
def test_counts_are_the_codecs_whatever_the_runner_replicas_and_batch(code, snr_db, monkeypatch):
    codec = blocks.Codec.load(code)
    source = blocks.RandomSource(code=code, seed=5, frames=60)
    channel = blocks.Awgn(snr_db=snr_db, seed=5)
    wrong = [
        np.sum(codec.decode(channel(f.carrying(codec.encode(f.payload))).payload).bits != f.payload)
        for f in source.stream()
    ]
    assert 0 < np.count_nonzero(wrong) < 60
    settings = dict(code=code, snr_db=snr_db, seed=5, frames=60)
    for runner, replicas, size in [
        ("threads", 1, 2**20),
        ("threads", 2, 1),
        ("processes", 1, 50_000),
        ("processes", 3, 2**24),
    ]:
        monkeypatch.setattr(batching, "MAX_BATCH_BYTES", size)
        counts = Graph.load("link", settings | {"decoder.replicas": replicas}).run(runner)["sink"]
        assert (counts["frames"], counts["lost"]) == (60, 0)
        assert (counts["frame_errors"], counts["bit_errors"]) == (
            np.count_nonzero(wrong),
            sum(wrong),
        )


@both_runners
def test_a_batch_is_bounded_in_bytes(runner):
    sizes = Graph().connect(Lump(frames=200, size=2**15), Sizes()).run(runner)["sizes"]["sizes"]
    assert (sum(sizes), max(sizes)) == (200, batching.MAX_BATCH_BYTES // 2**17)


def test_a_queue_holds_four_full_batches(tmp_path):
    graph = Graph().connect(
        Count(size=batching.MAX_BATCH_BYTES // 4), Keep(gate=str(tmp_path / "no"))
    )
    given = []

    def settled(result):
        given.append(result.blocks["count"].frames)
        return given[-1] >= 4 and given[-3:] == given[-1:] * 3

    assert graph.run(watch=settled).blocks["keep"].backlog <= 4


def test_a_block_that_enlarges_frames_gives_bounded_batches():
    given = []

    class Enlarge(Double):
        def process_batch(self, batch):
            given.append(len(batch))
            return batch.carrying(np.zeros((len(batch), 2**16), np.float32))

    Graph().connect(Lump(frames=100, size=1), Enlarge(), Discard()).run()
    assert (sum(given), max(given)) == (100, batching.MAX_BATCH_BYTES // 2**18)


def test_frames_that_wait_are_joined():
    queued = threading.Event()

    class Few(Count):
        def stream(self):
            yield from super().stream()
            queued.set()

    class Late(Sizes):
        def prepare(self):
            assert queued.wait(60)

    sizes = Graph().connect(Few(frames=7), Late()).run()["late"]["sizes"]
    assert sum(sizes) == 7 > len(sizes)


def test_a_lone_frame_is_never_held_back():
    """The source gives no frame until the one before has arrived."""
    arrived = threading.Semaphore()

    class Lockstep(Count):
        def stream(self):
            for frame in super().stream():
                assert arrived.acquire(timeout=60)
                yield frame

    class Answer(Discard):
        def process(self, frame):
            arrived.release()

    graph = Graph().connect(Lockstep(frames=30), Double(), blocks.Awgn(snr_db=0), Answer())
    assert graph.run().blocks["answer"].frames == 30


def test_a_message_keeps_every_tag_and_its_arrays_can_be_used():
    shared = {"text": "é", "deep": {1: [b"x", None, np.float32(0.5), np.arange(3)]}}
    shared |= {"plain": 1 + 2j, "single": np.complex64(3j), "no axes": np.array(4j)}
    shared |= {"long": -(2**70), "wide": np.longdouble(0.5), "ratio": Fraction(1, 4)}
    shared |= {"small": np.int8(3), "half": np.float16(2), "flag": np.True_}
    traces = np.fromiter([[[1.0]], [[2.0], [3.0]]], object)
    columns = {"gains": np.random.default_rng(0).random((2, 9000))[:, ::2], "trace": traces}
    batch = Batch(np.array([2**63 - 1, 0]), np.arange(6).reshape(2, 3), shared, columns)
    parts = [bytes(part) for part in message.pack(batch, Kind.SYMBOLS)]
    got = message.unpack(parts)
    assert got.sequences.tolist() == [2**63 - 1, 0]
    assert got.payloads.dtype == np.uint32 and got.payloads.flags.writeable
    np.testing.assert_array_equal(got.payloads, batch.payloads)
    np.testing.assert_equal(got.tags, shared)
    np.testing.assert_array_equal(got.columns["gains"], columns["gains"])
    assert [frame.tags["trace"] for frame in got] == traces.tolist()


@both_runners
def test_frames_of_any_length_and_arrays_in_tags_arrive(runner):
    class Ragged(Count):
        def stream(self):
            for n in range(40):
                yield Frame(n, np.zeros(n // 4), {"gains": np.full(1000 * (n // 8), n, np.float32)})

    class Check(Sizes):
        def process_batch(self, batch):
            super().process_batch(batch)
            for frame in batch:
                n = frame.sequence
                assert len(frame.payload) == n // 4
                assert frame.tags["gains"].tolist() == [n] * (1000 * (n // 8))

    assert sum(Graph().connect(Ragged(), Double(), Check()).run(runner)["check"]["sizes"]) == 40


@pytest.mark.parametrize("replicas", [1, 2])
def test_batches_are_freed_without_the_cycle_collector(replicas):
    graph = Graph().add("double", Double(), replicas=replicas)
    graph.connect(Count(frames=200, size=2**16), "double", Sizes())
    gc.disable()
    tracemalloc.start()
    try:
        graph.run()
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < 20 * 4 * 2**16


def test_an_input_can_say_that_nothing_has_come():
    noticed = threading.Event()

    class Pausing(Count):
        def stream(self):
            yield from super().stream()
            assert noticed.wait(60)

    class Impatient(Discard):
        @property
        def input_timeout(self):
            return 0.01

        def stream(self, frames):
            seen = 0
            for frame in frames:
                seen += frame is not None
                if frame is None and seen == 3:
                    noticed.set()
                yield None

    assert Graph().connect(Pausing(frames=3), Impatient()).run().blocks["impatient"].frames == 3


class Breaking(Count):
    def stream(self):
        yield from super().stream()
        raise BrokenStream("the peer went away")


@both_runners
def test_a_broken_stream_is_used_to_its_last_frame_by_every_sink_and_then_fails(runner):
    graph = Graph().add("quick", Keep()).add("slow", Keep())
    graph.connect(Breaking(frames=12), "quick").connect("breaking", Double(delay=0.03), "slow")
    with pytest.raises(Failure, match=r"^breaking: the peer went away$"):
        graph.run(runner)
    assert graph.result["quick"]["seen"] == list(range(12))
    assert graph.result["slow"]["seen"] == list(range(0, 24, 2))


@pytest.mark.parametrize("flushing, seen", [(True, [0, 1, 2]), (False, [])])
def test_a_block_that_flushes_gives_what_it_holds_when_its_input_breaks(flushing, seen):
    class Hoard(Double):
        flushes = flushing

        def stream(self, frames):
            yield from list(frames)

    graph = Graph().connect(Breaking(frames=3), Hoard(), Keep())
    with pytest.raises(Failure, match=r"^breaking: the peer went away$"):
        graph.run()
    assert graph.result["keep"]["seen"] == seen


def test_low_latency_keeps_few_frames_in_the_queues(tmp_path):
    graph = Graph().connect(Count(), Double(), Double(), Keep(gate=str(tmp_path / "no")))
    result = graph.run(watch=lambda result: result.seconds > 0.4, low_latency=True)
    assert result.blocks["count"].frames < 30


def test_a_break_that_no_sink_waits_for_is_no_failure():
    result = Graph().connect(Breaking(frames=5), blocks.Head(frames=5), Keep()).run()
    assert result["keep"]["seen"] == list(range(5))


def test_a_graph_runs_with_over_1024_descriptors_open():
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
    held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1030)]
    try:
        for runner in "threads", "processes":
            graph = Graph().add("double", Double(), replicas=2)
            assert graph.connect(Count(frames=3), "double", Keep()).run(runner)["keep"]["seen"] == [
                0,
                2,
                4,
            ]
    finally:
        for descriptor in held:
            os.close(descriptor)
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
