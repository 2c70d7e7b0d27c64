"""The three socket patterns of GNU Radio's ZeroMQ blocks, from either end.

Whatever waits here for long yields None, as a block's `stream` does, so that it can be stopped.
"""

import logging
import os
import select
import struct
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import Literal, Self

import zmq
from zmq.utils.monitor import parse_monitor_message

from sparclink.blocks import Failure, parameter
from sparclink.flowgraphs.runtime.activity import TICK
from sparclink.flowgraphs.transport.faults import CountsBadInput
from sparclink.flowgraphs.transport.messages import IdleTimer
from sparclink.flowgraphs.transport.network import attach

Pattern = Literal["push-pull", "pub-sub", "req-rep"]
MAX_MESSAGE = 2**28  # bytes
KEEPALIVE_SECONDS = 3  # before the first probe of a silent connection, and between probes
KEEPALIVE_PROBES = 3
_SINKS = {"push-pull": "PUSH", "pub-sub": "PUB", "req-rep": "REP"}
_SOURCES = {"push-pull": "PULL", "pub-sub": "SUB", "req-rep": "REQ"}
# A DEALER can ask again after a restart, and an XPUB can wait: a REQ and a PUB cannot.
_RECEIVING = {"push-pull": zmq.PULL, "pub-sub": zmq.SUB, "req-rep": zmq.DEALER}
_SENDING = {"push-pull": zmq.PUSH, "pub-sub": zmq.XPUB, "req-rep": zmq.REP}
log = logging.getLogger("sparclink")


class GnuradioEdge(CountsBadInput):
    """A block whose peer is one of GNU Radio's ZeroMQ blocks."""

    address: str = parameter(help="tcp://HOST:PORT or ipc://PATH")
    pattern: Pattern = parameter("push-pull", "push-pull, pub-sub or req-rep")
    bind: bool
    timeout: float | None = parameter(None, "the longest wait for a silent peer", "s", gt=0)
    insecure: bool = parameter(False, "allow an address beyond loopback, with no encryption")


class _End:
    """A socket that knows its connections. `peer` is the other end's name in GNU Radio."""

    def __init__(self, edge: GnuradioEdge, type: int, peer: str, key: str) -> None:
        self._edge = edge
        self._key = key.encode()
        self._peer = f"a ZMQ {peer} at {edge.address}" + (f" with the key {key!r}" if key else "")
        self._timer = IdleTimer(self._peer, edge.timeout)
        self._connections: set[int] = set()  # their descriptors
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = socket = self._context.socket(type)
        socket.linger = 0
        socket.maxmsgsize = MAX_MESSAGE
        # A ZeroMQ heartbeat would also drop a live peer that is too busy to read it.
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = KEEPALIVE_SECONDS
        socket.tcp_keepalive_cnt = KEEPALIVE_PROBES
        socket.rcvtimeo = socket.sndtimeo = int(TICK * 1000)
        events = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED
        self._monitor = socket.get_monitor_socket(events)

    def __enter__(self) -> Self:
        edge = self._edge
        with ExitStack() as stack:
            stack.callback(self._terminator.start)
            stack.enter_context(self._monitor)
            stack.enter_context(attach(self._socket, edge.address, edge.bind, edge.insecure))
            stack.callback(self._socket.disable_monitor)
            self._open = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()
        self._terminator.join(TICK)

    @cached_property
    def _terminator(self) -> threading.Thread:
        """Ends the context, which blocks until the queued messages have been sent."""
        return threading.Thread(target=self._context.term, daemon=True)

    def _just_disconnected(self) -> bool:
        """Whether the last connection has closed since this was last asked."""
        disconnected = False
        while self._monitor.poll(0):
            event = parse_monitor_message(self._monitor.recv_multipart())
            if event["event"] == zmq.EVENT_DISCONNECTED:
                self._connections.discard(event["value"])
                disconnected |= not self._connections
            else:
                self._connections.add(event["value"])
        return disconnected


class MessageReader(_End):
    """Takes messages from a PUSH, PUB or REP sink. Each request asks for `items`."""

    def __init__(
        self, edge: GnuradioEdge, block: str, items: int, key: str = "", live: bool = False
    ) -> None:
        super().__init__(edge, _RECEIVING[edge.pattern], f"{_SINKS[edge.pattern]} {block}", key)
        self._request = struct.pack("<I", items) if edge.pattern == "req-rep" else None
        self._asked = False
        if edge.pattern == "pub-sub":
            self._socket.subscribe(key)
        elif not live:  # a short queue here makes the sender wait
            self._socket.hwm = 16

    def take(self, wait: bool = True) -> bytes | None:
        """The next message, if one is there, or comes within a tick."""
        try:
            if self._request and not self._asked:
                self._socket.send_multipart([b"", self._request])
                self._asked = True
            parts = self._socket.recv_multipart(0 if wait else zmq.NOBLOCK)
        except zmq.Again:
            if self._just_disconnected():
                self._asked = False  # a request dies with its connection
                log.warning("Lost the connection to %s; waiting for it to return.", self._peer)
            return None
        self._asked = False
        self._timer.heard()
        return parts[-1]  # after a key, or an empty delimiter

    def ended(self) -> bool:
        """Whether the timeout has passed, which is the only end that these streams have."""
        return self._timer.ended()


class MessageWriter(_End):
    """Gives messages to a PULL, SUB or REQ source. It waits for one, and drops nothing."""

    def __init__(self, edge: GnuradioEdge, block: str, key: str = "") -> None:
        super().__init__(edge, _SENDING[edge.pattern], f"{_SOURCES[edge.pattern]} {block}", key)
        self._subscribed = self._started = self._disconnected = False
        if edge.pattern != "req-rep":  # a REP drops a reply if it thinks that the queue is full
            self._socket.sndhwm = 4
            self._socket.immediate = True
        if edge.pattern == "pub-sub":
            self._socket.xpub_nodrop = True
            self._socket.xpub_verbose = True  # or else a second subscriber goes unheard

    def room(self) -> Generator[None, None, int]:
        """Wait for the peer to want a message. The result is the most items that it may hold."""
        if self._started:
            self._timer.heard()
        while self._edge.pattern != "push-pull" and not self.has_left():
            if self._subscribed and not self._socket.poll(0):
                break
            try:
                request = self._socket.recv_multipart()[0]
            except zmq.Again:
                self._timer.check()
                yield None
                continue
            if self._edge.pattern == "req-rep":
                return max(1, int.from_bytes(request[:4], "little"))
            self._subscribed |= request[:1] == b"\1" and self._key.startswith(request[1:])
        return MAX_MESSAGE

    def send(self, message: bytes | memoryview, optional: bool = False) -> Iterator[None]:
        """Send once there is `room`. Unless it is `optional`, a peer that has left is a failure."""
        while not self.has_left():
            try:
                self._socket.send_multipart([self._key, message] if self._key else [message])
            except zmq.Again:
                self._timer.check()
                yield None
            else:
                self._started = True
                return
        if not optional:
            raise Failure(f"{self._peer} went away before the end of the stream")

    def finish(self) -> Iterator[None]:
        """Wait until the peer has the last message."""
        if self.has_left():
            return
        with ExitStack() as stack:
            # A busy ZeroMQ peer throws away what it has not read when an ipc connection closes.
            held = []
            for descriptor in self._connections:
                with suppress(OSError):
                    held.append(os.dup(descriptor))
                    stack.callback(os.close, held[-1])
            self._socket.linger = -1
            self._open.close()
            self._timer.heard()
            while self._terminator.is_alive() or any(map(_unread, held)):
                time.sleep(TICK / 5)
                self._timer.check()
                yield None

    def has_new_peer(self) -> bool:
        """Whether a peer has replaced another since this was last asked."""
        if replaced := self.has_left() and bool(self._connections):
            self._disconnected = False
        return replaced

    def has_left(self) -> bool:
        """Whether the peer that was being sent to has gone."""
        if self._just_disconnected() and self._started:
            self._disconnected = True
            self._subscribed = False
        return self._disconnected


def _unread(connection: int) -> bool:
    """Whether a connection still holds bytes for a peer that is there. Only Linux tells."""
    with suppress(OSError, ImportError):
        import fcntl
        import termios

        watch = select.poll()
        watch.register(connection, select.POLLHUP)
        return not watch.poll(0) and any(fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)))
    return False
