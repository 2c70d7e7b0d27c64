"""The codec without a graph. The blocks call the same steps, one each."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .core.arrays import Bits, Indices, Reals
from .core.errors import InputError
from .core.settings import check, locate, read_toml
from .sparc.construction.code import SparseCode
from .sparc.dense.code import DenseCode
from .sparc.observation import observe
from .sparc.steps import Algorithm, Code, Options, Schedule, Steps

CODES = Path(__file__).parent / "sparc" / "codes"
DEFAULT_CODE = "r1.5"


def load_code(name: str | PathLike[str]) -> Code:
    """The code of a bundled name or a code file."""
    return parse_code(read_toml(locate("code", name, CODES)), str(name))


def parse_code(keys: dict[str, Any], source: str) -> Code:
    """The code that a code file's keys give. `source` names them in an error."""
    if any(str(key).strip().lower() == "family" for key in keys):
        return check(DenseCode, keys, source)
    return check(SparseCode, keys, source)


def as_code(given: "CodeLike") -> Code:
    """The code of a bundled name, a path, a `Codec`, or the keys of a code file."""
    if isinstance(given, Codec):
        return given.code
    if isinstance(given, Code):
        return given
    if isinstance(given, dict):
        return parse_code(given, "code")
    if isinstance(given, str | PathLike):
        return load_code(given)
    raise InputError(f"code must be a Codec, a bundled name or a path, not {given!r:.60}")


@dataclass(frozen=True)
class Decoded:
    """What the decoder made of a frame."""

    bits: Bits
    ok: Any
    """Whether the decoder believes that every bit is right."""
    iterations: Any
    """The work done, in passes over the whole message."""
    symbols: Indices
    """The likeliest symbol of each section."""
    trace: Any = None
    """If asked for: a row an iteration, of each block's error as the decoder reckons it."""


class Codec:
    """Encodes and decodes the frames of one code. Threads may share it.

    >>> codec = Codec.load("small")
    >>> bits = np.random.default_rng(1).integers(2, size=codec.message_bits)
    >>> out = codec.decode(codec.encode(bits))
    >>> out.ok, bool((out.bits == bits).all())
    (True, True)
    """

    def __init__(self, code: Code) -> None:
        self.code = code
        self.message_bits, self.length = code.message_bits, code.length

    @classmethod
    def load(cls, name: str | PathLike[str]) -> "Codec":
        """The codec of a bundled name or a code file."""
        return shared_codec(load_code(name))

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_codec, (self.code,)

    @property
    def rate(self) -> float:
        """Message bits per real channel use."""
        return self.message_bits / self.length

    def encode(self, bits: ArrayLike) -> Reals:
        """The codeword, of `length` reals and mean power 1, for `message_bits` zeros and ones."""
        return self.steps.superpose(self.steps.to_symbols(bits))

    def decode(
        self,
        received: ArrayLike,
        noise_variance: ArrayLike | None = None,
        *,
        gains: ArrayLike | None = None,
        schedule: Schedule = "layered",
        max_iterations: int = 500,
        trace: bool = False,
        algorithm: Algorithm = "fast",
    ) -> Decoded:
        """Decode a noisy codeword. Without `noise_variance`, the noise is measured."""
        options = Options(schedule, algorithm, max_iterations, trace=trace)
        out = self.steps.decode(observe(received, self.length, noise_variance, gains), options)
        symbols = out.symbols[:, :, 0]
        bits = self.steps.to_bits(symbols)
        if np.ndim(received) == 2:
            return Decoded(bits, out.ok, out.iterations, symbols, out.traces)
        history = out.traces[0] if out.traces else None
        return Decoded(bits[0], bool(out.ok[0]), int(out.iterations[0]), symbols[0], history)

    @cached_property
    def steps(self) -> Steps:
        """The steps that `encode` and `decode` are made of, for blocks and tools."""
        if isinstance(self.code, DenseCode):  # each family loads numba and its own kernels
            from .sparc.dense_steps import DenseSteps

            return DenseSteps(self.code)
        from .sparc.sparse import SparseSteps

        return SparseSteps(self.code)


CodeLike: TypeAlias = Codec | Code | str | PathLike[str] | dict[str, Any]


@lru_cache(maxsize=8)
def shared_codec(code: Code) -> Codec:
    """One codec for a code, so that the blocks of a process draw its operator once."""
    return Codec(code)
