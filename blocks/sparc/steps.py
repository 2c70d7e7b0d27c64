"""The steps between bits and a codeword, which each family of codes implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparclink.blocks.core.arrays import Bits, Doubles, Indices, Integers, Reals
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.table import unknown

from .observation import Observation, frames_of

Schedule = Literal["layered", "parallel"]
Algorithm = Literal["fast", "plain"]
Detector = Literal["joint", "lmmse"]
_CHOICES = {
    "schedule": get_args(Schedule),
    "algorithm": get_args(Algorithm),
    "detector": get_args(Detector),
}


@dataclass(slots=True)
class Options:
    """How to decode, and what to keep. `Codec.decode` explains them."""

    schedule: Schedule = "layered"
    algorithm: Algorithm = "fast"
    max_iterations: int = 500
    candidates: int = 1
    """For each symbol; 0 for all. A dense code has one, whatever is asked."""
    trace: bool = False
    soft: bool = False
    watch: Callable[[Indices], None] | None = None
    """Called with the likeliest symbols after each iteration."""
    detector: Detector = "joint"
    """For several antennas. The paper's codes take "lmmse", whatever is asked."""
    patience: int | None = None
    """The iterations without progress after which a dense decoder gives up, if not the code's."""

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if getattr(self, name) not in allowed:
                raise InputError(unknown(name, getattr(self, name), allowed))
        _check_count("max_iterations", self.max_iterations)
        if self.patience is not None:
            _check_count("patience", self.patience)


def _check_count(name: str, count: object) -> None:
    if not isinstance(count, (int, np.integer)) or count < 1:
        raise InputError(f"{name} must be a whole number, 1 or more, not {count!r}")


class Estimates(NamedTuple):
    """What a decoder made of a batch. The first axis of each field is the frame."""

    symbols: Indices
    """Of shape (frames, `symbol_count`, candidates), the likeliest first."""
    probabilities: Reals
    """Of those candidates."""
    ok: NDArray[np.bool_]
    iterations: Integers
    traces: list[Doubles] | None = None
    """With `trace`: a row an iteration, of each block's error as the decoder reckons it."""
    llrs: Reals | None = None
    """With `soft`: ln P(0) / P(1) of each message bit."""
    posteriors: Reals | None = None
    """With `soft`: of shape (frames, sections, values of a section)."""


class Steps(ABC):
    """bits -> symbols -> codeword, and back. Threads may share it.

    A symbol is one section of a sparse code, and 16 coded bits of a dense one. The public methods
    check their input, and take one frame or a batch along a leading axis. A family implements the
    private ones, which always get a contiguous batch.
    """

    def __init__(self, message_bits: int, alphabet: int, amplitudes: Reals) -> None:
        self._message_bits = message_bits
        self.alphabet = alphabet
        """Symbols are below this."""
        self.amplitudes = amplitudes
        """The amplitude that the power allocation gives each symbol."""
        self.symbol_count = len(amplitudes)

    def encode(self, bits: ArrayLike, part: slice = slice(None)) -> Reals:
        """`to_symbols`, and then `superpose`; or only a `part` of that codeword."""
        values = self._checked_bits(bits)
        symbols = self._to_symbols(_batch(values, np.uint8))
        amplitudes = self.amplitudes[None].repeat(len(symbols), axis=0)
        codewords = self._superpose(symbols, amplitudes, part)
        return codewords if values.ndim == 2 else codewords[0]

    def to_symbols(self, bits: ArrayLike) -> Indices:
        """The symbols of a message, with the outer code's parity."""
        values = self._checked_bits(bits)
        symbols = self._to_symbols(_batch(values, np.uint8))
        return symbols if values.ndim == 2 else symbols[0]

    def to_bits(self, symbols: ArrayLike) -> Bits:
        """The message bits that symbols carry."""
        values = self.checked(symbols)
        bits = self._to_bits(_batch(values, np.uint32))
        return bits if values.ndim == 2 else bits[0]

    def bits_of(self, estimates: Estimates) -> Bits:
        """The likeliest message of each frame."""
        return self._to_bits(np.ascontiguousarray(estimates.symbols[:, :, 0]))

    def superpose(self, symbols: ArrayLike, amplitudes: ArrayLike | None = None) -> Reals:
        """The codeword of symbols, at the code's own amplitudes unless others are given."""
        values = self.checked(symbols)
        scales = self.amplitudes if amplitudes is None else amplitudes
        scales = np.broadcast_to(frames_of(scales, self.symbol_count, "amplitudes"), values.shape)
        codewords = self._superpose(
            _batch(values, np.uint32), _batch(scales, np.float32), slice(None)
        )
        return codewords if values.ndim == 2 else codewords[0]

    def checked(self, symbols: ArrayLike) -> Indices:
        """These symbols, if they are this code's."""
        values = frames_of(symbols, self.symbol_count, "symbols")
        least = 0 if values.dtype.kind == "u" else values.min(initial=0)
        if not 0 <= least <= values.max(initial=0) < self.alphabet:
            raise InputError(f"symbols must be from 0 to {self.alphabet - 1}")
        return values

    def wrong_sections(self, sent: Indices, decided: Indices) -> NDArray[np.bool_]:
        """For each of the code's `sections`, whether two sets of symbols differ in it."""
        return np.not_equal(sent, decided)

    def _checked_bits(self, bits: ArrayLike) -> np.ndarray:
        values = frames_of(bits, self._message_bits, "bits")
        if values.dtype == np.uint8:
            binary = values.max(initial=0) <= 1
        else:
            binary = ((values == 0) | (values == 1)).all()
        if not binary:
            raise InputError("bits must be 0 or 1; for bytes, use encode_bytes")
        return values

    def resuming_decoder(self) -> Callable[[Observation, Options], Estimates]:
        """A `decode` for one frame, each call of which goes on from the state that the last left.

        An observation may stop short of the codeword's end. The rest is then erased.
        """
        raise InputError("only a dense code can be decoded in increments, such as dense-1.5")

    @abstractmethod
    def decode(self, observation: Observation, options: Options) -> Estimates:
        """Decode each frame by itself, so that no result depends on the batch."""

    @abstractmethod
    def _to_symbols(self, bits: Bits) -> Indices: ...

    @abstractmethod
    def _to_bits(self, symbols: Indices) -> Bits: ...

    @abstractmethod
    def _superpose(self, symbols: Indices, amplitudes: Reals, part: slice) -> Reals: ...


def _batch(values: np.ndarray, dtype: type) -> np.ndarray:
    """One type for kernels, which would compile again for a strided or read-only array."""
    batch: np.ndarray = np.ascontiguousarray(values if values.ndim == 2 else values[None], dtype)
    return batch if batch.flags.writeable else batch.copy()
