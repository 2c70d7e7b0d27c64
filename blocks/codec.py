"""The codec without a graph. The blocks call the same steps, one each."""

import math
from functools import cached_property, lru_cache
from numbers import Integral
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .core.arrays import Reals
from .core.errors import InputError
from .core.output import save
from .sparc.catalogue import Code, parse_code, steps_of
from .sparc.catalogue import load_code as load_code
from .sparc.decoded import Decoded as Decoded
from .sparc.observation import Observation, as_reals, observe, power_hint, rescaled
from .sparc.steps import Algorithm, Detector, Options, Schedule, Steps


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


class Codec:
    """Encodes and decodes the frames of one code, one at a time or in batches.

    A codeword is x = F s: the columns of an operator F that the message picks or weighs, summed.
    The decoder is approximate message passing (AMP), after Barbier and Krzakala (arXiv 1503.08040);
    for a dense code it is vector AMP. Threads may share a codec.

    Args:
        code: A bundled name, `dense:BITS:RATE`, the path of a code file, or another `Codec`.

    Attributes:
        code: The keys of the code file.
        message_bits: k, the bits in a frame.
        length: M, the real channel uses of a codeword.

    Raises:
        InputError: There is no such code, or its file is wrong.

    Examples:
        >>> codec, rng = Codec("dense-1.5"), np.random.default_rng(1)
        >>> bits = rng.integers(2, size=(3, codec.message_bits))
        >>> out = codec.decode(codec.encode(bits) + rng.normal(0, 0.3, (3, codec.length)))
        >>> out, bool((out.bits == bits).all())
        (Decoded(3 of 3 frames ok), True)
    """

    def __init__(self, code: "CodeLike") -> None:
        self.code = as_code(code)
        self.message_bits = self.code.message_bits
        self.length = self.code.length

    @classmethod
    def load(cls, name: "CodeLike") -> "Codec":
        """As `Codec(name)`, but shared with all in this process that load the same code."""
        return shared_codec(as_code(name))

    @classmethod
    def build(cls, **keys: Any) -> "Codec":
        """The codec of these keys of a code file. A table is a dict.

        Examples:
            >>> Codec.build(sections=256, section_size=16, rate=1.0)
            Codec(sparse, 1024 bits in 1024 reals)
            >>> Codec.build(family="dense", message_bits=900, sections=1024, rate=1.25)
            Codec(dense, 900 bits in 720 reals)
        """
        return cls(keys)

    def save(self, path: str | PathLike[str], *, force: bool = False) -> None:
        """Write the code file, which `Codec(path)` and `--code` take.

        Raises:
            InputError: The file exists, and there is no `force`; or it cannot be written.

        Examples:
            >>> Codec("dense-1.5").extended(9000).save("longer.toml")
            >>> Codec("longer.toml")
            Codec(dense, 9288 bits in 9000 reals)
        """
        save(path, self.code.to_toml().encode(), force=force)

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_codec, (self.code,)

    def __repr__(self) -> str:
        return f"Codec({self.code.family}, {self.message_bits} bits in {self.length} reals)"

    @property
    def rate(self) -> float:
        """Message bits per real channel use."""
        return self.message_bits / self.length

    def extended(self, length: int) -> "Codec":
        """The dense code of `length` reals whose codewords begin with this one's.

        What follows the first codeword is increments of compressed parity. Each extension begins
        with every shorter one, down to rate 0.05.

        Raises:
            InputError: The code is not dense, or has no extension of this length.

        Examples:
            >>> codec = Codec("dense-1.5-short")
            >>> longer, bits = codec.extended(2000), np.ones(codec.message_bits)
            >>> np.allclose(longer.encode(bits)[: codec.length], codec.encode(bits), atol=1e-5)
            True
        """
        return shared_codec(self.code.extended(length))

    def encode(self, bits: ArrayLike) -> Reals:
        """The codeword of a message.

        Args:
            bits: Zeros and ones, of shape (message_bits,) or (frames, message_bits).

        Returns:
            float32 values of mean power 1, of shape (length,) or (frames, length).
        """
        return self.steps.encode(bits)

    def encode_part(self, bits: ArrayLike, start: int, stop: int) -> Reals:
        """`encode(bits)[..., start:stop]`. Of a dense code, it costs only the segments it touches.

        Raises:
            InputError: Those values do not lie within the codeword.
        """
        whole = isinstance(start, Integral) and isinstance(stop, Integral)
        if not (whole and 0 <= start <= stop <= self.length):
            raise InputError(
                f"start and stop must be whole numbers, in order, from 0 to {self.length}, "
                f"not {start!r} and {stop!r}"
            )
        return self.steps.encode(bits, slice(start, stop))

    def encode_bytes(self, data: bytes) -> Reals:
        """The codewords, of shape (frames, length), of any number of bytes.

        A frame holds `message_bits // 8` of them, the highest bit first. Zeros fill the last.
        """
        size = self.message_bits // 8
        if not size:
            raise InputError(f"a frame of {self.message_bits} bits holds no whole byte")
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"data must be bytes, not {type(data).__name__}; encode text first")
        data = bytes(data)
        frames = np.frombuffer(data + bytes(-len(data) % size), np.uint8).reshape(-1, size)
        return self.encode(np.unpackbits(frames, axis=1, count=self.message_bits))

    def encode_complex(self, bits: ArrayLike) -> NDArray[np.complex64]:
        """As `encode`, in complex symbols (x[2 i] + j x[2 i + 1]) / sqrt(2) of mean power 1.

        If `length` is odd, the last symbol has no imaginary part.
        """
        reals = self.encode(bits) * np.float32(math.sqrt(0.5))
        padding = [(0, 0)] * (reals.ndim - 1) + [(0, self.length % 2)]
        return np.pad(reals, padding).view(np.complex64)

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
        soft: bool = False,
        estimate_scale: bool = False,
        patience: int | None = None,
    ) -> Decoded:
        """Decode y = h x + noise. A frame's result does not depend on the batch that it is in.

        Args:
            received: y, of shape (length,) or (frames, length), at the scale of a codeword of
                mean power 1. Masked values are erasures.
            noise_variance: Of the noise in each real value: one number, or any shape that
                broadcasts against y. Infinity marks an erasure. It need not be given.
            gains: h, broadcast likewise; 1 if left out. A gain of 0 marks an erasure.
            schedule: "layered" skips work that does not pay. "parallel" skips nothing, as in the
                paper, and follows state evolution.
            max_iterations: The most passes over a frame. One that has stalled stops by itself.
            trace: Record the error at each iteration, as the decoder reckons it.
            algorithm: "fast", or "plain": the same mathematics in NumPy, for checking.
            soft: Also give the bits' LLRs and the sections' posteriors.
            estimate_scale: Take y = a h x + noise, and find each frame's a > 0 from its power.
                `noise_variance` is then at the scale of y.
            patience: For a dense code, the passes without progress after which a frame is given
                up. By default 50, or 100 if it is short. Fewer make a failure quicker. If it is
                given, a short frame that fails is not tried again.

        Raises:
            InputError: An array has the wrong shape or a value that is not finite, or an option
                is unknown.

        Examples:
            >>> codec, rng = Codec("dense-1.5"), np.random.default_rng(1)
            >>> bits = rng.integers(2, size=codec.message_bits)
            >>> h = rng.rayleigh(0.5**0.5, codec.length)
            >>> y = h * codec.encode(bits) + rng.normal(0, 0.15, codec.length)
            >>> out = codec.decode(y, 0.15**2, gains=h, soft=True)
            >>> out.ok, bool(((out.llrs < 0) == bits).all())
            (True, True)
        """
        options = Options(
            schedule, algorithm, max_iterations, trace=trace, soft=soft, patience=patience
        )
        observation = observe(received, self.length, noise_variance, gains)
        return self._decode(observation, options, estimate_scale, np.ndim(received) == 2)

    def decode_complex(
        self,
        received: ArrayLike,
        noise_variance: ArrayLike | None = None,
        *,
        gains: ArrayLike | None = None,
        **options: Any,
    ) -> Decoded:
        """As `decode`, for the symbols of `encode_complex`.

        Args:
            received: Complex, of shape (symbols,) or (frames, symbols).
            noise_variance: N0, of each complex symbol, so that Es/N0 is 1 / N0.
            gains: Complex, broadcast against `received`.
            **options: Those of `decode`.

        Examples:
            >>> codec = Codec("dense-1.5")
            >>> symbols = codec.encode_complex(np.ones(codec.message_bits))
            >>> codec.decode_complex(2j * symbols, gains=2j).ok
            True
        """
        reals, variances, sizes = as_reals(received, self.length, noise_variance, gains)
        return self.decode(reals, variances, gains=sizes, **options)

    def decode_mimo(
        self,
        received: ArrayLike,
        matrices: ArrayLike,
        noise_variance: ArrayLike | None = None,
        *,
        detector: Detector = "joint",
        estimate_scale: bool = False,
        **options: Any,
    ) -> Decoded:
        """Decode y = H x + noise, with up to 16 antennas at each end.

        The x of each channel use are the symbols of `encode_complex`, padded with zeros and
        reshaped to (uses, tx). H may have any rank.

        Args:
            received: y, complex, of shape (uses, rx) or (frames, uses, rx).
            matrices: H, of any shape that broadcasts to (..., uses, rx, tx).
            noise_variance: N0 at each antenna, broadcast against y. It need not be given.
            detector: "joint" detects and decodes in one loop. "lmmse" equalises once and then
                decodes, which is all that the paper's codes can do.
            estimate_scale: As in `decode`.
            **options: The others of `decode`, but for `gains`.

        Examples:
            >>> codec, rng = Codec("dense-1.5"), np.random.default_rng(1)
            >>> x = codec.encode_complex(np.ones(codec.message_bits)).reshape(-1, 2)
            >>> H = rng.normal(0, 0.5, (len(x), 2, 2, 2)) @ [1, 1j]
            >>> y = np.einsum("urt,ut->ur", H, x) + rng.normal(0, 0.1, (len(x), 2, 2)) @ [1, 1j]
            >>> codec.decode_mimo(y, H, 0.02).ok
            True
        """
        from .sparc.mimo import observe_mimo  # it loads numba

        chosen = Options(detector=detector, **options)
        observation = observe_mimo(received, matrices, self.length, noise_variance)
        return self._decode(observation, chosen, estimate_scale, np.ndim(received) == 3)

    def _decode(
        self, observation: Observation, options: Options, estimate_scale: bool, batched: bool
    ) -> Decoded:
        if estimate_scale:
            observation = rescaled(observation, self.rate)
        out = self.steps.decode(observation, options)
        hint = None if all(out.ok.tolist()) else power_hint(observation, out.ok, self.rate)
        return Decoded.of(self.steps, out, batched, hint)

    @cached_property
    def steps(self) -> Steps:
        """The steps that `encode` and `decode` are made of, for blocks and tools."""
        return steps_of(self.code)


CodeLike: TypeAlias = Codec | Code | str | PathLike[str] | dict[str, Any]


@lru_cache(maxsize=128)
def shared_codec(code: Code) -> Codec:
    """One codec for a code, so that the blocks of a process draw its operator once."""
    return Codec(code)
