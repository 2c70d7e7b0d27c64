import random
import re
import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
import zmq
from background import free_address, running, until
from strangers import bad_messages, dealer, frame, header, hear, message
from toys import Count, Discard, Double, Keep

from sparclink import blocks
from sparclink.blocks import Batch, Block, Failure, Frame, Head, InputError, Kind
from sparclink.flowgraphs import Graph, SocketSink, SocketSource
from sparclink.flowgraphs.transport import keys
from sparclink.flowgraphs.transport.link import RECONNECT_TIMEOUT

either_binds = pytest.mark.parametrize(
    "swap", [False, True], ids=["sender binds", "receiver binds"]
)


@pytest.fixture
def address():
    return free_address()


def sender(address, frames=None, swap=False, **network):
    sink = SocketSink(address=address, bind=not swap, **network)
    return Graph().connect(Count(frames=frames), sink)


def receiver(address, *rest, swap=False, **network):
    source = SocketSource(address=address, bind=swap, **network)
    return Graph().connect(source, *rest or [Keep()])


def faults(result, name="socket_source"):
    return result[name].get("bad_input", {}) if result else {}


@pytest.mark.slow
@either_binds
@pytest.mark.parametrize("frames", [0, 300])
def test_a_late_receiver_gets_every_frame(address, swap, frames, caplog):
    with running(sender(address, frames, swap)) as sending:
        until(lambda: f"Waiting for the receiver at {address}" in caplog.text)
        result = receiver(address, swap=swap).run()
        sending.result(60)
    assert result["keep"]["seen"] == list(range(frames)) and not faults(result)


@pytest.mark.slow
def test_twenty_restarts_on_one_port(address):
    for _ in range(20):
        with running(receiver(address)) as receiving:
            sender(address, 3).run()
            assert receiving.result(60)["keep"]["seen"] == [0, 1, 2]


def test_a_graph_gives_the_same_whole_and_in_parts_even_if_the_stream_returns(address, tmp_path):
    def graph():
        steps = Count(frames=100), address, Double(), f"ipc://{tmp_path}/back", Keep()
        return Graph().connect(*steps)

    with running(graph(), parts=["double"]) as middle:
        ends = graph().run("processes", parts=["count", "keep"])
        assert "keep" not in middle.result(60).blocks and "double" not in ends.blocks
    assert ends["keep"] == graph().run()["keep"] == {"seen": list(range(0, 200, 2))}
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_stalled_receiver_holds_the_sender_back_and_is_not_taken_for_dead(address, tmp_path):
    stalling = receiver(address, Keep(gate=str(tmp_path / "go")))
    full = Graph().connect(Count(frames=150, size=2**18), SocketSink(address=address))
    with running(full) as sending, running(stalling) as receiving:
        until(lambda: receiving.latest and receiving.latest.blocks["keep"].backlog)
        time.sleep(2)
        assert sending.latest.blocks["count"].frames < 100
        (tmp_path / "go").touch()
        assert receiving.result(60)["keep"]["seen"] == list(range(150))
        sending.result(60)


def test_a_receiver_that_has_enough_ends_the_sender(address):
    with running(sender(address)) as sending:
        assert receiver(address, Head(frames=5), Keep()).run()["keep"]["seen"] == [0, 1, 2, 3, 4]
        sending.result(60)


def test_the_sender_fails_if_the_receiver_does_even_on_the_last_frame(address):
    with running(sender(address, 5)) as sending:
        with pytest.raises(Failure):
            receiver(address, Double(raises_at=4), Discard()).run()
        assert re.search("receiver at .* gave up: double: ZeroDiv", str(sending.exception(60)))


def test_a_stopped_sender_is_not_an_ended_stream(address):
    with running(receiver(address, Discard())) as receiving:
        sender(address).run(watch=lambda result: result.blocks["socket_sink"].frames > 5)
        assert "gave up: it was stopped" in str(receiving.exception(60))


def test_a_sender_that_dies_is_named_and_what_it_sent_is_kept(address):
    graph = receiver(address, swap=True)
    with running(graph) as receiving:
        with dealer(address) as peer:
            peer.send(message("hello"))
            peer.send(frame(0, [7]))
            until(lambda: hear(peer, "want")["position"] == 1)
        assert f"the sender at {address} went away" in str(receiving.exception(60))
    assert graph.result["keep"]["seen"] == [7]


def test_a_restarted_sender_is_named_and_serves_the_next_receiver(address):
    with running(receiver(address)) as old:
        with dealer(address, bind=True) as first:
            hear(first, "hello")
            first.send(frame(0))
            hear(first, "want")
        with running(sender(address, 3)) as sending:
            assert re.search("restarted|went away", str(old.exception(60)))
            assert receiver(address).run()["keep"]["seen"] == [0, 1, 2]
            sending.result(60)


def test_a_broken_connection_loses_nothing(address):
    def connection():
        return dealer(address, routing_id=b"the same peer")

    with running(sender(address, 4)) as sending:
        with connection() as peer:
            peer.send(message("hello"))
            peer.send(message("want", 0, room=3))
            assert [hear(peer, "frame")["sequence"] for _ in range(3)] == [0, 1, 2]
        with connection() as peer:
            assert hear(peer, "idle")["position"] == 3
            peer.send(message("again", 1, room=9))
            assert [hear(peer, "frame")["sequence"] for _ in range(3)] == [1, 2, 3]
            assert hear(peer, "end")["position"] == 4
            peer.send(message("done"))
            sending.result(60)


@pytest.mark.parametrize("end", [sender, receiver])
def test_a_wait_can_time_out(address, end):
    with pytest.raises(Failure, match=f"timed out after 0.2 s of waiting for the .* at {address}"):
        end(address, timeout=0.2).run()


def test_bad_input_is_counted_and_the_stream_goes_on(address):
    bad = list(islice(bad_messages(random.Random(3)), 700))
    with running(receiver(address, swap=True)) as receiving, dealer(address) as peer:
        for data in message("hello"), frame(0, [5]), *(data for _, data in bad):
            peer.send(data)
        peer.send_multipart([b"two", b"parts"])
        peer.send(frame(0, [6]))
        peer.send(frame(2, [6]))
        peer.send(message("idle", 3))
        assert hear(peer, "again")["position"] == 1
        with dealer(address) as stranger:
            stranger.send(frame(1, [666]))
            hear(stranger, "refused")
        peer.send(frame(1, [np.nan, np.inf, 1e30]))
        peer.send(frame(2, [1], kind="symbols"))
        peer.send(frame(3, [8]))
        peer.send(message("end", 4))
        hear(peer, "done")
        result = receiving.result(60)
    assert result["keep"]["seen"] == [5, 0, 8]
    others = ["junk", "replayed", "out of turn", "stranger", "misfit", *["samples not finite"] * 3]
    assert faults(result) == Counter([heading for heading, _ in bad] + others)


@pytest.mark.parametrize(
    "code, taker, complaint",
    [
        ("paper-flat", blocks.PowerAllocator, "give both ends the same code"),
        ("small", blocks.Mapper, "gives symbols, and this end takes bits"),
    ],
)
def test_ends_that_do_not_match_both_say_so(address, code, taker, complaint):
    class Rest(Discard):
        takes = {"in": taker.gives}

    source = blocks.RandomSource(code=code), blocks.Mapper(code=code)
    with running(Graph().connect(*source, SocketSink(address=address))) as sending:
        with pytest.raises(InputError, match=complaint):
            receiver(address, taker(code="small"), Rest()).run()
        assert isinstance(error := sending.exception(60), InputError) and complaint in str(error)


def test_two_senders_say_so(address):
    with running(sender(address)), pytest.raises(InputError, match="one end must send"):
        sender(address, swap=True).run()


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_second_bind_is_refused_and_does_the_first_no_harm(address, transport, tmp_path):
    address = address if transport == "tcp" else f"ipc://{tmp_path}/link"
    with running(sender(address, 2)) as first:
        with dealer(address) as probe:
            probe.send(message("idle"))
            hear(probe, "refused")
        with pytest.raises(InputError, match=f"{address} is in use"):
            sender(address).run()
        assert receiver(address).run()["keep"]["seen"] == [0, 1]
        first.result(60)


def test_an_ipc_address_replaces_a_dead_socket_and_no_other_file(tmp_path):
    (tmp_path / "thesis").write_text("precious")
    with pytest.raises(InputError, match="File exists"):
        sender(f"ipc://{tmp_path}/thesis").run()
    assert (tmp_path / "thesis").read_text() == "precious"
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(tmp_path / "dead"))
    with pytest.raises(Failure, match="timed out"):
        sender(f"ipc://{tmp_path}/dead", timeout=0.1).run()


@pytest.mark.parametrize(
    "wrong", ["5555", "udp://127.0.0.1:1", "tcp://127.0.0.1", "tcp://[::1]:70000"]
)
def test_a_wrong_address_is_named(wrong):
    with pytest.raises(InputError, match=r"is not an address; allowed: tcp://HOST:PORT"):
        sender(wrong).run()


@pytest.fixture
def keyed(tmp_path):
    files = {name: keys.generate(tmp_path / name) for name in ("ann", "bob", "eve")}
    return lambda own, peer: dict(key=files[own][1], peers=[files[peer][0]])


@either_binds
def test_only_the_right_keys_get_anything_in_or_out(address, swap, keyed):
    def connector(**network):
        return sender(address, 3, swap, **network) if swap else receiver(address, **network)

    binder = receiver if swap else lambda address, **rest: sender(address, 3, **rest)
    name = "socket_source" if swap else "socket_sink"
    with running(binder(address, swap=swap, **keyed("ann", "bob"))) as bound:
        until(lambda: bound.latest)
        for wrong in keyed("eve", "ann"), keyed("bob", "eve"), {}:
            with pytest.raises((InputError, Failure), match=r"refused the connection|timed out"):
                (graph := connector(timeout=0.7, **wrong)).run()
            assert not graph.result.blocks["socket_sink" if swap else "keep"].frames
        until(lambda: faults(bound.latest, name))
        results = connector(**keyed("bob", "ann")).run(), bound.result(60)
    assert results[swap]["keep"]["seen"] == [0, 1, 2]
    assert list(faults(results[1], name)) == ["failed handshake; check the keys"]


def test_key_files_are_zeromqs_private_and_never_replaced(tmp_path, address):
    from zmq.auth import load_certificate

    public, secret = keys.generate(tmp_path / "ann")
    pair = load_certificate(secret)
    assert load_certificate(public) == (zmq.curve_public(pair[1]), None) == (pair[0], None)
    assert secret.stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="never replaced"):
        keys.generate(tmp_path / "ann")
    with pytest.raises(InputError, match="holds no secret key"):
        sender(address, key=public, peers=[public]).run()
    with pytest.raises(InputError, match="need both --key"):
        sender(address, key=secret).run()


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_a_key_file_that_an_editor_saved_again_holds_the_same_key(tmp_path, encoding):
    from zmq.auth import load_certificate

    _, secret = keys.generate(tmp_path / "lab")
    _, expected = load_certificate(secret)
    secret.write_text(secret.read_text(), encoding, newline="\r\n")
    assert keys._read(secret, "secret") == expected


@pytest.mark.slow
@pytest.mark.parametrize("farewell", [[], [message("abort", reason="why", usage=False)]])
def test_what_was_acknowledged_is_used_however_long_that_takes(address, tmp_path, farewell):
    graph = receiver(address, Double(), Keep(gate=str(tmp_path / "go")), swap=True)
    with running(graph) as receiving:
        with dealer(address) as peer:
            for data in message("hello"), *(frame(n, [n]) for n in range(12)), *farewell:
                peer.send(data)
            until(lambda: hear(peer, "want")["position"] == 12)
        time.sleep(1.5 * RECONNECT_TIMEOUT)
        (tmp_path / "go").touch()
        assert re.search("went away|gave up: why", str(receiving.exception(60)))
    assert graph.result["keep"]["seen"] == list(range(0, 24, 2))


def test_a_relay_passes_on_what_came_before_it_says_that_its_sender_died(address):
    onward = free_address()
    last = receiver(onward)
    with running(receiver(address, Double(), SocketSink(address=onward), swap=True)) as relaying:
        with dealer(address) as peer:
            for data in message("hello"), *(frame(n, [n]) for n in range(5)):
                peer.send(data)
            until(lambda: hear(peer, "want")["position"] == 5)
        with pytest.raises(Failure, match=r"gave up: .* went away"):
            last.run()
        assert "went away" in str(relaying.exception(60))
    assert last.result["keep"]["seen"] == [0, 2, 4, 6, 8]


def test_the_sender_fails_if_the_receiver_gave_a_frame_up(address):
    graph = Graph().add("pool", Double(dies_at=5), replicas=2)
    graph.connect(SocketSource(address=address, bind=True), "pool", Discard())

    def send():
        with dealer(address) as peer:
            for data in message("hello"), *map(frame, range(9)), message("end", 9):
                peer.send(data)
            while (said := header(peer.recv()))["type"] == "want":
                pass
            return said

    with ThreadPoolExecutor() as threads:
        said = threads.submit(send)
        with pytest.raises(Failure, match="given up"):
            graph.run("processes")
    assert said.result()["type"] == "abort" and "given up" in said.result()["reason"]


class Spares(Count):
    """Only its first three frames are needed."""

    def stream(self):
        return (each.carrying(each.payload, spare=each.sequence > 2) for each in super().stream())


class Gather(Double):
    """Holds its frames until the stream ends, so that all have been acknowledged."""

    def stream(self, frames):
        yield from list(frames)


class Few(Discard):
    frames: int

    def stream(self, frames):
        return map(self.process, islice(frames, self.frames))


@pytest.mark.parametrize(
    "branches, used, runner",
    [
        ([[Head(frames=2), Discard()]], 2, "threads"),
        ([[Head(frames=2), Discard()]], 2, "processes"),
        ([[Head(frames=3), Discard()]], None, "threads"),
        ([[Few(frames=2)]], 2, "threads"),
        ([[Head(frames=4), Few(frames=1)], [Head(frames=2), Few(frames=9)]], 2, "threads"),
        ([[Head(frames=1), Discard()], [Discard()]], None, "threads"),
    ],
)
def test_a_whole_stream_must_be_used_and_not_only_acknowledged(address, branches, used, runner):
    graph = receiver(address, Gather())
    for branch in branches:
        graph.connect("gather", *branch)
    whole = Graph().connect(Spares(frames=6), SocketSink(address=address, whole=True))
    with running(graph, runner=runner) as receiving:
        until(lambda: receiving.latest)  # it has forked, which is not safe beside a graph's threads
        with running(whole) as sending:
            error = sending.exception(60)
        receiving.result(60)
    assert f"left after {used} frames" in str(error) if used else error is None


@pytest.mark.parametrize("whole", [False, True])
def test_a_relay_says_that_its_receiver_left_early(address, whole):
    onward = free_address()
    first = Graph().connect(Count(frames=6), SocketSink(address=address, whole=True))
    relay = receiver(address, Double(), SocketSink(address=onward, whole=whole))
    with running(first) as sending, running(relay):
        receiver(onward, Gather(), Head(frames=2), Discard()).run()
        assert "left after 2 frames" in str(sending.exception(60))


def test_a_file_that_is_complete_is_no_early_leave_however_its_pieces_are_numbered(
    address, tmp_path
):
    class Message(Block):
        gives = Kind.BYTES

        def stream(self):
            yield Frame(0, np.ones(3000, np.uint8), {"message": True})

    framer = blocks.Framer(code="small")
    whole = Graph().connect(Message(), framer, SocketSink(address=address, whole=True))
    with running(whole) as sending:
        file = blocks.FileSink(path=str(tmp_path / "copy"))
        result = receiver(address, blocks.Deframer(code="small"), file).run()
        assert sending.result(60).blocks["framer"].frames > result.blocks["deframer"].frames


@pytest.mark.parametrize("taken, fails", [(2, True), (3, False)])
def test_a_sender_of_a_whole_stream_fails_if_more_than_spares_are_left(address, taken, fails):
    graph = Graph().connect(Spares(frames=50), SocketSink(address=address, whole=True))
    with running(graph) as sending, dealer(address) as peer:
        peer.send(message("hello"))
        peer.send(message("want", 0, room=3))
        assert [hear(peer, "frame")["sequence"] for _ in range(3)] == [0, 1, 2]
        peer.send(message("done", taken))
        error = sending.exception(60)
    assert "left after 2 frames" in str(error) if fails else error is None
    assert graph.result["socket_sink"]["delivered"] == taken


@pytest.mark.parametrize("batches", [False, True])
def test_batches_go_only_to_a_receiver_that_asks(address, batches):
    with running(sender(address, 5)) as sending, dealer(address) as peer:
        until(lambda: sending.latest and sending.latest.blocks["count"].frames == 5)
        peer.send(message("hello"))
        peer.send(message("want", 0, room=32, **{"batches": True} if batches else {}))
        heard = []
        while (said := header(peer.recv()))["type"] != "end":
            heard += [(said["type"], said.get("count"))] * (said["type"] != "idle")
        peer.send(message("done"))
        sending.result(60)
    assert heard == ([("batch", 5)] if batches else [("frame", None)] * 5)


def test_tags_that_differ_from_frame_to_frame_cross(address):
    def tags(number):
        lists = np.fromiter(([n] for n in range(number, number + 4)), object)
        gains = np.arange(number, number + 12, dtype="f4").reshape(4, 3)
        return {"gains": gains, "ok": np.arange(4) > 1} | ({"trace": lists} if number else {})

    sent = [Batch(np.arange(n, n + 4), np.ones((4, 3), "f4"), {"a": "b"}, tags(n)) for n in (0, 4)]
    got = []

    class Source(Count):
        def stream_batches(self):
            return iter(sent)

    class Sink(Discard):
        def process(self, frame):
            got.append(frame.tags)

    with running(Graph().connect(Source(), SocketSink(address=address))) as sending:
        receiver(address, Sink()).run()
        sending.result(60)
    np.testing.assert_equal(got, [each.tags for batch in sent for each in batch])
    assert all(each["gains"].dtype == np.float32 for each in got)
