"""Parts of a graph that outlive their peers, and count what was lost between."""

from itertools import takewhile
from threading import Event

import pytest
from background import Command, free_address, running, until
from strangers import dealer, frame, hear, message
from toys import Count, Double, Keep

from sparclink.blocks import Failure, Head, RandomSource
from sparclink.flowgraphs import Graph, SocketSink, SocketSource

either_binds = pytest.mark.parametrize("swap", [False, True])


def sender(address, swap, outlive="none", **count):
    sink = SocketSink(address=address, bind=not swap, outlive=outlive)
    return Graph().connect(Count(**count), sink)


def receiver(address, swap, *rest, outlive="none"):
    source = SocketSource(address=address, bind=swap, outlive=outlive)
    return Graph().connect(source, *rest, Keep())


@either_binds
def test_a_sender_outlives_a_receiver_that_fails_and_one_that_has_enough(swap):
    address = free_address()
    with running(sender(address, swap, "any", frames=600, size=2**15)) as sending:
        with pytest.raises(Failure, match="on purpose"):
            receiver(address, swap, Double(raises_at=3)).run()
        second = receiver(address, swap, Head(frames=5)).run()["keep"]["seen"]
        third = receiver(address, swap).run()["keep"]["seen"]
        report = sending.result(60)["socket_sink"]
    assert 3 < second[0] < second[-1] < third[0] and third == list(range(int(third[0]), 600))
    used = len(second) + len(third)
    assert (report["delivered"], report["lost"], report["outlived"]) == (used, 600 - used, 2)


def test_a_receiver_outlives_a_sender_that_fails_and_counts_the_gap():
    address = free_address()
    with running(receiver(address, True, outlive="failed")) as receiving:
        with dealer(address) as peer:
            peer.send(message("hello"))
            peer.send(frame(0, [0]))
            until(lambda: hear(peer, "want")["position"] == 1)
        sender(address, True, first=7, frames=2).run()
        result = receiving.result(60)
    assert result["keep"]["seen"] == [0, 7, 8]
    assert (result["socket_source"]["lost"], result["socket_source"]["outlived"]) == (6, 1)


@either_binds
def test_a_receiver_can_take_one_whole_stream_after_another(swap):
    address = free_address()
    with running(receiver(address, swap, outlive="any")) as receiving:
        for frames in 2, 3:
            sender(address, swap, frames=frames).run()
        until(lambda: receiving.latest and receiving.latest["keep"].get("seen") == [0, 1, 0, 1, 2])
        assert receiving.latest["socket_source"]["lost"] == 0 and not receiving.done()


GRAPH = """
code = "dense-1.5-short"
connections = [
    "source -> mapper -> allocator -> encoder -> ipc://out -> decoder",
    "decoder -> projector -> ipc://back -> sink",
]
[blocks]
source = { type = "random_source" }
mapper = {}
allocator = { type = "power_allocator" }
encoder = {}
decoder = {}
projector = {}
sink = { type = "ser_sink" }
"""


@pytest.mark.slow
def test_a_decoder_is_killed_ten_times_under_one_encoder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.toml").write_text(GRAPH)
    enough = Event()

    class Source(RandomSource):
        def stream_batches(self):
            return takewhile(lambda batch: not enough.is_set(), super().stream_batches())

    ends = Graph.load("link.toml", {"outlive": "failed"})
    ends.blocks["source"] = Source(code="dense-1.5-short")

    def wait_for(outlived, frames):
        def reached():
            back = ending.latest and ending.latest.blocks.get("from ipc://back")
            return back and back.report.get("outlived") == outlived and back.frames >= frames

        until(reached)
        return ending.latest.blocks["from ipc://back"].frames

    with running(ends, parts=["source", "sink"]) as ending:
        for killed in range(11):
            before = wait_for(killed, 0)
            with Command("run", "link.toml", "--part", "decoder") as decoder:  # leaving kills it
                wait_for(killed, before + 100)
                if killed == 10:
                    enough.set()
                    decoder.ends()
        result = ending.result(60)
    sent, counted = result.blocks["source"].frames, result.blocks["sink"].frames
    lost = result["from ipc://back"]["lost"]
    print(f"{sent} sent, {counted} counted, {lost} lost")
    assert sent == counted + lost and lost > 0 and result["to ipc://out"]["outlived"] == 10
    assert (result["sink"]["frames"], result["sink"]["frame_errors"]) == (sent, lost)
