"""Datagrams in and out, against real sockets on loopback."""

import errno
import socket
import sys
import time

import numpy as np
import pytest
from background import Command, free_address, free_udp_endpoint

from sparclink.blocks import Failure, Frame, InputError
from sparclink.flowgraphs import UdpSink, UdpSource

DATAGRAMS = [np.random.default_rng(size).bytes(size) for size in (1, 1316, 0, 9000, 188)]


@pytest.fixture
def peer():
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(100)
        yield udp


def address_of(udp):
    return "udp://{}:{}".format(*udp.getsockname())


def free_udp_address():
    return "udp://{}:{}".format(*free_udp_endpoint())


def send(udp, address, datagrams):
    for data in datagrams:
        udp.sendto(data, ("127.0.0.1", int(address.rpartition(":")[2])))


def test_datagrams_cross_tx_and_rx_whole_and_in_order(peer):
    way_in, air = free_udp_address(), free_address()
    with (
        Command("tx", way_in, "--to", air, "--code", "small", "--flush", 9000) as sender,
        Command("rx", "--from", air, "--output", address_of(peer), "--code", "small"),
    ):
        sender.says("Waiting for datagrams")
        send(peer, way_in, DATAGRAMS)
        assert [peer.recv(2**16) for _ in DATAGRAMS] == DATAGRAMS


def test_the_timeout_ends_the_stream_and_is_a_failure_only_if_nothing_came(peer):
    source = UdpSource(address=free_udp_address(), timeout=1)
    assert next(stream := source.stream()) is None
    send(peer, source.address, DATAGRAMS)
    assert [frame.payload.tobytes() for frame in stream if frame] == DATAGRAMS
    with pytest.raises(Failure, match="waiting for datagrams at udp"):
        list(UdpSource(address=source.address, timeout=0.1).stream())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_datagrams_that_overflow_are_counted(peer):
    source = UdpSource(address=free_udp_address())
    next(stream := source.stream())
    send(peer, source.address, [bytes(60_000)] * 400)
    kept = sum(1 for _ in iter(lambda: next(stream), None))
    send(peer, source.address, [b"next"])
    assert next(filter(None, stream)).payload.tobytes() == b"next"
    assert 0 < kept < 400 and sum(source.report()["bad_input"].values()) == 400 - kept
    stream.close()


def test_lost_and_overlong_messages_fail_the_sink_at_the_end(peer):
    sink = UdpSink(address=address_of(peer))
    spans = (0, 5), (12, 70_000), (70_012, 3)
    frames = [Frame(0, np.ones(size, np.uint8), {"offset": at}) for at, size in spans]
    with pytest.raises(Failure, match=r"^70007 bytes were lost between datagrams$"):
        list(sink.stream(iter(frames)))
    assert [len(peer.recv(99)) for _ in range(2)] == [5, 3]


def test_a_datagram_that_the_system_refuses_is_counted_and_the_rest_are_sent(peer, monkeypatch):
    def sendto(udp, data, endpoint):
        if data == b"b":
            raise OSError(errno.ENETUNREACH, "Network is unreachable")
        super(socket.socket, udp).sendto(data, endpoint)

    monkeypatch.setattr(socket.socket, "sendto", sendto, raising=False)
    sink = UdpSink(address=address_of(peer))
    with pytest.raises(Failure, match="1 bytes were lost"):
        list(sink.stream(Frame(0, np.array([letter], np.uint8)) for letter in b"abc"))
    assert [peer.recv(9), peer.recv(9)] == [b"a", b"c"]
    assert sink.report()["bad_input"] == {"not sent: Network is unreachable": 1}


def test_a_datagram_that_has_waited_too_long_is_dropped_even_in_the_systems_buffer(peer):
    source = UdpSource(address=free_udp_address(), latency=0.5, timeout=0.2)
    next(stream := source.stream())
    send(peer, source.address, [b"stale"] * 3)
    time.sleep(0.6)
    send(peer, source.address, [b"fresh"])
    assert [frame.payload.tobytes() for frame in stream if frame] == [b"fresh"]
    assert (source.report()["datagrams"], source.report()["dropped"]) == (1, 3)


def test_nothing_need_listen():
    sink = UdpSink(address=free_udp_address())
    list(sink.stream(iter([Frame(0, np.ones(5, np.uint8))] * 3)))
    assert sink.report()["datagrams"] == 3


@pytest.mark.parametrize("kind", [UdpSource, UdpSink])
@pytest.mark.parametrize(
    "address, complaint",
    [
        ("udp://*:5000", "beyond loopback"),
        ("udp://0.0.0.0:5000", "beyond loopback"),
        ("udp://[::]:5000", "beyond loopback"),
        ("udp://127.0.0.1", "is not an address"),
        ("udp://127.0.0.1:70000", "is not an address"),
        ("udp://127.0.0.1:5000?pkt_size=1316", "is not an address"),
    ],
)
def test_an_address_is_refused_before_any_socket_is_made(kind, address, complaint, monkeypatch):
    monkeypatch.delattr(socket, "socket")
    with pytest.raises(InputError, match=complaint):
        next(kind(address=address).stream(iter([])))


def test_a_port_in_use_is_named(peer):
    with pytest.raises(InputError, match=r"cannot bind udp://.* in use"):
        next(UdpSource(address=address_of(peer)).stream())
