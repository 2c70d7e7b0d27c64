"""The blocks between bytes and the message bits of frames."""

import logging
import math
import secrets
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from time import monotonic
from typing import Any, TypeVar

import numpy as np

from sparclink.blocks.coding import CodedBlock, ReceivingBlock
from sparclink.blocks.core.batch import Batch, batch_size
from sparclink.blocks.core.block import parameter
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.tags import Tag

from . import packet, repair
from .packet import MAX_NAME, PACKET, PACKET_OVERHEAD, SCRAMBLED, SHARED_VERSION, VERSION
from .receiver import PacketCounts, Pieces, Reassembler
from .sender import Packets, Sender

MIN_FRAME = 34  # bytes: the headers, and room for data once repair has aligned it
MAX_REPAIR = 4
MAX_TRANSFERS = 64  # that a receiver follows at once
Tags = dict[str, Any]
Item = TypeVar("Item")
log = logging.getLogger("sparclink")


def _packet_size(message_bits: int) -> int:
    if message_bits < 8 * MIN_FRAME:
        raise InputError(
            f"a transfer needs {8 * MIN_FRAME} message bits a frame, and this code has "
            f"{message_bits}; use a longer one"
        )
    return message_bits // 8


def _if_broken(items: Iterator[Item], held: Iterator[Item]) -> Iterator[Item]:
    """The items. If they break off, what is `held` is still good, and comes before the error."""
    try:
        yield from items
    except GeneratorExit:
        raise
    except BaseException:
        yield from held
        raise


class Framer(CodedBlock):
    """Packs bytes into frames, each with a version, a sequence number and a checksum.

    Input of any length is taken. Empty input sends what is waiting, and input tagged `message`
    arrives whole or not at all. The tag `begins` starts a transfer with that number, and `name`
    names its file.

    Repair is RaptorQ (RFC 6330) over groups of 256 frames, and needs the extra `repair`. Groups of
    messages, or from a pipe, end sooner if `repair_delay` passes. The tag `burst_limit` tells a
    transmitter how many frames a burst may hold, so that repair mends the loss of any one.

    Examples:
        >>> data = Frame(0, np.zeros(2000, np.uint8))
        >>> [frame.payload.shape for frame in Framer(code="small").stream(iter([data]))]
        [(5120,), (5120,), (5120,), (5120,)]
    """

    takes = {"in": Kind.BYTES}
    gives = Kind.BITS

    repair: float = parameter(0.0, "repair frames for each frame of data", ge=0, le=MAX_REPAIR)
    transfer: int | None = parameter(None, "names the transfer; random if left out", ge=0, lt=2**32)
    linger: float = parameter(0.0, "how long a message waits to share a frame", "s", ge=0)
    repair_delay: float = parameter(1.0, "how long live input waits for its repair", "s", gt=0)

    _current: Sender | None = None
    _warned: bool = False

    @property
    def input_timeout(self) -> float | None:
        due = min(self._current.flush_at, self._current.protect_at) if self._current else math.inf
        return max(0, due - monotonic()) if due < math.inf else None

    @cached_property
    def _counts(self) -> Counter[str]:
        return Counter(bytes=0, data=0, repair=0)

    def prepare(self) -> None:
        room = _packet_size(self.codec.message_bits) - PACKET_OVERHEAD
        if self.repair and room > repair.MAX_SYMBOL:
            raise InputError(
                f"repair takes frames of up to {8 * repair.MAX_SYMBOL} message bits, and this "
                f"code has {self.codec.message_bits}"
            )
        if self.repair:
            repair.library()
        self._message_bits(np.zeros((1, room + PACKET_OVERHEAD), np.uint8))  # loads its kernels

    def stream_batches(self, *inputs: Iterator[Batch | None]) -> Iterator[Batch | None]:
        self.prepare()
        step = batch_size(self.codec.message_bits)
        sequence = 0
        frames = (frame for batch in inputs[0] for frame in batch or [None])
        for (packets, burst_limit), tags in _if_broken(self._packets(frames), self._held()):
            if burst_limit:
                tags = tags | {Tag.BURST_LIMIT: burst_limit}
            for start in range(0, len(packets), step):
                payloads = self._message_bits(packets[start : start + step])
                yield Batch(sequence + np.arange(len(payloads)), payloads, tags)
                sequence += len(payloads)

    def _message_bits(self, packets: np.ndarray) -> np.ndarray:
        """A packet is scrambled if its codeword's power would be further from 1 than by chance."""
        codec = self.codec
        bits = np.unpackbits(packets, axis=1, count=codec.message_bits)
        if codec.code.power_follows_message:
            powers = np.mean(codec.encode(bits) ** 2, axis=1)
            if (uneven := abs(powers - 1) > 4 * math.sqrt(2 / codec.length)).any():
                scrambled = np.unpackbits(packet.scramble(packets[uneven]), axis=1)
                bits[uneven, : scrambled.shape[1]] = scrambled
        return bits

    def _packets(self, frames: Iterator[Frame | None]) -> Iterator[tuple[Packets, Tags]]:
        sender = self._begin(None)
        latest: Tags = {}
        for frame in frames:
            if frame and Tag.BEGINS in frame.tags:
                if latest:
                    yield from self._closing(sender, latest, {})
                sender = self._begin(frame.tags[Tag.BEGINS])
            latest = frame.tags if frame else latest
            yield from ((each, _passed_on(latest)) for each in self._take(sender, frame))
        # A receiver that has the whole file may leave before the closing repair frames.
        yield from self._closing(sender, latest, {Tag.SPARE: True})

    def _begin(self, transfer: object) -> Sender:
        if self.transfer is not None:
            transfer = self.transfer
        if not isinstance(transfer, int):
            transfer = secrets.randbits(32)
        size = self.codec.message_bits // 8
        self._current = Sender(transfer % 2**32, size, self.repair, self._counts)
        return self._current

    def _take(self, sender: Sender, frame: Frame | None) -> Iterator[Packets]:
        """The packets for one frame of input, or for a timeout, and any repair that is due."""
        if frame is None:
            if monotonic() >= sender.flush_at:
                yield from sender.flush()
        elif frame.tags.get(Tag.MESSAGE):
            yield from sender.message(frame.payload.tobytes(), self.linger)
        elif frame.payload.size or frame.tags.get(Tag.LAST):
            sender.file_size = frame.tags.get(Tag.FILE_SIZE, 0)
            yield from sender.write(frame.payload.tobytes())
        else:
            yield from sender.flush()
        if frame is None or _is_live(frame):
            sender.protect_within(self.repair_delay)
        if monotonic() >= sender.protect_at:
            yield from sender.protect(margin=0)  # a margin would cost small groups too much
            self._check_cost("too few frames come within the latency to form a group")

    def _closing(self, sender: Sender, tags: Tags, spare: Tags) -> Iterator[tuple[Packets, Tags]]:
        name = str(tags.get(Tag.NAME, "")).encode(errors="replace")[:MAX_NAME]
        insist = bool(name and tags.get(Tag.NAME_REQUIRED))
        if insist and len(name) >= sender.capacity:
            raise InputError(f"with this code, a name has at most {sender.capacity - 1} bytes")
        ending = sender.close(name, insist) if tags.get(Tag.LAST, True) else sender.flush()
        yield from ((each, _passed_on(tags)) for each in ending)
        repairs = list(sender.protect())
        self._check_cost(f"even the shortest transfer takes {repair.MARGIN + 1} repair frames")
        yield from ((each, spare) for each in repairs)

    def _held(self) -> Iterator[tuple[Packets, Tags]]:
        """What waits, and its repair, with no claim that the transfer is whole."""
        if sender := self._current:
            yield from ((each, {}) for each in chain(sender.flush(), sender.protect()))

    def _check_cost(self, reason: str) -> None:
        """Say so, once, if repair has cost more than twice what was asked."""
        cost = self._counts["repair"] / max(1, self._counts["data"])
        if cost > 2 * self.repair and not self._warned:
            self._warned = True
            log.warning("Repair costs %.0f%%, not %g%%: %s.", 100 * cost, 100 * self.repair, reason)

    def report(self) -> dict[str, Any]:
        return dict(self._counts)


def _is_live(frame: Frame) -> bool:
    """Whether more input may be slow to come: after a message, a pause, or part of a pipe."""
    tags = frame.tags
    piped = tags.get(Tag.LAST) is False and Tag.FILE_SIZE not in tags
    return piped or bool(tags.get(Tag.MESSAGE)) or not (frame.payload.size or tags.get(Tag.LAST))


def _passed_on(tags: Tags) -> Tags:
    """The size of the file, from which the other end can tell the time left."""
    return {Tag.FILE_SIZE: tags[Tag.FILE_SIZE]} if Tag.FILE_SIZE in tags else {}


class Deframer(ReceivingBlock):
    """Gives the bytes of the frames that pass their checksum, and those that repair brings back.

    Transfers may be interleaved, and may come again: each piece is given once, in order unless a
    later pass brings it. Tags: `transfer`, `offset` (of the first byte), `last`, and with the last
    perhaps `name`, which comes from outside and is not to be trusted.

    Examples:
        >>> data = Frame(0, np.frombuffer(b"hello", np.uint8))
        >>> frames = Framer(code="small", transfer=7).stream(iter([data]))
        >>> (piece,) = Deframer(code="small").stream(frames)
        >>> piece.payload.tobytes(), piece.tags
        (b'hello', {'transfer': 7, 'last': True, 'offset': 0})
    """

    takes = {"in": Kind.BITS}
    gives = Kind.BYTES

    @cached_property
    def _counts(self) -> PacketCounts:
        return PacketCounts()

    @cached_property
    def _transfers(self) -> dict[tuple[int, int, bool], Reassembler]:
        """By transfer, frame size and repair, which each change the pieces. Oldest first."""
        return {}

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[Batch | None]:
        sequence = 0
        for transfer, pieces, tags in self._pieces(inputs[0]):
            tags = tags | {Tag.TRANSFER: transfer, Tag.LAST: pieces.last}
            if pieces.name:
                tags[Tag.NAME] = pieces.name.decode(errors="replace")
            sequences = sequence + np.arange(len(pieces.data))
            yield Batch(sequences, pieces.data, tags, {Tag.BYTE_OFFSET: pieces.offsets})
            sequence += len(sequences)

    def _pieces(self, batches: Iterator[Batch]) -> Iterator[tuple[int, Pieces, Tags]]:
        arriving = (
            (transfer, pieces, _passed_on(batch.tags))
            for batch in batches
            for transfer, pieces in self._sort(self._readable(batch))
        )
        yield from _if_broken(arriving, self._waiting())
        yield from self._waiting()

    def _waiting(self) -> Iterator[tuple[int, Pieces, Tags]]:
        for (transfer, *_), receiver in self._transfers.items():
            yield from ((transfer, pieces, {}) for pieces in receiver.finish())

    def _readable(self, batch: Batch) -> np.ndarray:
        """The packets that pass their checksum, and are of a version that we read."""
        size = _packet_size(self.codec_of(batch).message_bits)
        packets = np.packbits(batch.payloads, axis=1)[:, :size]
        if packets.shape[1] < size:
            self._counts.damaged += len(packets)
            return packets[:0]
        intact = packets[packet.intact(packets)]
        if (scrambled := intact[:, 0] >= SCRAMBLED).any():
            intact[scrambled] = packet.scramble(intact[scrambled])
        ours: np.ndarray = intact[(intact[:, 0] == VERSION) | (intact[:, 0] == SHARED_VERSION)]
        self._counts.damaged += len(packets) - len(intact)
        self._counts.other_version += len(intact) - len(ours)
        self._counts.good += len(ours)
        return ours

    def _sort(self, packets: np.ndarray) -> Iterator[tuple[int, Pieces]]:
        """Hand each run of pieces, or of a group's repair symbols, to its transfer."""
        if not len(packets):
            return
        _, transfers, sequences, groups, spares = PACKET.read(packets)
        is_piece = groups == 0
        protected = ~is_piece | (spares > 0)
        follows = np.diff(sequences) == is_piece[1:]
        alike = ~np.diff([transfers, groups, protected]).any(axis=0)
        for run in packet.runs(~(follows & alike)):
            head = run.start
            transfer, first, group = (int(each[head]) for each in (transfers, sequences, groups))
            key = transfer, packets.shape[1], bool(protected[head])
            receiver = self._transfers.pop(key, None) or Reassembler(self._counts)
            self._transfers[key] = receiver
            bodies = packet.bodies_of(packets[run])
            if group:
                freed = receiver.add_symbols(
                    range(first, first + group), spares[run].tolist(), bodies
                )
            else:
                freed = receiver.add_pieces(first, bodies, bool(protected[head]))
            yield from ((transfer, pieces) for pieces in freed)
            if len(self._transfers) > MAX_TRANSFERS:
                oldest = next(iter(self._transfers))
                yield from ((oldest[0], pieces) for pieces in self._transfers.pop(oldest).finish())

    def report(self) -> dict[str, Any]:
        return dict(vars(self._counts))
