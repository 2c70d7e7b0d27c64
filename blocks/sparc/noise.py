"""A first guess at a noise variance that was not given."""

import math

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Reals
from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.kernels.vector import if_greater, largest, load, log2, maximum, splat, total

from .observation import Observation, bearable_noise

HEADROOM = 100  # a value counts for no more than this times the SNR that the rate needs
MAX_RATE = 16  # bits for each value that was not erased
TOLERANCE = 0.05
MIN_RATIO = 1e-4  # of one guess to the last
MAX_STEPS = 20

_bearable_noise = helper(bearable_noise)


def guess_noise(observation: Observation, rate: float, length: int) -> Doubles:
    """For each frame, nearly the most noise through which `length` values at `rate` decode.

    A frame that has less noise has room for the mismatch. With gains, it is the noise at which the
    channel has the capacity of one with equal gains and `bearable_noise`. Unlike the mean of h^2,
    capacity is not swayed by a few strong values. Nor is the guess ever more than the power that
    the weakest values have.
    """
    noises = np.empty(len(observation.received))
    received = np.ascontiguousarray(observation.received, np.float32)
    _guess(received, observation.gains_or_empty(), rate, length, noises)
    return noises


@kernel
def _guess(received: Reals, frames: Reals, rate: float, length: int, noises: Doubles) -> None:
    for frame, gains in enumerate(frames):
        count, peak = _survey(gains) if len(gains) else (length, 1.0)
        noise = float(_bearable_noise(min(rate * (length / max(count, 1)), MAX_RATE)))
        needed = 1 / noise
        if count and len(gains):
            noise *= peak**2
            # The effective SNR grows no faster than 1 / noise, so this never overshoots.
            for step in range(MAX_STEPS):
                bits = _log_sum(gains, 1 / math.sqrt(noise), HEADROOM * (1 + needed))
                ratio = (2 ** (bits / count) - 1) / needed
                if step:  # the gains differ
                    ratio = min(ratio, _weak_power(received[frame], gains, 1 / math.sqrt(noise)))
                if ratio > 1 - TOLERANCE:
                    break
                noise *= max(ratio, MIN_RATIO)
        noises[frame] = noise


@helper
def _survey(gains: Reals) -> tuple[int, float]:
    """How many are not 0, and the largest size."""
    counts = peaks = zero = splat(0)
    for at in range(len(gains) // LANES):
        size = maximum(load(gains, at), zero - load(gains, at))
        counts += if_greater(size, zero, splat(1), zero)
        peaks = maximum(size, peaks)
    count = int(total(counts))
    peak = largest(peaks)
    for gain in gains[len(gains) // LANES * LANES :]:
        count += gain != 0
        peak = max(peak, abs(gain))
    return count, float(np.float64(peak))


@helper
def _log_sum(gains: Reals, scale: float, max_snr: float) -> float:
    """The sum of log2(1 + SNR), where a value's SNR is (scale h)^2, and at most `max_snr`."""
    sums = splat(0)
    limit = splat(max_snr)
    for at in range(len(gains) // LANES):
        amplitude = load(gains, at) * splat(scale)
        snr = amplitude * amplitude
        sums += log2(splat(1) + if_greater(limit, snr, snr, limit))
    bits = float(total(sums))
    for gain in gains[len(gains) // LANES * LANES :]:
        bits += math.log2(1 + min((gain * scale) ** 2, max_snr))
    return bits


@helper
def _weak_power(received: Reals, gains: Reals, scale: float) -> float:
    """The mean of (scale y)^2 with the weights 1 / (1 + (scale h)^2)^2. It has all the noise."""
    zero = splat(0)
    powers = weights = splat(1e-20)
    for at in range(len(gains) // LANES):
        amplitude = load(gains, at) * splat(scale)
        snr = amplitude * amplitude
        precision = if_greater(snr, zero, splat(1) / (splat(1) + snr), zero)
        value = load(received, at) * splat(scale) * precision
        powers += value * value
        weights += precision * precision
    return float(total(powers) / total(weights))
