"""A socket that carries messages both ways, never blocks, and counts what it refuses."""

import logging
import math
import secrets
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from time import monotonic
from typing import Any

import zmq
from zmq.utils.monitor import parse_monitor_message

from sparclink.blocks import Block, Failure, InputError
from sparclink.flowgraphs.runtime.ports import Context

from . import wire
from .keys import secured
from .network import Network, attach

BEAT = 0.25  # the seconds between two signs of life
DEAD_HOST = 30  # the seconds for which TCP tries to reach a host
MOST_QUEUED = 128
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_CONNECTION = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_DISCONNECTED
)
log = logging.getLogger("sparclink")


class Faults(Counter[str]):
    """What was wrong with the input, by heading. The first of each is announced."""

    def note(self, heading: str, address: str, count: int = 1) -> None:
        if heading not in self:
            log.warning("Bad input at %s (%s); counting it, and going on.", address, heading)
        self[heading] += count


class Wary(Block):
    """A block that takes input from outside. It reports what it refused as `bad_input`."""

    @cached_property
    def _faults(self) -> Faults:
        return Faults()

    def report(self) -> dict[str, Any]:
        return {"bad_input": dict(self._faults)} if self._faults else {}


class Mailbox:
    """A ROUTER if it binds, with a name for each peer; else a DEALER, whose peer is `b""`."""

    def __init__(self, socket: zmq.Socket[bytes], address: str, faults: Faults) -> None:
        self.socket, self.address, self.faults = socket, address, faults
        self.binds = socket.type == zmq.ROUTER
        self._read = wire.unpack
        self._monitor: zmq.Socket[bytes] | None = None
        self._connected = True
        socket.hwm, socket.linger = MOST_QUEUED, 0
        if self.binds:
            socket.router_mandatory = socket.router_handover = True
        else:  # a name that lasts through reconnections, and that no stranger can guess
            socket.routing_id = secrets.token_hex(12).encode()

    @classmethod
    @contextmanager
    def inside(cls, context: Context, address: str, bind: bool) -> Iterator["Mailbox"]:
        """Between the nodes of one run."""
        with context.socket(zmq.ROUTER if bind else zmq.DEALER) as socket:
            mailbox = cls(socket, address, Faults())
            (socket.bind if bind else socket.connect)(address)
            yield mailbox

    @classmethod
    @contextmanager
    def outside(
        cls, network: Network, address: str, bind: bool, faults: Faults
    ) -> Iterator["Mailbox"]:
        """To other commands and hosts, of which nothing is believed."""
        with ExitStack() as stack:
            context: Context = zmq.Context()
            stack.callback(context.term)
            socket = stack.enter_context(context.socket(zmq.ROUTER if bind else zmq.DEALER))
            mailbox = cls(socket, address, faults)
            mailbox._read = wire.parse
            socket.linger = 300  # ms, for the last word
            socket.maxmsgsize, socket.tcp_maxrt = 2 * wire.MOST_PAYLOAD, DEAD_HOST * 1000
            # ZMQ_IMMEDIATE would also show a lost connection, but it drops the peer's last words.
            mailbox._connected, events = bind, _REFUSALS if bind else _REFUSALS | _CONNECTION
            mailbox._monitor = stack.enter_context(socket.get_monitor_socket(events))
            stack.enter_context(secured(socket, network, bind))
            stack.enter_context(attach(socket, address, bind, network.insecure))
            stack.callback(socket.disable_monitor)
            yield mailbox

    def send(self, peer: bytes, data: bytes) -> bool:
        """Whether the peer is connected, and has room. This is how a death shows."""
        if not self._connected:
            return False
        try:
            if self.binds:
                self.socket.send(peer, zmq.NOBLOCK | zmq.SNDMORE)
            self.socket.send(data, zmq.NOBLOCK)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return False
        return True

    def receive(self) -> Iterator[tuple[bytes, wire.Message]]:
        """The well-formed messages that are waiting, but not so many that a flood holds us."""
        if self._monitor:
            self._hear_events(self._monitor)
        for _ in range(MOST_QUEUED):
            if not _waiting(self.socket):
                return
            parts = self.socket.recv_multipart()
            peer = parts.pop(0) if self.binds else b""
            try:
                if len(parts) != 1:
                    raise wire.BadMessage("junk")
                message = self._read(parts[0])
            except wire.BadMessage as fault:
                self.note(str(fault))
            else:
                yield peer, message

    def note(self, heading: str, count: int = 1) -> None:
        self.faults.note(heading, self.address, count)

    def _hear_events(self, monitor: zmq.Socket[bytes]) -> None:
        while _waiting(monitor):
            event = parse_monitor_message(monitor.recv_multipart())["event"]
            if event in (zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED):
                self._connected = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            elif self.binds or not event & _REFUSALS:
                self.note("failed handshake; check the keys")
            else:  # ZeroMQ does not try again
                raise InputError(
                    f"{self.address} refused the connection: both ends need keys, or neither, "
                    "and each must have the other's public key as --peer"
                )


def _waiting(socket: zmq.Socket[bytes]) -> bool:
    return bool(int(socket.get(zmq.EVENTS)) & int(zmq.POLLIN))


class Pulse:
    """True once a beat."""

    _due = 0.0

    def __call__(self) -> bool:
        if (now := monotonic()) < self._due:
            return False
        self._due = now + BEAT
        return True


class Vigil:
    """Says what is being waited for, and gives up at the timeout."""

    def __init__(self, what: str, timeout: float | None) -> None:
        self._what, self._timeout = what, timeout
        self._heard, self._quiet = monotonic(), 1.0

    def heard(self) -> None:
        self._heard, self._quiet = monotonic(), 5.0

    def keep(self) -> None:
        silence = monotonic() - self._heard
        if self._timeout and silence > self._timeout:
            raise Failure(f"timed out after {self._timeout:g} s of waiting for {self._what}")
        if silence > self._quiet:
            self._quiet = math.inf
            log.warning("Waiting for %s.", self._what)
