"""The blocks that carry UDP datagrams in and out, each as one message."""

import errno
import math
import re
import socket
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from sparclink.blocks import Batch, Frame, InputError, Kind, parameter
from sparclink.blocks.core.input import is_ready
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.transfer.codel import CoDel

from .faults import CountsBadInput
from .messages import Deliveries, IdleTimer
from .network import resolve_host

MAX_DATAGRAM = 2**16
BUFFER_BYTES = 2**23  # asked of the system, which may grant less
POLL_SECONDS = 0.1
MAX_READS = 64  # at a time, so that reading a flood leaves time for sending
BATCH_BYTES = 2**11  # taken from the queue at a time: enough small datagrams to fill a frame
DROPPED = "datagrams dropped, faster than the link"
_SO_TIMESTAMP = {"linux": 29, "darwin": 0x400}.get(sys.platform)
_TIMEVAL = struct.Struct("li" if sys.platform == "darwin" else "ll")
_SO_MEMINFO = 55  # Linux: nine counters, of which the last is the datagrams dropped
_UDP = re.compile(r"udp://(?:\[(?P<six>[0-9a-f:.]+)\]|(?P<host>[\w.*-]+)):(?P<port>\d{1,5})", re.I)


def is_udp(address: str) -> bool:
    return address.lower().startswith("udp://")


class _UdpEnd(CountsBadInput):
    address: str = parameter(help="udp://HOST:PORT")
    insecure: bool = parameter(False, "allow an address beyond loopback, with no encryption")

    @contextmanager
    def _socket(self) -> Iterator[tuple[socket.socket, tuple[str, int]]]:
        """A socket of the address's family, and the address as that wants it."""
        match = _UDP.fullmatch(self.address)
        if not match or not 0 < int(match["port"]) < 2**16:
            raise InputError(
                f"{self.address!r} is not an address; allowed: udp://HOST:PORT with a port from "
                "1 to 65535, such as udp://127.0.0.1:5000"
            )
        host = resolve_host(match["six"] or match["host"], self.address)
        if not (host.is_loopback or self.insecure):
            raise InputError(
                f"{self.address} is beyond loopback, where anyone could read and write the "
                "datagrams; UDP has no keys, so give --insecure if that is what you want"
            )
        if host.is_multicast:
            raise InputError(f"{self.address} is a multicast group; give the address of one host")
        family = socket.AF_INET6 if host.version == 6 else socket.AF_INET
        with socket.socket(family, socket.SOCK_DGRAM) as udp:
            yield udp, (str(host), int(match["port"]))


class UdpSource(_UdpEnd):
    """Binds a UDP port, and gives each datagram as a `message`, until the timeout if there is one.

    UDP cannot hold its sender back. Datagrams that come faster than the graph takes them wait in
    a CoDel queue for at most `latency`, and are then dropped. It reports those that it gave as
    `datagrams`, and the others as `dropped`. Only Linux tells of those that the system drops.

    Raises:
        InputError: The address is malformed, in use, or beyond loopback without `insecure`.
        Failure: The timeout passed before the first datagram.

    Examples:
        >>> UdpSource(address="udp://127.0.0.1:5000", timeout=10).gives
        <Kind.BYTES: 'bytes'>
    """

    gives = Kind.BYTES

    timeout: float | None = parameter(None, "the silence that ends the stream", "s", gt=0)
    latency: float | None = parameter(1.0, "the longest that a datagram may wait", "s", gt=0)

    _read: int = 0
    _given: int = 0

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[Batch | None]:
        latency = self.latency or math.inf
        queue = CoDel(latency / 2, latency / 2, latency, BUFFER_BYTES)
        with self._socket() as (udp, endpoint):
            self._listen(udp, endpoint)
            try:
                yield from self._forward(udp, queue)
            finally:  # if the graph stopped early, what still waits is lost too
                self._read += sum(1 for _ in _waiting(udp, BUFFER_BYTES // 256))
                self._count_drops(udp, self._read - self._given)

    def _forward(self, udp: socket.socket, queue: CoDel) -> Iterator[Batch | None]:
        timer = IdleTimer(f"datagrams at {self.address}", self.timeout)
        while True:
            for datagram, arrived in _waiting(udp, MAX_READS):
                timer.heard()
                queue.push(datagram, arrived)
                self._read += 1
            due = list(_next_few(queue))
            self._count_drops(udp, queue.dropped)
            for _, alike in groupby(due, len):
                payloads = np.array([np.frombuffer(each, np.uint8) for each in alike])
                sequences = self._given + np.arange(len(payloads))
                self._given += len(payloads)
                yield Batch(sequences, payloads, {Tag.MESSAGE: True})
            if not due and not is_ready(udp.fileno(), POLL_SECONDS):
                if timer.ended():
                    return
                yield None

    def _count_drops(self, udp: socket.socket, ours: int) -> None:
        if (new := ours + _system_drops(udp) - self._bad_input[DROPPED]) > 0:
            self._bad_input.note(DROPPED, self.address, new)

    def report(self) -> dict[str, Any]:
        return super().report() | {"datagrams": self._given, "dropped": self._bad_input[DROPPED]}

    def _listen(self, udp: socket.socket, endpoint: tuple[str, int]) -> None:
        udp.setblocking(False)
        with suppress(OSError):
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
        if _SO_TIMESTAMP:
            udp.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        try:
            udp.bind(endpoint)
        except OSError as error:
            raise InputError(f"cannot bind {self.address}: {error.strerror}") from None


def _waiting(udp: socket.socket, most: int) -> Iterator[tuple[bytes, float]]:
    """The datagrams in the system's buffer, each with its arrival on the monotonic clock."""
    with suppress(BlockingIOError):
        for _ in range(most):
            data, extras, _, _ = udp.recvmsg(MAX_DATAGRAM, socket.CMSG_SPACE(16))
            age = 0.0
            if extras:
                seconds, microseconds = _TIMEVAL.unpack_from(extras[0][2])
                age = max(age, time.time() - seconds - microseconds / 1e6)
            yield data, time.monotonic() - age


def _next_few(queue: CoDel) -> Iterator[bytes]:
    now = time.monotonic()
    room = BATCH_BYTES
    while room > 0 and (datagram := queue.pop(now)) is not None:
        room -= len(datagram) + 1
        yield datagram


def _system_drops(udp: socket.socket) -> int:
    """The datagrams that found the system's buffer full, where it tells."""
    if sys.platform == "linux":
        with suppress(OSError):
            counters = udp.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36)
            return int.from_bytes(counters[32:], sys.byteorder)
    return 0


class UdpSink(_UdpEnd):
    """Sends each frame as a UDP datagram, whether or not anything listens.

    Raises:
        InputError: The address is malformed, or beyond loopback without `insecure`.
        Failure: At the end of the stream, if a message was lost, or the system refused one.

    Examples:
        >>> UdpSink(address="udp://127.0.0.1:5001").report()
        {'datagrams': 0, 'bytes': 0, 'lost_bytes': 0}
    """

    takes = {"in": Kind.BYTES}

    may_be_empty: bool = parameter(False, "succeed even if nothing came")

    @cached_property
    def _deliveries(self) -> Deliveries:
        return Deliveries()

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        with self._socket() as (udp, endpoint):
            for _, frame in self._deliveries.follow(inputs[0]):
                try:
                    udp.sendto(frame.payload.tobytes(), endpoint)
                    self._deliveries.delivered(frame)
                except OSError as error:
                    too_long = error.errno == errno.EMSGSIZE
                    heading = (
                        "too long for a datagram" if too_long else f"not sent: {error.strerror}"
                    )
                    self._bad_input.note(heading, self.address)
                    self._deliveries.lost_bytes += frame.payload.size
                yield None
        if not self.may_be_empty or self._deliveries.messages or self._deliveries.lost_bytes:
            self._deliveries.check("datagrams")

    def report(self) -> dict[str, Any]:
        return super().report() | self._deliveries.report("datagrams")
