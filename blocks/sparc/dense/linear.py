"""The linear step of the fast decoder, mode by mode: `plain._Segment.predict` and `correct`.

It is given the modes of the posterior means a, and leaves those of r, which is x in noise:

    e = (a - c r) / (1 - c),   z = y - h e,   k = h / (h^2 v + noise),   r = e + k z / mean(h k).

The transform is linear, so the extrinsic estimate e need never be formed entry by entry.

With w = h k and u = k y, both scaled so that the largest w is 1, the step is one pass in 16 bits:
r = e + (u - w e) / mean(w). Where gains are equal, w is 1 or 0 and u is y / h. Where they are not,
the segment is *faded*, and its weights change with v. Any k gives an unbiased r, and a k that is
nearly right loses little, so they are renewed only once the loss would matter. A faded segment that
does not fit 16 bits, has several antennas, or has stalled takes three passes in floats.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sparclink.blocks.core.arrays import (
    LANES,
    WIDE,
    Indices,
    Reals,
    Shorts,
    aligned_shorts,
    aligned_zeros,
)
from sparclink.blocks.kernels import fixed
from sparclink.blocks.kernels.compiler import helper, inlined
from sparclink.blocks.kernels.fixed import (
    UNITY,
    Fixed,
    add_saturated,
    factor,
    scale,
    subtract_saturated,
    within_range,
)
from sparclink.blocks.kernels.vector import (
    if_greater,
    largest,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
)

from .construction import Construction, Segment
from .layout import whole_vectors
from .multilevel import ONE
from .plain import MAX_NOISE, MIN_ERROR, MIN_NOISE, PREDICTION_WEIGHT

MAX_STEP = 8  # 1 / mean(w), beyond which the rounding of u - w e would show
MAX_FILTER_LOSS = 0.01  # the share by which old weights may raise the mean square of r - e
MAX_SPREAD = 4  # the rms of the modes of r that fits 16 bits, where ONE is 1
MAX_WHITENED = 1e6  # a value, in deviations of its noise, so that the sums stay finite

STATE = np.dtype(
    [
        ("started", bool),  # whether it has been through an iteration
        ("faded", bool),
        ("in_floats", bool),
        ("noise", float),  # of its values, as first given or guessed
        ("unit", float),  # what stands for 1 in r; ONE, unless r would then overflow
        ("onsager", float),  # c
        ("error", float),  # v, as predicted
        ("step", float),  # 1 / mean(h k)
        ("entry_noise", float),  # t, the noise in r
        ("interference", float),  # the share of t that is due to the error of e
        # Of the weights in 16 bits:
        ("peak", float),  # the largest h^2
        ("ratio", float),  # v / noise when they were made; 0 before that
        ("sensitivity", float),  # their loss, over the squared change in ln(v / noise)
        ("weights", float),  # the sum of w
        ("squared_weights", float),  # of w^2
        ("noise_weights", float),  # of (w / h)^2
    ],
    align=True,
)
State: TypeAlias = Any
"""A record of STATE: the numbers that belong to one segment."""


class Modes(NamedTuple):
    """A frame, laid out by mode."""

    noisy: Shorts  # r
    values: Shorts  # u
    weights: Shorts  # w, where UNITY is 1
    sent: Shorts  # w, where gains are equal
    # Where they are not:
    received: Reals
    gains: Reals
    estimate: Reals  # e
    filtered: Reals  # k z

    @classmethod
    def of(cls, code: Construction) -> "Modes":
        shorts = [aligned_shorts(code.size) for _ in range(4)]
        floats = [aligned_zeros(code.size) for _ in range(4)]
        modes = cls._make(shorts + floats)
        modes.sent[code.modes] = UNITY - 1
        return modes


class Sums(NamedTuple):
    """Over a segment's values, with the precision p = 1 / (h^2 v + noise), so that k = h p."""

    response: float  # h k
    error_gain: float  # (h k)^2
    noise_gain: float  # k^2
    energy: float  # (k z)^2
    # A sum of squared residuals that tells of the noise, and what v and the noise each add to it:
    evidence: float
    evidence_of_error: float
    evidence_of_noise: float


@inlined
def vectors(segment: Segment) -> range:
    """The vectors of floats that hold a segment's modes."""
    return range(segment.first_entry // LANES, (segment.first_entry + segment.size) // LANES)


@inlined
def fixed_vectors(segment: Segment) -> range:
    """The vectors of 16-bit values that hold a segment's entries, or its modes."""
    first = segment.first_entry // WIDE
    return range(first, first + whole_vectors(segment.size))


@helper
def equal_gain(segment: Segment, gains: Reals, noise: float) -> float:
    """The gain of all a segment's values, if they have one and r will fit 16 bits; or else 0."""
    gain = np.float64(gains[0]) if len(gains) else 1.0
    for other in gains:
        if other != gain:
            return 0.0
    modes_per_value = segment.size / segment.length
    fits = (1 + noise / gain**2) * modes_per_value**2 <= MAX_SPREAD**2
    return float(gain) if fits and modes_per_value <= MAX_STEP else 0.0


@helper
def receive(
    modes: Modes, segment: Segment, state: State, sent: Indices, received: Reals, norm: float
) -> None:
    """Take the values of a segment whose gains are equal, times `norm`."""
    whole = len(received) // LANES
    tail = modes.filtered[:LANES]
    rounded = modes.weights[segment.first_entry :]  # which such a segment does not use
    for at in range(whole):
        fixed.store_floats(rounded, at, within_range(load(received, at) * splat(norm * ONE)))
    if len(received) % LANES:
        for lane in range(len(received) % LANES):
            tail[lane] = received[whole * LANES + lane]
        fixed.store_floats(rounded, whole, within_range(load(tail, 0) * splat(norm * ONE)))
    values = modes.values
    for index in range(len(received)):
        values[sent[index]] = rounded[index]
    state.peak = 1.0
    state.weights = state.squared_weights = state.noise_weights = len(received)


@helper
def receive_faded(
    modes: Modes,
    segment: Segment,
    state: State,
    sent: Indices,
    received: Reals,
    gains: Reals,
    norm: float,
    noise: float,
) -> None:
    """Take values times `norm`, and their gains, both scaled so that the noise has variance 1.

    A value whose SNR is over 1 / MIN_NOISE is scaled down to that. Those yet to come are erased.
    """
    by_mode, gains_by_mode = modes.received, modes.gains
    for index in range(len(received)):
        by_mode[sent[index]] = received[index]
        gains_by_mode[sent[index]] = gains[index] if len(gains) else 1
    for mode in sent[len(received) :]:
        gains_by_mode[mode] = 0
    whitening = splat(min(1 / math.sqrt(max(noise, 1e-300)), 1e30))
    peak = zero = splat(0)
    for at in vectors(segment):
        gain = load(modes.gains, at)
        weight = minimum(splat(MIN_NOISE**-0.5) / maximum(gain, zero - gain), whitening)
        value = load(modes.received, at) * weight * splat(norm)
        value = minimum(maximum(value, splat(-MAX_WHITENED)), splat(MAX_WHITENED))
        gain = gain * weight
        store(modes.received, at, value)
        store(modes.gains, at, gain)
        peak = maximum(gain * gain, peak)
    state.peak = largest(peak)
    state.ratio = 0.0


@helper
def renew_weights(modes: Modes, segment: Segment, state: State, noise: float) -> bool:
    """Make w and u for a faded segment, unless the old ones will do. Says if they fit 16 bits."""
    ratio = state.error / noise
    if state.ratio and state.sensitivity * math.log(ratio / state.ratio) ** 2 < MAX_FILTER_LOSS:
        return True
    if state.peak < 1 / MAX_NOISE:
        return False
    peak_weight = state.peak / (state.peak * ratio + 1)
    weights = squares = cubes = noise_weights = splat(0)
    for at in vectors(segment):
        gain = load(modes.gains, at)
        filter = gain / (gain * gain * splat(ratio * peak_weight) + splat(peak_weight))
        weight = gain * filter
        fixed.store_floats(modes.weights, at, weight * splat(UNITY - 2))
        value = load(modes.received, at) * filter * splat(ONE)
        fixed.store_floats(modes.values, at, within_range(value))
        weights += weight
        squares += weight * weight
        cubes += weight * weight * weight
        noise_weights += filter * filter
    state.ratio = ratio
    state.weights = total(weights)
    state.squared_weights = total(squares)
    state.noise_weights = total(noise_weights)
    # ln k falls by h k v for each step in ln v, and it is the spread of that which loses.
    spread = total(cubes) / state.weights - (state.squared_weights / state.weights) ** 2
    state.sensitivity = spread * (ratio * peak_weight) ** 2
    step = segment.size / state.weights
    power = state.error + noise * state.noise_weights / state.squared_weights
    fits: bool = step <= MAX_STEP and step**2 * power <= MAX_SPREAD**2
    return fits


class _Gain(NamedTuple):
    """A gain of 1 or more, as a fraction and then a whole number."""

    fraction: Fixed
    limit: int  # of a value between the two
    multiple: int


@inlined
def _gain(value: float) -> _Gain:
    multiple = math.ceil(value)
    return _Gain(factor(value / multiple), (UNITY - 1) // multiple, multiple)


@helper
def fixed_step(modes: Modes, work: Shorts, segment: Segment, state: State, noise: float) -> Sums:
    """The whole step in 16 bits: e = (a - c r) / (1 - c), and then r = e + (u - w e) / mean(w)."""
    weights = modes.weights if state.faded else modes.sent
    onsager = factor(state.onsager)
    gain = _gain(1 / (1 - state.onsager))
    size = max(segment.size / state.weights, 1.0)
    step = _gain(size)
    squares = splat(0)
    for at in fixed_vectors(segment):
        reaction = scale(fixed.load(modes.noisy, at), onsager)
        estimate = scale(subtract_saturated(fixed.load(work, at), reaction), gain.fraction)
        estimate = fixed.clip(estimate, gain.limit) * fixed.splat(gain.multiple)
        predicted = scale(estimate, fixed.load(weights, at))
        residual = scale(subtract_saturated(fixed.load(modes.values, at), predicted), step.fraction)
        residual = fixed.clip(residual, step.limit)
        squares = fixed.add_squares(squares, residual)
        noisy = add_saturated(estimate, residual * fixed.splat(step.multiple))
        fixed.store(modes.noisy, at, noisy)
        fixed.store(work, at, noisy)
    peak = state.peak / (state.peak * state.error + noise)  # h k, where w is 1
    error_gain = state.squared_weights * peak**2
    noise_gain = state.noise_weights * peak**2
    energy = float(total(squares)) * (step.multiple / size * peak / ONE) ** 2
    return Sums(
        state.weights * peak, error_gain, noise_gain, energy, energy, error_gain, noise_gain
    )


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
        float(np.float64(total(weighted_energy))),
        float(np.float64(total(noise_gain))),
        float(np.float64(total(squared_precision))),
    )


@helper
def faded_correct(modes: Modes, work: Shorts, segment: Segment, state: State) -> None:
    """The third pass: r = e + k z / mean(h k)."""
    unit = splat(state.unit)
    step = splat(state.step)
    for at in vectors(segment):
        noisy = within_range((load(modes.estimate, at) + load(modes.filtered, at) * step) * unit)
        fixed.store_floats(modes.noisy, at, noisy)
        fixed.store_floats(work, at, noisy)


@helper
def measure(segment: Segment, state: State, sums: Sums, noise: float) -> tuple[float, float]:
    """Measure the error v of e, and set the step, the unit and the noise of r.

    v is the part of the filtered residual's power that the noise does not explain. An increment
    may have too few values to tell, so its v leans on the prediction.

    Returns:
        The evidence as it is and as it should be, times the noise. Their ratio is a step
        towards the likeliest noise.
    """
    if sums.response < 1 / MAX_NOISE:
        state.step = 0.0
        state.entry_noise = MAX_NOISE
        state.interference = 1.0
        return 0.0, 0.0
    prior = PREDICTION_WEIGHT / state.error**2 if segment.first_entry else 0.0
    noise_energy = noise * sums.noise_gain
    error = (sums.energy - noise_energy + prior * state.error) / (sums.error_gain + prior)
    error = max(error, MIN_ERROR * noise_energy / sums.error_gain)
    state.step = segment.size / sums.response
    power = state.step**2 * (error * sums.error_gain + noise_energy) / segment.size
    state.entry_noise = max(power - error, MIN_NOISE)
    from_channel = state.step**2 * noise_energy / segment.size
    state.interference = max(1 - from_channel / state.entry_noise, MIN_ERROR)
    if state.in_floats:
        # The correction lies on about response^2 / error_gain of the modes.
        spread = state.step * math.sqrt(sums.energy * sums.error_gain) / sums.response
        state.unit = max(ONE * MAX_SPREAD / max(spread, MAX_SPREAD), 1)
    expected = error * sums.evidence_of_error + noise * sums.evidence_of_noise
    return noise * sums.evidence, noise * expected
