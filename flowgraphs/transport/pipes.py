"""The blocks that carry frames through a pipe: wire messages, each after its length."""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from time import monotonic

from sparclink.blocks import Failure, InputError, Kind
from sparclink.blocks.core.input import chunks
from sparclink.blocks.core.output import PIPE, Output
from sparclink.flowgraphs.runtime.node import Station
from sparclink.flowgraphs.runtime.ports import Ports

from . import wire
from .faults import CountsBadInput
from .link import RETURN

_LENGTH = 4  # bytes, little-endian
_FOREIGN = "standard input does not hold frames from sparclink"


class PipeSink(Station):
    """Writes frames to standard output, for a pipe source in the next command."""

    takes = {"in": Kind.ANY}

    def serve(self, ports: Ports) -> None:
        pack = wire.FramePacker(ports.kind)
        with Output(PIPE, force=False) as output:
            # A reader that has all it needs may leave before the spare frames and the end.
            for frame in ports.inlets[0]:
                with suppress(Failure) if frame.tags.get("spare") else nullcontext():
                    output.write(_sized(wire.exportable(pack(frame))))
            with suppress(Failure):
                output.write(_sized(wire.pack("end")))


class PipeSource(Station, CountsBadInput):
    """Gives the frames that a pipe sink has written to standard input."""

    gives = Kind.ANY

    def serve(self, ports: Ports) -> None:
        for message in _messages(ports):
            if not message.frame:
                return
            if (kind := message.header["kind"]) != ports.kind.value:
                raise InputError(f"the pipe gives {kind}, and this end takes {ports.kind.value}")
            if count := wire.erase_wild_samples(message.frame):
                self._bad_input.note("samples not finite", "standard input", count)
            ports.give(message.frame)
        deadline = monotonic() + RETURN  # for the frames that came to be decoded
        while monotonic() < deadline:
            ports.wait()
        raise Failure("the pipe closed before the end of the stream")


def _sized(message: bytes) -> bytes:
    return len(message).to_bytes(_LENGTH, "little") + message


def _messages(ports: Ports) -> Iterator[wire.Message]:
    pending = bytearray()
    for chunk in chunks(PIPE, 2**16):
        ports.woke = monotonic()
        ports.pause()
        pending += chunk or b""
        while len(pending) >= _LENGTH:
            end = _LENGTH + int.from_bytes(pending[:_LENGTH], "little")
            if end > _LENGTH + wire.MAX_HEADER + wire.MAX_PAYLOAD:
                raise InputError(_FOREIGN)
            if len(pending) < end:
                break
            try:
                message = wire.parse(bytes(pending[_LENGTH:end]))
            except wire.BadMessage as fault:
                raise InputError(f"{_FOREIGN} ({fault})") from None
            del pending[:end]
            yield message
