"""The rows' side of the fast AMP iteration: the variance phi of each row's residual.

With a gain h, the row's equalised value y / h has phi = 1 / (h^2 snr) + Theta. That predicts how
the rows compare. Their common scale is measured from the residual, because a predicted variance
that is too small makes the next prediction smaller still. Only the paper's own decoder, which is
parallel and is told the noise, uses the prediction, and only until the residual contradicts it.
"""

from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Reals
from sparclink.blocks.kernels.compiler import helper
from sparclink.blocks.kernels.vector import load, splat, total
from sparclink.blocks.sparc.sparse.construction.operator import Tables

from .interface import MIN_NOISE, max_phi
from .state import State

_max_phi = helper(max_phi)


class SideInformation(NamedTuple):
    """What is known of one frame's channel."""

    squared_gains: Reals  # by row; empty if all are 1
    noise_known: bool
    predict: bool  # whether to predict phi, rather than measure it


@helper
def read_rows(tables: Tables, state: State, block: int, channel: SideInformation) -> None:
    """Bring a row block's scaled residual, and the columns' precisions, up to date."""
    start, stop = tables.row_edges[block], tables.row_edges[block + 1]
    residual = state.residual[start:stop]
    scaled = state.scaled[start:stop]
    theta = 0.0
    if channel.predict or len(channel.squared_gains):
        for number, piece in enumerate(tables.pieces):
            theta += tables.variances[piece["column"], block] * state.variances[number]
    noise = state.noise_variances[block]
    if len(channel.squared_gains):
        gains = channel.squared_gains[start:stop]
        precision, noise = _weigh(residual, gains, scaled, noise, theta, channel.predict)
        if not channel.noise_known:
            state.noise_variances[block] = noise
    else:
        phi = _mean_square(residual)
        if channel.predict and phi <= _max_phi(noise, theta, len(residual)):
            phi = noise + theta
        precision = 1 / max(phi, MIN_NOISE)
        for row in range(len(residual)):
            scaled[row] = residual[row] * np.float32(precision)
    change = precision - state.row_precisions[block]
    state.row_precisions[block] = precision
    for column in range(len(state.precisions)):
        state.precisions[column] += tables.variances[column, block] * len(residual) * change


@helper
def _mean_square(values: Reals) -> float:
    squares = splat(0)
    for at in range(len(values) // LANES):
        squares += load(values, at) * load(values, at)
    energy = float(total(squares))
    for value in values[len(values) // LANES * LANES :]:
        energy += value * value
    return energy / len(values)


@helper
def _weigh(
    residual: Reals, squared_gains: Reals, scaled: Reals, noise: float, theta: float, predict: bool
) -> tuple[float, float]:
    """Scale the residual of rows that differ. Gives their mean 1 / phi, and a better noise.

    `PlainDecoder` has the same arithmetic in NumPy, with the reasons.
    """
    noise = max(noise, MIN_NOISE)
    precisions = field_energy = weights = noise_energy = 0.0
    observed = 0
    for row in range(len(residual)):
        weight = (squared_gains[row] > 0) / (noise + squared_gains[row] * theta)
        precision = squared_gains[row] * weight
        value = precision * residual[row]
        scaled[row] = value
        observed += squared_gains[row] > 0
        precisions += precision
        field_energy += value * value
        weights += weight
        noise_energy += value * weight * residual[row]
    if not observed:
        return 0.0, noise
    scale = max(field_energy / precisions, MIN_NOISE / (noise + theta))
    if predict and scale * (noise + theta) <= _max_phi(noise, theta, observed):
        scale = 1.0
    for row in range(len(residual)):
        scaled[row] *= np.float32(1 / scale)
    return precisions / scale / len(residual), noise * noise_energy / weights
