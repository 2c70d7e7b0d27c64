"""The transfer format: what the message bits of a frame hold. docs/files.md specifies it."""

import zlib
from collections.abc import Iterator, Sequence
from enum import IntFlag
from typing import NamedTuple

VERSION = 1
_PACKET = (1, 4, 5, 2, 2)  # the bytes of each field
_PIECE = (1, 6, 3)
_CHECKSUM = 4
PACKET_OVERHEAD = sum(_PACKET) + _CHECKSUM
PIECE_OVERHEAD = sum(_PIECE)
LARGEST_BODY = 2**24


class Flag(IntFlag):
    NONE = 0
    LAST = 1
    """The file ends with this piece."""
    HAS_EARLIER = 2
    """It is part of a message that began in an earlier piece."""
    HAS_LATER = 4


class Segment(NamedTuple):
    """Some bytes, and where they belong. This is what repair brings back."""

    flags: Flag
    offset: int
    data: bytes

    def pack(self, size: int) -> bytes:
        head = _join((self.flags, self.offset, len(self.data)), _PIECE)
        return (head + self.data).ljust(size, b"\0")

    @classmethod
    def parse(cls, body: bytes) -> "Segment | None":
        flags, offset, size = _split(body, _PIECE)
        data = body[PIECE_OVERHEAD:][:size]
        return cls(Flag(flags), offset, data) if len(data) == size else None


class Packet(NamedTuple):
    """One frame: a piece if `group` is 0, or else a repair symbol for `group` pieces."""

    transfer: int
    sequence: int
    """The number of the piece, or of the group's first."""
    group: int
    spares: int
    """The repair symbols still to come for this group. With a piece: 1 if any will come."""
    body: bytes
    version: int = VERSION

    def pack(self, size: int) -> bytes:
        head = _join((self.version, self.transfer, self.sequence, self.group, self.spares), _PACKET)
        checked = (head + self.body).ljust(size - _CHECKSUM, b"\0")
        return checked + zlib.crc32(checked).to_bytes(_CHECKSUM)

    @classmethod
    def parse(cls, data: bytes) -> "Packet | None":
        """The packet in `data`, or None if it fails its checksum."""
        checked, checksum = data[:-_CHECKSUM], data[-_CHECKSUM:]
        if len(data) < PACKET_OVERHEAD or zlib.crc32(checked) != int.from_bytes(checksum):
            return None
        version, transfer, sequence, group, spares = _split(checked, _PACKET)
        return cls(transfer, sequence, group, spares, checked[sum(_PACKET) :], version)


def _join(values: Sequence[int], widths: Sequence[int]) -> bytes:
    return b"".join(value.to_bytes(width) for value, width in zip(values, widths, strict=True))


def _split(data: bytes, widths: Sequence[int]) -> Iterator[int]:
    start = 0
    for width in widths:
        yield int.from_bytes(data[start : start + width])
        start += width
