"""Layered belief propagation on the LDPC code, in 16 bits, 16 checks at a time.

It works on the bits as the entries carry them, flipped by the code's signs. Those are a word of a
coset of the code: each check has a known sum, which need not be 0. A check tells each of its bits
the box-plus of the others' LLRs, and each row sees the posteriors that the rows before it left.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, Indices, Integers, Shorts, aligned_shorts
from sparclink.blocks.kernels.compiler import helper, inlined
from sparclink.blocks.kernels.fixed import (
    UNITY,
    Fixed,
    excess,
    flip,
    if_equal,
    load,
    permutation,
    permute,
    scale,
    sign_bits,
    signs_of,
    splat,
    store,
)

from .construction import Construction, Segment, segment_at

NAT = 64  # an LLR of 1
MAX_CHANNEL_LLR = 60 * NAT
MAX_MESSAGE = 30 * NAT
CORRECTION_END = 364  # ln(1 + e^-x) is ln 2 (1 - x / 5.7)^4, to 0.015
OFFSET = 6  # stands in for the edges beyond the weakest three
ANY_DEGREE: Any = np.int64(2**31)  # for a literal, numba would compile a helper once more


class Checks(NamedTuple):
    """The Tanner graph, with what propagation needs of it."""

    row_starts: Integers
    columns: Indices  # by edge
    shifts: NDArray[np.uint8]  # by edge
    flips: NDArray[np.uint16]  # by column
    syndromes: NDArray[np.uint16]  # by row: the sums of the flips
    permutations: Shorts  # by shift: from a column's lanes to a row's, and back
    max_messages: Integers  # from `_max_messages`

    @classmethod
    def of(cls, code: Construction) -> "Checks":
        starts, columns, shifts = code.graph
        segments = [segment_at(code, index) for index in range(len(code.layout))]
        flips = np.zeros(columns_of(segments[-1]).stop, np.uint16)
        degrees = np.zeros(len(flips), np.int64)
        max_degrees = []
        for segment in segments:
            own = columns_of(segment)
            signs = code.signs[segment.first_section // LANES :][: segment.sections // LANES]
            flips[own.start : own.stop : segment.section_bits] = signs  # a label's first bit
            edges = slice(starts[segment.first_row], starts[segment.first_row + segment.rows])
            np.add.at(degrees, columns[edges], 1)
            max_degrees.append(degrees.max(initial=1))
        turned = flips[columns] >> shifts | flips[columns] << (LANES - shifts) % LANES
        permutations = aligned_shorts(2 * LANES * LANES)
        turns = np.arange(LANES)[:, None, None] * [[1], [-1]]
        permutations[:] = permutation((np.arange(LANES) + turns) % LANES).ravel()
        return cls(
            starts,
            columns,
            shifts,
            flips,
            np.bitwise_xor.reduceat(turned, starts[:-1]),
            permutations,
            _max_messages(np.array(max_degrees)),
        )


def _max_messages(max_degrees: Integers) -> Integers:
    """The largest message of the first codeword's checks, and of an increment's.

    There is a row for each segment, as the last that takes part, and no posterior can overflow.
    The first codeword's checks keep half the room, so that they can still overturn a noisy bit.
    """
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
    before: Shorts  # by edge of one row

    @classmethod
    def of(cls, checks: Checks) -> "Beliefs":
        return cls(
            aligned_shorts(len(checks.flips) * LANES),
            aligned_shorts(len(checks.flips) * LANES),
            aligned_shorts(len(checks.columns) * LANES),
            aligned_shorts(int(np.diff(checks.row_starts).max(initial=0)) * LANES),
        )


def columns_of(segment: Segment) -> range:
    """The block columns that hold a segment's bits."""
    count = segment.sections * segment.section_bits // LANES
    return range(segment.first_column, segment.first_column + count)


_columns_of = inlined(columns_of)


@helper
def forget(checks: Checks, beliefs: Beliefs, segment: Segment) -> None:
    """Clear a segment's bits, and the messages of its checks."""
    for column in _columns_of(segment):
        store(beliefs.channel, column, splat(0))
        store(beliefs.posterior, column, splat(0))
    starts = checks.row_starts[segment.first_row :]
    for edge in range(starts[0], starts[segment.rows]):
        store(beliefs.messages, edge, splat(0))


@inlined
def replace_channel(beliefs: Beliefs, column: int, llr: Fixed) -> None:
    """Give a block column new LLRs from the channel, and keep the checks' messages to it."""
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
    for row in range(segment.first_row, segment.first_row + segment.rows):
        first, stop = checks.row_starts[row], checks.row_starts[row + 1]
        if stop - first > max_degree:
            continue
        parity = signs_of(checks.syndromes[row])
        if exact:
            _sum_product(checks, beliefs, first, stop, parity, splat(limit))
        else:
            _min_sum(checks, beliefs, first, stop, parity, splat(limit))


@inlined
def _read(checks: Checks, beliefs: Beliefs, edge: int) -> Fixed:
    """The posteriors at the ends of an edge, in its row's lanes."""
    at = np.uint64(edge)
    posterior = load(beliefs.posterior, checks.columns[at])
    return permute(posterior, load(checks.permutations, 2 * checks.shifts[at]))


@inlined
def _send(checks: Checks, beliefs: Beliefs, edge: int, extrinsic: Fixed, message: Fixed) -> None:
    at = np.uint64(edge)
    store(beliefs.messages, edge, message)
    posterior = permute(extrinsic + message, load(checks.permutations, 2 * checks.shifts[at] + 1))
    store(beliefs.posterior, checks.columns[at], posterior)


@inlined
def _min_sum(
    checks: Checks, beliefs: Beliefs, first: int, stop: int, parity: Fixed, limit: Fixed
) -> None:
    """Each check answers from its three weakest bits."""
    messages = beliefs.messages
    least = second = third = limit
    for edge in range(first, stop):
        extrinsic = _read(checks, beliefs, edge) - load(messages, edge)
        store(messages, edge, extrinsic)
        parity ^= extrinsic
        size = abs(extrinsic)
        third = min(third, max(second, size))
        second = min(second, max(least, size))
        least = min(least, size)
    others = box_plus(second, third)
    to_rest = flip(excess(box_plus(least, others), splat(OFFSET)), parity)
    to_least = flip(excess(others, splat(OFFSET)), parity)
    for edge in range(first, stop):
        extrinsic = load(messages, edge)
        message = flip(if_equal(abs(extrinsic), least, to_least, to_rest), extrinsic)
        _send(checks, beliefs, edge, extrinsic, message)


@inlined
def _sum_product(
    checks: Checks, beliefs: Beliefs, first: int, stop: int, parity: Fixed, limit: Fixed
) -> None:
    """Each bit is told the box-plus of the bits before it and of those after it."""
    messages = beliefs.messages
    so_far = after = certain = splat(MAX_MESSAGE)
    for edge in range(first, stop):
        extrinsic = _read(checks, beliefs, edge) - load(messages, edge)
        store(messages, edge, extrinsic)
        store(beliefs.before, edge - first, so_far)
        parity ^= extrinsic
        so_far = box_plus(so_far, min(abs(extrinsic), certain))
    for edge in range(stop - 1, first - 1, -1):
        extrinsic = load(messages, edge)
        size = min(box_plus(load(beliefs.before, edge - first), after), limit)
        _send(checks, beliefs, edge, extrinsic, flip(size, parity ^ extrinsic))
        after = box_plus(after, min(abs(extrinsic), certain))


@helper
def checks_met(checks: Checks, beliefs: Beliefs, segment: Segment) -> bool:
    """Whether the likeliest bits meet all of a segment's checks."""
    for row in range(segment.first_row, segment.first_row + segment.rows):
        parity = signs_of(checks.syndromes[row])
        for edge in range(checks.row_starts[row], checks.row_starts[row + 1]):
            parity ^= _read(checks, beliefs, edge)
        if sign_bits(parity):
            return False
    return True
