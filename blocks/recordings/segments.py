"""What every container comes down to: runs of samples in a file or a pipe, read in order.

Whatever waits for a pipe yields None meanwhile, as a block's `stream` does.
"""

from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.input import chunks
from sparclink.blocks.core.output import PIPE

from .samples import SampleType

CHUNK = 2**16  # the most samples in a frame
GATHER_SECONDS = 0.05  # how long a pipe's small reads are gathered into one frame
ENDLESS = 2**63


class ByteStream:
    """Bytes that are read once, with look-ahead. `size` counts them all, unless this is a pipe."""

    def __init__(self, source: Iterator[bytes | None], size: int | None) -> None:
        self.size = size
        self.unread = 0
        """The bytes that were passed over though they are neither samples nor headers."""
        self._source = source
        self._buffer = bytearray()
        self._ended = False

    def peek(self, count: int) -> Generator[None, None, bytes]:
        """The next `count` bytes, or all that remain."""
        while not self._fill(count):
            yield None
        return bytes(self._buffer[:count])

    def read(self, count: int) -> Generator[None, None, bytes]:
        data = yield from self.peek(count)
        del self._buffer[:count]
        return data

    def skip(self, count: int) -> Generator[None, None, int]:
        """Pass over `count` bytes, or all that remain. The result is how many there were."""
        skipped = 0
        while data := (yield from self.read(min(count - skipped, CHUNK))):
            skipped += len(data)
            if skipped < count:
                yield None
        return skipped

    def discard(self, count: int = ENDLESS) -> Iterator[None]:
        """Skip bytes that cannot be understood, and count them as `unread`."""
        self.unread += yield from self.skip(count)

    def samples(self, stored: SampleType, size: int) -> Iterator[np.ndarray | None]:
        """The whole samples in the next `size` bytes, up to a chunk at a time."""
        while size >= stored.width:
            wanted = min(size, CHUNK * stored.width)
            filled = self._fill(wanted)
            if count := min(wanted, len(self._buffer)) // stored.width * stored.width:
                samples = stored.decode(memoryview(self._buffer)[:count])
                del self._buffer[:count]
                size -= count
                yield samples
            elif filled:
                break
            else:
                yield None
        yield from self.discard(size)

    def _fill(self, count: int) -> bool:
        """Read for a short while. The result is whether `count` bytes, or the end, have come."""
        deadline = monotonic() + GATHER_SECONDS
        while len(self._buffer) < count and not self._ended:
            if monotonic() > deadline or (data := next(self._source, b"")) is None:
                return False
            self._buffer += data
            self._ended = not data
        return True


@contextmanager
def opened(
    path: str, start: int = 0, size: int = ENDLESS, trailing: int = 0
) -> Iterator[ByteStream]:
    """`size` bytes of a file or a pipe, from `start`, without the last `trailing` of them."""
    source = chunks(path, 8 * CHUNK, start, size)
    try:
        whole = file_size(path)
        wanted = _without_last(trailing, source) if trailing else source
        yield ByteStream(wanted, whole and max(0, min(size, whole - start) - trailing))
    finally:
        if isinstance(source, Generator):
            source.close()


def _without_last(count: int, source: Iterator[bytes | None]) -> Iterator[bytes | None]:
    held = bytearray()
    for data in source:
        held += data or b""
        yield bytes(held[:-count]) or None
        del held[:-count]


def file_size(path: str) -> int | None:
    """The size of a regular file. A pipe has none."""
    return Path(path).stat().st_size if path != PIPE and Path(path).is_file() else None


class Segment(NamedTuple):
    """The next `size` bytes of `stream` are unbroken samples. Read them before the next one."""

    stream: ByteStream
    stored: SampleType
    size: int = ENDLESS
    stated: Mapping[str, float] = {}
    """The rates and frequencies that the recording states, as tags."""
    gap: int = 0
    """The samples that were lost before it."""
    warning: str | None = None


Segments = Iterator[Segment | None]
