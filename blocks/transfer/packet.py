"""What the message bits of a frame hold. docs/formats/transfer.md specifies it.

Packets, and their bodies, are the rows of an array of bytes.
"""

import hashlib
import zlib
from enum import IntFlag
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

VERSION = 1
SHARED_VERSION = 2
"""Of a piece that messages share, and of its repair. Other frames stay readable as version 1."""
SCRAMBLED = 128
"""Is added to the version of a scrambled frame."""
MAX_BODY = 2**24
MAX_NAME = 255  # bytes


class Fields:
    """Big-endian numbers at the start of each row, with these widths in bytes."""

    def __init__(self, *widths: int) -> None:
        self.size = sum(widths)
        self._starts = np.cumsum(widths) - widths
        self._field = np.repeat(np.arange(len(widths)), widths)
        self._shift = np.concatenate([8 * np.arange(width)[::-1] for width in widths])

    def write(self, rows: np.ndarray, *fields: ArrayLike) -> None:
        """Each field is a number for all rows, or one for each."""
        values = np.empty((len(rows), len(fields)), np.int64)
        for column, field in enumerate(fields):
            values[:, column] = field
        rows[:, : self.size] = values[:, self._field] >> self._shift & 0xFF

    def read(self, rows: np.ndarray) -> np.ndarray:
        """The numbers, of shape (fields, rows)."""
        shifted = rows[:, : self.size].astype(np.int64) << self._shift
        fields: np.ndarray = np.add.reduceat(shifted, self._starts, axis=1).T
        return fields


PACKET = Fields(1, 4, 5, 2, 2)
"""Version, transfer, sequence, group and spares."""
PIECE = Fields(1, 6, 3)
"""Flags, offset and size: the start of a body, unless that is a repair symbol."""
CHECKSUM = Fields(4)
PACKET_OVERHEAD = PACKET.size + CHECKSUM.size


class Flag(IntFlag):
    NONE = 0
    LAST = 1
    """The file ends with this piece."""
    HAS_EARLIER = 2
    """It is part of a message that began in an earlier piece."""
    HAS_LATER = 4
    SHARED = 8
    """Its data are whole messages, as the records of `packing`."""


def pack(size: int, bodies: np.ndarray, *fields: ArrayLike) -> np.ndarray:
    """Packets of `size` bytes, given their version, transfer, sequence, group and spares."""
    packets = np.zeros((len(bodies), size), np.uint8)
    PACKET.write(packets, *fields)
    packets[:, PACKET.size :][:, : bodies.shape[1]] = bodies
    CHECKSUM.write(packets[:, -CHECKSUM.size :], _checksums(packets))
    return packets


def intact(packets: np.ndarray) -> np.ndarray:
    """Which packets pass their checksum."""
    passed: np.ndarray = CHECKSUM.read(packets[:, -CHECKSUM.size :])[0] == _checksums(packets)
    return passed


def scramble(packets: np.ndarray) -> np.ndarray:
    """The packets with a fixed sequence added to all but their checksum. It is its own inverse."""
    sequence = bytes([SCRAMBLED]) + hashlib.shake_128(b"sparclink").digest(packets.shape[1] - 1)
    summed: np.ndarray = packets ^ np.frombuffer(sequence, np.uint8)
    CHECKSUM.write(summed[:, -CHECKSUM.size :], _checksums(summed))
    return summed


def bodies_of(packets: np.ndarray) -> np.ndarray:
    return packets[:, PACKET.size : -CHECKSUM.size]


def runs(breaks: np.ndarray) -> list[slice]:
    """The runs of `len(breaks) + 1` rows, where `breaks[n]` parts row n from the next."""
    edges = [0, *(np.flatnonzero(breaks) + 1).tolist(), len(breaks) + 1]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _checksums(packets: np.ndarray) -> np.ndarray:
    return np.fromiter(map(zlib.crc32, packets[:, : -CHECKSUM.size]), np.int64, len(packets))
