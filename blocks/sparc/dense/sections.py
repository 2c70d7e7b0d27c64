"""The section-wise steps of the fast decoder: from entries to their bits' LLRs, and back to means.

Two levels need only a product and a tanh. `multilevel` has the others.
"""

from sparclink.blocks.core.arrays import LANES, Shorts
from sparclink.blocks.kernels import fixed
from sparclink.blocks.kernels.compiler import helper
from sparclink.blocks.kernels.fixed import UNITY, Fixed, clip, flip, scale
from sparclink.blocks.kernels.fixed_hadamard import factor

from .construction import Segment
from .multilevel import ONE, Levels, demap_levels, estimate_levels
from .propagation import MAX_CHANNEL_LLR, NAT, Beliefs, replace_channel

TANH_END = 655
TANH = 236, 2051, 920, -1154
"""1 - tanh(x / 2) is this quartic, with no constant, in (1 - x / TANH_END)^4, to 0.0025.
The Onsager term needs that: a variance that is 5% off doubles the frames lost."""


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

    With two levels an LLR is 2 r / noise.
    """
    bits, first = segment.section_bits, segment.first_column
    entries = work[segment.first_entry : segment.first_entry + segment.sections]
    if bits > 1:
        demap_levels(levels, beliefs, bits, first, entries, unit, noise, exact)
        return
    gain = factor(2 * NAT / unit / noise)
    for at in range(len(entries) // LANES):
        llr = clip(scale(fixed.load(entries, at), gain), MAX_CHANNEL_LLR)
        replace_channel(beliefs, first + at, llr)


@helper
def estimate(
    levels: Levels, beliefs: Beliefs, segment: Segment, work: Shorts, unit: float, noise: float
) -> float:
    """Replace a segment's entries by their posterior means, and return their mean variance.

    With two levels a mean is tanh(llr / 2), and its variance is 1 less its square.
    """
    bits, first = segment.section_bits, segment.first_column
    entries = work[segment.first_entry : segment.first_entry + segment.sections]
    if bits > 1:
        variance = estimate_levels(levels, beliefs, bits, first, entries, unit, noise)
    else:
        squares = fixed.no_squares()
        for at in range(len(entries) // LANES):
            mean = tanh_of_half(fixed.load(beliefs.posterior, first + at))
            squares = fixed.add_squares(squares, mean)
            fixed.store(entries, at, mean)
        variance = len(entries) - fixed.sum_of_squares(squares) / ONE**2
    for at in range(segment.sections // LANES, segment.size // LANES):
        fixed.store(work, segment.first_entry // LANES + at, fixed.splat(0))
    return max(float(variance), 0.0) / segment.size
