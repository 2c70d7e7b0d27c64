"""The section-wise steps of the fast decoder: from entries to their bits' LLRs, and back to means.

Two levels need only a product and a tanh, in 16 bits. More levels are weighed in floats.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Reals, Shorts, aligned_zeros
from sparclink.blocks.kernels import fixed
from sparclink.blocks.kernels.compiler import helper, inlined
from sparclink.blocks.kernels.fixed import UNITY, Fixed, clip, flip, scale
from sparclink.blocks.kernels.fixed_hadamard import factor
from sparclink.blocks.kernels.vector import Vector, exp2, load, log2, maximum, splat, store, total

from .construction import Construction, Segment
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
    """The PAM alphabets, and room to weigh one for 16 sections."""

    values: Reals  # those of B levels, by label, from place B on
    weights: Reals  # by label
    priors: Reals  # by bit, as LLRs in base 2

    @classmethod
    def of(cls, code: Construction) -> "Sections":
        bits = int(code.layout[:, Segment._fields.index("section_bits")].max())
        return cls(_alphabets(bits), aligned_zeros(LANES << bits), aligned_zeros(LANES * bits))


@cache
def _alphabets(max_bits: int) -> Reals:
    alphabets = [pam_values(2**bits) for bits in range(1, max_bits + 1)]
    return np.concatenate([np.zeros(2), *alphabets], dtype=np.float32)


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
def _weigh(
    sections: Sections, beliefs: Beliefs, bits: int, column: int, observed: Vector, noise: float
) -> None:
    """Each label's posterior, up to a factor, for the 16 sections whose bits start at `column`.

    Its logarithm is -(observed - value)^2 / (2 noise), less the prior LLR of each bit that is 1.
    """
    weights = sections.weights
    store(weights, 0, splat(0))
    for bit in range(bits):
        posterior = fixed.load(beliefs.posterior, column + bit)
        messages = posterior - fixed.load(beliefs.channel, column + bit)
        prior = fixed.to_floats(clip(messages, MAX_PRIOR)) * splat(1 / BIT)
        store(sections.priors, bit, prior)
        for label in range((1 << bit) - 1, -1, -1):
            store(weights, 2 * label + 1, load(weights, label) - prior)
            store(weights, 2 * label, load(weights, label))
    precision = splat(0.5 / math.log(2) / noise)
    peak = splat(-3e38)
    for label, value in enumerate(sections.values[1 << bits : 2 << bits]):
        distance = observed - splat(value)
        logit = load(weights, label) - distance * distance * precision
        store(weights, label, logit)
        peak = maximum(logit, peak)
    for label in range(1 << bits):
        store(weights, label, exp2(load(weights, label) - peak))


@helper
def demap(
    sections: Sections, beliefs: Beliefs, segment: Segment, work: Shorts, unit: float, noise: float
) -> None:
    """Renew a segment's LLRs from its entries, which are x in this `noise`, times `unit`.

    With two levels an LLR is 2 r / noise. With more, it is ln of the weight of the labels that
    have the bit 0 over that of the others, less the bit's own prior.
    """
    bits = segment.section_bits
    entries = work[segment.first_entry :]
    if bits == 1:
        gain = factor(2 * NAT / unit / noise)
        for at in range(segment.sections // LANES):
            llr = clip(scale(fixed.load(entries, at), gain), MAX_CHANNEL_LLR)
            _replace_channel(beliefs, segment.first_column + at, llr)
        return
    for at in range(segment.sections // LANES):
        column = segment.first_column + at * bits
        observed = fixed.load_floats(entries, at) * splat(1 / unit)
        _weigh(sections, beliefs, bits, column, observed, noise)
        for bit in range(bits):
            zeros = ones = splat(0)
            for label in range(1 << bits):
                if label >> bits - 1 - bit & 1:
                    ones += load(sections.weights, label)
                else:
                    zeros += load(sections.weights, label)
            extrinsic = log2(zeros / ones) - load(sections.priors, bit)
            _replace_channel(beliefs, column + bit, fixed.to_fixed(extrinsic * splat(BIT)))


@helper
def estimate(
    sections: Sections, beliefs: Beliefs, segment: Segment, work: Shorts, unit: float, noise: float
) -> float:
    """Replace a segment's entries by their posterior means, and return their mean variance."""
    bits = segment.section_bits
    entries = work[segment.first_entry :]
    count = segment.sections // LANES
    if bits == 1:
        squares = fixed.no_squares()
        for at in range(count):
            mean = tanh_of_half(fixed.load(beliefs.posterior, segment.first_column + at))
            squares = fixed.add_squares(squares, mean)
            fixed.store(entries, at, mean)
        variance = count * LANES - fixed.sum_of_squares(squares) / ONE**2
    else:
        variances = splat(0)
        for at in range(count):
            observed = fixed.load_floats(entries, at) * splat(1 / unit)
            _weigh(sections, beliefs, bits, segment.first_column + at * bits, observed, noise)
            mass = first = second = splat(0)
            for label, value in enumerate(sections.values[1 << bits : 2 << bits]):
                weight = load(sections.weights, label)
                mass += weight
                first += weight * splat(value)
                second += weight * splat(value * value)
            share = splat(1) / mass
            variances += (second - first * first * share) * share
            fixed.store(entries, at, fixed.to_fixed(first * share * splat(ONE)))
        variance = total(variances)
    for at in range(count, segment.size // LANES):
        fixed.store(entries, at, fixed.splat(0))
    return max(float(variance), 0.0) / segment.size
