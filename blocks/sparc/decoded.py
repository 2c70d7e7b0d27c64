"""The result of decoding, as a user gets it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparclink.blocks.core.arrays import Bits, Indices, Reals

from .steps import Estimates, Steps


@dataclass(frozen=True, repr=False)
class Decoded:
    """What the decoder made of a frame. For a batch, each field has a leading axis of frames.

    Attributes:
        bits: The message, of shape (message_bits,).
        ok: Whether the decoder believes that every bit is right.
        iterations: The work done, in passes over the whole message.
        symbols: The likeliest symbol of each section; for a dense code, of each 16 coded bits.
        trace: With `trace`: each block's mean square error as the decoder reckons it, of shape
            (iterations, blocks). A list of them for a batch.
        llrs: With `soft`: ln P(0) / P(1) of each message bit.
        posteriors: With `soft`: the probability of each value of each section, of shape
            (sections, values). A dense code's are products over the bits of each Gray label.
        hint: What to check, if a frame failed and its power is far from what was expected.

    Examples:
        >>> from sparclink import Codec
        >>> codec = Codec("dense-1.5-short")
        >>> out = codec.decode(codec.encode_bytes(b"hello")[0])
        >>> out.ok, out.to_bytes()[:6]
        (True, b'hello\\x00')
    """

    bits: Bits
    ok: Any
    iterations: Any
    symbols: Indices
    trace: Any = None
    llrs: Reals | None = None
    posteriors: Reals | None = None
    hint: str | None = None

    @classmethod
    def of(cls, steps: Steps, out: Estimates, batched: bool, hint: str | None = None) -> "Decoded":
        """What a decoder's estimates say of a batch, or of its one frame."""
        symbols = out.symbols[:, :, 0]
        bits = steps.bits_of(out)
        extras: tuple[Any, Any, Any] = out.traces, out.llrs, out.posteriors
        if batched:
            return cls(bits, out.ok, out.iterations, symbols, *extras, hint)
        trace, llrs, posteriors = (None if each is None else each[0] for each in extras)
        ok, iterations = bool(out.ok[0]), int(out.iterations[0])
        return cls(bits[0], ok, iterations, symbols[0], trace, llrs, posteriors, hint)

    def __repr__(self) -> str:
        hint = f", hint={self.hint!r}" if self.hint else ""
        if self.bits.ndim == 2:
            return f"Decoded({np.count_nonzero(self.ok)} of {len(self.bits)} frames ok{hint})"
        return f"Decoded({len(self.bits)} bits, ok={self.ok}, iterations={self.iterations}{hint})"

    def to_bytes(self) -> bytes:
        """Each frame's whole bytes, joined: what `Codec.encode_bytes` took, and its padding."""
        return np.packbits(self.bits[..., : self.bits.shape[-1] // 8 * 8]).tobytes()
