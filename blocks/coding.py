"""The blocks of the code, from bits to a codeword and back: one step of the codec each."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator

from .codec import Codec, as_code, shared_codec
from .core.batch import Batch
from .core.block import Block, fresh, parameter
from .core.errors import InputError
from .core.frame import Frame, Kind
from .core.tags import Tag
from .sparc.catalogue import DEFAULT_CODE, Code, find_code, load_code, name_of
from .sparc.observation import Observation, observe
from .sparc.steps import Algorithm, Detector, Options, Schedule

EVERY_KERNEL = "r1.5", "paper-coupled", "dense-1.5"
"""The paper's codes have kernels with an outer code and without, and the dense ones have theirs."""


class CodedBlock(Block):
    """A block that knows the code. Its frames carry the code's fingerprint in the tag `code`.

    Examples:
        >>> block = CodedBlock(code="small")
        >>> block, block.length(Kind.BITS)
        (CodedBlock(code='small'), 5120)
    """

    code: Annotated[Code, BeforeValidator(as_code)] = parameter(
        DEFAULT_CODE, "a bundled code, dense:BITS:RATE, or the path of a code file"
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
        if (theirs := frame.tags.get(Tag.CODE, ours)) != ours:
            raise InputError(
                f"frame {frame.sequence} is in code {theirs}, and this end uses code {ours}; "
                "give both ends the same code"
            )
        return frame.payload

    def payloads_of(self, batch: Batch) -> np.ndarray:
        """The payloads of a batch, unless a frame belongs to another code."""
        ours = self.code.fingerprint
        shared, each = batch.tags.get(Tag.CODE, ours), batch.columns.get(Tag.CODE, ours)
        if shared != ours or np.any(each != ours):
            for frame in batch:
                self.payload_of(frame)
        return batch.payloads

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        for name, value in super().__repr_args__():
            if name == "code":
                size = f"<{value.message_bits} bits in {value.length} reals>"
                yield name, name_of(value.fingerprint) or size
            else:
                yield name, value


class ReceivingBlock(CodedBlock):
    """A block that can take each batch in whichever bundled code its tag `code` names."""

    any_code: bool = parameter(False, "also take the frames of every bundled code")

    def _likely_codes(self) -> list[Code]:
        """Codes that between them need every kernel that a frame might."""
        return [self.code, *map(load_code, EVERY_KERNEL if self.any_code else ())]

    def length(self, kind: Kind) -> int | None:
        return None if self.any_code else super().length(kind)

    def codec_of(self, batch: Batch) -> Codec:
        """The codec of a batch's frames, unless this block does not take their code."""
        theirs = batch.tags.get(Tag.CODE, self.code.fingerprint)
        if not self.any_code or theirs == self.code.fingerprint:
            self.payloads_of(batch)  # which refuses another code
            return self.codec
        if (code := find_code(theirs)) is None:
            raise InputError(
                f"frame {batch.sequences[0]} is in code {theirs!s:.40}, which is not bundled; "
                "give both ends the same code, with --code"
            )
        return shared_codec(code)


class Mapper(CodedBlock):
    """Maps bits to one symbol a section, and adds the outer code's parity.

    It takes the code's `message_bits` zeros and ones. A dense code's symbol is 16 coded bits.

    Examples:
        >>> Mapper(code="small")(Frame(0, np.ones(5120, np.uint8))).payload[:3].tolist()
        [31, 31, 31]
    """

    takes = {"in": Kind.BITS}
    gives = Kind.SYMBOLS

    def prepare(self) -> None:
        self.codec.steps.to_symbols(np.zeros(self.codec.message_bits, np.uint8))

    def process_batch(self, batch: Batch) -> Batch:
        symbols = self.codec.steps.to_symbols(self.payloads_of(batch))
        return batch.carrying(symbols, code=self.code.fingerprint)


class PowerAllocator(CodedBlock):
    """Gives each section the amplitude that the code's power allocation sets.

    Each symbol becomes a record of its `index` and its `amplitude`, the root of its power.

    Examples:
        >>> sections = PowerAllocator(code="small")(Frame(0, np.full(1024, 7))).payload
        >>> sections.dtype.names, int(sections["index"][0])
        (('index', 'amplitude'), 7)
    """

    takes = {"in": Kind.SYMBOLS}
    gives = Kind.SECTIONS

    def process_batch(self, batch: Batch) -> Batch:
        symbols = self.codec.steps.checked(self.payloads_of(batch))
        sections = np.empty(symbols.shape, Kind.SECTIONS.dtype)
        sections["index"] = symbols
        sections["amplitude"] = self.codec.steps.amplitudes
        return batch.carrying(sections)


class Encoder(CodedBlock):
    """Superposes the sections' columns of the operator, Hadamard or Gaussian, into a codeword.

    The codeword is F x, for the operator F and the vector x that the sections describe. It has the
    code's `length` reals, of mean power 1.

    Examples:
        >>> frame = Frame(0, np.random.default_rng(1).integers(32, size=1024))
        >>> codeword = Encoder(code="small")(PowerAllocator(code="small")(frame)).payload
        >>> print(f"{np.mean(codeword**2):.1f}")
        1.0
    """

    takes = {"in": Kind.SECTIONS}
    gives = Kind.REALS

    def prepare(self) -> None:
        self.codec.encode(np.zeros(self.codec.message_bits, np.uint8))

    def process_batch(self, batch: Batch) -> Batch:
        sections = self.payloads_of(batch)
        codewords = self.codec.steps.superpose(sections["index"], sections["amplitude"])
        return batch.carrying(codewords, code=self.code.fingerprint)


class Decoder(ReceivingBlock):
    """Decodes by AMP, to each section's likeliest symbols. Tags: `ok`, `iterations`, `trace`.

    It takes y = h x + noise. A frame's tags `gains` (h) and `noise_variance`, each a number or an
    array as long as the payload, are used and then dropped. The parameter `noise_variance`
    overrides the tag. With the tag `channel_matrices`, as the block `mimo` gives it, the payload is
    I and Q of each receiving antenna at each channel use.

    Examples:
        >>> decoder = Decoder(code="small")
        >>> bits = np.random.default_rng(1).integers(2, size=5120)
        >>> frame = decoder(Frame(0, decoder.codec.encode(bits)))
        >>> frame.payload.shape, frame.tags["ok"]
        ((1024, 2), True)
    """

    takes = {"in": Kind.REALS}
    gives = Kind.CANDIDATES

    noise_variance: float | None = parameter(
        None, "the channel's; measured if left out", ge=0, live=True
    )
    algorithm: Algorithm = parameter("fast", "fast, or the paper's plain one, for checking")
    schedule: Schedule = parameter("layered", "layered, or the paper's parallel one")
    max_iterations: int = parameter(500, "the most passes over a frame", ge=1, live=True)
    candidates: int = parameter(2, "symbols kept for each section; 0 for all", ge=0)
    trace: bool = parameter(False, "tag each block's error at each iteration", live=True)
    patience: int | None = parameter(None, "a dense frame's most passes without progress", ge=1)
    detector: Detector = parameter("joint", "of several antennas: joint, or lmmse before decoding")

    def prepare(self) -> None:
        for code in self._likely_codes():
            # With gains and no noise variance, it also needs the kernel that guesses the noise.
            silence = Frame(0, np.zeros(code.length, np.float32), {Tag.GAINS: 2})
            fresh(self, code=code, max_iterations=1, noise_variance=None).process(silence)

    def process_batch(self, batch: Batch) -> Batch:
        codec = self.codec_of(batch)
        options = Options(
            self.schedule,
            self.algorithm,
            self.max_iterations,
            self.candidates,
            self.trace,
            detector=self.detector,
            patience=self.patience,
        )
        out = codec.steps.decode(self._observe(batch, codec.length), options)
        candidates = np.empty(out.symbols.shape, Kind.CANDIDATES.dtype)
        candidates["index"] = out.symbols
        candidates["probability"] = out.probabilities
        columns: dict[str, np.ndarray] = {Tag.OK: out.ok, Tag.ITERATIONS: out.iterations}
        if out.traces:
            columns[Tag.TRACE] = np.fromiter((trace.tolist() for trace in out.traces), object)
        batch = batch.without(Tag.GAINS, Tag.NOISE_VARIANCE, Tag.CHANNEL_MATRICES)
        return batch.carrying(candidates).with_columns(**columns)

    def _observe(self, batch: Batch, length: int) -> Observation:
        variance: ArrayLike | None = self.noise_variance
        if variance is None:
            variance = _side_information(batch, Tag.NOISE_VARIANCE)
        gains = _side_information(batch, Tag.GAINS)
        matrices = batch.column(Tag.CHANNEL_MATRICES)
        if matrices is None:
            return observe(batch.payloads, length, variance, gains)
        from .sparc.mimo import observe_antennas  # it loads numba

        return observe_antennas(batch.payloads, matrices, length, variance, gains)


def _side_information(batch: Batch, name: str) -> np.ndarray | None:
    """A tag with a row for each frame: of one value, or of one for each received value."""
    rows = batch.column(name)
    return None if rows is None else rows.reshape(len(batch), -1)


class Projector(ReceivingBlock):
    """Takes each section's likeliest candidate.

    Examples:
        >>> candidates = np.array([[(4, 0.1), (9, 0.9)]], Kind.CANDIDATES.dtype)
        >>> Projector()(Frame(0, candidates)).payload.tolist()
        [9]
    """

    takes = {"in": Kind.CANDIDATES}
    gives = Kind.SYMBOLS

    def process_batch(self, batch: Batch) -> Batch:
        self.codec_of(batch)
        candidates = batch.payloads
        symbols = candidates["index"]
        if candidates.shape[2] > 1:
            best = candidates["probability"].argmax(axis=2, keepdims=True)
            symbols = np.take_along_axis(symbols, best, axis=2)
        return batch.carrying(np.ascontiguousarray(symbols[:, :, 0]))


class Demapper(ReceivingBlock):
    """Maps sections back to the message bits.

    Examples:
        >>> Demapper(code="small")(Frame(0, np.full(1024, 0b10011))).payload[:5].tolist()
        [1, 0, 0, 1, 1]
    """

    takes = {"in": Kind.SYMBOLS}
    gives = Kind.BITS

    def prepare(self) -> None:
        for code in self._likely_codes():
            shared_codec(code).steps.to_bits(np.zeros(code.symbol_count, np.uint32))

    def process_batch(self, batch: Batch) -> Batch:
        return batch.carrying(self.codec_of(batch).steps.to_bits(batch.payloads))
