"""The fast AMP iteration: the paper's algo_AMP2, one piece of the operator at a time.

The residual z is y less every piece's contribution, F a - Theta z / phi, where z and phi are those
that the piece read. Replacing one contribution keeps the Onsager term right, in any order.
The parallel schedule is the paper's: every piece reads the same z. The layered one keeps z current
and always updates the piece that has most to gain. It starts with a rough exponential, and turns to
the exact one when progress stops, which gets a third of the frames that stall moving again.
"""

import math
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Integers, Reals, aligned_zeros
from sparclink.blocks.kernels.compiler import helper
from sparclink.blocks.kernels.hadamard import NEAR, near_stages
from sparclink.blocks.kernels.vector import load, splat, total
from sparclink.blocks.sparc.construction.operator import Operator, Tables, collect, fill, spread

from .denoiser import denoise

LEAST_NOISE = 1e-5  # keeps the precision finite when there is no noise at all
DECODED = 1e-4  # a piece's variance, relative to its power
WORTHWHILE = 1e-4  # the least urgency that earns an update
PROGRESS = 1e-3  # the least relative fall in the total variance that counts as one
HASTE = 2  # iterations without progress after which the exponential is exact
PATIENCE = 20  # and after which the decoder gives up

CLOCK = np.dtype([("updates", "i8"), ("idle", "i8"), ("exact", "?"), ("least_variance", "f8")])


class State(NamedTuple):
    """One frame's decoding. Comments give the paper's symbols."""

    amplitudes: Reals  # c_l, by slot
    posterior: Reals  # a_i / c_l, by tile, entry and lane
    prior: Reals  # the outer code's, laid out alike
    # By piece:
    powers: Doubles  # the sum of c_l^2
    variances: Doubles  # the sum of v_i
    last_precisions: Doubles  # 1 / Sigma^2 at its last update; 0 before the first
    last_updates: Integers  # the clock then; negative, to ask for an update
    informed: Integers  # 1 if it has a `prior`
    # By column block, by row block, and by row:
    precisions: Doubles  # 1 / Sigma_c^2
    inverse_noise: Doubles  # 1 / (1/snr + Theta_r), or 1 / phi_r
    residual: Reals  # y - w
    scaled: Reals  # (y - w) / (1/snr + Theta)
    contributions: Reals  # laid out as `Tables.weights`
    clock: np.ndarray
    work: Reals
    part: Reals

    @classmethod
    def of(cls, operator: Operator, with_prior: bool) -> "State":
        tables, powers = operator.tables, operator.code.geometry.powers
        pieces, entries = len(tables.pieces), operator.slot_count * tables.size
        amplitudes, (work, part) = aligned_zeros(operator.slot_count), operator.scratch()
        amplitudes[operator.slots] = np.sqrt(powers)
        return cls(
            amplitudes=amplitudes,
            posterior=aligned_zeros(entries),
            prior=aligned_zeros(entries * with_prior),
            powers=np.add.reduceat(powers, tables.pieces["section"]),
            variances=np.zeros(pieces),
            last_precisions=np.zeros(pieces),
            last_updates=np.zeros(pieces, np.int64),
            informed=np.zeros(pieces, np.int64),
            precisions=np.zeros(len(tables.variances)),
            inverse_noise=np.zeros(len(tables.row_edges) - 1),
            residual=aligned_zeros(operator.length),
            scaled=aligned_zeros(operator.length),
            contributions=aligned_zeros(len(tables.weights)),
            clock=np.zeros(1, CLOCK),
            work=work,
            part=part,
        )


@helper
def _read_rows(tables: Tables, state: State, block: int, channel: float) -> None:
    """Bring a row block's noise, its scaled residual and the precisions up to date."""
    start, stop = tables.row_edges[block], tables.row_edges[block + 1]
    residual, scaled = state.residual[start:stop], state.scaled[start:stop]
    if channel < 0:
        energy = splat(0)
        for at in range(len(residual) // LANES):
            energy += load(residual, at) * load(residual, at)
        noise = float(total(energy))
        for value in residual[len(residual) // LANES * LANES :]:
            noise += value * value
        noise /= len(residual)
    else:
        noise = channel
        for number, piece in enumerate(tables.pieces):
            noise += tables.variances[piece["column"], block] * state.variances[number]
    inverse = 1 / max(noise, LEAST_NOISE)
    change, state.inverse_noise[block] = inverse - state.inverse_noise[block], inverse
    for column in range(len(state.precisions)):
        state.precisions[column] += tables.variances[column, block] * len(residual) * change
    for row in range(len(residual)):
        scaled[row] = residual[row] * np.float32(inverse)


@helper
def _update(tables: Tables, state: State, number: int, layered: bool) -> None:
    """New means and variance for one piece, and its new contribution to the residual."""
    piece, hadamard = tables.pieces[number], len(tables.modes) > 0
    size, padded = tables.size * LANES, tables.padded_size * LANES
    work, precision = state.work[: piece["width"] * LANES], state.precisions[piece["column"]]
    kept = state.last_precisions[number] != 0  # else it holds what the last frame left behind
    exact, echo = state.clock[0]["exact"] or not layered, 1.0
    if hadamard and layered:
        # A piece's rows are orthogonal, so both its reaction terms are those of vector AMP.
        modes = max(len(work), piece["rows"])
        echo = 1 / (1 - min(0.5, precision * state.variances[number] / modes))
    spread(tables, piece, state.scaled, work)
    variance, step = 0.0, max(1, NEAR // tables.padded_size)
    for first in range(0, piece["tiles"], step):  # as many tiles as stay in cache
        run, tiles = (
            work[first * padded : (first + step) * padded],
            min(step, piece["tiles"] - first),
        )
        if hadamard:
            near_stages(run)
        for index in range(tiles):
            tile, field = piece["tile"] + first + index, run[index * padded : (index + 1) * padded]
            posterior = state.posterior[tile * size : (tile + 1) * size]
            prior = state.prior[tile * size : (tile + state.informed[number]) * size]
            amplitude = load(state.amplitudes, tile)
            variance += denoise(field, posterior, prior, amplitude, kept * echo * precision, exact)
            fill(field[size:], 0.0)
        fill(run[tiles * padded :], 0.0)
        if hadamard:
            near_stages(run)
    fill(work[(first + step) * padded :], 0.0)
    collect(tables, piece, work, state.part)

    new, old = state.part, state.contributions[piece["row"] :]
    for block, entry_variance in enumerate(tables.variances[piece["column"]]):
        if entry_variance != 0:
            start, stop = tables.row_edges[block], tables.row_edges[block + 1]
            residual, scaled = state.residual[start:stop], state.scaled[start:stop]
            theta = np.float32(echo * entry_variance * variance)
            for row in range(len(residual)):
                contribution = new[row] - theta * scaled[row]
                residual[row] += (old[row] if kept else np.float32(0)) - contribution
                old[row] = contribution
            new, old = new[len(residual) :], old[len(residual) :]
    state.clock[0]["updates"] += 1
    state.variances[number], state.last_precisions[number] = variance, precision
    state.last_updates[number] = state.clock[0]["updates"]


@helper
def _most_urgent(tables: Tables, state: State) -> int:
    """The piece whose variance an update should lower most, or -1 if none is worth one."""
    choice, most = -1, WORTHWHILE
    for number, piece in enumerate(tables.pieces):
        doubt = state.variances[number] / state.powers[number]
        news = abs(1 - state.last_precisions[number] / state.precisions[piece["column"]])
        if state.last_updates[number] < 0:
            return number
        if doubt > DECODED:  # its turn comes in the end, news or none
            waited = state.clock[0]["updates"] - state.last_updates[number] + 1
            news += 0.01 * waited / len(tables.pieces)
        urgency = news * math.sqrt(doubt * (1.001 - doubt))
        if urgency > most:
            choice, most = number, urgency
    return choice


@helper
def iterate(tables: Tables, state: State, channel: float, layered: bool) -> bool:
    """One iteration, of as many updates as there are pieces; say if AMP has settled.

    `channel` is the noise variance, or negative to measure the residual's in its place.
    """
    clock, blocks = state.clock[0], len(state.inverse_noise)
    if clock["updates"] == 0:
        state.last_precisions[:] = state.precisions[:] = state.inverse_noise[:] = 0.0
        state.last_updates[:] = state.informed[:] = 0
    if clock["updates"] == 0 or not layered:
        for block in range(blocks):
            _read_rows(tables, state, block, channel)
    for turn in range(len(tables.pieces)):
        number = _most_urgent(tables, state) if layered else turn
        if number < 0:
            return True
        _update(tables, state, number, layered)
        for block in range(blocks):
            if layered and tables.variances[tables.pieces[number]["column"], block] != 0:
                _read_rows(tables, state, block, channel)
    variance = power = 0.0
    for number in range(len(tables.pieces)):
        variance, power = variance + state.variances[number], power + state.powers[number]
    clock["idle"] += 1
    if variance < (1 - PROGRESS) * clock["least_variance"]:
        clock["idle"], clock["least_variance"] = 0, variance
    clock["exact"] |= clock["idle"] >= HASTE
    settled: bool = clock["idle"] >= (1 if variance < DECODED * power else PATIENCE)
    return settled
