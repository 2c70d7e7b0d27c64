"""Belief propagation on the outer code, between two AMP iterations.

It starts from AMP's posterior and leaves its messages as AMP's prior, after Ebert, Chamberland and
Narayanan. Checks are taken in turn, and each is a product in the Walsh domain.
"""

from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Indices, Integers, Reals, aligned_zeros
from sparclink.blocks.kernels.compiler import helper
from sparclink.blocks.kernels.hadamard import near_stages
from sparclink.blocks.kernels.vector import load, maximum, splat, store, total
from sparclink.blocks.sparc.sparse.construction.operator import Tables, fill
from sparclink.blocks.sparc.sparse.outer.code import OuterCode

from .state import State

MIN_MESSAGE = 1e-7  # below this, a transform in float32 leaves only rounding
DENORMAL_GUARD = 1e-25  # added to long products, to keep them clear of denormals


PHASE = np.dtype([("errors", "f8"), ("sure", "f8"), ("begun", "?"), ("confirming", "?")])
"""The sections that AMP last expected to be wrong; the chance of error up to which a section is
taken as known; whether messages have been passed; whether a codeword is being confirmed."""


class Beliefs(NamedTuple):
    """The graph and the messages. Edge 2 l + k joins section l to its k-th check."""

    code: OuterCode
    edges: Integers  # in order of their check
    check_edges: Integers  # where each check's start
    phase: np.ndarray
    sums: Indices  # by check
    symbols: Indices  # the likeliest of each section
    probabilities: Reals  # of those
    beliefs: Reals  # by section and symbol
    messages: Reals  # from check to section, by edge and symbol
    spectra: Reals  # by place in the check at hand
    before: Reals  # likewise: the product of the spectra before it
    after: Reals

    @classmethod
    def of(cls, code: OuterCode, size: int) -> "Beliefs":
        sections = len(code.ends)
        degrees = np.bincount(code.ends.ravel())
        rows = sections, 2 * sections, degrees.max(), degrees.max() + 1, 1
        return cls(
            code,
            code.ends.ravel().argsort(kind="stable"),
            np.cumsum([0, *degrees]),
            np.zeros(1, PHASE),
            np.zeros(code.checks, np.uint32),
            np.zeros(sections, np.uint32),
            np.zeros(sections, np.float32),
            *(aligned_zeros(count * size).reshape(count, size) for count in rows),
        )


@helper
def _to_check(graph: Beliefs, edge: int, spectrum: Reals) -> None:
    """Take a check's own message out of a section's belief, and transform what is left."""
    belief = graph.beliefs[edge // 2]
    message = graph.messages[edge]
    mass = splat(0)
    for at in range(len(belief) // LANES):
        extrinsic = load(belief, at) / load(message, at)
        store(belief, at, extrinsic)
        mass += extrinsic
    share = splat(1 / total(mass))
    for at in range(len(belief) // LANES):
        extrinsic = maximum(load(belief, at) * share, splat(DENORMAL_GUARD))
        store(belief, at, extrinsic)
        store(spectrum, at, extrinsic)
    if edge % 2:
        times = graph.code.products[graph.code.exponents[edge // 2]]
        for symbol in range(len(belief)):
            spectrum[times[symbol]] = belief[symbol]
    near_stages(spectrum)


@helper
def _from_check(graph: Beliefs, edge: int, spectrum: Reals) -> None:
    """Turn the product of a check's other spectra into its message, and put that in the belief."""
    belief = graph.beliefs[edge // 2]
    message = graph.messages[edge]
    near_stages(spectrum)
    if edge % 2:
        times = graph.code.products[graph.code.exponents[edge // 2]]
        for symbol in range(len(belief)):
            message[symbol] = spectrum[times[symbol]]
        spectrum = message
    for at in range(len(belief) // LANES):
        likelihood = maximum(load(spectrum, at) * splat(1 / len(belief)), splat(MIN_MESSAGE))
        store(message, at, likelihood)
        store(belief, at, load(belief, at) * likelihood)


@helper
def _check(graph: Beliefs, edges: Integers, sure: float) -> None:
    """One check's messages to its unsure sections.

    The others count as their likeliest symbols, but their chance of error leaves room for any sum.
    Without it, a section that is sure and wrong would force its neighbours on to a wrong codeword.
    """
    code = graph.code
    symbols, probabilities = graph.symbols, graph.probabilities
    vectors = graph.beliefs.shape[1] // LANES
    after = graph.after[0]
    known = 0
    error_chance = 0.0
    for edge in edges:
        if 1 - probabilities[edge // 2] <= sure:
            known ^= code.products[code.exponents[edge // 2] * (edge % 2), symbols[edge // 2]]
            error_chance += 1 - probabilities[edge // 2]
    fill(after, error_chance / len(after))
    after[known] += 1 - error_chance
    near_stages(after)
    fill(graph.before[0], 1.0)

    place = 0
    for edge in edges:
        if 1 - probabilities[edge // 2] > sure:
            spectrum = graph.spectra[place]
            before, beyond = graph.before[place], graph.before[place + 1]
            _to_check(graph, edge, spectrum)
            for at in range(vectors):
                store(beyond, at, load(before, at) * load(spectrum, at) + splat(DENORMAL_GUARD))
            place += 1
    for edge in edges[::-1]:
        if 1 - probabilities[edge // 2] > sure:
            place -= 1
            spectrum = graph.spectra[place]
            others = graph.before[place]
            for at in range(vectors):
                store(others, at, load(others, at) * load(after, at))
                store(after, at, load(after, at) * load(spectrum, at) + splat(DENORMAL_GUARD))
            _from_check(graph, edge, others)


@helper
def propagate(tables: Tables, state: State, graph: Beliefs, sure: float) -> None:
    """One round for the sections whose chance of error is over `sure`.

    It starts from AMP's posterior, which holds the present messages. The new go in its prior.
    """
    _exchange(tables, state, graph, sure, False)
    for check in range(len(graph.sums)):
        _check(graph, graph.edges[graph.check_edges[check] : graph.check_edges[check + 1]], sure)
    _exchange(tables, state, graph, sure, True)


@helper
def _exchange(tables: Tables, state: State, graph: Beliefs, sure: float, back: bool) -> None:
    """Between AMP's tiles, which hold sections side by side, and the graph's rows."""
    size = tables.alphabet
    for number, piece in enumerate(tables.pieces):
        for slot in range(piece["sections"]):
            section = piece["section"] + slot
            if 1 - graph.probabilities[section] <= sure:
                continue
            start = (piece["tile"] + slot // LANES) * size * LANES + slot % LANES
            belief = graph.beliefs[section]
            offset = tables.offsets[section]
            first, second = graph.messages[2 * section], graph.messages[2 * section + 1]
            for symbol in range(size):
                where = np.uint64(start + (symbol + offset & size - 1) * LANES)
                if back:
                    state.prior[where] = first[symbol] * second[symbol]
                else:
                    belief[symbol] = state.posterior[where]
            state.has_prior[number] = 1
            state.last_updates[number] = -1
