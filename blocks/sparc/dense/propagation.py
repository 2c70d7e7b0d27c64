"""Layered belief propagation on the LDPC code, in 16 bits, 16 checks at a time.

It works on the bits as the entries carry them, flipped by the code's signs. Those are a word of a
coset of the code: each check has a known sum, which need not be 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, Shorts, aligned_shorts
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

from .encoder import Construction
from .graph import TannerGraph

NAT = 64  # an LLR of 1
MAX_CHANNEL_LLR = 60 * NAT
MAX_MESSAGE = 30 * NAT
CORRECTION_END = 364  # ln(1 + e^-x) is ln 2 (1 - x / 5.7)^4, to 0.015
OFFSET = 6  # stands in for the edges beyond the weakest three


class Beliefs(NamedTuple):
    """LLRs are ln P(0) / P(1)."""

    max_message: int  # so that no posterior overflows
    flips: NDArray[np.uint16]  # by column
    syndromes: NDArray[np.uint16]  # by row: the sums of the flips
    rotations: Shorts  # by shift: from a column's lanes to a row's, and back
    channel: Shorts  # by bit
    posterior: Shorts  # by bit: the channel's LLR, and every message to it
    messages: Shorts  # from check to bit, by edge
    before: Shorts  # by edge of one row

    @classmethod
    def of(cls, code: Construction) -> "Beliefs":
        graph = code.graph
        degrees = np.bincount(graph.columns)
        flips = np.zeros(len(degrees), np.uint16)
        flips[:: code.section_bits] = code.signs  # a label's first bit is its sign
        edges = flips[graph.columns]
        edges = edges >> graph.shifts | edges << (LANES - graph.shifts) % LANES
        rotations = aligned_shorts(2 * LANES * LANES)
        turns = np.arange(LANES)[:, None, None] * [[1], [-1]]
        rotations[:] = permutation((np.arange(LANES) + turns) % LANES).ravel()
        return cls(
            min(MAX_MESSAGE, (UNITY - 1 - MAX_CHANNEL_LLR) // int(degrees.max())),
            flips,
            np.bitwise_xor.reduceat(edges, graph.row_starts[:-1]),
            rotations,
            aligned_shorts(len(degrees) * LANES),
            aligned_shorts(len(degrees) * LANES),
            aligned_shorts(len(graph.columns) * LANES),
            aligned_shorts(int(np.diff(graph.row_starts).max()) * LANES),
        )


@helper
def _correction(x: Fixed) -> Fixed:
    """ln(1 + e^-x), for x >= 0."""
    rest = excess(splat(CORRECTION_END), x) * splat(UNITY // CORRECTION_END)
    rest = scale(rest, rest)
    return scale(scale(rest, rest), splat(round(NAT * np.log(2))))


@helper
def box_plus(a: Fixed, b: Fixed) -> Fixed:
    """The size of the LLR of the sum of two bits, from the sizes of theirs."""
    return excess(min(a, b) + _correction(a + b), _correction(abs(a - b)))


@helper
def propagate(graph: TannerGraph, beliefs: Beliefs, exact: bool, max_degree: int) -> None:
    """One pass over the checks of at most `max_degree`: by sum-product, or by min-sum."""
    for row in range(len(graph.row_starts) - 1):
        first, stop = graph.row_starts[row], graph.row_starts[row + 1]
        if stop - first > max_degree:
            continue
        parity = signs_of(beliefs.syndromes[row])
        if exact:
            _sum_product(graph, beliefs, first, stop, parity)
        else:
            _min_sum(graph, beliefs, first, stop, parity)


@inlined
def _read(graph: TannerGraph, beliefs: Beliefs, edge: int) -> Fixed:
    """The posteriors at the ends of an edge, in its row's lanes."""
    at = np.uint64(edge)
    posterior = load(beliefs.posterior, graph.columns[at])
    return permute(posterior, load(beliefs.rotations, 2 * graph.shifts[at]))


@inlined
def _send(
    graph: TannerGraph, beliefs: Beliefs, edge: int, extrinsic: Fixed, message: Fixed
) -> None:
    at = np.uint64(edge)
    store(beliefs.messages, edge, message)
    posterior = permute(extrinsic + message, load(beliefs.rotations, 2 * graph.shifts[at] + 1))
    store(beliefs.posterior, graph.columns[at], posterior)


@inlined
def _min_sum(graph: TannerGraph, beliefs: Beliefs, first: int, stop: int, parity: Fixed) -> None:
    """Each check answers from its three weakest bits."""
    messages = beliefs.messages
    least = second = third = splat(beliefs.max_message)
    for edge in range(first, stop):
        extrinsic = _read(graph, beliefs, edge) - load(messages, edge)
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
        _send(graph, beliefs, edge, extrinsic, message)


@inlined
def _sum_product(
    graph: TannerGraph, beliefs: Beliefs, first: int, stop: int, parity: Fixed
) -> None:
    messages = beliefs.messages
    so_far = after = certain = splat(beliefs.max_message)
    for edge in range(first, stop):
        extrinsic = _read(graph, beliefs, edge) - load(messages, edge)
        store(messages, edge, extrinsic)
        store(beliefs.before, edge - first, so_far)
        parity ^= extrinsic
        so_far = box_plus(so_far, min(abs(extrinsic), certain))
    for edge in range(stop - 1, first - 1, -1):
        extrinsic = load(messages, edge)
        size = box_plus(load(beliefs.before, edge - first), after)
        _send(graph, beliefs, edge, extrinsic, flip(size, parity ^ extrinsic))
        after = box_plus(after, min(abs(extrinsic), certain))


@helper
def checks_met(graph: TannerGraph, beliefs: Beliefs) -> bool:
    for row in range(len(graph.row_starts) - 1):
        parity = signs_of(beliefs.syndromes[row])
        for edge in range(graph.row_starts[row], graph.row_starts[row + 1]):
            parity ^= _read(graph, beliefs, edge)
        if sign_bits(parity):
            return False
    return True
