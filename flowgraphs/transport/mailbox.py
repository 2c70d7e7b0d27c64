"""A socket that carries messages both ways, never blocks, and counts what it refuses."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

import msgpack
import zmq
from zmq.utils.monitor import parse_monitor_message

from sparclink.blocks import InputError, Kind
from sparclink.blocks.core.batch import Batch
from sparclink.flowgraphs.runtime import message as local
from sparclink.flowgraphs.runtime.ports import Context

from . import wire
from .faults import BadInput
from .keys import secured
from .network import Network, attach

TCP_TIMEOUT = 30  # the seconds for which TCP tries to reach a host
MAX_QUEUED = 128
_LAST = int(zmq.NOBLOCK)
_MORE = int(zmq.NOBLOCK | zmq.SNDMORE)
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_CONNECTION = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_DISCONNECTED
)


class Mailbox:
    """A ROUTER if it binds, with a name for each peer; else a DEALER, whose peer is `b""`."""

    def __init__(self, socket: zmq.Socket[bytes], address: str, bad_input: BadInput) -> None:
        self.socket = socket
        self.address = address
        self._bad_input = bad_input
        self.binds = socket.type == zmq.ROUTER
        self._read: Callable[[list[zmq.Frame]], wire.Message] = _unpack_local
        self._monitor: zmq.Socket[bytes] | None = None
        self._connected = True
        socket.hwm = MAX_QUEUED
        socket.linger = 0
        if self.binds:
            socket.router_mandatory = socket.router_handover = True
        else:  # a name that lasts through reconnections, and that no stranger can guess
            socket.routing_id = secrets.token_hex(12).encode()

    @classmethod
    @contextmanager
    def inside(cls, context: Context, address: str, bind: bool) -> Iterator["Mailbox"]:
        """Between the nodes of one run."""
        with context.socket(zmq.ROUTER if bind else zmq.DEALER) as socket:
            mailbox = cls(socket, address, BadInput())
            (socket.bind if bind else socket.connect)(address)
            yield mailbox

    @classmethod
    @contextmanager
    def outside(
        cls, network: Network, address: str, bind: bool, bad_input: BadInput
    ) -> Iterator["Mailbox"]:
        """To other commands and hosts. Everything that they send is checked."""
        with ExitStack() as stack:
            context: Context = zmq.Context()
            stack.callback(context.term)
            socket = stack.enter_context(context.socket(zmq.ROUTER if bind else zmq.DEALER))
            mailbox = cls(socket, address, bad_input)
            mailbox._read = _parse
            socket.linger = 300  # ms, so that a final `done` or `abort` leaves
            socket.maxmsgsize = 2 * wire.MAX_PAYLOAD
            socket.tcp_maxrt = TCP_TIMEOUT * 1000
            # ZMQ_IMMEDIATE would also show a lost connection, but drops the peer's final message.
            mailbox._connected = bind
            events = _REFUSALS if bind else _REFUSALS | _CONNECTION
            mailbox._monitor = stack.enter_context(socket.get_monitor_socket(events))
            stack.enter_context(secured(socket, network, bind))
            stack.enter_context(attach(socket, address, bind, network.insecure))
            stack.callback(socket.disable_monitor)
            yield mailbox

    def send(self, peer: bytes, *parts: Any) -> bool:
        """Send a message. False if the peer is not connected, or has no room."""
        if not self._connected:
            return False
        try:
            for part in [peer] * self.binds + list(parts[:-1]):
                self.socket.send(part, _MORE)
            # Bytes cannot change, so ZeroMQ may read them where they lie.
            self.socket.send(parts[-1], _LAST, copy=not isinstance(parts[-1], bytes))
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return False
        return True

    def receive(self) -> Iterator[tuple[bytes, wire.Message]]:
        """The well-formed messages that wait: at most `MAX_QUEUED`, to return in a flood."""
        if self._monitor:
            self._hear_events(self._monitor)
        for _ in range(MAX_QUEUED):
            if not _waiting(self.socket):
                return
            parts = self.socket.recv_multipart(copy=False)
            peer = parts.pop(0).bytes if self.binds else b""
            try:
                message = self._read(parts)
            except wire.BadMessage as fault:
                self.note(str(fault))
            else:
                yield peer, message

    def note(self, heading: str, count: int = 1) -> None:
        self._bad_input.note(heading, self.address, count)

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


def pack_local(batches: Sequence[Batch], kind: Kind, position: int, count: int) -> list[Any]:
    """The parts of a message about `count` frames, for a mailbox inside this run."""
    packed = [local.pack(batch, kind) for batch in batches]
    header = wire.pack("batch", position, count=count, parts=list(map(len, packed)))
    return [header, *(part for parts in packed for part in parts)]


def _unpack_local(parts: list[zmq.Frame]) -> wire.Message:
    rest = iter(parts)
    header = msgpack.unpackb(next(rest).bytes)
    contents = (local.unpack(list(islice(rest, count))) for count in header.get("parts", ()))
    batches = [each for each in contents if isinstance(each, Batch)]
    return wire.Message(header["type"], header["position"], header, batches)


def _parse(parts: list[zmq.Frame]) -> wire.Message:
    if len(parts) != 1:
        raise wire.BadMessage("junk")
    return wire.parse(parts[0].buffer)


def _waiting(socket: zmq.Socket[bytes]) -> bool:
    return bool(int(socket.get(zmq.EVENTS)) & int(zmq.POLLIN))
