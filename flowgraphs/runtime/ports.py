"""A running block's side of its connections: bounded PUSH/PULL queues, and the order to stop."""

import ctypes
import mmap
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from time import monotonic, sleep
from typing import Any

import zmq

from sparclink.blocks import Frame, Kind
from sparclink.flowgraphs.transport import wire

TICK = 0.05  # the seconds for which a block waits before it looks for the order to stop
IDLE_TICK = 0.25  # the same, once no frame has passed for two seconds
DEPTH = 8  # the frames that each end of a connection holds
NAP = 0.02  # the most seconds for which the frames of a fast stream are left to gather
NOBLOCK = int(zmq.NOBLOCK)
Context = zmq.Context[zmq.Socket[bytes]]


class Order(IntEnum):
    RUN = 0
    RELEASE = 1
    """Every sink that this block feeds has all that it wants."""
    FAIL = 2
    REFUSE = 3
    """The graph fails, for wrong usage or input."""


class Stopped(BaseException):
    """Raised in a block that waits for a port once it is to stop. Its text says why."""

    def __init__(self, order: Order, reason: str) -> None:
        super().__init__(reason)
        self.order = order


class Gauges(ctypes.Structure):
    """A block's gauges and its orders, in memory that it shares with the runner."""

    order: int
    _fields_ = [
        ("taken", ctypes.c_int64),
        ("given", ctypes.c_int64),
        ("dropped", ctypes.c_int64),
        ("busy", ctypes.c_double),
        ("first", ctypes.c_double),
        ("last", ctypes.c_double),
        ("order", ctypes.c_int),
        ("reason", ctypes.c_char * 500),
        ("over", ctypes.c_bool),
    ]

    @classmethod
    def shared(cls) -> "Gauges":
        return cls.from_buffer(mmap.mmap(-1, ctypes.sizeof(cls)))

    def tell(self, order: Order, reason: str = "") -> None:
        if self.order == Order.RUN:
            self.reason = reason.encode(errors="replace")[:500]
            self.order = order


class Inlet:
    """An input port. It ends once every block that feeds it has ended."""

    def __init__(self, ports: "Ports", socket: zmq.Socket[bytes], feeders: int) -> None:
        self._ports, self.socket, self.feeders = ports, socket, feeders

    def __iter__(self) -> Iterator[Frame]:
        ended = monotonic()
        while self.feeders:
            batch = 0
            while frame := self.take(wait=not batch):
                batch += 1
                yield frame
            began, ended = ended, monotonic()
            if batch and self.feeders:
                self._gather((ended - began) / batch)

    def _gather(self, interval: float) -> None:
        """Woken for each frame, a light block finds the caches cold and takes twice as long."""
        if NAP / 100 < interval < NAP:
            self._ports.pause()
            sleep(min(NAP, (DEPTH - 2) * interval))
            self._ports.woke = monotonic()

    def take(self, wait: bool = True) -> Frame | None:
        """The next frame, if there is one, or one comes within a tick."""
        ports = self._ports
        ports.pause()
        try:
            data = self.socket.recv(0 if wait else NOBLOCK)
        except zmq.Again:
            return None
        finally:
            ports.woke = monotonic()
        if frame := wire.unpack(data).frame:
            ports.panel.taken += 1
            if not ports.outlets:
                ports.stamp()
        else:
            self.feeders -= 1
        return frame


class Ports:
    """All that a running block waits for, so that it can always be timed and stopped."""

    def __init__(
        self,
        context: Context,
        prefix: str,
        kind: Kind | None,
        panel: Gauges,
        publish: Callable[[], None],
    ) -> None:
        self.context, self.prefix, self.panel = context, prefix, panel
        self.kind = kind or Kind.BYTES
        """What the block gives; or takes, if it is a sink."""
        self.inlets: list[Inlet] = []
        self.outlets: list[zmq.Socket[bytes]] = []
        self.woke = self._born = monotonic()
        self._tick = TICK
        self._pack = wire.FramePacker(self.kind)
        self._publish, self._due, self._ended = publish, 0.0, False

    def open(self, inlets: dict[str, int], outlets: list[str]) -> None:
        for name, feeders in inlets.items():
            self.inlets.append(Inlet(self, socket := self._socket(zmq.PULL), feeders))
            socket.bind(self.prefix + name)
        for name in outlets:
            self.outlets.append(socket := self._socket(zmq.PUSH))
            socket.connect(self.prefix + name)

    def _socket(self, type: int) -> zmq.Socket[bytes]:
        socket = self.context.socket(type)
        socket.hwm, socket.linger, socket.reconnect_ivl = DEPTH, 0, 10
        socket.rcvtimeo = socket.sndtimeo = int(self._tick * 1000)
        return socket

    def pause(self) -> None:
        """What comes before every wait: the work since the last one counts as busy."""
        panel, now = self.panel, monotonic()
        panel.busy += now - self.woke
        self.woke = now
        if panel.order:
            raise Stopped(Order(panel.order), panel.reason.decode(errors="ignore"))
        if now > self._due:
            self._due = now + 0.2
            self._publish()
            self._keep_pace(now)

    def _keep_pace(self, now: float) -> None:
        tick = TICK if now - (self.panel.last or self._born) < 2 else IDLE_TICK
        if tick != self._tick:
            self._tick = tick
            for socket in *self.outlets, *(inlet.socket for inlet in self.inlets):
                socket.rcvtimeo = socket.sndtimeo = int(tick * 1000)

    def stamp(self) -> None:
        """Note the time of a frame, for the block's rate."""
        panel = self.panel
        panel.last = self.woke
        if not panel.first:
            panel.first = self.woke

    def wait(self, *sockets: zmq.Socket[bytes]) -> list[Any]:
        """Those of the sockets that have a message within a tick."""
        self.pause()
        ready = self._readable(sockets)
        self.woke = monotonic()
        return ready

    def give(self, frame: Frame, meanwhile: Callable[[], None] | None = None) -> None:
        """Send a frame to every block that this one feeds, waiting for room."""
        self._send(self._pack(frame), meanwhile)
        self.panel.given += 1
        self.stamp()

    def offer(self, frame: Frame) -> None:
        """Give a frame if there is room now, and otherwise drop it."""
        if all(outlet.poll(0, zmq.POLLOUT) for outlet in self.outlets):
            self.give(frame)
        else:
            self.panel.dropped += 1

    def end(self, meanwhile: Callable[[], None] | None = None) -> None:
        """End the stream. The end travels behind the frames."""
        if not self._ended:
            self._ended = True
            self._send(wire.pack("end"), meanwhile)

    def _send(self, data: bytes, meanwhile: Callable[[], None] | None) -> None:
        for outlet in self.outlets:
            while True:
                self.pause()
                try:
                    outlet.send(data)
                    break
                except zmq.Again:
                    self.woke = monotonic()
                if meanwhile:
                    meanwhile()
            self.woke = monotonic()

    def close(self) -> None:
        """Stay until the graph is over, so that no frame is cut off and no feeder held up."""
        inlets = [inlet.socket for inlet in self.inlets]
        while not self.panel.over:
            self._keep_pace(monotonic())
            for socket in self._readable(inlets):
                socket.recv()
        for socket in inlets + self.outlets:
            socket.close()

    def _readable(self, sockets: Sequence[zmq.Socket[bytes]]) -> list[Any]:
        if not sockets:
            sleep(self._tick)
            return []
        ready = zmq.zmq_poll([(socket, zmq.POLLIN) for socket in sockets], int(self._tick * 1000))
        return [socket for socket, _ in ready]
