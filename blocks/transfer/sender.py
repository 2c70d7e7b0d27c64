"""Cutting a stream of bytes into packets."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from . import packet, repair
from .packet import MAX_BODY, PACKET_OVERHEAD, PIECE, Flag

Packets = Iterator[np.ndarray]


class Sender:
    """One transfer, in packets of `size` bytes, with `share` repair symbols for each piece.

    It adds to the `counts` of `bytes`, and of `data` and `repair` packets.
    """

    def __init__(self, transfer: int, size: int, share: float, counts: Counter[str]) -> None:
        self._transfer = transfer
        self._size = size
        self._share = share
        self._counts = counts
        room = size - PACKET_OVERHEAD
        self._body = repair.symbol_size(room) if share else min(room, MAX_BODY)
        self.capacity = self._body - PIECE.size
        self._offset = 0
        self._pieces = 0
        self._pending = b""
        self._unprotected = np.empty((0, self._body), np.uint8)

    def write(self, data: bytes) -> Packets:
        """Packets that `data` fills. The newest bytes wait, as they may be the file's last."""
        full, self._pending = self._cut(self._pending + data)
        yield from self._send(Flag.NONE, full)

    def flush(self) -> Packets:
        """Send what waits, and its repair."""
        yield from self._send_pending()
        yield from self.protect()

    def message(self, data: bytes) -> Packets:
        """Packets for bytes that arrive together or not at all."""
        yield from self.flush()
        full, rest = self._cut(data)
        yield from self._send(Flag.HAS_LATER, full[:1])
        yield from self._send(Flag.HAS_LATER | Flag.HAS_EARLIER, full[1:])
        yield from self._send(Flag.HAS_EARLIER if len(full) else Flag.NONE, _row(rest))
        yield from self.protect()

    def close(self, name: bytes, insist: bool) -> Packets:
        """Send the last piece, with `name` if there is room, or if one more piece may be spent."""
        label = bytes([len(name)]) + name
        if insist and len(self._pending + label) > self.capacity:
            yield from self._send_pending()
        fits = len(self._pending + label) <= self.capacity
        yield from self._send(Flag.LAST, _row(self._pending), label if fits else b"")
        self._pending = b""

    def protect(self, count: int = repair.MAX_GROUP) -> Packets:
        """The repair symbols for the first `count` pieces that have none yet."""
        first = self._pieces - len(self._unprotected)
        group, self._unprotected = self._unprotected[:count], self._unprotected[count:]
        if len(group):
            symbols = repair.symbols(group, self._share)
            # Counting down tells the receiver which is the last one worth waiting for.
            spares = np.arange(len(symbols))[::-1]
            self._counts["repair"] += len(symbols)
            yield self._pack(symbols[::-1], first, len(group), spares)

    def _cut(self, data: bytes) -> tuple[np.ndarray, bytes]:
        """Full pieces, and a rest that is empty only if `data` is."""
        size = max(0, len(data) - 1) // self.capacity * self.capacity
        return np.frombuffer(data, np.uint8, size).reshape(-1, self.capacity), data[size:]

    def _send_pending(self) -> Packets:
        if pending := self._pending:
            self._pending = b""
            yield from self._send(Flag.NONE, _row(pending))

    def _send(self, flags: Flag, pieces: np.ndarray, padding: bytes = b"") -> Packets:
        size = pieces.shape[1]
        while len(pieces):
            if len(self._unprotected) == repair.MAX_GROUP:
                yield from self.protect(repair.GROUP)
            count = min(len(pieces), repair.MAX_GROUP - len(self._unprotected))
            bodies = np.zeros((count, self._body), np.uint8)
            PIECE.write(bodies, flags, self._offset + size * np.arange(count), size)
            bodies[:, PIECE.size :][:, :size] = pieces[:count]
            bodies[:, PIECE.size + size :][:, : len(padding)] = _row(padding)
            packets = self._pack(bodies, self._pieces + np.arange(count), 0, bool(self._share))
            pieces = pieces[count:]
            self._offset += size * count
            self._pieces += count
            self._counts.update(bytes=size * count, data=count)
            if self._share:
                self._unprotected = np.concatenate([self._unprotected, bodies])
            yield packets

    def _pack(self, bodies: np.ndarray, *fields: ArrayLike) -> np.ndarray:
        return packet.pack(self._size, bodies, self._transfer, *fields)


def _row(data: bytes) -> np.ndarray:
    return np.frombuffer(data, np.uint8)[None]
