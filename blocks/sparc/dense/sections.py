"""The section-wise steps of the fast decoder: from entries to their bits' LLRs, and back to means.

Two levels need only a product and a tanh. `multilevel` has the others. Four levels, which most
increments have, get a copy of that in which the compiler can unroll the loops.
"""

from typing import Any

import numpy as np

from sparclink.blocks.core.arrays import LANES, Shorts
from sparclink.blocks.kernels import fixed, vector
from sparclink.blocks.kernels.compiler import helper
from sparclink.blocks.kernels.fixed import UNITY, Fixed, clip, factor, flip, scale

from .construction import Segment
from .layout import whole_vectors
from .multilevel import ONE, Levels, demap_levels, estimate_levels
from .propagation import MAX_CHANNEL_LLR, NAT, Beliefs, replace_channel

_TWO: Any = np.int64(2)  # for a literal, numba would compile a helper once more
TANH_END = 555
TANH = 623, 2698, -1267
"""1 - tanh(x / 2) is this cubic, with no constant, in (1 - x / TANH_END)^4, to 0.0025.
The Onsager term needs that: a variance that is 5% off doubles the frames lost."""


@helper
def tanh_of_half(llr: Fixed) -> Fixed:
    """tanh(llr / 2), where ONE is 1."""
    rest = fixed.excess(fixed.splat(TANH_END), abs(llr)) * fixed.splat(UNITY // TANH_END)
    rest = scale(rest, rest)
    rest = scale(rest, rest)
    tail = scale(rest, fixed.splat(TANH[2])) + fixed.splat(TANH[1])
    tail = scale(rest, tail) + fixed.splat(TANH[0])
    return flip(fixed.splat(ONE) - scale(rest, tail), llr)


@helper
def demap(
    levels: Levels,
    beliefs: Beliefs,
    segment: Segment,
    work: Shorts,
    unit: float,
    noise: float,
    exact: bool,
) -> None:
    """Renew a segment's LLRs from its entries r, which are x in this `noise`, times `unit`.

    With two levels an LLR is 2 r / noise. The entries past the sections are set to 0, as they are.
    """
    bits, first = segment.section_bits, segment.first_column // 2
    entries = work[segment.first_entry :]
    for at in range(segment.sections // LANES, segment.size // LANES):
        fixed.store_floats(entries, at, vector.splat(0))
    if bits == 2:
        demap_levels(levels, beliefs, segment, _TWO, entries, unit, noise, exact)
    elif bits > 2:
        demap_levels(levels, beliefs, segment, bits, entries, unit, noise, exact)
    else:
        gain = factor(2 * NAT / unit / noise)
        for at in range(whole_vectors(segment.sections)):
            llr = clip(scale(fixed.load(entries, at), gain), MAX_CHANNEL_LLR)
            replace_channel(beliefs, first + at, llr)


@helper
def estimate(
    levels: Levels, beliefs: Beliefs, segment: Segment, work: Shorts, unit: float, noise: float
) -> float:
    """Replace a segment's entries by their posterior means, and return their mean variance.

    With two levels a mean is tanh(llr / 2), and its variance is 1 less its square.
    """
    bits, first = segment.section_bits, segment.first_column // 2
    entries = work[segment.first_entry :]
    if bits == 2:
        variance = estimate_levels(levels, beliefs, segment, _TWO, entries, unit, noise)
    elif bits > 2:
        variance = estimate_levels(levels, beliefs, segment, bits, entries, unit, noise)
    else:
        squares = vector.splat(0)
        for at in range(whole_vectors(segment.sections)):
            mean = tanh_of_half(fixed.load(beliefs.posterior, first + at))
            squares = fixed.add_squares(squares, mean)
            fixed.store(entries, at, mean)
        variance = segment.sections - vector.total(squares) / ONE**2
    return max(float(variance), 0.0) / segment.size
