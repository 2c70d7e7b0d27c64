"""Putting packets back in order, with what repair and later passes can add."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.errors import InputError

from . import repair
from .packet import PIECE, Flag, runs
from .packing import Unpacker
from .spans import Spans

MAX_MESSAGE = 2**24
log = logging.getLogger("sparclink")


@dataclass
class PacketCounts:
    """Frames, by what became of them."""

    good: int = 0
    damaged: int = 0
    repeated: int = 0
    other_version: int = 0
    repaired: int = 0
    lost: int = 0


class Pieces(NamedTuple):
    """Pieces of one size, or one whole message, with a row of `data` for each."""

    offsets: np.ndarray
    data: np.ndarray
    last: bool = False
    name: bytes = b""


@dataclass
class _Message:
    """The pieces so far of a message that takes several."""

    numbers: range
    offset: int
    data: bytearray = field(default_factory=bytearray)


class Reassembler:
    """One transfer. It gives each piece once, and each message whole or not at all.

    Pieces behind a hole wait for as long as repair may fill it, so they come out in order. One that
    was passed over comes out when a later pass brings it.
    """

    def __init__(self, counts: PacketCounts) -> None:
        self._counts = counts
        self._next = 0  # all before this piece were given or passed over
        self._seen = Spans()
        self._given = Spans()
        self._bodies: dict[int, np.ndarray] = {}  # with the latest given, which repair needs
        self._group = range(0)
        self._symbols: dict[int, np.ndarray] = {}
        self._message: _Message | None = None

    def add_pieces(self, first: int, bodies: np.ndarray, protected: bool) -> Iterator[Pieces]:
        """Take pieces numbered from `first`, `protected` if repair follows. Give what is ready."""
        numbers = range(first, first + len(bodies))
        self._counts.repeated += len(numbers) - self._mark_seen(numbers)
        if protected:
            self._bodies.update(zip(numbers, bodies, strict=True))
        else:
            yield from self._release(first)
        if first <= self._next:
            self._next = max(self._next, numbers.stop)
            yield from self._give(first, bodies)
        yield from self._release(numbers[-1] - repair.MAX_GROUP)
        if len(self._bodies) > 4 * repair.MAX_GROUP:
            self._bodies = {
                number: body
                for number, body in self._bodies.items()
                if min(abs(number - numbers[-1]), abs(number - self._next)) <= repair.MAX_GROUP
            }

    def add_symbols(self, group: range, spares: list[int], bodies: np.ndarray) -> Iterator[Pieces]:
        """Take repair symbols for the pieces in `group`, and give what is ready."""
        yield from self._release(group.start)
        size = repair.symbol_size(bodies.shape[1])
        if len(group) <= repair.MAX_GROUP and size <= repair.MAX_SYMBOL and self._seen.gaps(group):
            if group != self._group or len(self._symbols) > 2 * len(group) + repair.MARGIN:
                self._group = group
                self._symbols = {}
            self._symbols.update(zip((len(group) + n for n in spares), bodies, strict=True))
            yield from self._repair(group, size)
        yield from self._release(0 if spares[-1] else group.stop)

    def finish(self) -> Iterator[Pieces]:
        """The pieces that were waiting for a repair."""
        return self._release(self._seen.stop)

    def _mark_seen(self, numbers: range) -> int:
        """How many of these pieces are new. One that was passed over is no longer lost."""
        new = self._seen.add(numbers)
        self._counts.lost -= sum(len(range(run.start, min(run.stop, self._next))) for run in new)
        return sum(map(len, new))

    def _repair(self, group: range, size: int) -> Iterator[Pieces]:
        known = {n - group.start: self._bodies[n] for n in group if n in self._bodies}
        try:
            bodies = repair.recover(len(group), known | self._symbols, size)
        except InputError as error:
            _warn_once(f"Lost frames could be repaired, but {error}.")
            return
        if bodies is not None:
            self._counts.repaired += self._mark_seen(group)
            self._next = max(self._next, group.stop)
            yield from self._give(group.start, bodies)

    def _release(self, deadline: int) -> Iterator[Pieces]:
        """Give the pieces that wait, passing over the holes before piece number `deadline`."""
        yield from self._give_waiting()
        while self._next < deadline:
            self._skip_hole(deadline)
            yield from self._give_waiting()

    def _skip_hole(self, deadline: int) -> None:
        stop = min([deadline, *(n for n in self._bodies if n > self._next)])
        self._counts.lost += sum(map(len, self._seen.gaps(range(self._next, stop))))
        self._next = stop

    def _give_waiting(self) -> Iterator[Pieces]:
        """Give the pieces that wait, up to the next hole."""
        numbers = takewhile(self._bodies.__contains__, count(self._next))
        if bodies := [self._bodies[number] for number in numbers]:
            self._next += len(bodies)
            yield from self._give(self._next - len(bodies), np.stack(bodies))

    def _give(self, first: int, bodies: np.ndarray) -> Iterator[Pieces]:
        for new in self._given.gaps(range(first, first + len(bodies))):
            rows = bodies[new.start - first : new.stop - first]
            flags, offsets, sizes = PIECE.read(rows)
            for run in runs((flags[:-1] | flags[1:] | np.diff(sizes)) != 0):
                size = int(sizes[run.start])
                data = rows[run, PIECE.size :]
                if size > data.shape[1]:
                    self._counts.lost += sum(map(len, self._given.add(new[run])))
                elif flags[run.start] & Flag.SHARED:
                    self._given.add(new[run])
                    yield from _shared_messages(int(offsets[run.start]), data[0, :size])
                elif marks := Flag(int(flags[run.start])):
                    offset = int(offsets[run.start])
                    yield from self._join(new[run.start], marks, offset, data[0], size)
                else:
                    self._given.add(new[run])
                    yield Pieces(offsets[run], data[:, :size])

    def _join(
        self, number: int, flags: Flag, offset: int, room: np.ndarray, size: int
    ) -> Iterator[Pieces]:
        """A piece with flags: part of a message, or the file's last."""
        message = self._message
        if Flag.HAS_EARLIER not in flags and not (message and number in message.numbers):
            message = self._message = _Message(range(number, number), offset)
        if not message or number != message.numbers.stop or len(message.data) > MAX_MESSAGE:
            return
        message.numbers = range(message.numbers.start, number + 1)
        message.data += room[:size].tobytes()
        if Flag.HAS_LATER not in flags:
            self._message = None
            self._given.add(message.numbers)
            label = room[size:].tobytes() if Flag.LAST in flags else b""
            name = label[1:][: label[0]] if label else b""
            data = np.frombuffer(message.data, np.uint8)[None]
            yield Pieces(np.array([message.offset]), data, Flag.LAST in flags, name)


def _shared_messages(offset: int, records: np.ndarray) -> Iterator[Pieces]:
    for message in Unpacker().feed(records.tobytes()):
        yield Pieces(np.array([offset]), np.frombuffer(message, np.uint8)[None])
        offset += len(message)


@cache
def _warn_once(text: str) -> None:
    log.warning(text)
