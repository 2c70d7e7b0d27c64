"""The decoding loop: AMP iterations, with rounds of the outer code between them."""

import numpy as np

from sparclink.blocks.core.arrays import Indices
from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.sparc.sparse.construction.operator import Tables, fill
from sparclink.blocks.sparc.sparse.outer.code import fill_syndrome

from .amp import iterate
from .beliefs import Beliefs, propagate
from .denoiser import rank
from .interface import Decisions, EqualisedFrames
from .piece import FixedSpace
from .rows import SideInformation
from .state import State, clear_unvisited, start

# The sum of the sections' variances estimates the count of wrong ones. Belief propagation starts to
# help below MAX_ERRORS for each check. Below EASY_ERRORS, the codeword that it finds is the
# likeliest one. AMP is cheaper, so it goes on alone while each iteration multiplies the errors by
# less than MAX_ERROR_RATIO.
MAX_ERRORS = 5.0
EASY_ERRORS = 1.0
MAX_ERROR_RATIO = 0.8
KNOWN_BELOW = 1e-4  # a section with less chance of error is taken as known


@kernel
def run(
    tables: Tables,
    state: State,
    space: FixedSpace | None,
    graph: Beliefs | None,
    batch: EqualisedFrames,
    out: Decisions,
    layered: bool,
    iterations: int,
    resume: bool,
) -> bool:
    """Give each frame up to `iterations`, and say whether the last is finished.

    With `resume`, a batch of one goes on from where it was. Without a `graph`, nothing of the outer
    code is compiled, and without a `space` nothing in 16 bits.
    """
    finished = False
    for frame in range(len(batch.equalised)):
        predict = batch.noise_known and not layered
        channel = SideInformation(batch.squared_gains[frame], batch.noise_known, predict)
        if not resume:
            start(state, batch.equalised[frame], batch.noise_variances[frame])
            if graph is not None:
                phase = graph.phase[0]
                phase["errors"] = np.inf
                phase["sure"] = KNOWN_BELOW
                phase["begun"] = phase["confirming"] = False
        for _ in range(iterations):
            finished = iterate(tables, state, space, channel, layered)
            if graph is not None:
                finished = _finished(tables, state, graph, out.unconfirmed[frame], finished)
                out.confirming[frame] = graph.phase[0]["confirming"]
            if finished:
                break
        clear_unvisited(tables, state)
        rank(tables, state.posterior, state.work, out.symbols[frame], out.probabilities[frame])
        out.iterations[frame] = -(-state.progress[0]["updates"] // len(tables.pieces))
        residual = out.residuals[frame]
        for row in range(len(residual)):
            residual[row] = state.residual[row]
    return finished


@helper
def _finished(
    tables: Tables, state: State, graph: Beliefs, unconfirmed: Indices, settled: bool
) -> bool:
    """Whether to stop. If not, the outer code may leave a prior for the next iteration."""
    phase = graph.phase[0]
    easy = EASY_ERRORS * len(graph.sums)
    if not phase["begun"]:
        last_errors = phase["errors"]
        phase["errors"] = 0
        for number, piece in enumerate(tables.pieces):
            phase["errors"] += state.variances[number] / state.powers[number] * piece["sections"]
        if phase["errors"] > MAX_ERRORS * len(graph.sums):
            return settled
        if easy < phase["errors"] < MAX_ERROR_RATIO * last_errors and not settled:
            return False
    clear_unvisited(tables, state)
    rank(tables, state.posterior, state.work, graph.symbols, graph.probabilities)
    if not fill_syndrome(graph.code, graph.symbols, graph.sums):
        if not phase["begun"] or phase["confirming"] or phase["errors"] <= easy:
            return True
        phase["confirming"] = True
        for section, symbol in enumerate(graph.symbols):
            unconfirmed[section] = symbol
        _start_over(state, phase)
    elif phase["begun"] and settled:
        if phase["sure"] < 0:
            return True
        phase["sure"] = -1  # some section may have been sure and wrong
        _start_over(state, phase)
    else:
        if not phase["begun"]:
            for edge in range(len(graph.messages)):
                fill(graph.messages[edge], 1.0)
            fill(state.prior, 1.0)
            phase["begun"] = True
            state.progress[0]["idle"] = 0
            state.progress[0]["min_variance"] = np.inf
        propagate(tables, state, graph, phase["sure"])
    return False


@helper
def _start_over(state: State, phase: np.void) -> None:
    """Drop the outer code's messages, and keep the residual that they led to."""
    phase["begun"] = False
    phase["errors"] = 0
    for number in range(len(state.has_prior)):
        if state.has_prior[number]:
            state.has_prior[number] = 0
            state.last_updates[number] = -1
