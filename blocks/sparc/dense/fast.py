"""The fast decoder: `plain.decode` in 16 bits, with three shortcuts while progress is quick.

Each check waits until it has something to say, propagation starts with min-sum, and near the end it
runs several times to an iteration.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import (
    LANES,
    Doubles,
    Indices,
    Integers,
    Reals,
    Shorts,
    aligned_shorts,
)
from sparclink.blocks.kernels import fixed
from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.kernels.hartley import GROUP, fixed_factors

from .encoder import Construction, checksum_matches
from .linear import Modes, faded_linear_step, linear_step, receive, receive_faded
from .plain import MAX_ONSAGER, MIN_NOISE, PROGRESS
from .propagation import Beliefs, checks_met, propagate
from .sections import Sections, demap, estimate
from .transform import fixed_transform

MIN_CHECK_STRENGTH = 0.02  # the mean tanh of a check's message, from which it is worth sending
FINAL_VARIANCE = 0.03  # under which propagation alone is likely to finish
FINAL_PASSES = 3
MIN_SUM_STALLED = 2  # iterations without progress, after which propagation is exact


class Workspace(NamedTuple):
    """One thread's decoder."""

    modes: Modes
    sections: Sections
    beliefs: Beliefs
    hartley: Shorts
    column: Shorts
    work: Shorts  # in turn: the means a, their modes, the modes of r, and r

    @classmethod
    def of(cls, code: Construction) -> "Workspace":
        return cls(
            Modes.of(code),
            Sections.of(code),
            Beliefs.of(code),
            fixed_factors(len(code.hartley)),
            aligned_shorts(len(code.hartley) * GROUP * LANES),
            aligned_shorts(code.size),
        )


class Outputs(NamedTuple):
    """By frame. The last two have no columns unless they are wanted."""

    symbols: Indices
    ok: NDArray[np.bool_]
    iterations: Integers
    llrs: Shorts
    variances: Doubles  # by iteration


@kernel
def decode(
    code: Construction,
    space: Workspace,
    received: Reals,
    gains: Reals,
    noises: Doubles,
    known: bool,
    shortcuts: bool,
    max_iterations: int,
    out: Outputs,
) -> None:
    """`gains` has no rows if all are 1. Unless `known`, the noises are guesses."""
    posterior = space.beliefs.posterior
    flips = space.beliefs.flips
    for frame in range(len(received)):
        # Bring entries and gains to mean power 1, so that all that follows stays in range.
        norm = math.sqrt(code.filled)
        live = 0
        if len(gains):
            power = 0.0
            for gain in gains[frame]:
                power += np.float64(gain) ** 2
                live += gain != 0
            gain_norm = math.sqrt(live / power) if live else 1.0
            norm *= gain_norm
            receive_faded(space.modes, received[frame], gains[frame], norm, gain_norm)
        else:
            receive(space.modes, received[frame], norm)
        noise = noises[frame] * norm**2
        _clear(space)
        met = False
        out.iterations[frame] = 0
        if live or not len(gains):
            met, out.iterations[frame] = _iterate(
                code,
                space,
                min(max(noise, MIN_NOISE), 1 / MIN_NOISE),
                known,
                live,
                shortcuts,
                max_iterations,
                out.variances[frame],
            )
        symbols = out.symbols[frame]
        llrs = out.llrs[frame]
        for column in range(len(symbols)):
            symbols[column] = fixed.sign_bits(fixed.load(posterior, column)) ^ flips[column]
        for column in range(len(llrs) // LANES):
            llr = fixed.flip(fixed.load(posterior, column), fixed.signs_of(flips[column]))
            fixed.store(llrs, column, llr)
        out.ok[frame] = met and checksum_matches(code, symbols)


@helper
def _clear(space: Workspace) -> None:
    beliefs = space.beliefs
    for values in space.work, beliefs.channel, beliefs.posterior, beliefs.messages:
        for at in range(len(values) // LANES):
            fixed.store(values, at, fixed.splat(0))


@helper
def _useful_degree(code: Construction, noise: float, exact: bool) -> int:
    """A check's message has about the strength (1 - mmse)^(degree - 1) of its bits'."""
    if exact or code.section_bits > 1:
        return 2**31
    mmse = math.exp(-0.5 / noise) / math.sqrt(1 + 0.7 / noise)  # of a sign in noise, to 4%
    return int(1 + math.log(MIN_CHECK_STRENGTH) / math.log1p(-min(max(mmse, 1e-6), 0.999)))


@helper
def _iterate(
    code: Construction,
    space: Workspace,
    noise: float,
    known: bool,
    live: int,
    shortcuts: bool,
    max_iterations: int,
    trace: Doubles,
) -> tuple[bool, int]:
    """Whether every check is met, and after how many iterations. `live` is 0 without gains."""
    work = space.work
    beliefs = space.beliefs
    onsager = 0.0
    least = math.inf
    stalled = 0
    exact = not shortcuts
    max_degree = 0
    for iteration in range(max_iterations):
        if iteration:
            fixed_transform(work, space.hartley, space.column)
        if live:
            entry_noise, likelier = faded_linear_step(space.modes, work, onsager, noise, live)
        else:
            entry_noise, likelier = linear_step(space.modes, work, onsager, noise)
        noise = noise if known else max(likelier, MIN_NOISE)
        fixed_transform(work, space.hartley, space.column)
        demap(space.sections, beliefs, work, entry_noise)

        max_degree = max(max_degree, _useful_degree(code, entry_noise, exact))
        for _ in range(FINAL_PASSES if least < FINAL_VARIANCE and not exact else 1):
            propagate(code.graph, beliefs, exact, max_degree)
            met = checks_met(code.graph, beliefs)
            if met:
                break
        if met and not len(trace):
            return True, iteration + 1
        variance = estimate(space.sections, beliefs, work, entry_noise)
        if iteration < len(trace):
            trace[iteration] = variance / code.filled
        stalled += 1
        if variance < (1 - PROGRESS) * least:
            least = variance
            stalled = 0
        if met or stalled == code.max_stalled:
            return met, iteration + 1
        exact = exact or stalled == MIN_SUM_STALLED
        onsager = min(variance / entry_noise, MAX_ONSAGER)
    return False, max_iterations
