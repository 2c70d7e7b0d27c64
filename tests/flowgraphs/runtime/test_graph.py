import re
import threading

import numpy as np
import psutil
import pytest
from background import running, until
from toys import Count, Discard, Double, Keep

from sparclink import blocks
from sparclink.blocks import Awgn, Block, Failure, Frame, Head, InputError, Kind
from sparclink.flowgraphs import Graph, SocketSink, SocketSource
from sparclink.tools.sweeps import Point

both_runners = pytest.mark.parametrize("runner", ["threads", "processes"])
SMALL = dict(code="small")


def test_one_seed_gives_a_sweeps_counts_however_the_link_is_run():
    point = Point(code=blocks.Codec.load("small").code, name="small", snr_db=9, seed=5)
    trials = [point.replay(frame) for frame in range(40)]
    expected = {
        "frames": 40,
        "frame_errors": sum(trial.bit_errors > 0 for trial in trials),
        "section_errors": sum(trial.section_errors for trial in trials),
        "bit_errors": sum(trial.bit_errors for trial in trials),
    }
    assert 0 < expected["frame_errors"] < 40
    for runner in "threads", "processes":
        for replicas in 1, 3:
            settings = dict(code="small", snr_db=9, seed=5, frames=40)
            graph = Graph.load("link", settings | {"decoder.replicas": replicas})
            assert graph.run(runner)["sink"].items() >= expected.items()


@both_runners
def test_fan_out_and_fan_in(runner):
    graph = Graph().add("all", Keep()).add("low", Count(frames=50))
    graph.connect("low", "all").connect(Count(frames=50, first=100), "all")
    graph.connect("low", Double(), Keep())
    result = graph.run(runner)
    assert result["keep"]["seen"] == list(range(0, 100, 2))
    merged = result["all"]["seen"]
    assert sorted(merged, key=lambda value: value >= 100) == [*range(50), *range(100, 150)]


def test_a_block_with_two_ports():
    graph = Graph().add("errors", blocks.Comparator(**SMALL))
    graph.connect(blocks.RandomSource(frames=40, **SMALL), blocks.Mapper(**SMALL), "errors.sent")
    result = graph.connect("mapper", blocks.Throttle(rate=1e4), "errors").run()
    assert (result["errors"]["frames"], result["errors"]["section_errors"]) == (40, 0)


@both_runners
def test_a_head_stops_an_endless_source_and_holds_no_other_branch_up(runner):
    graph = Graph().add("few", Keep()).add("many", Keep())
    graph.connect(Count(), Head(frames=3), "few").connect("count", Head(frames=2000), "many")
    result = graph.run(runner)
    assert (result["few"]["seen"], result["many"]["seen"]) == ([0, 1, 2], list(range(2000)))


@both_runners
def test_replicas_share_the_frames_and_keep_their_order(runner):
    graph = Graph().add("double", Double(delay=0.01, drops=7), replicas=3)
    result = graph.connect(Count(frames=90), "double", Keep()).run(runner)
    assert result["keep"]["seen"] == [2 * n for n in range(90) if n != 7]
    shares = [result.blocks[f"double#{number}"].frames for number in (1, 2, 3)]
    assert sum(shares) == 90 and max(shares) < 90


def test_a_frame_that_kills_replicas_is_given_up_and_the_rest_arrive():
    graph = Graph().add("double", Double(dies_at=11), replicas=2)
    with pytest.raises(Failure, match=r"double: frames given up, .* 3 workers: 11$"):
        graph.connect(Count(frames=30), "double", Keep()).run("processes")
    assert graph.result["keep"]["seen"] == [2 * n for n in range(30) if n != 11]


@both_runners
@pytest.mark.parametrize("replicas", [1, 2])
def test_a_block_that_raises_stops_the_graph_and_is_named(runner, replicas):
    graph = Graph().add("weak", Double(raises_at=5), replicas=replicas)
    with pytest.raises(Failure, match=r"weak(#\d)?: ZeroDivisionError: on purpose \(toys.py, line"):
        graph.connect(Count(), "weak", Discard()).run(runner)


def test_a_sink_can_tell_a_failure_from_the_end(tmp_path):
    class Careful(Discard):
        def stream(self, frames):
            try:
                yield from map(self.process, frames)
                (tmp_path / "whole").touch()
            finally:
                (tmp_path / "cleaned").touch()

    with pytest.raises(Failure):
        Graph().connect(Count(), Double(raises_at=5), Careful()).run()
    assert [path.name for path in tmp_path.iterdir()] == ["cleaned"]


@pytest.mark.parametrize(
    "wrong, complaint",
    [
        (lambda frame: frame.payload, "gave a ndarray; return frame.carrying"),
        (lambda frame: frame.carrying(frame.payload * 1j), "reals is float32, not complex64"),
        (lambda frame: frame.carrying(frame.payload, what=object()), "a tag holds numbers"),
        (lambda frame: frame.carrying(np.ma.masked_equal(frame.payload, 5)), "cannot carry a mask"),
    ],
)
def test_a_block_that_gives_the_wrong_thing_is_told_so(wrong, complaint):
    class Mine(Double):
        def process(self, frame):
            return wrong(frame)

    with pytest.raises(Failure, match=f"mine: .*{complaint}"):
        Graph().connect(Count(), Mine(), Discard()).run()


@pytest.mark.slow
@both_runners
@pytest.mark.parametrize("replicas", [1, 2])
def test_a_stalled_sink_bounds_the_queues_and_loses_no_tail(runner, replicas, tmp_path):
    graph = Graph().add("double", Double(), replicas=replicas)
    graph.connect(Count(frames=400, size=20_000), "double", Keep(gate=str(tmp_path / "go")))
    with running(graph, runner=runner) as run:
        stalled = until(lambda: run.latest and run.latest.blocks["keep"].backlog > 8 and run.latest)
        until(lambda: run.latest.seconds > stalled.seconds + 0.5)
        assert run.latest.blocks["count"].frames < 130
        (tmp_path / "go").touch()
        assert run.result(60)["keep"]["seen"] == list(range(0, 800, 2))


def test_live_frames_are_shed_and_counted_where_they_cannot_wait():
    class Antenna(Block):
        gives, sheds = Kind.REALS, True

        def stream(self):
            return (Frame(n, np.array([n]), {"live": True}) for n in range(300))

    result = Graph().connect(Antenna(), Double(delay=0.01), Keep()).run()
    assert 0 < result.blocks["antenna"].dropped == 300 - len(result["keep"]["seen"])


def test_the_bottleneck_shows():
    graph = Graph().add("slow", Double(delay=0.02))
    graph.connect(Count(), "slow", Double(), Discard())
    status = graph.run(watch=lambda result: result.blocks["discard"].frames > 30).blocks
    assert max(status, key=lambda name: status[name].busy) == "slow"
    assert status["slow"].backlog >= 7 and status["slow"].rate < 55


def test_runs_leave_nothing_behind_and_do_not_add_up():
    graph = Graph().add("double", Double(), replicas=2).connect(Count(frames=3), "double", Keep())
    graph.run()
    me = psutil.Process()
    before = me.num_fds(), threading.active_count(), len(me.children())
    for runner in "threads", "processes":
        assert graph.run(runner)["keep"]["seen"] == [0, 2, 4]
    assert np.less_equal((me.num_fds(), threading.active_count(), len(me.children())), before).all()


def test_two_channels_add_different_noise():
    graph = Graph().connect(Count(frames=1), Awgn(snr_db=0), Keep())
    result = graph.connect("count", Awgn(snr_db=0), Keep()).run()
    assert result["keep"]["seen"] != result["keep2"]["seen"]


class Short(Count):
    def length(self, kind):
        return 4


def decoding(code="small"):
    return blocks.Decoder(code=code), blocks.Projector(code=code), blocks.SerSink(code=code)


def encoding():
    kinds = blocks.RandomSource, blocks.Mapper, blocks.PowerAllocator, blocks.Encoder
    return [kind(**SMALL) for kind in kinds]


@pytest.mark.parametrize(
    "steps, complaint",
    [
        ([], "the graph has no blocks"),
        ([Count(), Double()], "the output of double is connected to nothing"),
        ([Double(), Keep()], "nothing is connected to the input double.in"),
        (
            [Count(), Head(frames=1), blocks.SerSink()],
            "head gives reals, and ser_sink.in takes sym",
        ),
        ([Short(), Awgn(snr_db=1), *decoding()], "short gives 4 reals a frame, and decoder takes"),
        ([*encoding(), Awgn(snr_db=1), *decoding("paper-flat")], "encoder and decoder have differ"),
        ([Count(), Double(), Double(), "double"], "loop: double"),
        ([Count(), Keep(), Keep()], "keep is a sink"),
        ([Count(), Count()], "count2 is a source"),
        ([Count(), "kep"], "unknown block 'kep'"),
        ([Count(), Double(), "double.side"], "double: unknown port 'side'; allowed: in"),
        ([Count(), "ipc://a"], "must stand between two blocks"),
        ([Count(), Keep], "is not a block"),
        ([SocketSource(address="ipc://a"), SocketSink(address="ipc://b")], "no block says what"),
    ],
)
def test_a_wrong_graph_is_refused_before_it_starts(steps, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        Graph().connect(*steps).run()


@pytest.mark.parametrize(
    "block, wish, complaint",
    [
        (Head(frames=1), dict(replicas=2), "cannot be replicated"),
        (Discard(), dict(replicas=2), "cannot be replicated"),
        (Double(), dict(replicas=10**9), "replicas: must be less than or equal to 128"),
        (Double(), dict(replicas=0), "must be 1 or more"),
        (Double(), dict(workers="ipc://a"), "only a decoder"),
    ],
)
def test_wrong_replication_is_refused(block, wish, complaint):
    with pytest.raises(InputError, match=complaint):
        Graph().add("it", block, **wish)
