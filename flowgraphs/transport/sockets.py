"""The blocks that carry a stream between two commands, whole and in order.

The receiver asks for messages by position, so a late one gets frame 0 and a slow one pushes back.
The sender keeps each message until it is acknowledged, and succeeds only if the receiver does.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from sparclink.blocks import Failure, InputError, Kind, parameter
from sparclink.blocks.core.arrays import Integers
from sparclink.blocks.core.batch import MAX_BATCH_BYTES, Batch
from sparclink.blocks.core.tags import Tag
from sparclink.flowgraphs.runtime.control import NO_CUTOFF, BrokenStream, Drained
from sparclink.flowgraphs.runtime.ports import Inlet, Ports

from . import wire
from .faults import CountsBadInput
from .link import Link
from .mailbox import Mailbox
from .network import Network

WINDOW = 32  # the messages that may be on their way
MAX_HELD = 4 * MAX_BATCH_BYTES  # past which an end takes on no more messages


class Exposed(Network, CountsBadInput):
    """A block with a socket that others can reach."""


class _End(Exposed):
    address: str = parameter(help="tcp://HOST:PORT or ipc://PATH")
    bind: bool

    @contextmanager
    def _link(self, other: str, ports: Ports) -> Iterator[Link]:
        with (
            Mailbox.outside(self, self.address, self.bind, self._bad_input) as mailbox,
            Link(mailbox, other, self.timeout, ports.gauges) as link,
        ):
            yield link


class SocketSink(_End):
    """Sends frames to a socket source in another command, and ends when that has used them.

    It reports the frames that the receiver has acknowledged as `delivered`.

    Raises:
        InputError: The address or the keys cannot be used, or the two ends do not match.
        Failure: The receiver failed, went away or timed out.

    Examples:
        >>> from sparclink import Graph
        >>> from sparclink.blocks import RandomSource
        >>> sink = SocketSink(address="tcp://127.0.0.1:5555", timeout=10)
        >>> Graph().connect(RandomSource(code="small"), sink).check()
    """

    takes = {"in": Kind.ANY}

    bind: bool = parameter(True, "bind the address, or else connect to it")
    whole: bool = parameter(False, "fail if the receiver has enough before the end")

    _window: "_SendWindow | None" = None

    def serve(self, ports: Ports) -> None:
        (inlet,) = ports.inlets
        with self._link("receiver", ports) as link:
            window = self._window = _SendWindow(link, inlet, ports.kind)
            while True:
                wanted = [inlet.socket] if window.has_room else []
                if inlet.socket in ports.wait(link.mailbox.socket, *wanted):
                    window.fill()
                if not window.exchange():
                    break
                link.check()
        ports.gauges.cutoff = window.cutoff  # which a relay passes on to its own sender
        if self.whole and not window.only_spares_left():
            used = min(window.delivered, window.cutoff)
            raise Failure(
                f"the receiver at {self.address} left after {used:,} frames, "
                "before the end of the stream"
            )

    def report(self) -> dict[str, Any]:
        return super().report() | {"delivered": self._window.delivered if self._window else 0}


class _Sent(NamedTuple):
    data: bytes
    frames: int = 0
    spare: bool = True


class _SendWindow:
    """The messages that the receiver has asked for and not yet acknowledged."""

    def __init__(self, link: Link, inlet: Inlet, kind: Kind) -> None:
        self.delivered = 0
        self.cutoff = NO_CUTOFF
        """The number of the first frame that the receiver says it did not use."""
        self._last_needed = -1  # the number of the latest frame that is no spare
        self._link = link
        self._inlet = inlet
        self._kind = kind
        self._kept: deque[_Sent] = deque()  # from position `_first` on
        self._first = 0
        self._sent = 0
        self._allowed = 0
        self._batches = False
        self._rest: Batch | None = None  # of a batch that goes frame by frame
        self._ended = False
        self._broken: Drained | None = None

    @property
    def _next(self) -> int:
        return self._first + len(self._kept)

    @property
    def has_room(self) -> bool:
        held = sum(len(each.data) for each in self._kept)
        return not self._ended and self._next < self._allowed and held < MAX_HELD

    def fill(self) -> None:
        """Make a message of what waits at the inlet."""
        try:
            batch = self._rest or self._inlet.take_batch(None if self._batches else 1)
        except Drained as error:
            self._broken = error
            self._ended = True
            return
        if not batch:
            self._ended = not self._inlet.open
            self._kept += [_Sent(wire.pack("end", self._next))] * self._ended
            return
        if self._batches and wire.fits_one_message(batch):
            data = wire.pack_batch(batch, self._kind, self._next)
            self._rest = None
        else:
            batch, self._rest = batch[:1], batch[1:]
            data = wire.pack_frame(next(iter(batch)), self._kind, self._next)
        needed = _needed(batch)
        if needed.size:
            self._last_needed = int(needed[-1])
        self._kept.append(_Sent(data, len(batch), spare=not needed.size))

    def exchange(self) -> bool:
        """Hear the receiver, and send what it lacks. False once it says that it is done."""
        for message in self._link.receive():
            if message.type == "done":
                self._acknowledge(message.position)
                if type(cutoff := message.header.get("cutoff")) is int and 0 <= cutoff < NO_CUTOFF:
                    self.cutoff = cutoff
                return False
            if not self._acknowledge(message.position):
                self._link.mailbox.note("replayed")
                continue
            self._allowed = self._first + min(message.header["room"], WINDOW)
            self._batches = message.header.get("batches") is True
            self._sent = self._first if message.type == "again" else max(self._sent, self._first)
        while self.has_room and (self._rest or not self._inlet.open):
            self.fill()
        while self._sent < self._next:
            self._link.send(self._kept[self._sent - self._first].data)
            self._sent += 1
        self._link.beat(wire.pack("idle", self._sent))
        if self._broken and not self._kept:
            raise self._broken
        return True

    def only_spares_left(self) -> bool:
        """Whether the receiver has used every frame of the stream that is not tagged `spare`."""
        if self._broken:
            raise self._broken
        if self.cutoff <= self._last_needed or not all(each.spare for each in self._kept):
            return False
        waiting = chain([self._rest] if self._rest else [], self._inlet.batches())
        return not any(_needed(batch).size for batch in waiting)

    def _acknowledge(self, position: int) -> bool:
        if not self._first <= position <= self._next:
            return False
        self.delivered += sum(self._kept.popleft().frames for _ in range(position - self._first))
        self._first = position
        return True


def _needed(batch: Batch) -> Integers:
    """The numbers of its frames that are not tagged `spare`."""
    spare = batch.column(Tag.SPARE, False).reshape(len(batch), -1).all(axis=1)
    return np.compress(~spare, batch.sequences)


class SocketSource(_End):
    """Gives the frames of a socket sink in another command. NaN and infinite samples become 0.

    Raises:
        InputError: The address or the keys cannot be used, or the two ends do not match.
        Failure: The sender failed, went away or timed out. What it had sent is used first.

    Examples:
        >>> from sparclink import Graph
        >>> from sparclink.blocks import SerSink
        >>> source = SocketSource(address="tcp://127.0.0.1:5555", timeout=10)
        >>> Graph().connect(source, SerSink(code="small")).check()
    """

    gives = Kind.ANY

    bind: bool = parameter(False, "bind the address, or else connect to it")

    def serve(self, ports: Ports) -> None:
        with self._link("sender", ports) as link:
            window = _ReceiveWindow(link, ports.kind)
            while True:  # even after the end: the sender waits to hear how the graph fared
                window.exchange()
                if window.batches:
                    batch = window.batches.popleft()
                    window.ask("want")
                    ports.give(batch, window.exchange)
                    continue
                if window.ended:
                    ports.end(window.exchange)
                else:
                    try:
                        link.check()
                    except Failure as error:
                        raise BrokenStream(error) from None
                ports.wait(link.mailbox.socket)


class _ReceiveWindow:
    """Takes each position once, in order, and asks again for what a broken connection lost."""

    def __init__(self, link: Link, kind: Kind) -> None:
        self.batches: deque[Batch] = deque()
        self.ended = False
        self._link = link
        self._kind = kind
        self._note = link.mailbox.note
        self._position = 0
        self._pattern: object = None

    def ask(self, how: str) -> None:
        self._link.send(self._request(how))

    def _request(self, how: str) -> bytes:
        full = sum(batch.nbytes for batch in self.batches) >= MAX_HELD
        room = 0 if full else max(0, WINDOW - len(self.batches))
        return wire.pack(how, self._position, room=room, batches=True)

    def exchange(self) -> None:
        for message in self._link.receive():
            if message.type == "idle":
                if message.position > self._position:
                    self.ask("again")
            elif message.position < self._position or self.ended:
                self._note("replayed")
            elif message.position > self._position or len(self.batches) > WINDOW:
                self._note("out of turn")
            else:
                self._position += 1
                self.ended = message.type == "end"
                for batch in message.batches:
                    self._admit(batch, message.header["kind"])
        self._link.beat(self._request("want"))

    def _admit(self, batch: Batch, kind: str) -> None:
        """The first frame must suit the graph, and the others must be like the first."""
        code = batch.tags.get(Tag.CODE)
        fixed = code is not None and self._kind not in (Kind.BYTES, Kind.IQ)
        pattern = kind, code, fixed and batch.payloads.shape[1:]
        if self._pattern is None:
            if kind != self._kind.value:
                raise InputError(
                    f"the sender at {self._link.mailbox.address} gives {kind}, "
                    f"and this end takes {self._kind.value}"
                )
            self._pattern = pattern
        if pattern != self._pattern:
            self._note("misfit", len(batch))
            return
        if count := wire.erase_wild_samples(batch):
            self._note("samples not finite", count)
        self.batches.append(batch)
