"""What the fast decoder holds of one frame. Comments give the paper's symbols."""

from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Integers, Reals, aligned_zeros
from sparclink.blocks.kernels.compiler import helper
from sparclink.blocks.sparc.sparse.construction.operator import Operator, Tables, fill

PROGRESS = np.dtype([("updates", "i8"), ("idle", "i8"), ("exact", "?"), ("min_variance", "f8")])
"""The updates so far; the iterations since the total variance last fell; whether the exponential
is the exact one; and that least variance."""


class State(NamedTuple):
    amplitudes: Reals  # c_l, by slot
    posterior: Reals  # a_i / c_l, by tile, place and lane
    prior: Reals  # the outer code's, laid out alike
    # By piece:
    powers: Doubles  # the sum of c_l^2
    first_variances: Doubles
    variances: Doubles  # the sum of v_i
    last_precisions: Doubles  # 1 / Sigma^2 at its last update; 0 before the first
    last_updates: Integers  # the count of updates then; negative, to ask for one
    has_prior: Integers  # 0 or 1
    # By column block:
    precisions: Doubles  # 1 / Sigma_c^2
    # By row block:
    noise_variances: Doubles  # 1 / snr, as given or as estimated
    row_precisions: Doubles  # the mean of 1 / phi, where phi = 1 / (h^2 snr) + Theta_r
    # By row:
    residual: Reals  # y / h - w
    scaled: Reals  # the residual / phi
    contributions: Reals  # laid out as `Tables.weights`
    progress: np.ndarray
    work: Reals
    part: Reals

    @classmethod
    def of(cls, operator: Operator, with_prior: bool) -> "State":
        tables = operator.tables
        geometry = operator.code.geometry
        pieces = len(tables.pieces)
        row_blocks = len(tables.row_edges) - 1
        places = operator.slot_count * tables.alphabet
        amplitudes = aligned_zeros(operator.slot_count)
        amplitudes[operator.slots] = np.sqrt(geometry.powers)
        powers = np.add.reduceat(geometry.powers, tables.pieces["section"])
        work, part = operator.scratch()
        return cls(
            amplitudes=amplitudes,
            posterior=aligned_zeros(places),
            prior=aligned_zeros(places * with_prior),
            powers=powers,
            first_variances=powers / geometry.simplex_gain,
            variances=np.zeros(pieces),
            last_precisions=np.zeros(pieces),
            last_updates=np.zeros(pieces, np.int64),
            has_prior=np.zeros(pieces, np.int64),
            precisions=np.zeros(len(tables.variances)),
            noise_variances=np.zeros(row_blocks),
            row_precisions=np.zeros(row_blocks),
            residual=aligned_zeros(operator.length),
            scaled=aligned_zeros(operator.length),
            contributions=aligned_zeros(len(tables.weights)),
            progress=np.zeros(1, PROGRESS),
            work=work,
            part=part,
        )


@helper
def start(state: State, equalised: Reals, noise_variance: float) -> None:
    """Begin a frame. The large arrays keep the last one's values, which first updates ignore."""
    for row in range(len(equalised)):
        state.residual[row] = equalised[row]
    for number in range(len(state.variances)):
        state.variances[number] = state.first_variances[number]
        state.last_precisions[number] = 0
        state.last_updates[number] = 0
        state.has_prior[number] = 0
    for column in range(len(state.precisions)):
        state.precisions[column] = 0
    for block in range(len(state.row_precisions)):
        state.noise_variances[block] = noise_variance
        state.row_precisions[block] = 0
    progress = state.progress[0]
    progress["updates"] = 0
    progress["idle"] = 0
    progress["exact"] = False
    progress["min_variance"] = np.inf


@helper
def clear_unvisited(tables: Tables, state: State) -> None:
    """Make the posterior uniform in the pieces that this frame has not updated yet."""
    size = tables.alphabet * LANES
    for number, piece in enumerate(tables.pieces):
        if state.last_precisions[number] == 0:
            first, stop = piece["tile"], piece["tile"] + piece["tiles"]
            fill(state.posterior[first * size : stop * size], 1 / tables.alphabet)
