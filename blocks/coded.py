"""The base of the blocks that know the code."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from .codec import CODES, DEFAULT_CODE, Codec, as_code, load_code, shared_codec
from .core.batch import Batch
from .core.block import Block, parameter
from .core.errors import InputError
from .core.frame import Frame, Kind
from .core.settings import bundled
from .sparc.steps import Code


class CodedBlock(Block):
    """A block that knows the code. Its frames carry the code's fingerprint in the tag `code`.

    Examples:
        >>> block = CodedBlock(code="small")
        >>> block, block.length(Kind.BITS)
        (CodedBlock(code='small'), 5120)
    """

    code: Annotated[Code, BeforeValidator(as_code)] = parameter(
        DEFAULT_CODE, "a bundled code, or the path of a code file"
    )

    @cached_property
    def codec(self) -> Codec:
        """The code's codec, which all the blocks of a process share."""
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

    def payloads_of(self, batch: Batch) -> np.ndarray:
        """The payloads of a batch, unless a frame belongs to another code."""
        ours = self.code.fingerprint
        if np.any(batch.columns.get("code", ours) != ours) or batch.tags.get("code", ours) != ours:
            for frame in batch:
                self.payload_of(frame)
        return batch.payloads

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        for name, value in super().__repr_args__():
            yield name, _short_name(value) if name == "code" else value


def _short_name(code: Code) -> str:
    names = (name for name in bundled(CODES) if load_code(name).fingerprint == code.fingerprint)
    return next(names, f"<{code.message_bits} bits in {code.length} reals>")
