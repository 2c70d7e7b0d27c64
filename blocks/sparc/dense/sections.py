"""The section-wise steps of the fast decoder: from entries to their bits' LLRs, and back to means.

Two levels need only a product and a tanh, in 16 bits. More levels are weighed in floats.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, Reals, Shorts, aligned_zeros
from sparclink.blocks.kernels import fixed
from sparclink.blocks.kernels.compiler import helper, inlined
from sparclink.blocks.kernels.fixed import UNITY, Fixed, flip, scale, signs_of
from sparclink.blocks.kernels.fixed_hadamard import factor
from sparclink.blocks.kernels.vector import Vector, exp2, load, log2, maximum, splat, store, total

from .encoder import Construction
from .pam import pam_values
from .propagation import MAX_CHANNEL_LLR, NAT, Beliefs

ONE = 2048  # an entry or a mode of 1
BIT = NAT * math.log(2)  # an LLR of ln 2
MAX_PRIOR = 12 * NAT  # well within the range of `exp2`, so that it can be taken out again
TANH_END = 655
TANH = 236, 2051, 920, -1154
"""1 - tanh(x / 2) is this quartic, with no constant, in (1 - x / TANH_END)^4, to 0.0025.
The Onsager term needs that: a variance that is 5% off doubles the frames lost."""


class Sections(NamedTuple):
    """The PAM alphabet, and room to weigh it for 16 sections."""

    bits: int
    signs: NDArray[np.uint16]
    values: Reals  # by label
    weights: Reals  # by label
    priors: Reals  # by bit, as LLRs in base 2

    @classmethod
    def of(cls, code: Construction) -> "Sections":
        bits = code.section_bits
        values = pam_values(2**bits).astype(np.float32)
        return cls(
            bits, code.signs, values, aligned_zeros(LANES << bits), aligned_zeros(LANES * bits)
        )


@helper
def _clip(a: Fixed, bound: int) -> Fixed:
    return max(min(a, fixed.splat(bound)), fixed.splat(-bound))


@inlined
def _replace_channel(beliefs: Beliefs, column: int, llr: Fixed) -> None:
    change = llr - fixed.load(beliefs.channel, column)
    fixed.store(beliefs.channel, column, llr)
    fixed.store(beliefs.posterior, column, fixed.load(beliefs.posterior, column) + change)


@inlined
def _add(entries: Shorts, correction: Shorts, at: int) -> Fixed:
    entry = fixed.add_saturated(fixed.load(entries, at), fixed.load(correction, at))
    fixed.store(entries, at, entry)
    return entry


@helper
def tanh_of_half(llr: Fixed) -> Fixed:
    """tanh(llr / 2), where ONE is 1."""
    rest = fixed.excess(fixed.splat(TANH_END), abs(llr)) * fixed.splat(UNITY // TANH_END)
    rest = scale(rest, rest)
    rest = scale(rest, rest)
    tail = scale(rest, fixed.splat(TANH[3])) + fixed.splat(TANH[2])
    tail = scale(rest, tail) + fixed.splat(TANH[1])
    tail = scale(rest, tail) + fixed.splat(TANH[0])
    return flip(fixed.splat(ONE) - scale(rest, tail), llr)


@inlined
def _weigh(sections: Sections, beliefs: Beliefs, entries: Shorts, at: int, noise: float) -> None:
    """Each label's posterior, up to a factor, from the entry and from the checks' messages."""
    weights = sections.weights
    bits = sections.bits
    store(weights, 0, splat(0))
    for bit in range(bits):
        column = at * bits + bit
        messages = fixed.load(beliefs.posterior, column) - fixed.load(beliefs.channel, column)
        prior = fixed.to_floats(_clip(messages, MAX_PRIOR)) * splat(1 / BIT)
        store(sections.priors, bit, prior)
        for label in range((1 << bit) - 1, -1, -1):
            store(weights, 2 * label + 1, load(weights, label) - prior)
            store(weights, 2 * label, load(weights, label))
    entry = flip(fixed.load(entries, at), signs_of(sections.signs[at]))
    seen: Vector = fixed.to_floats(entry) * splat(1 / ONE)
    precision = splat(0.5 / math.log(2) / noise)
    peak = splat(-3e38)
    for label, value in enumerate(sections.values):
        distance = seen - splat(value)
        logit = load(weights, label) - distance * distance * precision
        store(weights, label, logit)
        peak = maximum(logit, peak)
    for label in range(len(sections.values)):
        store(weights, label, exp2(load(weights, label) - peak))


@helper
def demap(
    sections: Sections, beliefs: Beliefs, entries: Shorts, correction: Shorts, noise: float
) -> None:
    """Add `correction` to the entries, which are then x in this `noise`, and renew their LLRs."""
    bits = sections.bits
    gain = factor(2 * NAT / ONE / noise)
    binary = len(sections.signs) if bits == 1 else 0
    for at in range(binary):
        llr = _clip(scale(_add(entries, correction, at), gain), MAX_CHANNEL_LLR)
        _replace_channel(beliefs, at, flip(llr, signs_of(sections.signs[at])))
    for at in range(binary, len(entries) // LANES):
        _add(entries, correction, at)
    for at in range(len(sections.signs) if bits > 1 else 0):
        _weigh(sections, beliefs, entries, at, noise)
        for bit in range(bits):
            zeros = ones = splat(0)
            for label in range(len(sections.values)):
                if label >> bits - 1 - bit & 1:
                    ones += load(sections.weights, label)
                else:
                    zeros += load(sections.weights, label)
            extrinsic = log2(zeros / ones) - load(sections.priors, bit)
            _replace_channel(beliefs, at * bits + bit, fixed.to_fixed(extrinsic * splat(BIT)))


@helper
def estimate(
    sections: Sections, beliefs: Beliefs, entries: Shorts, noise: float, means: Shorts
) -> float:
    """Fill in the entries' posterior means, and return their mean variance."""
    count = len(sections.signs)
    if sections.bits == 1:
        squares = fixed.no_squares()
        for at in range(count):
            mean = tanh_of_half(fixed.load(beliefs.posterior, at))
            squares = fixed.add_squares(squares, mean)
            fixed.store(means, at, flip(mean, signs_of(sections.signs[at])))
        variance = count * LANES - fixed.sum_of_squares(squares) / ONE**2
    else:
        variances = splat(0)
        for at in range(count):
            _weigh(sections, beliefs, entries, at, noise)
            mass = first = second = splat(0)
            for label, value in enumerate(sections.values):
                weight = load(sections.weights, label)
                mass += weight
                first += weight * splat(value)
                second += weight * splat(value * value)
            share = splat(1) / mass
            variances += (second - first * first * share) * share
            mean = fixed.to_fixed(first * share * splat(ONE))
            fixed.store(means, at, flip(mean, signs_of(sections.signs[at])))
        variance = total(variances)
    for at in range(count, len(means) // LANES):
        fixed.store(means, at, fixed.splat(0))
    return max(float(variance), 0.0) / len(means)


@helper
def remove_onsager(entries: Shorts, means: Shorts, onsager: float) -> None:
    """Make both arrays (means - onsager x entries) / (1 - onsager), which is extrinsic."""
    gain = 1 / (1 - onsager)
    share = factor(onsager)
    whole = fixed.splat(int(gain))
    fraction = factor(gain % 1)
    bound = int((UNITY - 2) / gain)
    for at in range(len(entries) // LANES):
        rest = fixed.subtract_saturated(
            fixed.load(means, at), scale(fixed.load(entries, at), share)
        )
        rest = _clip(rest, bound)
        extrinsic = rest * whole + scale(rest, fraction)
        fixed.store(entries, at, extrinsic)
        fixed.store(means, at, extrinsic)
