"""Cutting a stream of bytes into packets."""

from collections.abc import Iterator

from . import repair
from .packet import LARGEST_BODY, PIECE_OVERHEAD, Flag, Packet, Segment


class Sender:
    """One transfer, in bodies of `room` bytes, with `share` repair symbols for each piece."""

    def __init__(self, transfer: int, room: int, share: float) -> None:
        self._transfer, self._share = transfer, share
        self._size = repair.symbol_size(room) if share else min(room, LARGEST_BODY)
        self.capacity = self._size - PIECE_OVERHEAD
        self.offset = self.pieces = self.repairs = 0
        self._pending = b""
        self._unprotected: list[bytes] = []

    def write(self, data: bytes) -> Iterator[Packet]:
        """Packets that `data` fills. The newest bytes wait, as they may be the file's last."""
        *full, self._pending = self._cut(self._pending + data)
        for part in full:
            yield from self._send(Flag.NONE, part)

    def flush(self, *, last: bool = False) -> Iterator[Packet]:
        """Send what waits, and its repair."""
        if self._pending or last:
            yield from self._send(Flag.LAST if last else Flag.NONE, self._pending)
            self._pending = b""
        yield from self._protect(len(self._unprotected))

    def message(self, data: bytes) -> Iterator[Packet]:
        """Packets for bytes that arrive together or not at all."""
        yield from self.flush()
        parts = self._cut(data)
        for number, part in enumerate(parts, 1):
            flags = Flag.HAS_EARLIER * (number > 1) | Flag.HAS_LATER * (number < len(parts))
            yield from self._send(Flag(flags), part)
        yield from self.flush()

    def _cut(self, data: bytes) -> list[bytes]:
        return [data[at : at + self.capacity] for at in range(0, len(data) or 1, self.capacity)]

    def _send(self, flags: Flag, data: bytes) -> Iterator[Packet]:
        if len(self._unprotected) == repair.LARGEST_GROUP:
            yield from self._protect(repair.GROUP)
        body = Segment(flags, self.offset, data).pack(self._size)
        yield Packet(self._transfer, self.pieces, 0, bool(self._share), body)
        self.offset += len(data)
        self.pieces += 1
        if self._share:
            self._unprotected.append(body)

    def _protect(self, count: int) -> Iterator[Packet]:
        if count:
            first = self.pieces - len(self._unprotected)
            symbols = repair.symbols(self._unprotected[:count], self._share)
            del self._unprotected[:count]
            # Counting down tells the receiver which is the last one worth waiting for.
            for number in reversed(range(len(symbols))):
                yield Packet(self._transfer, first, count, number, symbols[number])
                self.repairs += 1
