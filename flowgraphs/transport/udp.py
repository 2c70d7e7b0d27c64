"""The blocks that carry UDP datagrams in and out, each as one message."""

import errno
import itertools
import re
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np

from sparclink.blocks import Frame, InputError, Kind, parameter
from sparclink.blocks.core.tags import Tag

from .faults import CountsBadInput
from .messages import Deliveries, IdleTimer
from .network import resolve_host

MAX_DATAGRAM = 2**16
BUFFER_BYTES = 2**23  # asked of the system, which may grant less
POLL_SECONDS = 0.1
_SO_RXQ_OVFL = 40  # Linux: each datagram then brings the count of those dropped so far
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

    UDP cannot hold its sender back. Datagrams that come faster than the graph takes them are
    dropped by the system; on Linux they are counted, under `bad_input`.

    Raises:
        InputError: The address is malformed, in use, or beyond loopback without `insecure`.
        Failure: The timeout passed before the first datagram.

    Examples:
        >>> UdpSource(address="udp://127.0.0.1:5000", timeout=10).gives
        <Kind.BYTES: 'bytes'>
    """

    gives = Kind.BYTES

    timeout: float | None = parameter(None, "the silence that ends the stream", "s", gt=0)

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        sequence = itertools.count()
        dropped = 0
        with self._socket() as (udp, endpoint):
            self._listen(udp, endpoint)
            timer = IdleTimer(f"datagrams at {self.address}", self.timeout)
            while True:
                try:
                    data, extras, _, _ = udp.recvmsg(MAX_DATAGRAM, socket.CMSG_SPACE(4))
                except TimeoutError:
                    if timer.ended():
                        return
                    yield None
                    continue
                timer.heard()
                if extras and (total := int.from_bytes(extras[0][2], sys.byteorder)) > dropped:
                    heading = "datagrams dropped, faster than the link"
                    self._bad_input.note(heading, self.address, total - dropped)
                    dropped = total
                yield Frame(next(sequence), np.frombuffer(data, np.uint8), {Tag.MESSAGE: True})

    def _listen(self, udp: socket.socket, endpoint: tuple[str, int]) -> None:
        udp.settimeout(POLL_SECONDS)
        with suppress(OSError):
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, BUFFER_BYTES)
            if sys.platform == "linux":
                udp.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        try:
            udp.bind(endpoint)
        except OSError as error:
            raise InputError(f"cannot bind {self.address}: {error.strerror}") from None


class UdpSink(_UdpEnd):
    """Sends each frame as a UDP datagram, whether or not anything listens.

    Raises:
        InputError: The address is malformed, or beyond loopback without `insecure`.
        Failure: At the end of the stream, if a message was lost or too long for a datagram.

    Examples:
        >>> UdpSink(address="udp://127.0.0.1:5001").report()
        {'datagrams': 0, 'bytes': 0, 'lost_bytes': 0}
    """

    takes = {"in": Kind.BYTES}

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
                    if error.errno != errno.EMSGSIZE:
                        raise
                    self._bad_input.note("too long for a datagram", self.address)
                    self._deliveries.lost_bytes += frame.payload.size
                yield None
        self._deliveries.check("datagrams")

    def report(self) -> dict[str, Any]:
        return super().report() | self._deliveries.report("datagrams")
