"""A running block's side of its connections: bounded PUSH/PULL queues of batches."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from math import ceil
from time import sleep
from typing import Any, NamedTuple

import zmq

from sparclink.blocks import Failure, Kind
from sparclink.blocks.core.batch import MAX_BATCH_BYTES, Batch

from . import message
from .activity import IDLE_TICK, TICK, Activity
from .inlet import FOREVER, MAX_LEAD, Inlet
from .message import Barrier, End
from .route import Route

DEPTH = 8  # the messages that each end of a connection holds
MAX_SLOTS = 4  # the messages that a full batch counts as
LOW_LATENCY_FRAMES = 4  # the most that are joined into one batch, where delay matters most
_MORE = int(zmq.SNDMORE)  # arithmetic on the enum is slow
Context = zmq.Context[zmq.Socket[bytes]]
Meanwhile = Callable[[], None] | None


class Outlet(NamedTuple):
    """The sending end of a queue."""

    route: Route
    socket: zmq.Socket[bytes]


class Wiring(NamedTuple):
    """Where a node's queues are, and what they carry."""

    context: Context
    prefix: str
    """Of the addresses between this graph's nodes."""
    kind: Kind
    incoming: Sequence[Route]
    """In the order of the block's ports."""
    outgoing: Sequence[Route]
    """In the order of the block's outputs."""
    low_latency: bool


class Ports(Activity):
    """All that a running block waits for, so that it can always be timed and stopped."""

    def open(self, wiring: Wiring) -> None:
        """Bind the queues that it takes from, and connect to those that it gives to."""
        self.context = wiring.context
        self.prefix = wiring.prefix
        self.kind = wiring.kind
        """What the block gives; or takes, if it is a sink."""
        self.inlets: list[Inlet] = []
        self.outlets: list[Outlet] = []
        self.bytes_sent = 0
        self._feedback: list[Inlet] = []
        self._sockets: list[zmq.Socket[bytes]] = []
        self._socket_tick = TICK
        self._depth = 1 if wiring.low_latency else DEPTH
        self._barriers_sent: dict[tuple[int, int], int] = {}  # by route and loop
        self._ended = False
        for queue, group in groupby(wiring.incoming, lambda route: route.queue):
            routes = list(group)
            inlet = Inlet(
                self,
                self._socket(zmq.PULL),
                routes,
                of_sink=not wiring.outgoing,
                most_frames=LOW_LATENCY_FRAMES if wiring.low_latency else None,
            )
            inlet.socket.bind(self.prefix + queue)
            (self._feedback if routes[0].feedback else self.inlets).append(inlet)
        for route in wiring.outgoing:
            self.outlets.append(outlet := Outlet(route, self._socket(zmq.PUSH)))
            outlet.socket.connect(self.prefix + route.queue)

    def _socket(self, type: int) -> zmq.Socket[bytes]:
        self._sockets.append(socket := self.context.socket(type))
        socket.hwm = self._depth
        socket.linger = 0
        socket.reconnect_ivl = 10
        socket.rcvtimeo = socket.sndtimeo = int(TICK * 1000)
        return socket

    def publish(self) -> None:
        super().publish()
        if (tick := self.tick) != self._socket_tick:
            self._socket_tick = tick
            for socket in self._sockets:
                socket.rcvtimeo = socket.sndtimeo = int(tick * 1000)

    def wait(self, *sockets: zmq.Socket[bytes], timeout: float = IDLE_TICK) -> list[Any]:
        """Those of the sockets, inlets' too, that have a message within a tick or the timeout.

        Feedback also ends the wait. It is taken in at once, so that a loop never fills.
        """
        self.pause()
        ready = [each.socket for each in self.inlets if each.pending and each.socket in sockets]
        seconds = 0 if ready else max(0, min(timeout, self._socket_tick))
        feedback = [inlet.socket for inlet in self._feedback if inlet.has_room]
        readable = _readable([*sockets, *feedback], seconds)
        ready += [socket for socket in readable if socket in sockets and socket not in ready]
        self._take_in_feedback()
        self.resume()
        if self._ended or (not ready and self._starved(sockets)):
            self.gauges.stalls += 1
        return ready

    def _starved(self, awaited: Sequence[Any]) -> bool:
        """A block that has frames out with workers waits for them, and not for its input."""
        empty = not self.outlets or self.gauges.given == self.gauges.taken
        return empty and any(inlet.socket in awaited for inlet in self.inlets)

    def _take_in_feedback(self) -> None:
        for inlet in self._feedback:
            if not inlet.read_ahead() and self.gauges.deadlocked:
                raise Failure(
                    f"deadlock: {MAX_LEAD >> 20} MiB of feedback wait at `{inlet.port}`; "
                    "the loop gives back more than this block takes"
                )

    def give(self, batch: Batch, meanwhile: Meanwhile = None) -> None:
        """Send to every block that it feeds. `meanwhile` is called each tick that it waits."""
        self._give(batch, self.outlets, batch.nbytes / MAX_BATCH_BYTES, meanwhile)

    def _give(
        self, batch: Batch, outlets: Sequence[Outlet], fullness: float, meanwhile: Meanwhile = None
    ) -> None:
        if not batch or not outlets:
            return
        # ZeroMQ bounds a queue in messages, so a large batch sends empty ones ahead of itself.
        for _ in range(min(MAX_SLOTS, ceil(MAX_SLOTS * fullness), self._depth) - 1):
            self._send([b""], outlets, meanwhile)
        self._send(message.pack(batch, outlets[0].route.kind), outlets, meanwhile)
        for outlet in outlets:
            outlet.route.note(batch)
        self.bytes_sent += batch.nbytes
        self.gauges.given += len(batch)
        if outlets[0] is self.outlets[0]:
            self.note_used(batch)
        else:
            self.stamp(len(batch))

    def send_barriers(self, clocks: Mapping[int, int], meanwhile: Meanwhile = None) -> None:
        """Send on round each loop a barrier with its clock, unless that has been done."""
        for outlet in self.outlets:
            for loop in outlet.route.loops & clocks.keys():
                barrier = Barrier(outlet.route.number, loop, clocks[loop])
                if barrier.clock > self._barriers_sent.get(barrier[:2], 0):
                    self._barriers_sent[barrier[:2]] = barrier.clock
                    self._send(message.pack(barrier, self.kind), [outlet], meanwhile)

    def end(self, meanwhile: Meanwhile = None) -> None:
        """End the stream, as whole unless it is `broken`. The end travels behind the frames."""
        if not self._ended:
            self._ended = True
            loops = (loop for outlet in self.outlets for loop in outlet.route.loops)
            self.send_barriers(dict.fromkeys(loops, FOREVER), meanwhile)
            self._send(message.pack(End(self.broken), self.kind), self.outlets, meanwhile)

    def _send(self, parts: list[Any], outlets: Sequence[Outlet], meanwhile: Meanwhile) -> None:
        for outlet in outlets:
            while not self._try_send(outlet.socket, parts):
                self._take_in_feedback()
                if meanwhile:
                    meanwhile()

    def _try_send(self, socket: zmq.Socket[bytes], parts: list[Any]) -> bool:
        self.pause()
        try:
            for part in parts[:-1]:  # only the first can find the queue full
                socket.send(part, _MORE)
            socket.send(parts[-1])
        except zmq.Again:
            self.gauges.stalls += 1
            return False
        finally:
            self.resume()
        return True

    def close(self) -> None:
        """Stay until the graph is over, so that no frame is cut off and no feeder held up."""
        inlets = [inlet.socket for inlet in self.inlets + self._feedback]
        # A loop that goes on in another part must not wait for a block that was stopped here.
        unsent = [] if self._ended else [(o, n) for o in self.outlets for n in o.route.loops]
        while not self.gauges.over:
            with suppress(zmq.Again):
                while unsent:
                    outlet, loop = unsent[-1]
                    barrier = Barrier(outlet.route.number, loop, FOREVER)
                    outlet.socket.send_multipart(message.pack(barrier, self.kind), zmq.NOBLOCK)
                    unsent.pop()
            for socket in _readable(inlets, self.tick):
                socket.recv(copy=False)
        for socket in self._sockets:
            socket.close()


def _readable(sockets: Sequence[zmq.Socket[bytes]], seconds: float) -> list[Any]:
    if not sockets:
        sleep(seconds)
        return []
    ready = zmq.zmq_poll([(socket, zmq.POLLIN) for socket in sockets], ceil(seconds * 1000))
    return [socket for socket, _ in ready]
