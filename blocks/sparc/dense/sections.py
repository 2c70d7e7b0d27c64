"""The section-wise steps of the fast decoder: from entries to their bits' LLRs, and back to means.

Two levels need only a product and a tanh, in 16 bits. More levels are weighed in floats.
"""

import math
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Reals, Shorts, aligned_zeros
from sparclink.blocks.kernels import fixed
from sparclink.blocks.kernels.compiler import helper, inlined
from sparclink.blocks.kernels.fixed import UNITY, Fixed, clip, flip, scale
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
    values: Reals  # by label
    weights: Reals  # by label
    priors: Reals  # by bit, as LLRs in base 2

    @classmethod
    def of(cls, code: Construction) -> "Sections":
        bits = code.section_bits
        values = pam_values(2**bits).astype(np.float32)
        return cls(bits, values, aligned_zeros(LANES << bits), aligned_zeros(LANES * bits))


@inlined
def _replace_channel(beliefs: Beliefs, column: int, llr: Fixed) -> None:
    change = llr - fixed.load(beliefs.channel, column)
    fixed.store(beliefs.channel, column, llr)
    fixed.store(beliefs.posterior, column, fixed.load(beliefs.posterior, column) + change)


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
        prior = fixed.to_floats(clip(messages, MAX_PRIOR)) * splat(1 / BIT)
        store(sections.priors, bit, prior)
        for label in range((1 << bit) - 1, -1, -1):
            store(weights, 2 * label + 1, load(weights, label) - prior)
            store(weights, 2 * label, load(weights, label))
    seen: Vector = fixed.to_floats(fixed.load(entries, at)) * splat(1 / ONE)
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
def demap(sections: Sections, beliefs: Beliefs, entries: Shorts, noise: float) -> None:
    """Renew the bits' LLRs from the entries, which are x in this `noise`."""
    bits = sections.bits
    count = len(beliefs.channel) // LANES // bits
    if bits == 1:
        gain = factor(2 * NAT / ONE / noise)
        for at in range(count):
            llr = clip(scale(fixed.load(entries, at), gain), MAX_CHANNEL_LLR)
            _replace_channel(beliefs, at, llr)
        return
    for at in range(count):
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
def estimate(sections: Sections, beliefs: Beliefs, entries: Shorts, noise: float) -> float:
    """Replace the entries by their posterior means, and return their mean variance."""
    count = len(beliefs.channel) // LANES // sections.bits
    if sections.bits == 1:
        squares = fixed.no_squares()
        for at in range(count):
            mean = tanh_of_half(fixed.load(beliefs.posterior, at))
            squares = fixed.add_squares(squares, mean)
            fixed.store(entries, at, mean)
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
            fixed.store(entries, at, fixed.to_fixed(first * share * splat(ONE)))
        variance = total(variances)
    for at in range(count, len(entries) // LANES):
        fixed.store(entries, at, fixed.splat(0))
    return max(float(variance), 0.0) / len(entries)
