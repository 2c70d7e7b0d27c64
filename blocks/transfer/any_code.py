"""The receiving blocks, for frames in whichever bundled code their tag `code` names."""

from functools import cache

import numpy as np

from sparclink.blocks.coding import CodedBlock, Decoder, Demapper, Projector
from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import Block, fresh, parameter
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.frame import Kind
from sparclink.blocks.core.settings import bundled
from sparclink.blocks.sparc.catalogue import CODES, Code, load_code

from .framing import Deframer


@cache
def _bundled() -> dict[int, Code]:
    return {code.fingerprint: code for code in map(load_code, bundled(CODES))}


class _AnyCode(CodedBlock):
    """Its own `code` is the one to expect, and is that of frames with no tag."""

    warm: bool = parameter(True, "load the expected code's kernels before the first frame")

    def prepare(self) -> None:
        if self.warm:
            super().prepare()

    def length(self, kind: Kind) -> int | None:
        return None

    def code_of(self, batch: Batch) -> Code:
        theirs = batch.tags.get("code", self.code.fingerprint)
        if theirs == self.code.fingerprint:
            return self.code
        if not isinstance(theirs, int) or theirs not in _bundled():
            raise InputError(
                f"frame {batch.sequences[0]} is in code {theirs!s:.40}, which is not bundled; "
                "give both ends the same code, with --code"
            )
        return _bundled()[theirs]

    def payloads_of(self, batch: Batch) -> np.ndarray:
        if (code := self.code_of(batch)) is self.code:
            return super().payloads_of(batch)
        return fresh(self, code=code).payloads_of(batch)


class _AnyStep(_AnyCode):
    def process_batch(self, batch: Batch) -> Batch:
        return fresh(self, code=self.code_of(batch))._step(batch)

    def _step(self, batch: Batch) -> Batch:
        out = super().process_batch(batch)
        assert out is not None
        return out


class AnyDecoder(_AnyStep, Decoder):
    """A decoder for any bundled code."""


class AnyProjector(_AnyStep, Projector):
    """A projector for any bundled code."""


class AnyDemapper(_AnyStep, Demapper):
    """A demapper for any bundled code."""


class AnyDeframer(_AnyCode, Deframer):
    """A deframer for any bundled code."""

    def _message_bits(self, batch: Batch) -> int:
        return self.code_of(batch).message_bits


def for_any_code(block: Block, warm: bool) -> Block:
    """The counterpart of a receiving block that knows the code. Any other block stays as it is."""
    for kind in AnyDecoder, AnyProjector, AnyDemapper, AnyDeframer:
        if type(block) in kind.__bases__:
            return kind(**{key: getattr(block, key) for key in block.model_fields_set}, warm=warm)
    return block
