"""A message of a GNU Radio stream with `pass_tags`: a header, stream tags, and then the items."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from sparclink.blocks.recordings import pmt

MAGIC = bytes.fromhex("f05f01")  # two bytes of magic, and the version


class Tag(NamedTuple):
    offset: int
    """Of its item, from the start of the stream."""
    key: Any
    value: Any
    source: Any = False


class Tagged(NamedTuple):
    offset: int
    tags: Sequence[Tag]
    items: bytes | memoryview

    def pack(self) -> bytes:
        head = MAGIC + struct.pack("<QQ", self.offset, len(self.tags))
        tags = (struct.pack("<Q", at) + b"".join(map(pmt.pack, rest)) for at, *rest in self.tags)
        return b"".join([head, *tags, self.items])

    @classmethod
    def parse(cls, data: bytes) -> "Tagged":
        """It raises nothing but `pmt.Malformed`."""
        if not data.startswith(MAGIC):
            raise pmt.Malformed("wrong version" if data.startswith(MAGIC[:2]) else "no tag header")
        reader = pmt.Reader(data)
        offset, count = reader.fields("<3xQQ")
        tags = [
            Tag(reader.fields("<Q")[0], reader.value(), reader.value(), reader.value())
            for _ in range(count)
        ]
        return cls(offset, tags, reader.rest())


def burst_tags(offset: int, length: int) -> list[Tag]:
    """A UHD sink keys its transmitter by the first and the last, or else by the length."""
    return [
        Tag(offset, "tx_sob", True),
        Tag(offset, "packet_len", length),
        Tag(offset + length - 1, "tx_eob", True),
    ]
