"""The blocks that exchange payloads with GNU Radio's ZeroMQ message blocks, as PDUs of bytes."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from sparclink.blocks import Frame, InputError, Kind, parameter
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.recordings import pmt
from sparclink.blocks.transfer.receiver import MAX_MESSAGE
from sparclink.flowgraphs.transport.messages import Deliveries

from .patterns import GnuradioEdge, MessageReader, MessageWriter


class PduSource(GnuradioEdge):
    """Gives each PDU of a ZMQ Message Sink as a `message`, until the timeout, if there is one.

    A PDU is a vector of up to 16 MiB of bytes; its metadata is left behind. Other messages are
    counted under `bad_input`.

    Raises:
        InputError: The address cannot be used, or the first PDU's items are not bytes.
        Failure: The timeout passed before the first message.

    Examples:
        >>> PduSource(address="tcp://127.0.0.1:5557", pattern="pub-sub").bind
        False
    """

    gives = Kind.BYTES

    bind: bool = parameter(False, "bind the address, or else connect to it")

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        sequence = 0
        with MessageReader(self, "Message Sink", items=1) as reader:
            while (message := reader.take()) is not None or not reader.ended():
                if message is None or (payload := self._payload(message, sequence)) is None:
                    yield None
                else:
                    yield Frame(sequence, payload, {Tag.MESSAGE: True})
                    sequence += 1

    def _payload(self, message: bytes, sequence: int) -> np.ndarray | None:
        try:
            match pmt.parse(message):
                case pmt.Pair(_, np.ndarray() as items) if items.itemsize == 1:
                    if items.size <= MAX_MESSAGE:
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
        self._bad_input.note(fault, self.address)
        return None


class PduSink(GnuradioEdge):
    """Sends each frame to a ZMQ Message Source as a PDU, from any number of transfers.

    A PDU's metadata is `seq`, a count, and `offset`, its place in its transfer in bytes.

    Raises:
        InputError: The address cannot be used.
        Failure: The peer left or timed out; or, at the end of the stream, a message was lost.

    Examples:
        >>> PduSink(address="tcp://127.0.0.1:5558").report()
        {'pdus': 0, 'bytes': 0, 'lost_bytes': 0}
    """

    takes = {"in": Kind.BYTES}

    bind: bool = parameter(True, "bind the address, or else connect to it")

    @cached_property
    def _deliveries(self) -> Deliveries:
        return Deliveries()

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        deliveries = self._deliveries
        with MessageWriter(self, "Message Source") as writer:
            for offset, frame in deliveries.follow(inputs[0]):
                pdu = pmt.Pair({"seq": deliveries.messages, "offset": offset}, frame.payload)
                yield from writer.room()
                yield from writer.send(pmt.pack(pdu))
                deliveries.delivered(frame)
            yield from writer.finish()
        deliveries.check("PDUs")

    def report(self) -> dict[str, Any]:
        return super().report() | self._deliveries.report("pdus")
