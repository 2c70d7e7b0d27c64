"""The fast AMP iteration: the paper's algo_AMP2, one piece of the operator at a time.

The residual z is y less every piece's contribution, F a - Theta z / phi, where z and phi are those
that the piece read. Replacing one contribution keeps the Onsager term right, in any order.
The parallel schedule is the paper's: every piece reads the same z. The layered one keeps z current
and always updates the piece that has most to gain. It starts with a rough exponential and 16-bit
transforms. When progress stops it changes to exact arithmetic, which restarts a third of the
frames that have stalled.
"""

import math

import numpy as np

from sparclink.blocks.core.arrays import LANES
from sparclink.blocks.kernels.compiler import helper
from sparclink.blocks.sparc.sparse.construction.operator import Tables

from .piece import FixedSpace, fits_16_bits, through_floats, through_shorts
from .rows import SideInformation, read_rows
from .state import State

MIN_PRECISION = 1e-100  # of a column block whose rows are all erased
DECODED_MSE = 1e-4  # a piece's variance, relative to its power
MIN_PRIORITY = 1e-4  # a piece with a lower priority is not updated
MIN_PROGRESS = 1e-3  # the relative fall in the total variance that counts as progress
MAX_ROUGH_IDLE = 2  # iterations without progress after which the exponential is exact
MAX_IDLE = 20  # iterations without progress after which the decoder gives up


@helper
def _update(
    tables: Tables, state: State, space: FixedSpace | None, number: int, layered: bool
) -> None:
    """New means and variance for one piece, and its new contribution to the residual."""
    piece = tables.pieces[number]
    progress = state.progress[0]
    hadamard = len(tables.modes) > 0
    precision = max(state.precisions[piece["column"]], MIN_PRECISION)
    is_updated = state.last_precisions[number] != 0  # else it holds the last frame's values
    exact = progress["exact"] or not layered
    onsager_gain = 1.0
    if hadamard and layered:
        # A piece's rows are orthogonal, so both its reaction terms are those of vector AMP.
        modes = max(piece["width"] * LANES, piece["rows"])
        onsager_gain = 1 / (1 - min(0.5, precision * state.variances[number] / modes))
    own = is_updated * onsager_gain * precision

    if space is not None and not exact and fits_16_bits(tables, piece):
        variance = through_shorts(tables, state, space, number, own)
    else:
        variance = through_floats(tables, state, number, own, exact)

    new, old = state.part, state.contributions[piece["row"] :]
    for block, entry_variance in enumerate(tables.variances[piece["column"]]):
        if entry_variance != 0:
            start, stop = tables.row_edges[block], tables.row_edges[block + 1]
            residual = state.residual[start:stop]
            scaled = state.scaled[start:stop]
            theta = np.float32(onsager_gain * entry_variance * variance)
            for row in range(len(residual)):
                contribution = new[row] - theta * scaled[row]
                residual[row] += (old[row] if is_updated else np.float32(0)) - contribution
                old[row] = contribution
            new, old = new[len(residual) :], old[len(residual) :]
    progress["updates"] += 1
    state.variances[number] = variance
    state.last_precisions[number] = precision
    state.last_updates[number] = progress["updates"]


@helper
def _next_piece(tables: Tables, state: State) -> int:
    """The piece whose variance an update should lower most, or -1 if none is worth one."""
    choice = -1
    highest = MIN_PRIORITY
    for number, piece in enumerate(tables.pieces):
        if state.last_updates[number] < 0:
            return number
        mse = state.variances[number] / state.powers[number]
        precision = max(state.precisions[piece["column"]], MIN_PRECISION)
        precision_change = abs(1 - state.last_precisions[number] / precision)
        if mse > DECODED_MSE:  # waiting raises the priority, so that no such piece is starved
            waited = state.progress[0]["updates"] - state.last_updates[number] + 1
            precision_change += 0.01 * waited / len(tables.pieces)
        priority = precision_change * math.sqrt(mse * (1.001 - mse))
        if priority > highest:
            choice = number
            highest = priority
    return choice


@helper
def iterate(
    tables: Tables, state: State, space: FixedSpace | None, channel: SideInformation, layered: bool
) -> bool:
    """One iteration, of as many updates as there are pieces; say if AMP has settled."""
    progress = state.progress[0]
    blocks = len(state.row_precisions)
    if progress["updates"] == 0 or not layered:
        for block in range(blocks):
            read_rows(tables, state, block, channel)
    for turn in range(len(tables.pieces)):
        number = _next_piece(tables, state) if layered else turn
        if number < 0:
            return True
        _update(tables, state, space, number, layered)
        for block in range(blocks):
            if layered and tables.variances[tables.pieces[number]["column"], block] != 0:
                read_rows(tables, state, block, channel)
    variance = power = 0.0
    for number in range(len(tables.pieces)):
        variance += state.variances[number]
        power += state.powers[number]
    progress["idle"] += 1
    if variance < (1 - MIN_PROGRESS) * progress["min_variance"]:
        progress["idle"] = 0
        progress["min_variance"] = variance
    progress["exact"] |= progress["idle"] >= MAX_ROUGH_IDLE
    settled: bool = progress["idle"] >= (1 if variance < DECODED_MSE * power else MAX_IDLE)
    return settled
