"""Layered belief propagation on the LDPC code, in 16 bits, 32 checks at a time.

It works on the bits as the entries carry them, flipped by the code's signs. Those are a word of a
coset of the code: each check has a known sum, which need not be 0. A check tells each of its bits
the box-plus of the others' LLRs, and a layer sees the posteriors that those before it left.
"""

from typing import Any, NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, WIDE, Integers, Shorts, aligned_shorts
from sparclink.blocks.kernels.compiler import helper, inlined
from sparclink.blocks.kernels.fixed import (
    UNITY,
    Fixed,
    add_to_halves,
    excess,
    flip,
    if_equal,
    load,
    load_halves,
    rotate,
    scale,
    sign_bits,
    signs_of,
    splat,
    store,
)

from .construction import Construction, Segment, segments_of
from .layout import Checks, layers_of, whole_vectors

NAT = 64  # an LLR of 1
MAX_CHANNEL_LLR = 60 * NAT
MAX_MESSAGE = 30 * NAT
KNOWN = 2 * MAX_MESSAGE  # the posterior of a bit that is known to be 0
CORRECTION_END = 364  # ln(1 + e^-x) is ln 2 (1 - x / 5.7)^4, to 0.015
OFFSET = 6  # stands in for the edges beyond the weakest three, if there are many
MANY_EDGES = 8
FEW_EDGES = 4  # up to which sum-product costs little more than min-sum, which errs most there
ANY_DEGREE: Any = np.int64(2**31)  # for a literal, numba would compile a helper once more


def max_messages(code: Construction) -> Integers:
    """The largest message of the first codeword's checks, and of an increment's.

    There is a row for each segment, as the last that takes part, and no posterior can overflow.
    The first codeword's checks keep half the room, so that they can still overturn a noisy bit.
    """
    starts, columns, _ = code.graph
    degrees = np.zeros(columns.max(initial=0) + 1, np.int64)
    max_degrees = np.zeros(len(code.layout), np.int64)
    for index, segment in enumerate(segments_of(code)):
        edges = slice(starts[segment.first_row], starts[segment.first_row + segment.rows])
        np.add.at(degrees, columns[edges], 1)
        max_degrees[index] = degrees.max(initial=1)
    room = UNITY - 1 - MAX_CHANNEL_LLR
    first = np.full(len(max_degrees), min(MAX_MESSAGE, room // 2 // max_degrees[0]))
    first[0] = min(MAX_MESSAGE, room // max_degrees[0])
    increments = np.minimum(MAX_MESSAGE, (room - first * max_degrees[0]) // max_degrees)
    return np.column_stack([first, increments])


class Beliefs(NamedTuple):
    """LLRs are ln P(0) / P(1)."""

    channel: Shorts  # by bit
    posterior: Shorts  # by bit: the channel's LLR, and every message to it
    messages: Shorts  # from check to bit, by edge
    # By edge of one layer:
    extrinsic: Shorts  # from bit to check
    before: Shorts  # the box-plus of those on the edges before

    @classmethod
    def of(cls, checks: Checks) -> "Beliefs":
        max_degree = int(np.diff(checks.layer_starts).max(initial=0))
        vectors = checks.known, checks.known + 1, len(checks.edges), max_degree, max_degree
        return cls._make(aligned_shorts(count * WIDE) for count in vectors)


@helper
def forget(checks: Checks, beliefs: Beliefs, segment: Segment) -> None:
    """Clear a segment's bits, and the messages of its checks."""
    for at in range(whole_vectors(segment.sections) * segment.section_bits):
        store(beliefs.channel, segment.first_column // 2 + at, splat(0))
        store(beliefs.posterior, segment.first_column // 2 + at, splat(0))
    store(beliefs.posterior, checks.known, splat(KNOWN))
    layers = layers_of(segment)
    for edge in range(checks.layer_starts[layers.start], checks.layer_starts[layers.stop]):
        store(beliefs.messages, edge, splat(0))


@inlined
def replace_channel(beliefs: Beliefs, column: int, llr: Fixed) -> None:
    """Give a vector of bits new LLRs from the channel, and keep the checks' messages to it."""
    change = llr - load(beliefs.channel, column)
    store(beliefs.channel, column, llr)
    store(beliefs.posterior, column, load(beliefs.posterior, column) + change)


@helper
def correction(x: Fixed) -> Fixed:
    """ln(1 + e^-x), for x >= 0."""
    rest = excess(splat(CORRECTION_END), x) * splat(UNITY // CORRECTION_END)
    rest = scale(rest, rest)
    return scale(scale(rest, rest), splat(round(NAT * np.log(2))))


@helper
def box_plus(a: Fixed, b: Fixed) -> Fixed:
    """The size of the LLR of the sum of two bits, from the sizes of theirs."""
    return excess(min(a, b) + correction(a + b), correction(abs(a - b)))


@helper
def propagate(
    checks: Checks, beliefs: Beliefs, segment: Segment, exact: bool, max_degree: int, limit: int
) -> None:
    """One pass over a segment's checks of at most `max_degree`: by sum-product, or by min-sum.

    No message is larger than `limit`.
    """
    for layer in layers_of(segment):
        first, stop = checks.layer_starts[layer], checks.layer_starts[layer + 1]
        if stop - first > max_degree:
            return  # the layers are in order of degree
        parity = signs_of(checks.syndromes[layer])
        if exact or stop - first <= FEW_EDGES:
            _sum_product(checks, beliefs, first, stop, parity, splat(limit))
        else:
            _min_sum(checks, beliefs, first, stop, parity, splat(limit))
        store(beliefs.posterior, checks.known, splat(KNOWN))


@inlined
def _read(checks: Checks, beliefs: Beliefs, edge: int) -> Fixed:
    """The posteriors at the ends of an edge, in its layer's lanes."""
    ends = checks.edges[np.uint64(edge)]
    posterior = load_halves(beliefs.posterior, ends.low, ends.high)
    return rotate(posterior, ends.low_shift, ends.high_shift)


@inlined
def _send(checks: Checks, beliefs: Beliefs, edge: int, message: Fixed) -> None:
    """Posteriors take the change in a message, since both rows of a layer may meet one column."""
    ends = checks.edges[np.uint64(edge)]
    change = message - load(beliefs.messages, edge)
    change = rotate(change, LANES - ends.low_shift, LANES - ends.high_shift)
    store(beliefs.messages, edge, message)
    add_to_halves(beliefs.posterior, ends.low, ends.high, change)


@inlined
def _min_sum(
    checks: Checks, beliefs: Beliefs, first: int, stop: int, parity: Fixed, limit: Fixed
) -> None:
    """Each check answers from its three weakest bits."""
    least = second = third = limit
    for edge in range(first, stop):
        extrinsic = _read(checks, beliefs, edge) - load(beliefs.messages, edge)
        store(beliefs.extrinsic, edge - first, extrinsic)
        parity ^= extrinsic
        size = abs(extrinsic)
        third = min(third, max(second, size))
        second = min(second, max(least, size))
        least = min(least, size)
    offset = splat(OFFSET if stop - first >= MANY_EDGES else 0)
    others = box_plus(second, third)
    to_rest = flip(excess(box_plus(least, others), offset), parity)
    to_least = flip(excess(others, offset), parity)
    for edge in range(first, stop):
        extrinsic = load(beliefs.extrinsic, edge - first)
        message = flip(if_equal(abs(extrinsic), least, to_least, to_rest), extrinsic)
        _send(checks, beliefs, edge, message)


@inlined
def _sum_product(
    checks: Checks, beliefs: Beliefs, first: int, stop: int, parity: Fixed, limit: Fixed
) -> None:
    """Each bit is told the box-plus of the bits before it and of those after it."""
    so_far = after = certain = splat(MAX_MESSAGE)
    for edge in range(first, stop):
        extrinsic = _read(checks, beliefs, edge) - load(beliefs.messages, edge)
        store(beliefs.extrinsic, edge - first, extrinsic)
        store(beliefs.before, edge - first, so_far)
        parity ^= extrinsic
        size = min(abs(extrinsic), certain)
        so_far = box_plus(so_far, size) if first < edge < stop - 1 else size
    for edge in range(stop - 1, first - 1, -1):
        extrinsic = load(beliefs.extrinsic, edge - first)
        before = load(beliefs.before, edge - first)
        size = min(abs(extrinsic), certain)
        if first < edge < stop - 1:
            others, after = box_plus(before, after), box_plus(after, size)
        else:  # at either end, one of the two is certain
            others, after = min(before, after), size
        _send(checks, beliefs, edge, flip(min(others, limit), parity ^ extrinsic))


@helper
def checks_met(checks: Checks, beliefs: Beliefs, segment: Segment) -> bool:
    """Whether the likeliest bits meet all of a segment's checks."""
    for layer in layers_of(segment):
        parity = signs_of(checks.syndromes[layer])
        for edge in range(checks.layer_starts[layer], checks.layer_starts[layer + 1]):
            parity ^= _read(checks, beliefs, edge)
        if sign_bits(parity):
            return False
    return True
