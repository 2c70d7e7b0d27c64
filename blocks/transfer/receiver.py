"""Putting packets back in order, with what repair can add."""

from collections.abc import Iterator
from dataclasses import dataclass

from . import repair
from .packet import Flag, Packet, Segment

LARGEST_MESSAGE = 2**24


@dataclass
class PacketCounts:
    """Frames, by what became of them."""

    good: int = 0
    damaged: int = 0
    repeated: int = 0
    other_version: int = 0
    repaired: int = 0
    lost: int = 0


class Reassembler:
    """One transfer. It gives pieces in order, and each message whole or not at all."""

    def __init__(self, counts: PacketCounts) -> None:
        self._counts = counts
        self._next = 0
        self._bodies: dict[int, bytes] = {}  # those given out stay a while: repair needs them
        self._group, self._symbols = range(0), dict[int, bytes]()
        self._message: tuple[int, bytearray] | None = None

    def accept(self, packet: Packet) -> Iterator[Segment]:
        """The pieces that this packet sets free."""
        if packet.group:
            yield from self._release(packet.sequence)
            self._repair(packet)
            yield from self._release(0 if packet.spares else packet.sequence + packet.group)
        elif packet.sequence < self._next or packet.sequence in self._bodies:
            self._counts.repeated += 1
        else:
            patience = repair.LARGEST_GROUP if packet.spares else 0
            self._bodies[packet.sequence] = packet.body
            yield from self._release(packet.sequence - patience)
            while self._bodies and min(self._bodies) < self._next - patience:
                del self._bodies[min(self._bodies)]

    def finish(self) -> Iterator[Segment]:
        """The pieces that were waiting for a repair."""
        return self._release(max(self._bodies, default=0))

    def _repair(self, packet: Packet) -> None:
        group = range(packet.sequence, packet.sequence + packet.group)
        size = repair.symbol_size(len(packet.body))
        possible = len(group) <= repair.LARGEST_GROUP and size <= repair.LARGEST_SYMBOL
        if group.stop <= self._next or not possible:
            return
        if group != self._group or len(self._symbols) > 2 * len(group) + repair.MARGIN:
            self._group, self._symbols = group, {}
        self._symbols[len(group) + packet.spares] = packet.body
        known = {n - group.start: self._bodies[n] for n in group if n in self._bodies}
        bodies = repair.recover(len(group), known | self._symbols, size)
        for number, body in enumerate(bodies, group.start):
            if number >= self._next and number not in self._bodies:
                self._bodies[number] = body
                self._counts.repaired += 1

    def _release(self, hopeless: int) -> Iterator[Segment]:
        """Give out pieces up to the first hole, passing over the holes before `hopeless`."""
        while self._next in self._bodies or self._next < hopeless:
            if self._next not in self._bodies:
                resume = min([hopeless, *(n for n in self._bodies if n > self._next)])
                self._counts.lost += resume - self._next
                self._next, self._message = resume, None
                continue
            piece = Segment.parse(self._bodies[self._next])
            self._next += 1
            if piece is None:
                self._counts.lost += 1
                self._message = None
            elif whole := self._joined(piece):
                yield whole

    def _joined(self, piece: Segment) -> Segment | None:
        if Flag.HAS_EARLIER not in piece.flags:
            self._message = piece.offset, bytearray()
        if self._message is None:
            return None
        offset, data = self._message
        data += piece.data
        more = Flag.HAS_LATER in piece.flags
        if not more or len(data) > LARGEST_MESSAGE:
            self._message = None
        return None if more else Segment(piece.flags & Flag.LAST, offset, bytes(data))
