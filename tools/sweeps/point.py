"""One setting of a simulation, and what becomes of each of its frames."""

import math
import time
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np

from sparclink.blocks.codec import Codec, Decoded, shared_codec
from sparclink.blocks.core.arrays import Bits, Doubles, Indices, Reals
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.randomness import add_noise, generator, random_bits
from sparclink.blocks.core.table import unknown
from sparclink.blocks.sparc.construction.code import SparseCode
from sparclink.blocks.sparc.observation import observe
from sparclink.blocks.sparc.steps import Options

Decoder = Literal["layered", "parallel", "offline", "successive"]
MOST_DB = 100
_loaded: set[tuple[Decoder, bool]] = set()


class Outcome(NamedTuple):
    """What a sweep keeps of a frame."""

    failed: bool
    ok: bool
    section_errors: int
    bit_errors: int
    iterations: int
    seconds: float


@dataclass(frozen=True)
class Trial:
    """A frame, whole."""

    bits: Bits
    symbols: Indices
    received: Reals
    decoded: Decoded

    @property
    def section_errors(self) -> int:
        return int(np.count_nonzero(self.decoded.symbols != self.symbols))

    @property
    def bit_errors(self) -> int:
        return int(np.count_nonzero(self.decoded.bits != self.bits))


@dataclass(frozen=True)
class Point:
    """A code on a channel. With a frame's number, it fixes all that happens to that frame."""

    code: SparseCode
    snr_db: float
    seed: int = 0
    name: str = "code"
    decoder: Decoder = "layered"
    max_iterations: int = 500
    known_noise: bool = False
    """Tell AMP the noise variance, as the paper does. Otherwise it measures it."""
    fresh_operator: bool = False
    """Draw a new operator for each frame, as the paper does."""
    tolerated_ser: float = 0.0
    """A frame fails if a bit is wrong, and more than this share of its sections."""

    def __post_init__(self) -> None:
        if not isinstance(self.code, SparseCode):
            raise InputError(f"code must be a Code, as load_code gives, not {self.code!r}")
        if not abs(self.snr_db) <= MOST_DB:
            raise InputError(f"snr_db must be from -{MOST_DB} to {MOST_DB}, not {self.snr_db:g}")
        if self.decoder not in get_args(Decoder):
            raise InputError(unknown("decoder", self.decoder, get_args(Decoder)))
        if self.seed < 0:
            raise InputError(f"seed must be 0 or more, not {self.seed}")
        if self.max_iterations < 1:
            raise InputError(f"max_iterations must be 1 or more, not {self.max_iterations}")
        if self.decoder in ("offline", "successive") and (self.code.coupling or self.code.outer):
            raise InputError(
                f"{self.name}: the {self.decoder} decoder needs a code with no [coupling] "
                "and no [outer]"
            )

    def __str__(self) -> str:
        return f"{self.name} at rate {self.code.rate:g} and {self.snr_db:.4g} dB"

    @property
    def snr(self) -> float:
        return math.pow(10, self.snr_db / 10)

    @property
    def ebn0_db(self) -> float:
        return self.snr_db - 10 * math.log10(2 * self.code.rate)

    @cached_property
    def predicted_ser(self) -> float | None:
        """Where state evolution ends. It says nothing of an outer code, or of hard decisions."""
        from sparclink.tools.theory import evolve

        if self.code.outer or self.decoder == "successive":
            return None
        return float(evolve(self.code, self.snr, self.max_iterations).ser[-1])

    def replay(self, frame: int) -> Trial:
        """The frame of this number, counted from 0, exactly as a sweep runs it."""
        codec, bits, symbols, received = self._send(frame)
        if self.decoder == "layered" or self.decoder == "parallel":
            decoded = codec.decode(
                received, self._noise, schedule=self.decoder, max_iterations=self.max_iterations
            )
        else:
            from . import baselines

            if self.decoder == "offline":
                decoded = baselines.offline_amp(codec, received, self.snr, self.max_iterations)
            else:
                decoded = baselines.successive(codec, received, self.max_iterations)
        return Trial(bits, symbols, received, decoded)

    def wave(self, frame: int) -> Doubles:
        """The frame's true SER: a row for each iteration, and a column for each block."""
        if self.decoder != "layered" and self.decoder != "parallel":
            raise InputError(f"the {self.decoder} decoder cannot be watched; use parallel")
        codec, _, symbols, received = self._send(frame)
        edges, wrong = self.code.geometry.block_edges, []
        options = Options(
            self.decoder,
            max_iterations=self.max_iterations,
            watch=lambda decided: wrong.append(codec.steps.wrong_sections(symbols, decided)),
        )
        codec.steps.decode(observe(received, codec.length, self._noise), options)
        errors: Doubles = np.add.reduceat(wrong, edges[:-1], axis=1) / np.diff(edges)
        return errors

    def outcomes(self, first: int, count: int) -> list[Outcome]:
        """The task that a worker is given."""
        if (kernels := (self.decoder, bool(self.code.outer))) not in _loaded:
            self.replay(first)  # so that compiling does not count as the first frame's time
            _loaded.add(kernels)
        return [self._outcome(frame) for frame in range(first, first + count)]

    def _outcome(self, frame: int) -> Outcome:
        start = time.perf_counter()
        trial = self.replay(frame)
        sections, bits, decoded = trial.section_errors, trial.bit_errors, trial.decoded
        failed = bits > 0 and sections > self.tolerated_ser * self.code.sections
        seconds = time.perf_counter() - start
        return Outcome(failed, decoded.ok, sections, bits, decoded.iterations, seconds)

    def _send(self, frame: int) -> tuple[Codec, Bits, Indices, Reals]:
        if self.fresh_operator:
            seed = generator(self.seed, "operator", frame).bit_generator.random_raw() >> 1
            codec = Codec(self.code.replace(seed=int(seed)))
        else:
            codec = shared_codec(self.code)
        bits = random_bits(self.seed, frame, codec.message_bits)
        symbols = codec.steps.to_symbols(bits)
        codeword = codec.steps.superpose(symbols, codec.steps.amplitudes)
        return codec, bits, symbols, add_noise(codeword, 1 / self.snr, self.seed, frame)

    @property
    def _noise(self) -> float | None:
        return 1 / self.snr if self.known_noise else None
