"""Cutting a stream of bytes, or of messages, into packets."""

import math
from collections import Counter
from collections.abc import Iterator
from time import monotonic
from typing import NamedTuple

import numpy as np

from . import packet, repair
from .packet import MAX_BODY, PACKET_OVERHEAD, PIECE, SHARED_VERSION, VERSION, Flag
from .packing import MAX_FRAGMENT, RECORD_HEADER, Packer


class Packets(NamedTuple):
    """Consecutive packets, with a row for each."""

    rows: np.ndarray
    burst_limit: int | None
    """The most consecutive packets whose loss their repair mends. None without repair."""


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
        self.file_size = 0
        """The bytes that the transfer is known to have in all."""
        self.flush_at = math.inf
        """When the messages that wait to share a piece are due, on the monotonic clock."""
        self.protect_at = math.inf
        """When the repair of the pieces that have none is due."""
        self._offset = 0
        self._pieces = 0
        self._pending = b""
        self._messages = Packer()
        self._unprotected = np.empty((0, self._body), np.uint8)

    def write(self, data: bytes) -> Iterator[Packets]:
        """Packets that `data` fills. The newest bytes wait, as they may be the file's last."""
        yield from self._send_messages()
        full, self._pending = self._cut(self._pending + data)
        yield from self._send(Flag.NONE, full)

    def message(self, data: bytes, linger: float) -> Iterator[Packets]:
        """Packets for bytes that arrive together or not at all.

        A message that fits a piece waits up to `linger` seconds for others to share it.
        """
        room = self.capacity - RECORD_HEADER
        shares = linger > 0 and len(data) <= min(room, MAX_FRAGMENT)
        if not shares or self._pending or len(data) > room - self._messages.waiting:
            yield from self.flush()
        if shares:
            self._messages.add(data)
            self.flush_at = min(self.flush_at, monotonic() + linger)
        else:
            full, rest = self._cut(data)
            yield from self._send(Flag.HAS_LATER, full[:1])
            yield from self._send(Flag.HAS_LATER | Flag.HAS_EARLIER, full[1:])
            yield from self._send(Flag.HAS_EARLIER if len(full) else Flag.NONE, _row(rest))

    def flush(self) -> Iterator[Packets]:
        """Send the bytes or the messages that wait."""
        yield from self._send_messages()
        if pending := self._pending:
            self._pending = b""
            yield from self._send(Flag.NONE, _row(pending))

    def close(self, name: bytes, insist: bool) -> Iterator[Packets]:
        """Send the last piece, with `name` if there is room, or if one more piece may be spent."""
        label = bytes([len(name)]) + name
        yield from self._send_messages()
        if insist and len(self._pending + label) > self.capacity:
            yield from self.flush()
        fits = len(self._pending + label) <= self.capacity
        yield from self._send(Flag.LAST, _row(self._pending), label if fits else b"")
        self._pending = b""

    def protect_within(self, seconds: float) -> None:
        """Make the repair due this soon, if any piece lacks it."""
        if len(self._unprotected):
            self.protect_at = min(self.protect_at, monotonic() + seconds)

    def protect(self, margin: int = repair.MARGIN) -> Iterator[Packets]:
        """The repair of all pieces that have none: their share, and `margin` symbols more."""
        self.protect_at = math.inf
        if count := len(self._unprotected):
            yield self._repair(count, margin)

    def _repair(self, count: int, margin: int) -> Packets:
        first = self._pieces - len(self._unprotected)
        group, self._unprotected = self._unprotected[:count], self._unprotected[count:]
        symbols = repair.symbols(group, math.ceil(self._share * count) + margin)
        self._counts["repair"] += len(symbols)
        # Counting down tells the receiver which is the last one worth waiting for.
        spares = np.arange(len(symbols))[::-1]
        fields = _version(group), self._transfer, first, count, spares
        return Packets(packet.pack(self._size, symbols[::-1], *fields), self._burst_limit(count))

    def _burst_limit(self, pieces: int) -> int | None:
        """The loss that a group survives if it has, or will have, this many pieces."""
        pieces = min(max(pieces, self.file_size // self.capacity), repair.GROUP)
        return max(1, int(self._share * pieces)) if self._share else None

    def _cut(self, data: bytes) -> tuple[np.ndarray, bytes]:
        """Full pieces, and a rest that is empty only if `data` is."""
        size = max(0, len(data) - 1) // self.capacity * self.capacity
        return np.frombuffer(data, np.uint8, size).reshape(-1, self.capacity), data[size:]

    def _send_messages(self) -> Iterator[Packets]:
        self.flush_at = math.inf
        count = len(self._messages)
        records = self._messages.take(self.capacity)
        if count == 1:  # a lone message needs no record, and so no new version
            yield from self._send(Flag.NONE, _row(records[RECORD_HEADER:]))
        elif count:
            yield from self._send(Flag.SHARED, _row(records), overhead=count * RECORD_HEADER)

    def _send(
        self, flags: Flag, pieces: np.ndarray, padding: bytes = b"", overhead: int = 0
    ) -> Iterator[Packets]:
        """Packets for rows of data. Offsets do not count the `overhead` bytes of each row."""
        size = pieces.shape[1]
        step = size - overhead
        while len(pieces):
            if len(self._unprotected) == repair.MAX_GROUP:
                yield self._repair(repair.GROUP, repair.MARGIN)
            count = min(len(pieces), repair.MAX_GROUP - len(self._unprotected))
            bodies = np.zeros((count, self._body), np.uint8)
            PIECE.write(bodies, flags, self._offset + step * np.arange(count), size)
            bodies[:, PIECE.size :][:, :size] = pieces[:count]
            bodies[:, PIECE.size + size :][:, : len(padding)] = _row(padding)
            numbers = self._pieces + np.arange(count)
            fields = _version(bodies), self._transfer, numbers, 0, bool(self._share)
            pieces = pieces[count:]
            self._offset += step * count
            self._pieces += count
            self._counts.update(bytes=step * count, data=count)
            if self._share:
                self._unprotected = np.concatenate([self._unprotected, bodies])
            limit = self._burst_limit(len(self._unprotected))
            yield Packets(packet.pack(self._size, bodies, *fields), limit)


def _version(bodies: np.ndarray) -> int:
    """The oldest version of the format that can read these pieces."""
    return SHARED_VERSION if (bodies[:, 0] & Flag.SHARED).any() else VERSION


def _row(data: bytes) -> np.ndarray:
    return np.frombuffer(data, np.uint8)[None]
