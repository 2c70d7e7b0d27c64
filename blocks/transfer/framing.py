"""The blocks between bytes and the message bits of frames."""

import itertools
import secrets
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from sparclink.blocks.coded import CodedBlock
from sparclink.blocks.core.block import parameter
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.frame import Frame, Kind

from .packet import PACKET_OVERHEAD, VERSION, Flag, Packet, Segment
from .receiver import PacketCounts, Reassembler
from .repair import LARGEST_SYMBOL
from .sender import Sender

SMALLEST_FRAME = 34  # bytes: the headers, and room for data once repair has aligned it
MAX_REPAIR = MOST_REPAIR = 4


class _FramingBlock(CodedBlock):
    @cached_property
    def _frame_bytes(self) -> int:
        if (bits := self.codec.message_bits) < 8 * SMALLEST_FRAME:
            raise InputError(
                f"a transfer needs {8 * SMALLEST_FRAME} message bits a frame, and this code has "
                f"{bits}; use one with more sections"
            )
        return bits // 8


class Framer(_FramingBlock):
    """Packs bytes into frames, each with a version, a sequence number and a checksum.

    Input tagged `message` arrives whole or not at all. Empty input sends what is waiting.
    """

    takes = {"in": Kind.BYTES}
    gives = Kind.BITS

    repair: float = parameter(0.0, "repair frames for each frame of data", ge=0, le=MAX_REPAIR)
    transfer: int | None = parameter(None, "names the transfer; random if left out", ge=0, lt=2**32)

    @cached_property
    def _sender(self) -> Sender:
        room = self._frame_bytes - PACKET_OVERHEAD
        if self.repair and room > LARGEST_SYMBOL:
            raise InputError(
                f"repair takes frames of up to {8 * LARGEST_SYMBOL} message bits, and this code "
                f"has {self.codec.message_bits}"
            )
        transfer = secrets.randbits(32) if self.transfer is None else self.transfer
        return Sender(transfer, room, self.repair)

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        for sequence, (packet, closing) in enumerate(self._packets(inputs[0])):
            data = np.frombuffer(packet.pack(self._frame_bytes), np.uint8)
            # A receiver that has the whole file may leave before the closing repair frames.
            tags = {"spare": True} if closing and packet.group else {}
            yield Frame(sequence, np.unpackbits(data, count=self.codec.message_bits), tags)

    def _packets(self, frames: Iterator[Frame]) -> Iterator[tuple[Packet, bool]]:
        sender, whole = self._sender, True
        for frame in frames:
            data, whole = frame.payload.tobytes(), frame.tags.get("last", True)
            if frame.tags.get("message"):
                packets = sender.message(data)
            else:
                packets = sender.write(data) if data or frame.tags.get("last") else sender.flush()
            yield from zip(packets, itertools.repeat(False))
        yield from zip(sender.flush(last=whole), itertools.repeat(True))

    def report(self) -> dict[str, Any]:
        sender = self._sender
        return {"bytes": sender.offset, "data": sender.pieces, "repair": sender.repairs}


class Deframer(_FramingBlock):
    """Gives the bytes of the frames that pass their checksum, and those that repair brings back.

    Tags: `transfer`, `offset` (of the first byte) and `last`.
    """

    takes = {"in": Kind.BITS}
    gives = Kind.BYTES

    @cached_property
    def _counts(self) -> PacketCounts:
        return PacketCounts()

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        for sequence, (transfer, piece) in enumerate(self._pieces(inputs[0])):
            tags = {"transfer": transfer, "offset": piece.offset, "last": Flag.LAST in piece.flags}
            yield Frame(sequence, np.frombuffer(piece.data, np.uint8), tags)

    def _pieces(self, frames: Iterator[Frame]) -> Iterator[tuple[int, Segment]]:
        packets = self._packets(frames, self._frame_bytes)
        for transfer, run in itertools.groupby(packets, lambda packet: packet.transfer):
            receiver = Reassembler(self._counts)
            for packet in run:
                yield from zip(itertools.repeat(transfer), receiver.accept(packet))
            yield from zip(itertools.repeat(transfer), receiver.finish())

    def _packets(self, frames: Iterator[Frame], size: int) -> Iterator[Packet]:
        for frame in frames:
            packet = Packet.parse(np.packbits(self.payload_of(frame))[:size].tobytes())
            if packet is None:
                self._counts.damaged += 1
            elif packet.version != VERSION:
                self._counts.other_version += 1
            else:
                self._counts.good += 1
                yield packet

    def report(self) -> dict[str, Any]:
        return dict(vars(self._counts))
