"""Decoding one frame of a rateless code while its values arrive."""

import math
from dataclasses import replace
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from .codec import Codec, CodeLike, Decoded
from .core.errors import InputError
from .sparc.observation import MIN_VARIANCE, Observation, numbers, observe, unmasked
from .sparc.steps import Options

PATIENCE = 12


class IncrementalDecoder:
    """Collects the pieces of one frame of a dense code, and decodes what has come so far.

    Pieces may have any length and come in any order. What has not come is erased, and what comes
    twice is combined. Each attempt goes on from the messages of the one before.

    Args:
        code: The longest extension that may be sent. Values that never come cost nothing.

    Raises:
        InputError: The code is not dense.

    Examples:
        >>> codec, rng = Codec("dense-1.5-short").extended(4000), np.random.default_rng(1)
        >>> bits, frame = rng.integers(2, size=codec.message_bits), IncrementalDecoder(codec)
        >>> for start in range(0, 4000, 800):
        ...     piece = codec.encode_part(bits, start, start + 800)
        ...     frame.add(piece + rng.normal(0, 0.6, 800), 0.36)
        ...     if frame.decode().ok:
        ...         break
        >>> start + 800, bool((frame.decode().bits == bits).all())
        (2400, True)
    """

    def __init__(self, code: CodeLike) -> None:
        self.codec = Codec.load(code)
        self._attempt = self.codec.steps.resuming_decoder()
        # y and h, scaled so that the noise has variance 1, if that is known.
        self._received = np.zeros(self.codec.length, np.float32)
        self._gains = np.zeros(self.codec.length, np.float32)
        self._noise_known: bool | None = None
        self._next = 0  # where the last piece ended
        self._end = 0  # where the furthest did
        self._fresh = False  # whether something has come since the last attempt
        self._result = Decoded(
            np.zeros(self.codec.message_bits, np.uint8),
            False,
            0,
            np.zeros(self.codec.code.symbol_count, np.uint32),
        )

    def add(
        self,
        received: ArrayLike,
        noise_variance: ArrayLike | None = None,
        gains: ArrayLike | None = None,
        start: int | None = None,
    ) -> None:
        """Take a piece y = h x + noise of the codeword.

        Args:
            received: y, of one axis. Masked values are erasures.
            noise_variance: A number, or one for each value. Give it for every piece or for none;
                if for none, all pieces are taken to have the same noise.
            gains: h, likewise; 1 if left out.
            start: The place of the first value in the codeword. By default, after the last piece.

        Raises:
            InputError: The piece does not lie within the codeword, or `Codec.decode` would refuse
                its values.
        """
        shape = numbers(unmasked(received), "received values").shape
        start = self._next if start is None else start
        if len(shape) != 1 or not shape[0]:
            raise InputError(f"a piece must be a row of values, not an array of shape {shape}")
        if not isinstance(start, Integral) or not 0 <= start <= self.codec.length - shape[0]:
            raise InputError(
                f"a piece of {shape[0]} values from {start!r} on does not lie within the "
                f"codeword's {self.codec.length}; `extended` gives a longer code"
            )
        known = noise_variance is not None
        if self._noise_known not in (None, known):
            raise InputError("give noise_variance for every piece of a frame, or for none")
        piece = observe(received, shape[0], noise_variance, gains)

        variance = 1.0 if piece.noise_variance is None else piece.noise_variance[0]
        scale = np.float64(max(variance, MIN_VARIANCE)) ** -0.5
        y, h = scale * piece.received[0], scale * (1 if piece.gains is None else piece.gains[0])
        place = slice(start, start + shape[0])
        if start < self._end:  # maximum-ratio combining with what came before
            matched = h * y + self._gains[place].astype(float) * self._received[place]
            h = np.hypot(h, self._gains[place], dtype=float)
            y = matched / h.clip(1e-300)
        self._received[place], self._gains[place] = y, h
        self._noise_known = known
        self._next = place.stop
        self._end = max(self._end, place.stop)
        self._fresh = True

    @property
    def information(self) -> float:
        """The capacity of the values so far, in bits: the sum of log2(1 + h^2 / noise) / 2.

        A frame decodes at about 1.1 to 1.3 times `message_bits`. Where the noise was not given,
        this is an upper bound, from the least noise that the received power allows.
        """
        powers = np.square(self._gains[: self._end], dtype=float)
        if not self._noise_known and (heard := powers > 0).any():
            excess = np.square(self._received[: self._end][heard], dtype=float) - powers[heard]
            powers /= max(excess.mean() - 3 * excess.std() / math.sqrt(len(excess)), MIN_VARIANCE)
        return float(np.log2(1 + powers).sum() / 2)

    def decode(self, max_iterations: int = 500, patience: int = PATIENCE) -> Decoded:
        """The frame, as far as it is known. Its `iterations` are those of this call.

        There is no attempt while `information` is under `message_bits`, while nothing new has
        come, or once the frame is `ok`.

        Args:
            max_iterations: The most passes in this attempt.
            patience: The passes without progress after which it gives up. `Codec.decode` waits
                for 50 or more, which saves a few frames and makes each failure slower.
        """
        options = Options(max_iterations=max_iterations, patience=patience)
        if self._result.ok or not self._fresh or self.information < self.codec.message_bits:
            return replace(self._result, iterations=0)
        observation = Observation(
            self._received[None, : self._end],
            np.ones(1) if self._noise_known else None,
            self._gains[None, : self._end],
        )
        estimates = self._attempt(observation, options)
        self._result = Decoded.of(self.codec.steps, estimates, batched=False)
        self._fresh = False
        return self._result
