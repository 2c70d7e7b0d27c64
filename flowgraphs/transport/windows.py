"""The flow control of one connection, at each of its ends.

The receiver asks for messages by position, so a late one gets frame 0 and a slow one pushes back.
The sender keeps each message until it is acknowledged.
"""

from collections import deque
from itertools import chain
from typing import NamedTuple

import numpy as np

from sparclink.blocks import InputError, Kind
from sparclink.blocks.core.arrays import Integers
from sparclink.blocks.core.batch import MAX_BATCH_BYTES, Batch
from sparclink.blocks.core.tags import Tag
from sparclink.flowgraphs.runtime.control import NO_CUTOFF, Drained
from sparclink.flowgraphs.runtime.inlet import Inlet

from . import wire
from .link import Link

WINDOW = 32  # the messages that may be on their way
MAX_HELD = 4 * MAX_BATCH_BYTES  # past which an end takes on no more messages


class _Sent(NamedTuple):
    data: bytes
    frames: int = 0
    spare: bool = True


class SendWindow:
    """The messages that the receiver has asked for and not yet acknowledged."""

    def __init__(self, link: Link, inlet: Inlet, kind: Kind, unsent: Batch | None) -> None:
        self.taken = 0
        """The frames that have been made into messages."""
        self.delivered = 0
        self.unsent = unsent
        """The rest of a batch that goes frame by frame."""
        self.ended = False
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
        self._last_taken = -1
        self._clocks: dict[int, int] = {}  # of the latest barrier sent for each loop
        self._broken: Drained | None = None

    @property
    def _next(self) -> int:
        return self._first + len(self._kept)

    @property
    def used(self) -> int:
        """The frames that a receiver which is done has used."""
        unused = max(0, self._last_taken + 1 - self.cutoff)
        return max(0, min(self.delivered, self.taken - unused))

    @property
    def has_room(self) -> bool:
        held = sum(len(each.data) for each in self._kept)
        return not self.ended and self._next < self._allowed and held < MAX_HELD

    def fill(self) -> None:
        """Make a message of what waits at the inlet."""
        try:
            batch = self.unsent or self._inlet.take_batch(None if self._batches else 1)
        except Drained as error:
            self._broken = error
            self.ended = True
            return
        if not batch:
            self.ended = not self._inlet.open
            self._kept += [_Sent(wire.pack("end", self._next))] * self.ended
            return
        if self._batches and wire.fits_one_message(batch):
            data = wire.pack_batch(batch, self._kind, self._next)
            self.unsent = None
        else:
            batch, self.unsent = batch[:1], batch[1:]
            data = wire.pack_frame(next(iter(batch)), self._kind, self._next)
        self.taken += len(batch)
        self._last_taken = int(batch.sequences[-1])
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
        while self.has_room and (self.unsent or not self._inlet.open):
            self.fill()
        if not self.unsent:
            self._pass_barriers()
        while self._sent < self._next:
            self._link.send(self._kept[self._sent - self._first].data)
            self._sent += 1
        self._link.beat(wire.pack("idle", self._sent))
        if self._broken and not self._kept:
            raise self._broken
        return True

    def _pass_barriers(self) -> None:
        """Queue the barriers of feedback loops, behind the frames that came before them."""
        for loop, clock in self._inlet.barriers().items():
            if self.has_room and clock > self._clocks.get(loop, 0):
                self._clocks[loop] = clock
                self._kept.append(_Sent(wire.pack("barrier", self._next, loop=loop, clock=clock)))

    def only_spares_left(self) -> bool:
        """Whether the receiver has used every frame of the stream that is not tagged `spare`."""
        if self._broken:
            raise self._broken
        if self.cutoff <= self._last_needed or not all(each.spare for each in self._kept):
            return False
        waiting = chain([self.unsent] if self.unsent else [], self._inlet.batches())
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


class ReceiveWindow:
    """Takes each position once, in order, and asks again for what a broken connection lost."""

    def __init__(self, link: Link, kind: Kind) -> None:
        self.waiting: deque[Batch | dict[int, int]] = deque()
        """Batches, and in their places the barriers of feedback loops, as {loop: clock}."""
        self.ended = False
        self._link = link
        self._kind = kind
        self._note = link.mailbox.note
        self._position = 0
        self._pattern: object = None

    def ask(self, how: str) -> None:
        self._link.send(self._request(how))

    def _request(self, how: str) -> bytes:
        full = sum(each.nbytes for each in self.waiting if isinstance(each, Batch)) >= MAX_HELD
        room = 0 if full else max(0, WINDOW - len(self.waiting))
        return wire.pack(how, self._position, room=room, batches=True)

    def exchange(self) -> None:
        for message in self._link.receive():
            if message.type == "idle":
                if message.position > self._position:
                    self.ask("again")
            elif message.position < self._position or self.ended:
                self._note("replayed")
            elif message.position > self._position or len(self.waiting) > WINDOW:
                self._note("out of turn")
            else:
                self._position += 1
                self.ended = message.type == "end"
                if message.type == "barrier":
                    self.waiting.append({message.header["loop"]: message.header["clock"]})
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
        self.waiting.append(batch)
