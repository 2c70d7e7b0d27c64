"""The GNU Radio blocks against plain ZeroMQ sockets that misbehave."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import repeat
from threading import Event

import numpy as np
import pytest
import zmq
from background import Command, NoNamespaces, TwoHosts, free_address
from parsers import CAPTURES

from sparclink.blocks import Failure, Frame, InputError
from sparclink.blocks.recordings import pmt
from sparclink.flowgraphs import GnuradioSink, GnuradioSource, PduSink, PduSource
from sparclink.flowgraphs.gnuradio import streams
from sparclink.flowgraphs.gnuradio.tags import Tag, Tagged

SAMPLES = np.arange(4096).astype(np.complex64)


@pytest.fixture
def context():
    context = zmq.Context()
    context.rcvtimeo = context.sndtimeo = 30_000
    yield context
    context.destroy(linger=0)


def played(context, kind, messages, **parameters):
    """The frames and the report of a source that is sent these messages."""
    source = kind(address=free_address(), timeout=1, **parameters)
    sender = context.socket(zmq.PUSH)
    sender.bind(source.address)
    with ThreadPoolExecutor(1) as pool:
        frames = pool.submit(lambda: [frame for frame in source.stream() if frame])
        for message in messages:
            sender.send(message)
        return frames.result(), source.report()


def test_junk_is_counted_and_a_jump_of_the_offset_is_a_gap(context):
    first, second, third = (Tagged(at, [], SAMPLES.tobytes()).pack() for at in (7, 4103, 9000))
    messages = [b"junk", first, first[:10], b"\xf0\x5f\x02", second, b"", third]
    frames, report = played(context, GnuradioSource, messages, pass_tags=True)
    assert np.array_equal(np.concatenate([f.payload for f in frames]), np.tile(SAMPLES, 3))
    assert (frames[-1].payload.size, frames[-1].tags) == (4096, {"gap": 801})
    assert sum(report["bad_input"].values()) == 4
    assert report["bad_input"]["wrong version"] == report["bad_input"]["cut"] == 1


@pytest.mark.parametrize("live", [False, True])
def test_only_a_live_sender_far_ahead_has_its_samples_marked_live(context, live):
    flood = [np.zeros(streams.SLACK + 1000, np.complex64).tobytes()]
    frames, _ = played(context, GnuradioSource, flood, live=live)
    assert [bool(frame.tags) for frame in frames] == [live] + [False] * 32


def test_a_live_sender_twice_as_far_ahead_has_its_samples_marked_late(context):
    flood = [np.zeros(2 * streams.SLACK + 1000, np.complex64).tobytes()]
    frames, _ = played(context, GnuradioSource, flood, live=True)
    expected = [["live", "late"]] + [["live"]] * 32 + [[]] * 32
    assert [list(frame.tags) for frame in frames] == expected


def test_messages_that_are_no_pdus_of_bytes_are_counted_or_named(context):
    names = "msg_symbol", "pdu_u8_no_meta", "pdu_f32", "push_c32", "pdu_u8_meta"
    messages = [(CAPTURES / f"{name}.bin").read_bytes() for name in names]
    frames, report = played(context, PduSource, messages)
    assert [frame.payload.tobytes() for frame in frames] == [b"hello", b"\x00\x01\xfe\xff"]
    assert sum(report["bad_input"].values()) == 3
    with pytest.raises(InputError, match="item size is 4 bytes"):
        played(context, PduSource, messages[2:3])


def test_a_pdu_sink_fails_at_the_end_if_any_were_lost(context):
    sink = PduSink(address=free_address())
    taker = context.socket(zmq.PULL)
    taker.connect(sink.address)
    frames = [Frame(0, np.ones(5, np.uint8), {"offset": at, "last": at > 0}) for at in (0, 12)]
    with pytest.raises(Failure, match=r"^7 bytes were lost"):
        list(sink.stream(iter(frames)))
    assert [pmt.parse(taker.recv()).first["offset"] for _ in frames] == [0, 12]


@pytest.mark.parametrize("pattern", ["push-pull", "pub-sub", "req-rep"])
def test_with_no_peer_both_ends_time_out_and_name_the_block(pattern):
    both = dict(address=free_address(), pattern=pattern, timeout=0.1)
    with pytest.raises(Failure, match=r"waiting for a ZMQ (PUSH|PUB|REP) Sink at tcp"):
        list(GnuradioSource(**both).stream())
    with pytest.raises(Failure, match=r"waiting for a ZMQ (PULL|SUB|REQ) Source at tcp"):
        list(GnuradioSink(**both).stream(iter([Frame(0, SAMPLES)])))


@pytest.mark.parametrize("spare", [False, True])
@pytest.mark.parametrize("pattern", ["push-pull", "pub-sub", "req-rep"])
def test_a_peer_that_leaves_is_a_failure_unless_only_spare_frames_remain(pattern, spare):
    both = dict(address=free_address(), pattern=pattern, timeout=30)
    frames = repeat(Frame(0, np.tile(SAMPLES, 16), {"spare": spare}), 2000)
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(list, GnuradioSink(**both).stream(frames))
        stream = GnuradioSource(**both).stream()
        assert next(filter(None, stream)).payload[1] == 1
        stream.close()
        error = sent.exception()
    assert error is None if spare else "went away before the end" in str(error)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["push-pull", "pub-sub"])
def test_a_sink_that_resumes_gives_the_next_peer_silence_first(pattern):
    both = dict(address=free_address(), pattern=pattern, timeout=30)
    done = Event()

    def frames():
        yield Frame(0, SAMPLES)
        while not done.wait(0.01):
            yield None

    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(list, GnuradioSink(**both, resume=77).stream(frames()))
        try:
            for expected in SAMPLES, np.zeros(77):
                with closing(GnuradioSource(**both, gather=0).stream()) as stream:
                    assert np.array_equal(next(filter(None, stream)).payload, expected)
                time.sleep(0.2)
        finally:
            done.set()
        sent.result()


def test_a_sink_that_resumes_counts_the_backlog_that_no_peer_took(context, monkeypatch):
    monkeypatch.setattr(streams, "RESUME_SECONDS", 0.05)
    sink = GnuradioSink(address=free_address(), resume=0, timeout=30)

    def frames():
        with zmq.Context() as other, other.socket(zmq.PULL) as taker:
            taker.connect(sink.address)
            yield Frame(0, SAMPLES)
            taker.recv()
        time.sleep(0.5)
        yield from repeat(Frame(1, SAMPLES), 100)

    list(sink.stream(frames()))
    assert sink.report()["dropped_samples"] == 100 * SAMPLES.size


def test_a_request_is_made_again_after_a_restart_and_only_then(context):
    source = GnuradioSource(address=free_address(), pattern="req-rep", timeout=30)
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(next, filter(None, stream := source.stream()))
        with zmq.Context() as other, other.socket(zmq.ROUTER) as deaf:
            deaf.bind(source.address)
            assert deaf.recv_multipart()[-1] == (2**16).to_bytes(4, "little")
            assert not deaf.poll(300)
        replier = context.socket(zmq.REP)
        replier.bind(source.address)
        replier.recv()
        replier.send(SAMPLES.tobytes())
        assert np.array_equal(first.result().payload, SAMPLES)
        stream.close()


@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_slow_peer_loses_no_tail(context, transport, tmp_path):
    address = free_address() if transport == "tcp" else f"ipc://{tmp_path}/s"
    taker = context.socket(zmq.PULL)
    taker.rcvhwm = 1
    taker.rcvtimeo = 3000
    taker.connect(address)
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(
            list, GnuradioSink(address=address).stream(repeat(Frame(0, SAMPLES), 30))
        )
        for _ in range(30):
            time.sleep(0.02)
            assert taker.recv() == SAMPLES.tobytes()
        sent.result()


def tagged(index, *tags):
    """The message with this index in a stream, with tags at offsets within it."""
    start = index * SAMPLES.size
    return Tagged(start, [Tag(start + at, *rest) for at, *rest in tags], SAMPLES.tobytes()).pack()


def gaps(frames):
    """The gaps, by the number of samples that came before each."""
    starts = np.cumsum([0, *(frame.payload.size for frame in frames[:-1])])
    return {at: f.tags["gap"] for at, f in zip(starts, frames, strict=True) if "gap" in f.tags}


@pytest.mark.slow
@pytest.mark.parametrize("indices", [(0, 1, 3), (0, 2), (0, 1, 3, 5, 7, 9)])
def test_dropped_messages_are_gaps_and_not_another_item_size(context, indices):
    frames, report = played(context, GnuradioSource, map(tagged, indices), pass_tags=True)
    assert sum(gaps(frames).values()) == (indices[-1] + 1 - len(indices)) * SAMPLES.size
    assert not report


def test_a_time_stamp_that_jumps_is_an_overflow_and_a_retuning_is_none(context):
    messages = [
        tagged(0, (0, "rx_time", (7, 0.5)), (0, "rx_rate", 1e6), (0, "rx_freq", 915e6)),
        tagged(1, (4, "rx_time", (7, 0.5041)), (4, "rx_freq", 868e6)),
        tagged(2, (8, "rx_time", (8, 0.5082)), (9, [1], 2), (-1, "rx_time", (0, 0.0))),
    ]
    frames, _ = played(context, GnuradioSource, messages, pass_tags=True)
    assert np.array_equal(np.concatenate([f.payload for f in frames]), np.tile(SAMPLES, 3))
    assert gaps(frames) == {8200: 10**6}
    assert frames[0].tags == {"sample_rate": 1e6, "frequency": 915e6}
    assert frames[-1].tags["frequency"] == 868e6


def test_without_a_clock_tags_that_come_again_are_an_overflow_and_new_ones_are_none(context):
    def marks(at, frequency):
        return (at, "rx_rate", 1e6), (at, "rx_freq", frequency)

    messages = [tagged(0, *marks(0, 915e6), *marks(99, 915e6)), tagged(1, *marks(5, 868e6))]
    assert gaps(played(context, GnuradioSource, messages, pass_tags=True)[0]) == {99: 1}


@pytest.mark.slow
@pytest.mark.parametrize("stamp", [(0, 0.5), (0, float("nan")), "noon"])
def test_with_no_rate_every_later_time_stamp_is_a_gap(context, stamp):
    messages = [tagged(0, (0, "rx_time", (0, 0.0)), (2000, "rx_time", stamp))]
    assert gaps(played(context, GnuradioSource, messages, pass_tags=True)[0]) == {2000: 1}


@pytest.mark.parametrize("wanted", [1000, SAMPLES.size])
def test_a_peer_may_leave_during_the_flush_but_not_within_the_last_frame(wanted):
    sink = GnuradioSink(address=free_address(), pattern="req-rep", timeout=30, flush=10**6)
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(list, sink.stream(iter([Frame(0, SAMPLES)])))
        with zmq.Context() as context, context.socket(zmq.REQ) as taker:
            taker.connect(sink.address)
            taker.send(wanted.to_bytes(4, "little"))
            assert taker.recv() == SAMPLES[:wanted].tobytes()
        error = sent.exception()
    assert error is None if wanted == SAMPLES.size else "went away before the end" in str(error)


def runs(samples):
    """The lengths of the runs of silence and of signal, which are negative and positive."""
    edges = np.flatnonzero(np.diff(samples != 0)) + 1
    return [part.size if part[0] else -part.size for part in np.split(samples, edges)]


@pytest.mark.parametrize(
    "continuous, expected",
    [
        (False, [-10, 200, -70_010, 100, -70_000]),
        (True, [-10, 200, -2 * streams.FILLER, 100, -70_000]),
    ],
)
def test_silence_surrounds_each_transmission(context, continuous, expected):
    sink = GnuradioSink(
        address=free_address(), lead_in=10, flush=70_000, continuous=continuous, pass_tags=True
    )
    taker = context.socket(zmq.PULL)
    taker.connect(sink.address)
    burst = Frame(0, np.ones(100, np.complex64), {"burst": True})
    list(sink.stream(iter([None, burst, burst, None, None, burst])))
    messages = []
    while sum(len(message.items) for message in messages) < 8 * sum(map(abs, expected)):
        messages.append(Tagged.parse(taker.recv()))
    samples = np.concatenate([np.frombuffer(message.items, "c8") for message in messages])
    assert runs(samples) == expected and sink.report() == {"delivered": 3}
    spans = [(t.offset, t.value) for m in messages for t in m.tags if t.key == "packet_len"]
    assert [at for at, _ in spans] == np.cumsum([0, *(n for _, n in spans[:-1])]).tolist()
    assert sum(spans[-1]) == samples.size


@pytest.mark.parametrize(
    "options", [(), pytest.param(("--continuous", "--flush", 0), marks=pytest.mark.slow)]
)
def test_tx_flushes_a_radios_buffer_while_its_pipe_stays_open(context, options):
    taker = context.socket(zmq.PULL)
    taker.rcvtimeo = 100_000
    taker.connect(address := free_address())
    with Command(
        "tx", "-", "--code", "small", "--to", address, *options, stdin=subprocess.PIPE
    ) as sender:
        sender.stdin.write("hello")
        sender.stdin.flush()
        samples = np.zeros(1, np.complex64)
        while not samples.any() or runs(samples)[-1] > -(2**17) - 4096:
            samples = np.append(samples, np.frombuffer(taker.recv(), "c8"))
        assert runs(samples)[0] < -10_000 and sender.poll() is None


def test_pdus_of_interleaved_and_repeated_transfers_each_leave_once(context):
    sink = PduSink(address=free_address())
    taker = context.socket(zmq.PULL)
    taker.connect(sink.address)
    order = [(1, 0), (2, 0), (1, 5), (1, 0), (2, 5), (3, 0), (3, 5)]
    frames = [
        Frame(
            0, np.full(5, transfer, np.uint8), {"transfer": transfer, "offset": at, "last": at > 0}
        )
        for transfer, at in order
    ]
    list(sink.stream(iter(frames)))
    assert [pmt.parse(taker.recv()).second[0] for _ in range(6)] == [1, 2, 1, 2, 3, 3]
    assert sink.report() == {"pdus": 6, "bytes": 30, "lost_bytes": 0}


RADIO = """
import sys, time, zmq
socket = zmq.Context().socket(zmq.PUSH)
socket.bind(sys.argv[1])
socket.send(bytes(8000))
print("connected", file=sys.stderr, flush=True)
time.sleep(200)
"""


@pytest.mark.slow
def test_a_host_that_falls_silent_is_noticed(tmp_path):
    address = f"tcp://{TwoHosts.FAR}:5556"
    options = "--from", address, "--insecure", "--code", "small", "--output", tmp_path / "out"
    try:
        with (
            TwoHosts() as hosts,
            Command(address, host=hosts.far, program=[sys.executable, "-c", RADIO]) as radio,
            Command("rx", *options, host=hosts.near) as receiver,
        ):
            radio.says("connected")
            assert "Lost" not in receiver.said
            hosts.cable(plugged=False)
            receiver.says("Lost the connection to a ZMQ PUSH Sink")
    except NoNamespaces as reason:
        pytest.skip(str(reason))
