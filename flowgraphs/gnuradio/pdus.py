"""The blocks that exchange payloads with GNU Radio's ZeroMQ message blocks, as PDUs of bytes."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from sparclink.blocks import Failure, Frame, InputError, Kind, parameter
from sparclink.blocks.recordings import pmt
from sparclink.blocks.transfer.receiver import LARGEST_MESSAGE

from .patterns import GnuradioEdge, Listener, Speaker


class PduSource(GnuradioEdge):
    """Gives each PDU of a ZMQ Message Sink as a `message`, until the timeout, if there is one."""

    gives = Kind.BYTES

    bind: bool = parameter(False, "bind the address, or else connect to it")

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        sequence = 0
        with Listener(self, "Message Sink", items=1) as listener:
            while (message := listener.take()) is not None or not listener.ended():
                if message is None or (payload := self._payload(message, sequence)) is None:
                    yield None
                else:
                    yield Frame(sequence, payload, {"message": True})
                    sequence += 1

    def _payload(self, message: bytes, sequence: int) -> np.ndarray | None:
        try:
            match pmt.parse(message):
                case pmt.Pair(_, np.ndarray() as items) if items.itemsize == 1:
                    if items.size <= LARGEST_MESSAGE:
                        return items.view(np.uint8)
                    fault = "oversized"
                case pmt.Pair(_, np.ndarray() as items):
                    fault = f"the item size is {items.itemsize} bytes, not 1; send PDUs of bytes"
                    if not sequence:
                        raise InputError(f"{self.address}: {fault}")
                case _:
                    fault = "message that is no PDU"
        except pmt.Malformed as error:
            fault = str(error)
        self._faults.note(fault, self.address)
        return None


class PduSink(GnuradioEdge):
    """Sends each frame to a ZMQ Message Source as a PDU. It fails at the end if any were lost."""

    takes = {"in": Kind.BYTES}

    bind: bool = parameter(True, "bind the address, or else connect to it")

    @cached_property
    def _counts(self) -> dict[str, int]:
        return {"pdus": 0, "bytes": 0, "lost_bytes": 0}

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        counts, end, transfer, whole = self._counts, 0, None, False
        with Speaker(self, "Message Source") as speaker:
            for frame in inputs[0]:
                if frame.tags.get("transfer") != transfer:
                    transfer, end = frame.tags.get("transfer"), 0
                offset, size = frame.tags.get("offset", end), frame.payload.size
                counts["lost_bytes"] += max(0, offset - end)
                end, last = offset + size, frame.tags.get("last")
                if size or not last:
                    speaker.insist()
                    yield from speaker.room()
                    pdu = pmt.Pair({"seq": counts["pdus"], "offset": offset}, frame.payload)
                    yield from speaker.send(pmt.pack(pdu))
                    counts["pdus"] += 1
                    counts["bytes"] += size
                whole = last is not False
                if last:
                    break
            yield from speaker.finish()
        if counts["lost_bytes"] or not whole:
            unfinished = "" if whole else ", and the end of the transfer never came"
            raise Failure(f"{counts['lost_bytes']} bytes were lost between PDUs{unfinished}")

    def report(self) -> dict[str, Any]:
        return super().report() | self._counts
