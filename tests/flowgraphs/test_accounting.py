"""Nothing is lost in silence: what came in equals what went out plus what was counted.

Every source, sink and block that can hold data is in one of the tables here.
"""

import json
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq
from background import Command, free_address, free_udp_endpoint, running
from codes import codec_of
from framing import batched

from sparclink import blocks
from sparclink.blocks import Block, Deframer, Failure, Frame, Framer, Kind
from sparclink.flowgraphs import Graph, SocketSink, SocketSource, UdpSource
from sparclink.flowgraphs.graph.registry import bundled_blocks
from sparclink.flowgraphs.runtime.control import BrokenStream

CODE = codec_of(135, 16, 1.0)
OFDM = {"code": "dense-1.5-short", "waveform": "ofdm"}
DATA = np.random.default_rng(0).integers(256, size=(9, 11), dtype=np.uint8)


def messages():
    return [Frame(n, row, {"message": True, "last": False}) for n, row in enumerate(DATA)]


def packets():
    """The second is lost, so those after it wait for a repair that never comes."""
    first, _, *rest = Framer(code=CODE, repair=0.1).stream(iter(messages()))
    return [first, *rest[:7]]


def codewords():
    codec = blocks.Codec(OFDM["code"])
    values = codec.encode(np.ones(codec.message_bits, np.uint8))
    return [Frame(n, values, {"seed": 0}) for n in range(9)]


def samples():
    return list(blocks.BurstTransmitter(**OFDM).stream(iter(codewords())))


def candidates():
    received = blocks.BurstReceiver(**OFDM).stream(iter(samples()))
    return list(map(blocks.Decoder(code=OFDM["code"]), filter(None, received)))


# Each block, its input, and the frames that it must give for that.
HOLDERS = {
    "framer": (Framer(code=CODE, linger=60, repair=0.1, repair_delay=60), messages, 5 + 3),
    "deframer": (Deframer(code=CODE), packets, 8),
    "burst_transmitter": (blocks.BurstTransmitter(**OFDM), codewords, 1),
    "burst_receiver": (blocks.BurstReceiver(**OFDM), samples, 9),
    "burst_log": (bundled_blocks()["burst_log"](), candidates, 9),
    "head": (blocks.Head(frames=99), codewords, 9),
    "throttle": (blocks.Throttle(rate=1e6), codewords, 9),
    "idle_timeout": (bundled_blocks()["idle_timeout"](seconds=60), codewords, 9),
}
BYTE_SINKS = "file_sink", "folder_sink", "udp_sink", "pdu_sink"
OWN_TESTS = "udp_source", "socket_sink", "socket_source"
# These need a device, a pipe or a second input, which the tests beside them provide.
ELSEWHERE = {
    "blocks/test_simulation.py": "random_source ser_sink comparator",
    "blocks/test_basic.py": "add null_sink numpy_source numpy_sink",
    "blocks/channels/test_impairments.py": "impairments",
    "blocks/link/test_modem.py": "modem link_channel two_modems",
    "blocks/recordings/test_recordings.py": "recording_source recording_sink",
    "blocks/transfer/test_transfer.py": "file_source",
    "blocks/transfer/test_harq.py": "harq_sender harq_receiver",
    "flowgraphs/devices/test_rtl_tcp.py": "rtl_tcp_source",
    "flowgraphs/devices/test_soapy_blocks.py": "soapy_source soapy_sink",
    "flowgraphs/gnuradio/test_edges.py": "gnuradio_source gnuradio_sink pdu_source",
    "flowgraphs/gnuradio/test_modem.py": "tun_source tun_sink",
    "flowgraphs/transport/test_pipes.py": "pipe_source pipe_sink",
    "flowgraphs/workers/test_faults.py": "worker",
}


def test_every_block_that_can_hold_data_is_listed():
    listed = {*HOLDERS, *BYTE_SINKS, *OWN_TESTS, *" ".join(ELSEWHERE.values()).split()}
    holding = {
        name
        for name, kind in bundled_blocks().items()
        if not (kind.takes and kind.gives) or kind._method.startswith("stream")
    }
    assert holding <= listed
    assert all((Path(__file__).parent.parent / file).exists() for file in ELSEWHERE)


def breaking(frames, kind):
    class Breaks(Block):
        gives = kind

        def stream(self):
            yield from frames
            raise BrokenStream("on purpose")

    return Breaks()


class Take(Block):
    takes = {"in": Kind.ANY}

    def process(self, frame):
        pass


@pytest.mark.parametrize("name", HOLDERS)
def test_a_block_gives_what_it_holds_when_its_input_breaks_off(name):
    block, inputs, expected = HOLDERS[name]
    kind = Kind.REALS if block.takes["in"] is Kind.ANY else block.takes["in"]
    kind = Kind.CANDIDATES if name == "burst_log" else kind
    graph = Graph().connect(breaking(inputs(), kind), block, Take())
    with pytest.raises(Failure, match="on purpose"):
        graph.run()
    assert graph.result.blocks["take"].frames == expected


def test_sockets_pass_all_of_a_stream_that_breaks_off_and_both_ends_fail():
    address = free_address()
    far = Graph().connect(SocketSource(address=address), Deframer(code=CODE), Take())
    near = Graph().connect(breaking(packets(), Kind.BITS), SocketSink(address=address))
    with running(far) as receiving, running(near) as sending:
        assert all("on purpose" in str(end.exception(60)) for end in (sending, receiving))
    assert near.result["socket_sink"]["delivered"] == far.result.blocks["take"].frames == 8


@pytest.fixture
def peers():
    with socket.socket(type=socket.SOCK_DGRAM) as udp, zmq.Context() as context:
        udp.bind(("127.0.0.1", 0))
        with context.socket(zmq.PULL) as pull:
            pull.connect(tcp := free_address())
            yield {"udp_sink": "udp://{}:{}".format(*udp.getsockname()), "pdu_sink": tcp}


@pytest.mark.parametrize("name", BYTE_SINKS)
def test_a_sink_writes_or_counts_every_byte_and_fails_on_a_loss(name, tmp_path, peers):
    *frames, ending = Framer(code=CODE).stream(Frame(0, row, {"message": True}) for row in DATA)
    pieces = Deframer(code=CODE).stream_batches(batched([*frames[1:4], *frames[6:], ending]))
    places = {"file_sink": tmp_path / "out", "folder_sink": tmp_path}
    where = {"address": peers[name]} if name in peers else {"path": str(places[name])}
    sink = bundled_blocks()[name](**where)
    with pytest.raises(Failure):
        list(sink.stream(piece for batch in pieces for piece in batch))
    report = sink.report()
    holes = report.get("files", [report])[0].get("missing", [])
    counted = report.get("lost_bytes", sum(last + 1 - first for first, last in holes))
    assert (report["bytes"], counted) == (6 * 11, 3 * 11)


def flood(endpoint, count):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        for _ in range(count):
            udp.sendto(bytes(60_000), endpoint)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
@pytest.mark.parametrize("stopped", [False, True])
def test_a_udp_source_gives_or_counts_every_datagram_of_a_flood_that_stops(stopped):
    endpoint = free_udp_endpoint()
    source = UdpSource(address="udp://{}:{}".format(*endpoint), timeout=0.3, latency=None)
    next(stream := source.stream())
    flood(endpoint, 400)
    given = [next(stream)] if stopped else list(filter(None, stream))
    stream.close()
    assert source.report()["datagrams"] == len(given) == 400 - source.report()["dropped"] < 400


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_tx_exits_1_and_says_how_many_datagrams_it_dropped():
    endpoint = free_udp_endpoint()
    arguments = "udp://{}:{}".format(*endpoint), "--to", "/dev/null", "--format", "ci8", "--json"
    with Command("tx", *arguments, "--code", "small", "--timeout", 3, "--latency", 0.1) as tx:
        tx.says("Waiting for datagrams")
        flood(endpoint, 400)
        counts = json.loads(tx.ends(1))
    assert counts["bytes"] == 60_000 * counts["messages"] == 60_000 * (400 - counts["dropped"])
