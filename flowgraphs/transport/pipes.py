"""The blocks that carry frames through a pipe: wire messages, each after its length.

A pipe cannot ask its reader whether it takes batches, so each frame is a message. Those of a batch
differ only in their sequence numbers and payloads, and are written and read as rows of one array.
"""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from time import monotonic

import numpy as np

from sparclink.blocks import Block, Failure, Frame, InputError, Kind
from sparclink.blocks.core.batch import MAX_BATCH_BYTES, Batch, merge
from sparclink.blocks.core.input import chunks
from sparclink.blocks.core.output import PIPE, Output
from sparclink.blocks.core.tags import Tag
from sparclink.flowgraphs.runtime.control import BrokenStream
from sparclink.flowgraphs.runtime.ports import Ports

from . import wire
from .faults import CountsBadInput

_LENGTH = 4  # bytes, little-endian
_WIDE = 2**62  # a sequence number that msgpack writes in 8 bytes
_BEFORE = wire.pack("frame", sequence=_WIDE)[1:-8]  # from after the map's size up to those bytes
_NUMBER = slice(_LENGTH + 1 + len(_BEFORE), _LENGTH + 9 + len(_BEFORE))
_FOREIGN = "standard input does not hold frames from sparclink"


class PipeSink(Block):
    """Writes frames to standard output, for a pipe source in the next command.

    Raises:
        Failure: The reader has closed the pipe.

    Examples:
        >>> from sparclink import Graph
        >>> from sparclink.blocks import RandomSource
        >>> Graph().connect(RandomSource(code="small"), PipeSink()).check()
    """

    takes = {"in": Kind.ANY}

    _delivered: int = 0

    def serve(self, ports: Ports) -> None:
        with Output(PIPE, force=False) as output:
            _widen(1)
            # A reader that has all it needs may leave before the spare frames and the end.
            for batch in ports.inlets[0].batches():
                with suppress(Failure) if batch.column(Tag.SPARE, False).all() else nullcontext():
                    output.write(_messages(batch, ports.kind))
                self._delivered += len(batch)
            with suppress(Failure):
                output.write(_sized(wire.pack("end")))

    def report(self) -> dict[str, int]:
        return {"delivered": self._delivered}


class PipeSource(CountsBadInput):
    """Gives the frames that a pipe sink has written to standard input.

    Raises:
        InputError: The pipe holds something else, or frames of another kind.
        Failure: The pipe closed before the end of the stream. What came is used first.

    Examples:
        >>> from sparclink import Graph
        >>> from sparclink.blocks import Mapper
        >>> Graph().connect(PipeSource(), Mapper(code="small"), PipeSink()).check()
    """

    gives = Kind.ANY

    def serve(self, ports: Ports) -> None:
        _widen(0)
        pending = b""
        parts: list[bytes] = []
        wanted = 0  # the bytes still to come of a message that has begun
        for chunk in chunks(PIPE, MAX_BATCH_BYTES):
            ports.woke = monotonic()
            ports.pause()
            parts.append(chunk or b"")
            if (wanted := wanted - len(parts[-1])) > 0:
                continue
            messages, pending = _parse(b"".join(parts))
            parts = [pending]
            wanted = _size(pending) - len(pending)
            for batch in merge(self._frames(messages, ports.kind)):
                ports.give(batch)
            if messages and not messages[-1].batches:
                if pending:
                    self._bad_input.note("bytes after the end", "standard input", len(pending))
                return
        raise BrokenStream("the pipe closed before the end of the stream")

    def _frames(self, messages: list[wire.Message], kind: Kind) -> Iterator[Batch]:
        for message in messages:
            for batch in message.batches:
                if (theirs := message.header["kind"]) != kind.value:
                    raise InputError(f"the pipe gives {theirs}, and this end takes {kind.value}")
                if count := wire.erase_wild_samples(batch):
                    self._bad_input.note("samples not finite", "standard input", count)
                yield batch


def _widen(descriptor: int) -> None:
    """Let a pipe hold a whole batch, where the system allows it."""
    with suppress(ImportError, AttributeError, OSError):
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, MAX_BATCH_BYTES)


def _sized(message: bytes) -> bytes:
    return len(message).to_bytes(_LENGTH, "little") + message


def _size(data: bytes | memoryview) -> int:
    """The bytes of the message that begins here, with its length, as far as they are known."""
    size = int.from_bytes(data[:_LENGTH], "little") if len(data) >= _LENGTH else 0
    if size > wire.MAX_HEADER + wire.MAX_PAYLOAD:
        raise InputError(_FOREIGN)
    return _LENGTH + size


def _messages(batch: Batch, kind: Kind) -> bytes | np.ndarray:
    if batch.columns or len(batch) == 1 or batch.sequences.min() < 0:
        return b"".join(_sized(wire.pack_frame(frame, kind)) for frame in batch)
    payloads = np.ascontiguousarray(kind.cast(batch.payloads)).reshape(len(batch), -1)
    model = _sized(wire.pack_frame(Frame(_WIDE, batch.payloads[0], batch.tags), kind))
    header = len(model) - payloads[0].nbytes
    rows = np.empty((len(batch), len(model)), np.uint8)
    rows[:, :header] = np.frombuffer(model, np.uint8, header)
    rows[:, _NUMBER] = batch.sequences.astype(">i8")[:, None].view(np.uint8)
    rows[:, header:] = payloads.view(np.uint8)
    return rows


def _parse(data: bytes) -> tuple[list[wire.Message], bytes]:
    """The whole messages at the start of `data`, up to one that holds no frame, and the rest."""
    messages: list[wire.Message] = []
    rest = memoryview(data)
    while (size := _size(rest)) <= len(rest) and (not messages or messages[-1].batches):
        try:
            message = wire.parse(rest[_LENGTH:size])
        except wire.BadMessage as fault:
            raise InputError(f"{_FOREIGN} ({fault})") from None
        count = 1
        if message.type == "frame" and rest[_LENGTH + 1 : _NUMBER.start] == _BEFORE:
            rows = np.frombuffer(rest, np.uint8, len(rest) // size * size).reshape(-1, size)
            message = message._replace(batches=[_alike(message.batches[0], rows)])
            count = len(message.batches[0])
        messages.append(message)
        rest = rest[count * size :]
    return messages, bytes(rest)


def _alike(first: Batch, rows: np.ndarray) -> Batch:
    """The first row's frame, and those after it whose headers differ only in the number."""
    header = rows.shape[1] - first.payloads.nbytes
    differs = rows[:, :header] != rows[0, :header]
    differs[:, _NUMBER] = False
    sequences = rows[:, _NUMBER].copy().view(">i8")[:, 0].astype(np.int64)
    count = int(np.argmax([*(differs.any(axis=1) | (sequences < 0)).tolist(), True]))
    if count < 2:
        return first
    payloads = rows[:count, header:].copy().view(first.payloads.dtype)
    return Batch(sequences[:count], payloads.reshape(count, *first.payloads.shape[1:]), first.tags)
