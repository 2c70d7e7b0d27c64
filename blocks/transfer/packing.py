"""Datagrams of any size in frames of a given size: small ones share a frame, large ones span many.

A frame holds records. A record is a header of 2 bytes, big-endian, and then a datagram or a
fragment of one. The header's top bit says that the datagram began in an earlier record, and the
next bit that it goes on in a later one. The other 14 hold the size of the data plus 1, so that a
header of 0 is padding, and ends the frame.
"""

from collections import deque

RECORD_HEADER = 2  # bytes
MAX_DATAGRAM = 2**24
_HAS_EARLIER = 1 << 15
_HAS_LATER = 1 << 14
_SIZE_MASK = _HAS_LATER - 1
MAX_FRAGMENT = _SIZE_MASK - 1


class Packer:
    """Cuts the datagrams that were added into frames, in order.

    Examples:
        >>> packer, unpacker = Packer(), Unpacker()
        >>> for datagram in b"one", b"two", b"and three":
        ...     packer.add(datagram)
        >>> [unpacker.feed(packer.take(16)) for _ in range(2)], packer.waiting
        ([[b'one', b'two'], [b'and three']], 0)
    """

    def __init__(self) -> None:
        self.waiting = 0
        """The bytes still to be taken, with one header for each datagram."""
        self._datagrams: deque[memoryview] = deque()
        self._begun = False  # whether part of the first datagram has been taken

    def __len__(self) -> int:
        """The datagrams that have not been taken to their end."""
        return len(self._datagrams)

    def add(self, datagram: bytes) -> None:
        self._datagrams.append(memoryview(datagram))
        self.waiting += RECORD_HEADER + len(datagram)

    def take(self, capacity: int) -> bytes:
        """A frame of at most `capacity` bytes, empty if nothing waits. Pad it with zeros."""
        frame = bytearray()
        while self._datagrams:
            room = min(capacity - len(frame) - RECORD_HEADER, MAX_FRAGMENT)
            if room < min(1, len(self._datagrams[0])):
                break
            frame += self._record(room)
        return bytes(frame)

    def _record(self, room: int) -> bytes:
        datagram = self._datagrams.popleft()
        fragment, rest = datagram[:room], datagram[room:]
        header = len(fragment) + 1
        if self._begun:
            header |= _HAS_EARLIER
        self._begun = len(rest) > 0
        self.waiting -= len(fragment)
        if self._begun:
            header |= _HAS_LATER
            self._datagrams.appendleft(rest)
        else:
            self.waiting -= RECORD_HEADER
        return header.to_bytes(RECORD_HEADER) + fragment


class Unpacker:
    """Takes a `Packer`'s frames in order, and gives each datagram whole or not at all.

    Any bytes are safe to feed. A datagram of more than `MAX_DATAGRAM` bytes is left out.
    """

    def __init__(self) -> None:
        self._partial: bytearray | None = None

    def skip(self) -> None:
        """Call this where frames were lost, so that two datagrams are not joined into one."""
        self._partial = None

    def feed(self, frame: bytes) -> list[bytes]:
        """The datagrams that end in this frame."""
        datagrams = []
        stop = 0
        while (start := stop + RECORD_HEADER) <= len(frame):
            header = int.from_bytes(frame[stop:start])
            if not header & _SIZE_MASK:
                break
            stop = start + (header & _SIZE_MASK) - 1
            if not header & _HAS_EARLIER:
                self._partial = bytearray()
            if self._partial is None:
                continue
            self._partial += frame[start:stop]
            if stop > len(frame) or len(self._partial) > MAX_DATAGRAM:
                self.skip()
            elif not header & _HAS_LATER:
                datagrams.append(bytes(self._partial))
                self._partial = None
        return datagrams
