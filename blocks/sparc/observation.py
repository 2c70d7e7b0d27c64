"""What a decoder is given: y = h x + noise, checked, with one noise variance for each frame."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sparclink.blocks.core.arrays import Doubles, Reals
from sparclink.blocks.core.errors import InputError

MAX_VALUE = 1e9  # its square, summed over a frame, fits float32
MIN_VARIANCE = 1e-6  # of one value among others, so that whitening stays finite


class Observation(NamedTuple):
    """A batch of frames in white noise."""

    received: Reals
    """Of shape (frames, M), and contiguous. It is 0 where the gain is."""
    noise_variance: Doubles | None
    """Finite, one for each frame; None if it is unknown."""
    gains: Reals | None
    """Shaped as `received`; None if all are 1. A value of gain 0 is erased, noise and all."""


def frames_of(given: ArrayLike, count: int, what: str) -> np.ndarray:
    """Real numbers of shape (count,) or (frames, count)."""
    values = _real(given, what)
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
    mask = np.ma.getmask(received) if isinstance(received, np.ma.MaskedArray) else None
    values = frames_of(
        received if mask is None else np.asarray(received), length, "received values"
    )
    shape = values.shape
    weights = None if mask is None else np.logical_not(mask).astype(np.float32)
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
        return Observation(_bounded(values, "received values"), variances, None)
    scales = _bounded(_fitted(1 if gains is None else gains, shape, "gains"), "gains")
    weights = np.ones(1, np.float32) if weights is None else weights
    scales = np.broadcast_to(scales * weights, values.shape)
    values = _bounded(np.where(scales != 0, values, 0), "received values") * weights
    return Observation(_bounded(values, "received values"), variances, _bounded(scales, "gains"))


def _whitened(variances: Doubles) -> tuple[Doubles, Reals]:
    """One variance for each frame, and the weights that give every value that variance."""
    precisions = 1 / np.maximum(variances, MIN_VARIANCE)
    mean = precisions.mean(axis=1, keepdims=True)
    mean[mean == 0] = 1
    return 1 / mean, np.sqrt(precisions / mean, dtype=np.float32)


def _real(given: ArrayLike, what: str) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise InputError(f"{what} must not be masked; give each a value")
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(f"{what} must be an array, with rows of one length") from None
    if values.dtype.kind not in "biuf":
        raise InputError(f"{what} must be real numbers, not {values.dtype}")
    return values


def _fitted(given: ArrayLike, shape: tuple[int, ...], what: str) -> np.ndarray:
    """`given` with a row for each frame, of one value if that is all that it has."""
    values = _real(given, what)
    try:
        fitted = np.broadcast_to(values, shape).reshape(-1, shape[-1])
    except ValueError:
        raise InputError(
            f"{what} of shape {values.shape} cannot be broadcast against the received values, "
            f"of shape {shape}; one for each frame has shape (frames, 1)"
        ) from None
    return fitted if values.shape[-1:] == shape[-1:] else fitted[:, :1]


def _bounded(values: np.ndarray, what: str) -> Reals:
    if not -MAX_VALUE <= float(values.min(initial=0)) <= float(values.max(initial=0)) <= MAX_VALUE:
        raise InputError(f"{what} must be finite, and within {MAX_VALUE:.0e}")
    floats = np.ascontiguousarray(values, np.float32)
    return floats if floats.flags.writeable else floats.copy()
