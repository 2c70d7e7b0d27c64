"""The linear step of the fast decoder, mode by mode: the Onsager term, residual and LMMSE weights.

It is given the modes of the posterior means a, and leaves those of r, which is x in noise. The
transform is linear, so the extrinsic estimate e need never be formed entry by entry.
"""

from typing import NamedTuple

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

from .encoder import Construction
from .plain import MIN_ERROR
from .sections import ONE

UNSENT = -UNITY  # no received value is this
MAX_MODES_PER_VALUE = 2  # beyond which `linear_step` would overflow


class Modes(NamedTuple):
    """A frame, laid out by mode: in 16 bits if every gain is 1, and else in floats."""

    sent: Indices
    rounded: Shorts  # by value sent
    values: Shorts
    noisy: Shorts  # the modes of r
    received: Reals
    gains: Reals
    residual: Reals

    @classmethod
    def of(cls, code: Construction) -> "Modes":
        values = aligned_shorts(code.size)
        values[:] = UNSENT
        floats = (aligned_zeros(code.size) for _ in range(3))
        return cls(
            code.modes, aligned_shorts(code.size), values, aligned_shorts(code.size), *floats
        )


@helper
def receive(modes: Modes, received: Reals, norm: float) -> None:
    """Take the received values, times `norm`."""
    whole = len(received) // LANES
    tail = modes.residual[:LANES]
    for at in range(whole):
        fixed.store(modes.rounded, at, fixed.to_fixed(load(received, at) * splat(norm * ONE)))
    if len(received) % LANES:
        for lane in range(len(received) % LANES):
            tail[lane] = received[whole * LANES + lane]
        fixed.store(modes.rounded, whole, fixed.to_fixed(load(tail, 0) * splat(norm * ONE)))
    values = modes.values
    sent = modes.sent
    rounded = modes.rounded
    for index in range(len(received)):
        values[sent[index]] = rounded[index]


@helper
def receive_faded(
    modes: Modes, received: Reals, gains: Reals, norm: float, gain_norm: float
) -> None:
    """Take the received values times `norm`, and their gains times `gain_norm`."""
    for index, mode in enumerate(modes.sent):
        modes.received[mode] = received[index] * np.float32(norm)
        modes.gains[mode] = gains[index] * np.float32(gain_norm)


@inlined
def _extrinsic(means: Fixed, noisy: Fixed, onsager: float) -> Fixed:
    """(means - onsager x noisy) / (1 - onsager)."""
    gain = 1 / (1 - onsager)
    rest = fixed.subtract_saturated(means, scale(noisy, factor(onsager)))
    rest = fixed.clip(rest, int((UNITY - 2) / gain))
    return rest * fixed.splat(int(gain)) + scale(rest, factor(gain - int(gain)))


@helper
def linear_step(modes: Modes, work: Shorts, onsager: float, noise: float) -> tuple[float, float]:
    """Returns the noise in r, and a likelier variance of the channel's."""
    squares = fixed.no_squares()
    zero = fixed.splat(0)
    unsent = fixed.splat(UNSENT)
    extra = factor(len(work) / len(modes.sent) - 1)
    for at in range(len(work) // LANES):
        estimate = _extrinsic(fixed.load(work, at), fixed.load(modes.noisy, at), onsager)
        value = fixed.load(modes.values, at)
        residual = max(fixed.subtract_saturated(value, estimate), fixed.splat(1 - UNITY))
        residual = fixed.if_equal(value, unsent, zero, residual)
        squares = fixed.add_squares(squares, residual)
        noisy = add_saturated(estimate + residual, scale(residual, extra))
        fixed.store(modes.noisy, at, noisy)
        fixed.store(work, at, noisy)
    count = len(modes.sent)
    power = float(fixed.sum_of_squares(squares)) / ONE**2 / count
    error = max(power - noise, MIN_ERROR * noise)
    return (error + noise) * len(work) / count - error, noise * power / (error + noise)


@helper
def faded_linear_step(
    modes: Modes, work: Shorts, onsager: float, noise: float, live: int
) -> tuple[float, float]:
    """`linear_step` with gains, of which `live` are not 0."""
    count = len(work) // LANES
    zero = splat(0)
    energy = splat(0)
    for at in range(count):
        fixed.store(
            work, at, _extrinsic(fixed.load(work, at), fixed.load(modes.noisy, at), onsager)
        )
        estimate = fixed.to_floats(fixed.load(work, at)) * splat(1 / ONE)
        residual = load(modes.received, at) - load(modes.gains, at) * estimate
        energy += residual * residual
        store(modes.residual, at, residual)
    error = max(float(total(energy)) / live - noise, MIN_ERROR * noise)

    strength = seen = expected = zero
    for at in range(count):
        gain = load(modes.gains, at)
        residual = load(modes.residual, at)
        power = gain * gain
        precision = splat(1) / (power * splat(error) + splat(noise))
        weighted = residual * precision
        strength += power * precision
        seen += weighted * weighted
        expected += if_greater(power, zero, precision, zero)
        store(modes.residual, at, gain * weighted)
    inverse = len(work) / float(total(strength))
    for at in range(count):
        correction = fixed.to_fixed(load(modes.residual, at) * splat(inverse * ONE))
        noisy = add_saturated(fixed.load(work, at), correction)
        fixed.store(modes.noisy, at, noisy)
        fixed.store(work, at, noisy)
    likelier = noise * float(total(seen)) / float(total(expected))
    return max(inverse - error, MIN_ERROR * noise), likelier
