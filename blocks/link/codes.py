"""The dense codes of the link: a burst's messages to its payload, and back."""

from functools import cache

import numpy as np

from sparclink.blocks.codec import Codec
from sparclink.blocks.core.arrays import Bits, Reals
from sparclink.blocks.incremental import IncrementalDecoder
from sparclink.blocks.radio.link_burst.waveform import LinkReception, Received

from .control import Control
from .protocol import Burst
from .rates import CONTROL_BITS, CONTROL_LENGTHS, FRAME_BITS, FRAME_RATES, MAX_LENGTHS

MAX_ITERATIONS = 60
"""Of one attempt. A frame that needs more is cheaper to mend by an increment."""


@cache
def frame_codec(rung: int) -> Codec:
    """With all its increments."""
    return Codec(f"dense:{FRAME_BITS}:{FRAME_RATES[rung]}").extended(MAX_LENGTHS[rung])


@cache
def control_codec(rung: int) -> Codec:
    return Codec(f"dense:{CONTROL_BITS}:{CONTROL_BITS / CONTROL_LENGTHS[rung]}")


def encode(burst: Burst) -> Reals:
    """The codewords of the control blocks, and then the range of each frame of each piece."""
    parts = [control_codec(burst.control_rung).encode(_rows(burst.control, CONTROL_BITS))]
    frames = _rows(b"".join(burst.frames), FRAME_BITS)
    for piece in burst.pieces:
        these, frames = frames[: piece.frames], frames[piece.frames :]
        stop = piece.start + piece.length
        parts.append(frame_codec(piece.rung).encode_part(these, piece.start, stop))
    return np.concatenate(parts, axis=None)


def decode_control(reception: LinkReception) -> tuple[Control, Received] | None:
    """The control message and the rest of the payload, or None if it cannot be read."""
    head = reception.head
    if head.control_rung >= len(CONTROL_LENGTHS):
        return None
    codec = control_codec(head.control_rung)
    reals = head.control_blocks * codec.length
    if not 0 < reals <= len(reception.payload):
        return None
    blocks = reception.payload[:reals]
    decoded = codec.decode(
        blocks.values.reshape(-1, codec.length),
        blocks.noise_variance,
        gains=None if blocks.gains is None else blocks.gains.reshape(-1, codec.length),
        max_iterations=MAX_ITERATIONS,
    )
    control = Control.parse(decoded.to_bytes())
    return (control, reception.payload[reals:]) if control else None


class FrameDecoder:
    """The protocol's `Decoder`, on the real code."""

    def __init__(self, rung: int) -> None:
        self._decoder = IncrementalDecoder(frame_codec(rung))

    def add(self, start: int, values: Received) -> None:
        self._decoder.add(values.values, values.noise_variance, values.gains, start)

    def decode(self) -> bytes | None:
        decoded = self._decoder.decode(max_iterations=MAX_ITERATIONS)
        return decoded.to_bytes() if decoded.ok else None


def _rows(data: bytes, bits: int) -> Bits:
    return np.unpackbits(np.frombuffer(data, np.uint8)).reshape(-1, bits)


@cache
def warm_up() -> None:
    """Load the decoder's kernels, so that no burst has to wait for them."""
    for rung in 0, len(FRAME_RATES) - 1:
        codeword = frame_codec(rung).encode(np.zeros(FRAME_BITS, np.uint8))
        for gains in None, np.ones_like(codeword):
            decoder = FrameDecoder(rung)
            decoder.add(0, Received(codeword, gains, 0.01))
            decoder.decode()
