"""Several antennas: y = H x + noise for each channel use, as gains on a rotated codeword.

With H = U S V*, the values U* y are S (V* x) + noise, and that noise is still white.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sparclink.blocks.core.arrays import Doubles, Reals
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.kernels.svd import svd

from .noise import guess_noise
from .observation import (
    MIN_VARIANCE,
    Matrices,
    Observation,
    as_reals,
    bounded,
    numbers,
    observe,
    unmasked,
)

MAX_ANTENNAS = 16
MAX_SNR = 1e6  # at one antenna, so that the others are not lost in its rounding
NOISE_STEPS = 10


def observe_mimo(
    received: ArrayLike, matrices: ArrayLike, length: int, noise_variance: ArrayLike | None
) -> Observation:
    """Check one frame or a batch of a code of `length` reals, as `Codec.decode_mimo` takes it."""
    shape = numbers(unmasked(received), "received symbols", "biufc").shape
    channel = numbers(matrices, "channel matrices", "biufc")
    if len(shape) not in (2, 3) or channel.ndim < 2:
        raise InputError(
            "the received symbols must have the shape (uses, rx) or (frames, uses, rx), and the "
            f"channel matrices (..., rx, tx); they have {shape} and {channel.shape}"
        )
    frames, uses, rx = (1, *shape)[-3:]
    tx = channel.shape[-1]
    fitted = _broadcast(channel, (*shape, tx), "channel matrices").reshape(frames, uses, rx, tx)
    variances = None
    if noise_variance is not None:
        given = numbers(noise_variance, "noise_variance")
        variances = _broadcast(given, shape, "noise_variance").reshape(frames, uses * rx)
        variances = variances[:, :1] if math.prod(given.shape[-2:]) == 1 else variances
    symbols = np.reshape(received, (frames, uses * rx))
    reals, variances, _ = as_reals(symbols, 2 * uses * rx, variances, None)
    each_use = channel.shape[-3:-2] == (uses,)
    return observe_antennas(reals, fitted if each_use else fitted[:, :1], length, variances, None)


def observe_antennas(
    received: np.ndarray,
    matrices: np.ndarray,
    length: int,
    noise_variance: ArrayLike | None,
    gains: ArrayLike | None,
) -> Observation:
    """Check a batch at the scale of the reals, and factor its matrices.

    Args:
        received: For each frame, I and Q of each receiving antenna at each channel use.
        matrices: Of shape (frames, uses or 1, rx, tx).
        length: The reals of a codeword.
        noise_variance: As `observe` takes it. Where I and Q differ, the worse serves for both.
        gains: Behind the antennas, likewise.
    """
    channel = _checked_matrices(matrices, received.shape[-1], length)
    frames, _, rx, tx = channel.shape
    uses = received.shape[-1] // (2 * rx)
    white, variances, weights, _ = observe(received, 2 * uses * rx, noise_variance, gains)
    symbols = white.view(np.complex64).reshape(frames, uses, rx)
    if weights is not None:
        symbols, channel = _weighted(symbols, channel, weights, variances)
    if padding := uses * tx - (length + 1) // 2:  # those antennas send nothing in the last use
        channel = _for_uses(channel, max(channel.shape[1], min(2, uses)))
        channel[:, -1, :, -padding:] = 0

    left, singular_values, right = svd(channel)
    values, sizes = np.empty((2, frames, length), np.float32)
    _project(np.ascontiguousarray(left), singular_values, symbols, values, sizes)
    return Observation(values, variances, sizes, right)


@kernel
def _project(
    left: Matrices, singular_values: Reals, symbols: Matrices, values: Reals, gains: Reals
) -> None:
    """U* y, and S, for each value of each frame's codeword."""
    frames, count, rx, tx = left.shape
    uses = symbols.shape[1]
    for frame in range(frames):
        for use in range(uses):
            matrix = max(use - uses + count, 0)
            for column in range(tx):
                symbol = np.complex64(0)
                for row in range(rx):
                    symbol += np.conj(left[frame, matrix, row, column]) * symbols[frame, use, row]
                for at, part in enumerate((symbol.real, symbol.imag), 2 * (use * tx + column)):
                    if at < values.shape[1]:
                        values[frame, at] = part
                        gains[frame, at] = singular_values[frame, matrix, column]


def _for_uses(rows: np.ndarray, count: int) -> np.ndarray:
    """What each frame has for its last channel uses, with the first repeated to make `count`."""
    return rows.take(np.arange(rows.shape[1] - count, rows.shape[1]), axis=1, mode="clip")


def _checked_matrices(given: np.ndarray, received: int, length: int) -> Matrices:
    """These matrices, if they turn a codeword of `length` reals into so many `received` ones."""
    matrices = numbers(given, "channel matrices", "biufc")
    if matrices.ndim != 4:
        raise InputError(
            f"channel matrices must have the shape (uses or 1, rx, tx), not {matrices.shape[1:]}"
        )
    _, count, rx, tx = matrices.shape
    if not (1 <= rx <= MAX_ANTENNAS and 1 <= tx <= MAX_ANTENNAS):
        raise InputError(f"each end must have 1 to {MAX_ANTENNAS} antennas, not {tx} and {rx}")
    uses = math.ceil(length / (2 * tx))
    if received != 2 * uses * rx or count not in (1, uses):
        raise InputError(
            f"from {tx} antennas this code takes {uses} channel uses a frame; there are {count} "
            f"matrices, and the symbols of {received / (2 * rx):g} uses at {rx} antennas"
        )
    matrices = np.ascontiguousarray(matrices, np.result_type(matrices, np.complex64))
    return bounded(matrices.view(matrices.real.dtype), "channel matrices").view(np.complex64)


def _weighted(
    symbols: Matrices, channel: Matrices, weights: Reals, variances: Doubles | None
) -> tuple[Matrices, Matrices]:
    """y and H, once H has one gain for I and Q of each antenna, and y has that gain too."""
    pairs = weights.reshape(*symbols.shape, 2)
    shared = np.minimum(abs(pairs[..., 0]), abs(pairs[..., 1]))
    if variances is not None:
        powers = np.square(np.abs(channel), dtype=float).sum(axis=-1).clip(1e-100)
        limits = np.sqrt(MAX_SNR * variances.clip(MIN_VARIANCE, 1e100)[:, None, None] / powers)
        uneven = (weights != 1).any(axis=1)  # any other frame must stay as it would be alone
        shared[uneven] = np.minimum(shared, limits)[uneven]
    ratios = np.divide(shared[..., None], pairs, np.zeros_like(pairs), where=pairs != 0)
    scaled = symbols.view(np.float32) * ratios.reshape(*symbols.shape[:2], 2 * symbols.shape[2])
    return scaled.view(np.complex64), channel * shared[..., None]


def _broadcast(values: np.ndarray, shape: tuple[int, ...], what: str) -> np.ndarray:
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(
            f"{what} of shape {values.shape} cannot be broadcast to {shape}, which the received "
            "symbols call for"
        ) from None


def rotated(values: Doubles, matrices: np.ndarray) -> Doubles:
    """For each frame, the matrices times each channel use's symbols, which are pairs of reals."""
    frames, length = values.shape
    antennas = matrices.shape[-1]
    uses = math.ceil(length / (2 * antennas))
    padded = np.zeros((frames, uses * antennas), complex)
    padded.view(float)[:, :length] = values
    products = _for_uses(matrices, uses) @ padded.reshape(frames, uses, antennas, 1)
    return np.asarray(products.reshape(padded.shape).view(float)[:, :length])


def equalised(observation: Observation, rate: float) -> Observation:
    """The LMMSE estimate of each value, with the other antennas' symbols counted as noise.

    That estimate is (H* H + N0)^-1 H* y = m x + w. The share m of each symbol that it keeps is the
    diagonal of V S^2 (S^2 + N0)^-1 V*, and w has the variance m (1 - m).
    """
    received, variances, gains, right = observation
    if right is None or gains is None:
        return observation
    length = received.shape[1]
    powers = np.square(gains, dtype=float)
    noise = _likeliest_noise(observation, rate) if variances is None else variances
    totals = powers + np.maximum(noise[:, None], powers / MAX_SNR).clip(1e-300)
    estimates = rotated(gains / totals * received, right)
    # A pair of reals has one gain, and `rotated` needs the pair whole if the length is odd.
    shares = (powers / totals)[:, np.arange(length + length % 2) & ~1]
    kept = rotated(shares, np.square(np.abs(right), dtype=float))[:, :length]
    kept = kept.clip(1e-30, 1 - 1 / MAX_SNR)
    deviations = np.sqrt(kept * (1 - kept))
    return Observation(
        (estimates / deviations).astype(np.float32),
        None if variances is None else np.ones(len(received)),
        (kept / deviations * (kept > 1e-30)).astype(np.float32),
    )


def _likeliest_noise(observation: Observation, rate: float) -> Doubles:
    """Each value has the variance h^2 + N0. Fixed-point steps climb that likelihood."""
    energies = np.square(observation.received, dtype=float)
    powers = np.square(observation.gains_or_empty(), dtype=float)
    noise = guess_noise(observation, rate, powers.shape[1])
    for _ in range(NOISE_STEPS):
        precisions = (powers > 0) / (powers + noise[:, None].clip(1e-100))
        noise *= np.sum(precisions**2 * energies, axis=1) / precisions.sum(axis=1).clip(1e-100)
    return noise
