"""The base of the blocks that know the code."""

from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from .codec import DEFAULT_CODE, Codec, as_code, shared_codec
from .core.block import Block, parameter
from .core.errors import InputError
from .core.frame import Frame, Kind
from .sparc.steps import Code


class CodedBlock(Block):
    """A block that knows the code. Its frames carry the code's fingerprint in the tag `code`."""

    code: Annotated[Code, BeforeValidator(as_code)] = parameter(
        DEFAULT_CODE, "a bundled code, or the path of a code file"
    )

    @cached_property
    def codec(self) -> Codec:
        return shared_codec(self.code)

    def length(self, kind: Kind) -> int | None:
        if kind in (Kind.SYMBOLS, Kind.SECTIONS, Kind.CANDIDATES):
            return self.code.symbol_count
        return {Kind.BITS: self.codec.message_bits, Kind.REALS: self.codec.length}.get(kind)

    def payload_of(self, frame: Frame) -> np.ndarray:
        """The payload of a frame, unless it belongs to another code."""
        ours = self.code.fingerprint
        if (theirs := frame.tags.get("code", ours)) != ours:
            raise InputError(
                f"frame {frame.sequence} is in code {theirs}, and this end uses code {ours}; "
                "give both ends the same code"
            )
        return frame.payload
