"""The GNU Radio blocks against plain ZeroMQ sockets that misbehave."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import numpy as np
import pytest
import zmq
from background import free_address
from parsers import CAPTURES

from sparclink.blocks import Failure, Frame, InputError
from sparclink.blocks.recordings import pmt
from sparclink.flowgraphs import GnuradioSink, GnuradioSource, PduSink, PduSource
from sparclink.flowgraphs.gnuradio import streams
from sparclink.flowgraphs.gnuradio.tags import Tagged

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


def test_messages_that_are_no_pdus_of_bytes_are_counted_or_named(context):
    names = "msg_symbol", "pdu_u8_no_meta", "pdu_f32", "push_c32", "pdu_u8_meta"
    messages = [(CAPTURES / f"{name}.bin").read_bytes() for name in names]
    frames, report = played(context, PduSource, messages)
    assert [frame.payload.tobytes() for frame in frames] == [b"hello", b"\x00\x01\xfe\xff"]
    assert sum(report["bad_input"].values()) == 3
    with pytest.raises(InputError, match="item size is 4 bytes"):
        played(context, PduSource, messages[2:3])


def test_a_pdu_sink_fails_at_the_end_if_any_were_lost(context):
    sink, taker = PduSink(address=free_address()), context.socket(zmq.PULL)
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
    taker.rcvhwm, taker.rcvtimeo = 1, 3000
    taker.connect(address)
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(
            list, GnuradioSink(address=address).stream(repeat(Frame(0, SAMPLES), 30))
        )
        for _ in range(30):
            time.sleep(0.02)
            assert taker.recv() == SAMPLES.tobytes()
        sent.result()
