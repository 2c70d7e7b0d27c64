"""A graph that is set, reset and tapped while it runs."""

import logging
import os
import re
import stat
from threading import Semaphore

import numpy as np
import pytest
from background import until
from inline import run, run_json
from toys import Count, Discard, Double, Gain, Keep

from sparclink.blocks import Failure, InputError, Throttle
from sparclink.flowgraphs import Graph, Worker
from sparclink.flowgraphs.runtime import hosts, route
from sparclink.tools.cli import control


class Ones(Count):
    def stream(self):
        return (frame.carrying(np.ones(self.size)) for frame in super().stream())


def paced(**replication):
    graph = Graph().add("gain", Gain(), **replication)
    return graph.connect(Ones(), Throttle(rate=200), "gain", Keep())


@pytest.mark.parametrize("runner, replicas", [("threads", 1), ("threads", 2), ("processes", 2)])
def test_a_value_that_is_set_reaches_the_frames_once_and_for_all(runner, replicas):
    def seen():
        return running.result["keep"].get("seen", [])

    graph = paced(replicas=replicas)
    with graph.start(runner) as running:
        until(seen)
        running.set("Gain.Level", "1/2")
        until(lambda: seen().count(0.5) > 10)
    assert seen() == sorted(seen(), reverse=True) and set(seen()) == {1, 0.5}
    assert graph.result["keep"]["seen"] == seen() and graph.blocks["gain"].level == 1


def test_the_very_next_frame_has_the_new_value():
    allowed = Semaphore(0)

    class Gated(Ones):
        def stream(self):
            for frame in super().stream():
                assert allowed.acquire(timeout=60)
                yield frame

    with Graph().connect(Gated(frames=3), Gain(), Keep()).start() as running:
        for number in range(3):
            running.set("level", number + 5)
            allowed.release()
            until(lambda: running.result.blocks["keep"].frames > number)  # noqa: B023
        assert running.wait()["keep"]["seen"] == [5, 6, 7]
    with pytest.raises(InputError, match="the graph has ended"):
        running.set("level", 1)


def test_a_wrong_setting_is_refused_and_the_graph_goes_on():
    with paced().start() as running:
        for setting, value, complaint in [
            ("gain.level", -1, "gain: level: must be greater than or equal to 0"),
            ("gain.level", "nan", "is not a number"),
            ("gain.levl", 1, "did you mean 'level'?"),
            ("gian.level", 1, "did you mean 'gain'?"),
            ("keep.gate", "/tmp", "these can: throttle.rate, gain.level"),
        ]:
            with pytest.raises(InputError, match=re.escape(complaint)):
                running.set(setting, value)
        level = running.parameters["gain.level"]
        assert (level.value, level.type, level.minimum, level.maximum) == (1, float, 0, None)
        before = running.result.blocks["keep"].frames
        until(lambda: running.result.blocks["keep"].frames > before)
        assert set(running.stop()["keep"]["seen"]) == {1} and running.done


def test_a_worker_takes_a_new_value_and_counts_can_be_reset(tmp_path):
    address = f"ipc://{tmp_path}/workers"
    settings = {"code": "small", "decoder.replicas": 0, "decoder.workers": address}
    with (
        Graph.load("link", settings | {"snr_db": 14}).start() as running,
        Graph().add("worker", Worker(address=address)).start() as worker,
    ):
        until(lambda: running.result["sink"].get("frames"))
        assert running.result["sink"]["fer"] == 0
        running.set("decoder.max_iterations", 1)
        until(lambda: running.result["sink"]["frame_errors"])
        running.reset()
        counts = until(lambda: (counts := running.result["sink"])["frames"] and counts)
        assert (counts["fer"], counts["lost"]) == (1, 0)
        running.stop()
        worker.wait()


def test_few_frames_wait_behind_a_live_parameter():
    """The slow block takes 10 ms a frame, and a queue that was bounded in bytes would hold 16 s."""
    with Graph().connect(Ones(), Gain(), Double(delay=0.01), Discard()).start() as running:
        until(lambda: running.result.blocks["discard"].frames > 20)
        assert running.result.blocks["double"].backlog < 100


@pytest.mark.parametrize("runner", ["threads", "processes"])
def test_a_tap_samples_a_connection_only_when_asked(runner):
    graph = Graph().connect(Count(size=2**17), Throttle(rate=100), Double(), Discard())
    with graph.start(runner) as running:
        until(lambda: running.result.blocks["discard"].frames)
        assert running.tap(graph.edges[-1]) is None
        frame = until(lambda: running.tap(graph.edges[-1]))
        assert frame.payload.tolist() == [2 * frame.sequence] * route.MAX_SAMPLED
        until(lambda: (later := running.tap(graph.edges[-1])) and later.sequence > frame.sequence)


def test_a_failure_is_raised_by_whatever_ends_the_run():
    graph = Graph().connect(Count(), Double(raises_at=3), Discard())
    with pytest.raises(Failure, match="on purpose"), graph.start() as running:
        until(lambda: running.done)
    for end in running.wait, running.stop:
        with pytest.raises(Failure, match="on purpose"):
            end()


def test_macos_does_not_fork(monkeypatch, caplog):
    graph = Graph().connect(Count(frames=2), Keep())
    monkeypatch.setattr(hosts.sys, "platform", "darwin")
    monkeypatch.setattr(os, "fork", None)
    assert hosts.process_context().get_start_method() == "spawn"
    assert graph.run("processes")["keep"]["seen"] == [0, 1]
    assert "the blocks run in threads" in caplog.text


@pytest.fixture
def private(tmp_path_factory, monkeypatch):
    """So that `set` finds no graph but the test's."""
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(folder := tmp_path_factory.mktemp("run")))
    return folder / f"sparclink-{os.getuid()}"


def test_another_terminal_sets_a_graph(private):
    with paced().start() as running, control.serve(running):
        assert stat.S_IMODE(private.stat().st_mode) == 0o700
        assert re.search(r"gain.level = 3.0 +multiplies", run("set", "gain.level=3", "--reset"))
        until(lambda: 3 in running.result["keep"].get("seen", []))
        with pytest.raises(InputError, match="must be greater than or equal to 0"):
            run("set", "gain.level=-3")
        with pytest.raises(InputError, match="level is given twice"):
            run("set", "level=1", "Level=2")
        listed = run_json("set", "--pid", os.getpid())[str(os.getpid())]
        assert listed["parameters"]["gain.level"]["value"] == 3
    assert not list(private.iterdir())
    with pytest.raises(InputError, match="no graph of yours is running"):
        run("set", "gain.level=3")


def test_a_folder_that_others_can_enter_is_not_used(private, caplog):
    private.mkdir()
    private.chmod(0o755)
    with caplog.at_level(logging.WARNING), paced().start() as running, control.serve(running):
        assert not list(private.iterdir()) and "only you can enter" in caplog.text
