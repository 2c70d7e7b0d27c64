"""The linear step of the fast decoder, mode by mode: `plain._Segment.predict` and `correct`.

It is given the modes of the posterior means a, and leaves those of r, which is x in noise:

    e = (a - c r) / (1 - c),   z = y - h e,   k = h / (h^2 v + noise),   r = e + k z / mean(h k).

The transform is linear, so the extrinsic estimate e need never be formed entry by entry. A segment
whose gains are equal takes one pass in 16 bits. Any other is *faded*, and takes three in floats.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sparclink.blocks.core.arrays import (
    LANES,
    Indices,
    Reals,
    Shorts,
    aligned_shorts,
    aligned_zeros,
)
from sparclink.blocks.kernels import fixed
from sparclink.blocks.kernels.compiler import helper, inlined
from sparclink.blocks.kernels.fixed import UNITY, Fixed, add_saturated, scale
from sparclink.blocks.kernels.fixed_hadamard import factor
from sparclink.blocks.kernels.vector import if_greater, load, splat, store, total

from .construction import Construction, Segment
from .plain import MAX_NOISE, MIN_ERROR, MIN_NOISE, PREDICTION_WEIGHT
from .sections import ONE

UNSENT = -UNITY  # no received value is this
MAX_MODES_PER_VALUE = 2  # beyond which the 16-bit pass would overflow
MAX_SPREAD = 4  # the rms of the modes of r that fits 16 bits, where ONE is 1
MAX_WHITENED = 1e6  # a value, in deviations of its noise, so that the sums stay finite

STATE = np.dtype(
    [
        ("started", bool),  # whether it has been through an iteration
        ("faded", bool),
        ("noise", float),  # of its values, as first given or guessed
        ("unit", float),  # what stands for 1 in r; ONE, unless r would then overflow
        ("onsager", float),  # c
        ("error", float),  # v, as predicted
        ("step", float),  # 1 / mean(h k)
        ("entry_noise", float),  # t, the noise in r
    ],
    align=True,
)
State: TypeAlias = Any
"""A record of STATE: the numbers that belong to one segment."""


class Modes(NamedTuple):
    """A frame, laid out by mode."""

    noisy: Shorts  # r
    # Where gains are equal:
    rounded: Shorts  # y / h, by value of one segment
    values: Shorts  # y / h
    # Where they are not:
    received: Reals
    gains: Reals
    estimate: Reals  # e
    filtered: Reals  # k z

    @classmethod
    def of(cls, code: Construction) -> "Modes":
        shorts = [aligned_shorts(code.size) for _ in range(3)]
        floats = [aligned_zeros(code.size) for _ in range(4)]
        return cls._make(shorts + floats)


class Sums(NamedTuple):
    """Over a segment's values, with the precision p = 1 / (h^2 v + noise), so that k = h p."""

    response: float  # h k
    error_gain: float  # (h k)^2
    noise_gain: float  # k^2
    energy: float  # (k z)^2
    squared_precision: float  # p^2
    weighted_energy: float  # (p z)^2


@inlined
def vectors(segment: Segment) -> range:
    """Those that hold a segment's entries, or its modes."""
    return range(segment.first_entry // LANES, (segment.first_entry + segment.size) // LANES)


@helper
def equal_gain(segment: Segment, gains: Reals, noise: float) -> float:
    """The gain of all a segment's values, if they have one and r will fit 16 bits; or else 0."""
    gain = np.float64(gains[0]) if len(gains) else 1.0
    for other in gains:
        if other != gain:
            return 0.0
    modes_per_value = segment.size / segment.length
    fits = (1 + noise / gain**2) * modes_per_value**2 <= MAX_SPREAD**2
    return float(gain) if fits and modes_per_value <= MAX_MODES_PER_VALUE else 0.0


@helper
def receive(modes: Modes, segment: Segment, sent: Indices, received: Reals, norm: float) -> None:
    """Take a segment's values times `norm`, for the modes that were `sent`."""
    whole = len(received) // LANES
    tail = modes.filtered[:LANES]
    for at in range(whole):
        fixed.store(modes.rounded, at, fixed.to_fixed(load(received, at) * splat(norm * ONE)))
    if len(received) % LANES:
        for lane in range(len(received) % LANES):
            tail[lane] = received[whole * LANES + lane]
        fixed.store(modes.rounded, whole, fixed.to_fixed(load(tail, 0) * splat(norm * ONE)))
    values = modes.values
    rounded = modes.rounded
    for at in vectors(segment):
        fixed.store(values, at, fixed.splat(UNSENT))
    for index in range(len(received)):
        values[sent[index]] = rounded[index]


@helper
def receive_faded(
    modes: Modes, sent: Indices, received: Reals, gains: Reals, norm: float, noise: float
) -> None:
    """Take values times `norm`, and their gains, both scaled so that the noise has variance 1.

    A value whose SNR is over 1 / MIN_NOISE is scaled down to that. Those yet to come are erased.
    """
    whitening = 1 / math.sqrt(max(noise, 1e-300))
    max_gain = 1 / math.sqrt(MIN_NOISE)
    for index in range(len(received)):
        gain = np.float64(gains[index]) if len(gains) else 1.0
        weight = max_gain / abs(gain) if abs(gain) * whitening > max_gain else whitening
        value = received[index] * weight * norm
        modes.received[sent[index]] = min(max(value, -MAX_WHITENED), MAX_WHITENED)
        modes.gains[sent[index]] = gain * weight
    for mode in sent[len(received) :]:
        modes.gains[mode] = 0


@inlined
def _extrinsic(means: Fixed, noisy: Fixed, onsager: float) -> Fixed:
    """(means - onsager x noisy) / (1 - onsager)."""
    gain = 1 / (1 - onsager)
    rest = fixed.subtract_saturated(means, scale(noisy, factor(onsager)))
    rest = fixed.clip(rest, int((UNITY - 2) / gain))
    return rest * fixed.splat(int(gain)) + scale(rest, factor(gain - int(gain)))


@helper
def equal_step(modes: Modes, work: Shorts, segment: Segment, state: State, noise: float) -> Sums:
    """The whole step where h is 1, and so r = e + z N / M on the M modes of N that were sent."""
    squares = fixed.no_squares()
    zero = fixed.splat(0)
    unsent = fixed.splat(UNSENT)
    extra = factor(segment.size / segment.length - 1)
    onsager = state.onsager
    for at in vectors(segment):
        estimate = _extrinsic(fixed.load(work, at), fixed.load(modes.noisy, at), onsager)
        value = fixed.load(modes.values, at)
        residual = max(fixed.subtract_saturated(value, estimate), fixed.splat(1 - UNITY))
        residual = fixed.if_equal(value, unsent, zero, residual)
        squares = fixed.add_squares(squares, residual)
        noisy = add_saturated(estimate + residual, scale(residual, extra))
        fixed.store(modes.noisy, at, noisy)
        fixed.store(work, at, noisy)
    precision = 1 / (state.error + noise)
    gain = segment.length * precision**2
    energy = float(fixed.sum_of_squares(squares)) / ONE**2 * precision**2
    return Sums(segment.length * precision, gain, gain, energy, gain, energy)


@helper
def faded_estimate(modes: Modes, work: Shorts, segment: Segment, state: State) -> None:
    """The first pass: e = (a - c r) / (1 - c)."""
    of_means = splat(1 / (1 - state.onsager) / ONE)
    of_noisy = splat(state.onsager / (1 - state.onsager) / state.unit)
    for at in vectors(segment):
        means = fixed.load_floats(work, at) * of_means
        store(modes.estimate, at, means - fixed.load_floats(modes.noisy, at) * of_noisy)


@helper
def faded_filter(
    modes: Modes, estimate: Reals, segment: Segment, state: State, noise: float
) -> Sums:
    """The second pass: k z, where z = y - h `estimate`."""
    zero = splat(0)
    error = splat(state.error)
    response = error_gain = noise_gain = energy = squared_precision = weighted_energy = zero
    for at in vectors(segment):
        gain = load(modes.gains, at)
        power = gain * gain
        precision = if_greater(power, zero, splat(1) / (power * error + splat(noise)), zero)
        weighted = precision * (load(modes.received, at) - gain * load(estimate, at))
        filtered = gain * weighted
        store(modes.filtered, at, filtered)
        share = power * precision
        response += share
        error_gain += share * share
        noise_gain += share * precision
        energy += filtered * filtered
        squared_precision += precision * precision
        weighted_energy += weighted * weighted
    return Sums(
        float(np.float64(total(response))),
        float(np.float64(total(error_gain))),
        float(np.float64(total(noise_gain))),
        float(np.float64(total(energy))),
        float(np.float64(total(squared_precision))),
        float(np.float64(total(weighted_energy))),
    )


@helper
def faded_correct(modes: Modes, work: Shorts, segment: Segment, state: State) -> None:
    """The third pass: r = e + k z / mean(h k)."""
    unit = splat(state.unit)
    step = splat(state.step)
    for at in vectors(segment):
        noisy = fixed.to_fixed((load(modes.estimate, at) + load(modes.filtered, at) * step) * unit)
        fixed.store(modes.noisy, at, noisy)
        fixed.store(work, at, noisy)


@helper
def measure(segment: Segment, state: State, sums: Sums, noise: float) -> tuple[float, float]:
    """Measure the error v of e, and set the step, the unit and the noise of r.

    v is the part of the filtered residual's power that the noise does not explain. An increment
    may have too few values to tell, so its v leans on the prediction.

    Returns:
        The sum of (p z)^2 as it is and as it should be, times the noise. Their ratio is a step
        towards the likeliest noise.
    """
    if sums.response < 1 / MAX_NOISE:
        state.step = 0.0
        state.entry_noise = MAX_NOISE
        return 0.0, 0.0
    prior = PREDICTION_WEIGHT / state.error**2 if segment.first_entry else 0.0
    noise_energy = noise * sums.noise_gain
    error = (sums.energy - noise_energy + prior * state.error) / (sums.error_gain + prior)
    error = max(error, MIN_ERROR * noise_energy / sums.error_gain)
    state.step = segment.size / sums.response
    power = state.step**2 * (error * sums.error_gain + noise_energy) / segment.size
    state.entry_noise = max(power - error, MIN_NOISE)
    if state.faded:
        # The correction lies on about response^2 / error_gain of the modes.
        spread = state.step * math.sqrt(sums.energy * sums.error_gain) / sums.response
        state.unit = max(ONE * MAX_SPREAD / max(spread, MAX_SPREAD), 1)
    expected = error * sums.noise_gain + noise * sums.squared_precision
    return noise * sums.weighted_energy, noise * expected
