"""The blocks of the code, from bits to a codeword and back: one step of the codec each."""

import numpy as np

from .coded import CodedBlock
from .core.block import parameter
from .core.frame import Frame, Kind
from .sparc.observation import observe
from .sparc.steps import Algorithm, Options, Schedule


class Mapper(CodedBlock):
    """Maps bits to one symbol a section, and adds the outer code's parity."""

    takes = {"in": Kind.BITS}
    gives = Kind.SYMBOLS

    def prepare(self) -> None:
        self.codec.steps.to_symbols(np.zeros(self.codec.message_bits, np.uint8))

    def process(self, frame: Frame) -> Frame:
        symbols = self.codec.steps.to_symbols(self.payload_of(frame))
        return frame.carrying(symbols, code=self.code.fingerprint)


class PowerAllocator(CodedBlock):
    """Gives each section the amplitude that the code's power allocation sets."""

    takes = {"in": Kind.SYMBOLS}
    gives = Kind.SECTIONS

    def process(self, frame: Frame) -> Frame:
        sections = np.empty(self.code.symbol_count, Kind.SECTIONS.dtype)
        sections["index"] = self.codec.steps.checked(self.payload_of(frame))
        sections["amplitude"] = self.codec.steps.amplitudes
        return frame.carrying(sections)


class Encoder(CodedBlock):
    """Superposes the sections' columns of the operator, Hadamard or Gaussian, into a codeword."""

    takes = {"in": Kind.SECTIONS}
    gives = Kind.REALS

    def prepare(self) -> None:
        self.codec.encode(np.zeros(self.codec.message_bits, np.uint8))

    def process(self, frame: Frame) -> Frame:
        sections = self.payload_of(frame)
        codeword = self.codec.steps.superpose(sections["index"], sections["amplitude"])
        return frame.carrying(codeword, code=self.code.fingerprint)


class Decoder(CodedBlock):
    """Decodes by AMP, to each section's likeliest symbols. Tags: `ok`, `iterations`, `trace`."""

    takes = {"in": Kind.REALS}
    gives = Kind.CANDIDATES

    noise_variance: float | None = parameter(None, "the channel's; measured if left out", ge=0)
    algorithm: Algorithm = parameter("fast", "fast, or the paper's plain one, for checking")
    schedule: Schedule = parameter("layered", "layered, or the paper's parallel one")
    max_iterations: int = parameter(500, "the most passes over a frame", ge=1)
    candidates: int = parameter(2, "symbols kept for each section; 0 for all", ge=0)
    trace: bool = parameter(False, "tag each block's error at each iteration")

    def prepare(self) -> None:
        silence = Frame(0, np.zeros(self.codec.length, np.float32))
        self.model_copy(update={"max_iterations": 1}).process(silence)

    def process(self, frame: Frame) -> Frame:
        observation = observe(self.payload_of(frame), self.codec.length, self.noise_variance)
        options = Options(
            self.schedule, self.algorithm, self.max_iterations, self.candidates, self.trace
        )
        out = self.codec.steps.decode(observation, options)
        candidates = np.empty(out.symbols.shape[1:], Kind.CANDIDATES.dtype)
        candidates["index"], candidates["probability"] = out.symbols[0], out.probabilities[0]
        return frame.carrying(
            candidates,
            ok=bool(out.ok[0]),
            iterations=int(out.iterations[0]),
            **({"trace": out.traces[0].tolist()} if out.traces else {}),
        )


class Projector(CodedBlock):
    """Takes each section's likeliest candidate."""

    takes = {"in": Kind.CANDIDATES}
    gives = Kind.SYMBOLS

    def process(self, frame: Frame) -> Frame:
        candidates = self.payload_of(frame)
        best = candidates["probability"].argmax(axis=1)
        return frame.carrying(candidates["index"][np.arange(len(best)), best])


class Demapper(CodedBlock):
    """Maps sections back to the message bits."""

    takes = {"in": Kind.SYMBOLS}
    gives = Kind.BITS

    def process(self, frame: Frame) -> Frame:
        return frame.carrying(self.codec.steps.to_bits(self.payload_of(frame)))
