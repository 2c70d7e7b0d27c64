"""One frame of a sweep, whole."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sparclink.blocks import Codec, Decoded, Frame
from sparclink.blocks.core.arrays import Bits, Indices, Integers, Reals


@dataclass(frozen=True, repr=False)
class Trial:
    """One frame of a sweep, whole, as `replay` gives it.

    Attributes:
        bits: The message that was sent.
        symbols: Its symbols.
        received: What the decoder was given.
        decoded: What it made of that. Its arrays are empty, like `received`, if the frame was lost.
        frames: The frame as each block gave it, with its tags, by the block's name.
        codec: The frame's, which is not the point's if each frame has a fresh operator.

    Examples:
        >>> from sparclink.tools.sweeps import Point
        >>> trial = Point("small", snr_db=12).replay(0)
        >>> trial
        Trial(section_errors=0, bit_errors=0, ok=True)
        >>> trial.frames["channel"].payload.shape
        (3938,)
    """

    bits: Bits
    symbols: Indices
    received: Reals
    decoded: Decoded
    frames: Mapping[str, Frame] = field(default_factory=dict)
    codec: Codec | None = None

    def __repr__(self) -> str:
        errors = f"section_errors={self.section_errors}, bit_errors={self.bit_errors}"
        return "Trial(lost=True)" if self.lost else f"Trial({errors}, ok={self.decoded.ok})"

    @property
    def lost(self) -> bool:
        """Whether the frame never reached the error sink."""
        return not len(self.decoded.symbols)

    @property
    def wrong_sections(self) -> Integers:
        """The numbers of the sections that were decoded wrongly."""
        if self.lost:
            return np.empty(0, np.int64)
        differ = self.codec.steps.wrong_sections if self.codec else np.not_equal
        return np.flatnonzero(differ(self.symbols[None], self.decoded.symbols[None]))

    @property
    def section_errors(self) -> int:
        """How many sections are wrong."""
        return len(self.wrong_sections)

    @property
    def bit_errors(self) -> int:
        """How many message bits are wrong."""
        return 0 if self.lost else int(np.count_nonzero(self.decoded.bits != self.bits))
