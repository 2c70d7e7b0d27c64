"""Sections of more than two levels, in the fast decoder: Gray-labelled PAM, 32 sections at a time.

A level's *cost* is minus the logarithm of its posterior, up to a constant, in the units of an LLR:

    (r - value)^2 / (2 noise) + the prior LLR of each bit of its label that is 1.

Levels are taken in order, from the highest. Neighbours differ in one bit, and the two halves of a
reflected Gray code mirror each other but for their first bit.
"""

import math
from typing import NamedTuple

from numba.cpython.unsafe.numbers import trailing_zeros

from sparclink.blocks.core.arrays import LANES, WIDE, Shorts, aligned_shorts
from sparclink.blocks.kernels import fixed, vector
from sparclink.blocks.kernels.compiler import helper, inlined
from sparclink.blocks.kernels.fixed import UNITY, Fixed, clip, factor, load, scale, splat, store

from .construction import Segment
from .layout import whole_vectors
from .propagation import MAX_CHANNEL_LLR, NAT, Beliefs, correction, replace_channel

ONE = 2048  # an entry or a mode of 1
MAX_PRIOR = 24 * NAT
# Distances are scaled so that `scale(distance, distance)` is their cost.
MAX_DISTANCE = 21_000  # 210 nats, which leaves room for the priors of nine bits
MAX_HALF_SPACING = 11_000  # 58 nats; so the nearest level is always well within MAX_DISTANCE
MAX_BEYOND = 14_000  # how far r may lie past the outermost level


class Levels(NamedTuple):
    """Room to weigh the levels of 32 sections."""

    priors: Shorts  # by bit from the last
    values: Shorts  # by level, as `_Metric` scales them
    costs: Shorts  # by level

    @classmethod
    def of(cls, max_bits: int) -> "Levels":
        return cls._make(aligned_shorts(WIDE * count) for count in (max_bits, *[2**max_bits] * 2))


class _Metric(NamedTuple):
    """A distance is `multiple` x |`fraction` x r - value|."""

    fraction: Fixed
    multiple: Fixed
    max_entry: int
    max_difference: Fixed


@inlined
def _half_spacing(bits: int) -> float:
    """Of levels of mean power 1."""
    return math.sqrt(3 / (4**bits - 1))


@inlined
def _metric(levels: Levels, bits: int, unit: float, noise: float) -> _Metric:
    """Scale the levels for entries that are x in this `noise`, times `unit`."""
    half_spacing = _half_spacing(bits)
    gain = min(math.sqrt(NAT * UNITY / 2 / noise), MAX_HALF_SPACING / half_spacing)
    multiple = int(gain / unit) + 1
    step = half_spacing * gain / multiple
    last = (1 << bits) - 1
    for level in range(last + 1):
        store(levels.values, level, splat(round((last - 2 * level) * step)))
    return _Metric(
        factor(gain / unit / multiple),
        splat(multiple),
        int(last * step + MAX_BEYOND / multiple),
        splat(MAX_DISTANCE // multiple),
    )


@inlined
def _weigh(
    levels: Levels, beliefs: Beliefs, metric: _Metric, bits: int, column: int, entry: Fixed
) -> Fixed:
    """Fill `costs` for the sections whose bits start at `column`, and return the least."""
    for bit in range(bits):
        prior = load(beliefs.posterior, column + bit) - load(beliefs.channel, column + bit)
        store(levels.priors, bits - 1 - bit, clip(prior, MAX_PRIOR))
    entry = clip(scale(entry, metric.fraction), metric.max_entry)
    least = splat(UNITY - 1)
    prior = splat(0)
    for level in range(1 << bits):
        if level:  # its label differs in this bit from the one before
            bit = trailing_zeros(level)
            change = load(levels.priors, bit)
            prior = prior - change if level >> bit & 2 else prior + change
        difference = min(abs(entry - load(levels.values, level)), metric.max_difference)
        distance = difference * metric.multiple
        cost = scale(distance, distance) + prior
        store(levels.costs, level, cost)
        least = min(least, cost)
    return least


@inlined
def _either(a: Fixed, b: Fixed, exact: bool) -> Fixed:
    """The cost of either of two events: -ln(e^-a + e^-b), or the max-log approximation to it."""
    least = min(a, b)
    return least - correction(fixed.subtract_saturated(max(a, b), least)) if exact else least


@inlined
def demap_levels(
    levels: Levels,
    beliefs: Beliefs,
    segment: Segment,
    bits: int,
    entries: Shorts,
    unit: float,
    noise: float,
    exact: bool,
) -> None:
    """A bit's LLR is the cost of the levels where it is 1, less the others' and its own prior."""
    metric = _metric(levels, bits, unit, noise)
    costs = levels.costs
    for at in range(whole_vectors(segment.sections)):
        column = segment.first_column // 2 + at * bits
        _weigh(levels, beliefs, metric, bits, column, load(entries, at))
        for bit in range(bits):
            last = (1 << bits - bit) - 1
            zeros, ones = load(costs, 0), load(costs, last)
            store(costs, 0, _either(zeros, ones, exact))
            for level in range(1, (last + 1) // 2):  # and fold the halves, for the next bit
                upper, lower = load(costs, level), load(costs, last - level)
                zeros = _either(zeros, upper, exact)
                ones = _either(ones, lower, exact)
                store(costs, level, _either(upper, lower, exact))
            llr = fixed.subtract_saturated(ones - load(levels.priors, bits - 1 - bit), zeros)
            replace_channel(beliefs, column + bit, clip(llr, MAX_CHANNEL_LLR))


@helper
def exp_of_minus(cost: Fixed) -> Fixed:
    """e^-cost, where UNITY is 1, to 0.001: (1 - y + 0.47 y^2)^16 with y = cost / 16."""
    y = min(cost, splat(16 * NAT - 1)) * splat(UNITY // (16 * NAT))
    power = splat(UNITY - 1) - scale(y, splat(UNITY - 1) - scale(y, splat(round(0.47 * UNITY))))
    for _ in range(4):
        power = scale(power, power)
    return power


@inlined
def estimate_levels(
    levels: Levels,
    beliefs: Beliefs,
    segment: Segment,
    bits: int,
    entries: Shorts,
    unit: float,
    noise: float,
) -> float:
    """Replace the entries by their posterior means, and return the sum of their variances.

    Running sums of the weights give the moments of u, a level's place from the lowest, from 1.
    """
    metric = _metric(levels, bits, unit, noise)
    half_spacing = _half_spacing(bits)
    slope = vector.splat(2 * half_spacing * ONE)
    offset = vector.splat(((1 << bits) + 1) * half_spacing * ONE)
    variances = vector.splat(0)
    for at in range(whole_vectors(segment.sections)):
        column = segment.first_column // 2 + at * bits
        least = _weigh(levels, beliefs, metric, bits, column, load(entries, at))
        for level in range(1 << bits):
            excess = fixed.subtract_saturated(load(levels.costs, level), least)
            store(levels.costs, level, exp_of_minus(excess))
        for half in range(min(2, segment.sections // LANES - 2 * at)):
            mass = first = second = vector.splat(0)  # of 1, of u, and of u (u + 1) / 2
            for level in range(1 << bits):
                mass += fixed.load_floats(levels.costs, 2 * level + half)
                first += mass
                second += first
            share = vector.splat(1) / mass
            mean = first * share
            variances += (second + second - first) * share - mean * mean
            fixed.store_floats(entries, 2 * at + half, mean * slope - offset)
    return float(vector.total(variances)) * (2 * half_spacing) ** 2
