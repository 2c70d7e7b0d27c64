"""A running block's side of its connections: bounded PUSH/PULL queues of batches."""

import logging
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from math import ceil
from time import monotonic, sleep
from typing import Any

import zmq

from sparclink.blocks import Block, Failure, Kind
from sparclink.blocks.core.batch import MAX_BATCH_BYTES, MAX_BATCH_SECONDS, Batch, batch_size, merge
from sparclink.blocks.core.block import work_method
from sparclink.blocks.core.tags import Tag

from . import message
from .control import NO_CUTOFF, Drained, Gauges, Order, Stopped
from .message import End

TICK = 0.05  # the seconds for which a block waits before it looks for the order to stop
IDLE_TICK = 0.25  # the same, once no frame has passed for IDLE_AFTER seconds
IDLE_AFTER = 2
REPORT_INTERVAL = 0.2
DEPTH = 8  # the messages that each end of a connection holds
MAX_SLOTS = 4  # the messages that a full batch counts as
MAX_LEAD = 2**26  # the bytes by which one input port may run ahead of another that is starved
WARN_AFTER = 10  # the seconds without a frame after which so long a lead is named
MAX_GROWTH = 8  # from the limit on one batch to that on the next
_NOBLOCK, _MORE = int(zmq.NOBLOCK), int(zmq.SNDMORE)  # arithmetic on the enums is slow
Context = zmq.Context[zmq.Socket[bytes]]
log = logging.getLogger("sparclink")


class Inlet:
    """An input port. It ends once every block that feeds it has ended."""

    def __init__(self, ports: "Ports", socket: zmq.Socket[bytes], feeders: int) -> None:
        self.socket = socket
        self.name = ""
        self.held: deque[Batch] = deque()
        """Received, and not yet taken."""
        self.exhausted = False
        """Whether the block has read `batches` to its end."""
        self._ports = ports
        self._feeders = feeders
        self._error: str | None = None
        self._warned = False

    @property
    def open(self) -> bool:
        """Whether there may be more to take."""
        return bool(self._feeders or self.pending)

    @property
    def pending(self) -> bool:
        """Whether there is something to take, whatever the socket says."""
        return bool(self.held) or self._error is not None

    def batches(
        self,
        join: bool = True,
        single: bool = False,
        timeout: float | None = None,
        lossy: bool = False,
    ) -> Iterator[Any]:
        """Every batch, each small enough that the block's work on it, and its output, are bounded.

        Args:
            join: Join the batches that are waiting. Otherwise they are only cut.
            single: Give each frame as a batch of its own.
            timeout: Give None each time that nothing has come for this many seconds.
            lossy: In a deadlock, give None for each batch that the block is to take from the port
                that is ahead. Otherwise a deadlock is a `Failure`.
        """
        ports = self._ports
        limit = 1
        while self.open:
            if timeout is not None and not self._ready(timeout):
                ports.gauges.stalls += 1
                yield None
            elif batch := self.take_batch(limit, join=join):
                busy = ports.gauges.busy
                sent = ports.bytes_sent
                yield batch
                if not single:
                    seconds = ports.gauges.busy - busy + monotonic() - ports.woke
                    size = max(batch.nbytes, ports.bytes_sent - sent) / len(batch)
                    timely = int(MAX_BATCH_SECONDS * len(batch) / max(seconds, 1e-6))
                    limit = max(1, min(batch_size(size), timely, MAX_GROWTH * limit))
            elif self.open:
                ports.gauges.stalls += 1
                for other in ports.inlets:
                    if other is not self and not other._read_ahead():
                        yield from self._wait_behind(other, lossy)
        self.exhausted = True

    def take_batch(
        self, limit: int | None = None, wait: bool = True, join: bool = True
    ) -> Batch | None:
        """What is waiting, or comes within a tick: at most `limit` frames, or a full batch."""
        ports = self._ports
        held = self.held
        ports.pause()
        if not held:
            self._receive(0 if wait else _NOBLOCK)
            ports.woke = monotonic()
        if not held:
            if self._error is not None:
                ports.broken = self._error
                raise Drained(self._error)
            return None
        batch = held.popleft()
        limit = limit or batch_size(batch.nbytes / len(batch))
        if join and 2 * len(batch) <= limit:
            batch = self._joined(batch, limit)
        if len(batch) > limit:
            held.appendleft(batch[limit:])
            batch = batch[:limit]
        ports.gauges.taken += len(batch)
        if not ports.outlets:
            ports.note_used(batch)
        return batch

    def _joined(self, first: Batch, limit: int) -> Batch:
        """With those that wait behind it, as far as they fit."""
        held = self.held
        waiting = [first]
        room = limit - len(first)
        while (
            (held or self._receive(_NOBLOCK))
            and len(held[0]) <= room
            and held[0].payloads.shape[1:] == first.payloads.shape[1:]
        ):
            room -= len(held[0])
            waiting.append(held.popleft())
        joined, *others = merge(waiting)
        held.extendleft(reversed(others))
        return joined

    def _receive(self, flags: int) -> bool:
        """Whether a batch came."""
        if not self._feeders:
            return False
        try:
            while not (header := self.socket.recv(flags, copy=False)):
                pass  # it only held a place in the queue
        except zmq.Again:
            return False
        parts = [header]
        while parts[-1].more:
            parts.append(self.socket.recv(copy=False))
        content = message.unpack(parts)
        if isinstance(content, End):
            self._error = content.error
            self._feeders = self._feeders - 1 if content.error is None else 0
            return False
        self.held.append(content)
        return True

    def _ready(self, timeout: float) -> bool:
        deadline = monotonic() + timeout
        while not self._ports.wait(self.socket, timeout=deadline - monotonic()):
            if monotonic() >= deadline:
                return False
        return True

    @property
    def _lead(self) -> int:
        return sum(batch.nbytes for batch in self.held)

    def _read_ahead(self) -> bool:
        """Make room for a block that also feeds a starved port. False if no more can be made."""
        size = self._lead
        while size < MAX_LEAD and self._receive(_NOBLOCK):
            size += self.held[-1].nbytes
        return size < MAX_LEAD

    def _wait_behind(self, ahead: "Inlet", lossy: bool) -> Iterator[None]:
        """Only the runner can tell whether this port's frames are lost, or late."""
        gauges = self._ports.gauges
        cause = (
            f"nothing comes to the port `{self.name}`, and `{ahead.name}` can run no more than "
            f"{MAX_LEAD >> 20} MiB ahead of it"
        )
        if gauges.deadlocked:
            if not lossy:
                raise Failure(f"deadlock: {cause}; a block on the way drops or keeps too many")
            gauges.deadlocked = False
            keep = len(ahead.held) // 2  # a block on the way may still have the latest
            while len(ahead.held) > keep:
                yield None
        elif not self._warned and self._ports.idle(monotonic()) > WARN_AFTER:
            self._warned = True
            log.warning("Waiting: %s.", cause)


class Ports:
    """All that a running block waits for, so that it can always be timed and stopped."""

    def __init__(
        self,
        block: Block,
        context: Context,
        prefix: str,
        kind: Kind | None,
        gauges: Gauges,
        publish: Callable[[], None],
    ) -> None:
        self.block = block
        self.context = context
        self.prefix = prefix
        """Of the addresses between this graph's nodes."""
        self.gauges = gauges
        self.kind = kind or Kind.BYTES
        """What the block gives; or takes, if it is a sink."""
        self.inlets: list[Inlet] = []
        self.outlets: list[zmq.Socket[bytes]] = []
        self.bytes_sent = 0
        self.next_unused = 0
        """The number after that of the latest frame that it gave; or took, if it is a sink."""
        self.broken: str | None = None
        """Why the stream broke off, here or upstream."""
        self.woke = self._began = monotonic()
        """When the latest wait ended."""
        self._tick = TICK
        self._publish = publish
        self._report_due = 0.0
        self._ended = False

    def open(self, inlets: dict[str, int], outlets: list[str]) -> None:
        """Bind the queues that it takes from, and connect to those that it gives to."""
        for name, feeders in inlets.items():
            self.inlets.append(Inlet(self, socket := self._socket(zmq.PULL), feeders))
            socket.bind(self.prefix + name)
        for name in outlets:
            self.outlets.append(socket := self._socket(zmq.PUSH))
            socket.connect(self.prefix + name)

    def _socket(self, type: int) -> zmq.Socket[bytes]:
        socket = self.context.socket(type)
        socket.hwm = DEPTH
        socket.linger = 0
        socket.reconnect_ivl = 10
        socket.rcvtimeo = socket.sndtimeo = int(self._tick * 1000)
        return socket

    def inputs(self) -> Iterator[Iterator[Any]]:
        """The batches of each input port, cut to suit the block's method."""
        block = self.block
        method = work_method(block)
        timeout = block.input_timeout if method.startswith("stream") else None
        for inlet, port in zip(self.inlets, block.takes, strict=True):
            inlet.name = port
            lossy = port in block.lossy_inputs and method == "stream_batches"
            yield inlet.batches(method != "process", method == "stream", timeout, lossy)

    def give_all(self, batches: Generator[Batch | None, None, None]) -> None:
        """Send what a block gives, until it ends."""
        gauges = self.gauges
        taken = 0
        with closing(batches):
            for batch in batches:
                if batch is None:
                    if gauges.taken == taken:  # it took nothing and gave nothing: it was waiting
                        self.woke = monotonic()
                        self.pause()
                elif self.block.sheds and batch.column(Tag.LIVE, False).all():
                    self.offer(batch)
                else:
                    self.give(batch)
                taken = gauges.taken
        if self.inlets and not any(inlet.exhausted for inlet in self.inlets):
            gauges.cutoff = max(0, self.next_unused)

    def pause(self) -> None:
        """What comes before every wait: the work since the last one counts as busy."""
        gauges = self.gauges
        now = monotonic()
        gauges.busy += now - self.woke
        self.woke = now
        if gauges.order:
            raise Stopped(Order(gauges.order), gauges.reason.decode(errors="ignore"))
        if now > self._report_due:
            self._report_due = now + REPORT_INTERVAL
            self._publish()
            self._set_tick(now)

    def idle(self, now: float) -> float:
        """The seconds since a frame last passed."""
        return now - (self.gauges.last or self._began)

    def _set_tick(self, now: float) -> None:
        tick = TICK if self.idle(now) < IDLE_AFTER else IDLE_TICK
        if tick != self._tick:
            self._tick = tick
            for socket in *self.outlets, *(inlet.socket for inlet in self.inlets):
                socket.rcvtimeo = socket.sndtimeo = int(tick * 1000)

    def stamp(self, frames: int = 1) -> None:
        """Note the time of a batch, for the block's rate."""
        gauges = self.gauges
        gauges.last = self.woke
        if gauges.first:
            gauges.timed += frames
        else:
            gauges.first = self.woke

    def note_used(self, batch: Batch) -> None:
        """A batch has been given, or has reached a sink."""
        self.stamp(len(batch))
        complete = (
            batch.tags.get(Tag.LAST) is True
        )  # a file, whose pieces have numbers of their own
        self.next_unused = NO_CUTOFF if complete else min(int(batch.sequences[-1]) + 1, NO_CUTOFF)

    def wait(self, *sockets: zmq.Socket[bytes], timeout: float = IDLE_TICK) -> list[Any]:
        """Those of the sockets, inlets' too, that have a message within a tick or the timeout."""
        self.pause()
        ready = [each.socket for each in self.inlets if each.pending and each.socket in sockets]
        seconds = 0 if ready else max(0, min(timeout, self._tick))
        ready += [socket for socket in _readable(sockets, seconds) if socket not in ready]
        self.woke = monotonic()
        if self._ended or any(self._starved(each, sockets, ready) for each in self.inlets):
            self.gauges.stalls += 1
        return ready

    def _starved(self, inlet: Inlet, awaited: Sequence[Any], ready: Sequence[Any]) -> bool:
        """A block that has frames out with workers waits for them, and not for its input."""
        empty = not self.outlets or self.gauges.given == self.gauges.taken
        return empty and inlet.socket in awaited and inlet.socket not in ready

    def give(self, batch: Batch, meanwhile: Callable[[], None] | None = None) -> None:
        """Send to every block that it feeds. `meanwhile` is called each tick that it waits."""
        # ZeroMQ bounds a queue in messages, so a large batch sends empty ones ahead of itself.
        for _ in range(min(MAX_SLOTS, ceil(MAX_SLOTS * batch.nbytes / MAX_BATCH_BYTES)) - 1):
            self._send([b""], meanwhile)
        self._give(batch, meanwhile)

    def offer(self, batch: Batch) -> None:
        """Give a batch if there is room now, and otherwise drop it."""
        if all(outlet.poll(0, zmq.POLLOUT) for outlet in self.outlets):
            self._give(batch, None)
        else:
            self.gauges.dropped += len(batch)

    def _give(self, batch: Batch, meanwhile: Callable[[], None] | None) -> None:
        if batch:
            self._send(message.pack(batch, self.kind), meanwhile)
            self.bytes_sent += batch.nbytes
            self.gauges.given += len(batch)
            self.note_used(batch)

    def end(self, meanwhile: Callable[[], None] | None = None) -> None:
        """End the stream, as whole unless it is `broken`. The end travels behind the frames."""
        if not self._ended:
            self._ended = True
            self._send(message.pack(End(self.broken), self.kind), meanwhile)

    def _send(self, parts: list[Any], meanwhile: Callable[[], None] | None) -> None:
        for outlet in self.outlets:
            while not self._try_send(outlet, parts):
                if meanwhile:
                    meanwhile()

    def _try_send(self, outlet: zmq.Socket[bytes], parts: list[Any]) -> bool:
        self.pause()
        try:
            for part in parts[:-1]:  # only the first can find the queue full
                outlet.send(part, _MORE)
            outlet.send(parts[-1])
        except zmq.Again:
            self.gauges.stalls += 1
            return False
        finally:
            self.woke = monotonic()
        return True

    def close(self) -> None:
        """Stay until the graph is over, so that no frame is cut off and no feeder held up."""
        inlets = [inlet.socket for inlet in self.inlets]
        while not self.gauges.over:
            self._set_tick(monotonic())
            for socket in _readable(inlets, self._tick):
                socket.recv(copy=False)
        for socket in inlets + self.outlets:
            socket.close()


def _readable(sockets: Sequence[zmq.Socket[bytes]], seconds: float) -> list[Any]:
    if not sockets:
        sleep(seconds)
        return []
    ready = zmq.zmq_poll([(socket, zmq.POLLIN) for socket in sockets], ceil(seconds * 1000))
    return [socket for socket, _ in ready]
