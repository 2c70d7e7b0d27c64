"""What a decoder is given: y = h x + noise, checked, with one noise variance for each frame."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparclink.blocks.core.arrays import Doubles, Reals
from sparclink.blocks.core.errors import InputError

MAX_VALUE = 1e9  # its square, summed over a frame, fits float32
MIN_VARIANCE = 1e-30  # stands in for 0, so that whitening stays finite
NOISE_MARGIN = 10**0.1  # a good code needs about 1 dB more than Shannon's limit

Matrices: TypeAlias = NDArray[np.complex64]


class Observation(NamedTuple):
    """A batch of frames in white noise."""

    received: Reals
    """Of shape (frames, M), and contiguous. It is 0 where the gain is."""
    noise_variance: Doubles | None
    """Finite, one for each frame; None if it is unknown."""
    gains: Reals | None
    """Shaped as `received`; None if all are 1. A value of gain 0 is erased, noise and all."""
    rotations: Matrices | None = None
    """With several antennas, y = h V* x + noise. V has the shape (frames, count, tx, tx), and is
    that of the last `count` channel uses. The first of those serves all before it too."""

    def part(self, frames: slice | NDArray[np.bool_]) -> "Observation":
        """Some of the frames."""
        return Observation._make(None if each is None else each[frames] for each in self)

    def gains_or_empty(self) -> Reals:
        """The gains as kernels take them: contiguous, and with no columns if all are 1."""
        if self.gains is None:
            return np.empty((len(self.received), 0), np.float32)
        return np.ascontiguousarray(self.gains, np.float32)


def frames_of(given: ArrayLike, count: int, what: str) -> np.ndarray:
    """Real numbers of shape (count,) or (frames, count)."""
    values = numbers(given, what)
    if values.ndim not in (1, 2) or values.shape[-1] != count:
        raise InputError(
            f"this code takes {count} {what} a frame, not an array of shape {values.shape}"
        )
    return values


def observe(
    received: ArrayLike,
    length: int,
    noise_variance: ArrayLike | None = None,
    gains: ArrayLike | None = None,
) -> Observation:
    """Check one frame or a batch. A variance for each value is whitened into the gains."""
    values = frames_of(unmasked(received), length, "received values")
    shape = values.shape
    weights = None
    if isinstance(received, np.ma.MaskedArray) and np.ma.is_masked(received):
        weights = np.logical_not(received.mask).astype(np.float32)
    variances = None
    if noise_variance is not None:
        variances = _fitted(noise_variance, shape, "noise_variance").astype(float)
        if not (variances >= 0).all():
            raise InputError(f"noise_variance must be 0 or more, not {variances.min():g}")
        if variances.shape[1] > 1 or np.isinf(variances).any():
            variances, whitening = _whitened(variances)
            weights = whitening if weights is None else whitening * weights
        variances = np.ascontiguousarray(variances[:, 0])
    values = values.reshape(-1, length)
    if gains is None and weights is None:
        return Observation(bounded(values, "received values"), variances, None)
    scales = bounded(_fitted(1 if gains is None else gains, shape, "gains"), "gains")
    if weights is not None:
        scales = scales * weights
    if scales.shape != values.shape:
        scales = np.broadcast_to(scales, values.shape).copy()
    if (scales == 0).any():  # an erased value may be anything
        values = np.where(scales != 0, values, 0)
    values = bounded(values, "received values")
    return Observation(values if weights is None else values * weights, variances, scales)


def as_reals(
    received: ArrayLike, length: int, noise_variance: ArrayLike | None, gains: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """Complex symbols, their variances and their gains, as those of `length` reals."""
    symbols = numbers(unmasked(received), "received symbols", "biufc").astype(complex)
    if symbols.ndim not in (1, 2) or symbols.shape[-1] != (length + 1) // 2:
        raise InputError(
            f"this code takes {(length + 1) // 2} complex symbols a frame, not an array of shape "
            f"{symbols.shape}"
        )

    def doubled(given: ArrayLike, what: str) -> np.ndarray:
        values = _fitted(given, symbols.shape, what)
        values = values if values.shape[1] == 1 else values.repeat(2, axis=1)[:, :length]
        return values if symbols.ndim == 2 else values[0]

    variances = None if noise_variance is None else doubled(noise_variance, "noise_variance")
    sizes = None
    if gains is not None:
        gains = numbers(gains, "gains", "biufc")
        sizes = doubled(np.abs(gains), "gains")
        symbols = symbols * np.exp(-1j * np.angle(gains))
    reals = np.ascontiguousarray(symbols * math.sqrt(2)).view(float)[..., :length]
    if np.ma.is_masked(received):
        reals = np.ma.array(reals, mask=doubled(np.ma.getmask(received), "the mask"))
    return reals, variances, sizes


def bearable_noise(rate: float | Doubles) -> float | Doubles:
    """About the most noise through which a code of this rate decodes, at a gain of 1."""
    return 1 / (NOISE_MARGIN * (4.0**rate - 1))


def rescaled(observation: Observation, rate: float) -> Observation:
    """Each frame, brought to the power that it should have."""
    received, variances, *_ = observation
    power, signal, noise_share = _powers(observation)
    if variances is None:
        squares = power / (signal * (1 + bearable_noise(rate)))
    else:
        squares = np.maximum(power - variances * noise_share, 1e-3 * power) / signal
    squares[squares == 0] = 1
    return observation._replace(
        received=(received / np.sqrt(squares)[:, None]).astype(np.float32),
        noise_variance=None if variances is None else variances / squares,
    )


def power_hint(observation: Observation, ok: NDArray[np.bool_], rate: float) -> str | None:
    """Advice, if the frames that failed are far from the power that they should have."""
    failed = observation.part(~ok)
    power, signal, noise_share = _powers(failed)
    variances = failed.noise_variance
    noise = signal * bearable_noise(rate) if variances is None else variances * noise_share
    ratio = float(np.median(power / (signal + noise)))
    if 2 / 3 < ratio < 3 / 2:
        return None
    return (
        f"the power is {ratio:.3g} times what was expected; unless noise explains that, scale "
        "the codeword to mean power 1, give its gains, or pass estimate_scale=True"
    )


def _powers(observation: Observation) -> tuple[Doubles, Doubles, Doubles]:
    """For each frame, the weighted mean squares of y, of h, and of noise of variance 1.

    Values of more than the median gain are scaled down to it, so that no few of them decide.
    """
    received, _, gains, _ = observation
    squares = np.ones((1, 1)) if gains is None else np.square(gains, dtype=float)
    middle = squares.shape[1] - 1 - np.count_nonzero(squares, axis=1, keepdims=True) // 2
    limit = np.take_along_axis(np.sort(squares), middle, axis=1)
    weights = (squares > 0) * limit / np.maximum(squares, limit).clip(1e-300)
    power = np.mean(weights * np.square(received, dtype=float), axis=1)
    return power, np.mean(weights * squares, axis=1).clip(1e-100), weights.mean(axis=1)


def _whitened(variances: Doubles) -> tuple[Doubles, Reals]:
    """Each frame's least variance, and the weights that give every value that variance.

    A frame whose variances are equal keeps them, and gets weights of exactly 1.
    """
    least = variances.min(axis=1, keepdims=True)
    least[np.isinf(least)] = 1
    least[(least < MIN_VARIANCE) & (variances != least).any(axis=1, keepdims=True)] = MIN_VARIANCE
    ratios = np.maximum(least, MIN_VARIANCE) / np.maximum(variances, MIN_VARIANCE)
    return least, np.sqrt(ratios).astype(np.float32)


def unmasked(given: ArrayLike) -> ArrayLike:
    """The values of a masked array, and anything else as it is."""
    return given.data if isinstance(given, np.ma.MaskedArray) else given


def numbers(given: ArrayLike, what: str, kinds: str = "biuf") -> np.ndarray:
    """An array whose type is of these `kinds`, or an error that says `what` is wrong."""
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise InputError(f"{what} must not be masked; give each a value")
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(f"{what} must be an array, with rows of one length") from None
    if values.dtype.kind not in kinds:
        advice = {"c": "; for symbols, use decode_complex", "S": "; for bytes, use encode_bytes"}
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise InputError(
            f"{what} must be {wanted}, not {values.dtype}{advice.get(values.dtype.kind, '')}"
        )
    return values


def _fitted(given: ArrayLike, shape: tuple[int, ...], what: str) -> np.ndarray:
    """`given` with a row for each frame, of one value if that is all that it has."""
    values = numbers(given, what)
    try:
        fitted = np.broadcast_to(values, shape).reshape(-1, shape[-1])
    except ValueError:
        raise InputError(
            f"{what} of shape {values.shape} cannot be broadcast against the received values, "
            f"of shape {shape}; one for each frame has shape (frames, 1)"
        ) from None
    return fitted if values.shape[-1:] == shape[-1:] else fitted[:, :1]


def bounded(values: np.ndarray, what: str) -> Reals:
    """Contiguous and writable float32 values, if all are within MAX_VALUE."""
    # These find a NaN too, and on one frame take half as long as `min` and `max`.
    least = values.item(values.argmin()) if values.size else 0
    most = values.item(values.argmax()) if values.size else 0
    if not -MAX_VALUE <= least <= most <= MAX_VALUE:
        raise InputError(f"{what} must be finite, and within {MAX_VALUE:.0e}")
    floats = np.ascontiguousarray(values, np.float32)
    return floats if floats.flags.writeable else floats.copy()
