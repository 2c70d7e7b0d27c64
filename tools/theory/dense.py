"""State evolution of a dense code, extended or not: vector AMP with belief propagation."""

import math
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.sparc.dense.code import DenseCode

from .channels import ChannelModel
from .ensemble import DenseEnsemble, Margins

QUANTILES = 64
GAUSSIAN = np.ones(1)
RAYLEIGH = -np.log((np.arange(QUANTILES) + 0.5) / QUANTILES)
"""Equally likely values of a gain's square."""
DECODED = 1e-4  # the SER from which the LDPC code is sure to finish
HORIZON = 35  # iterations. A finite frame stalls wherever state evolution takes many more


class DenseEvolution(NamedTuple):
    """Each of shape (iterations, SNRs)."""

    mse: Doubles
    ser: Doubles


def gain_powers(channel: ChannelModel) -> Doubles:
    """Equally likely values of a gain's square. With several antennas, of a singular value's.

    The decoder's rotations make a MIMO channel one whose gains are its singular values.
    """
    if channel.k_factor is None and not channel.erased:
        return GAUSSIAN
    gains, chances = channel.gains
    powers = np.r_[0, gains.ravel() ** 2]
    chances = np.r_[channel.erased, (1 - channel.erased) * chances.repeat(channel.tx) / channel.tx]
    order = np.argsort(powers)
    places = np.searchsorted(chances[order].cumsum(), (np.arange(QUANTILES) + 0.5) / QUANTILES)
    return np.asarray(powers[order][places])


def evolve_dense(
    code: DenseCode, snrs: Doubles, iterations: int, powers: Doubles = GAUSSIAN
) -> DenseEvolution:
    """The first codeword's errors at each of the linear `snrs`, with the noise and gains known."""
    from .recursion import history  # loads numba

    ensemble = DenseEnsemble.of(code, code.increments, Margins())
    runs = (history(ensemble, _noises(snr, powers), iterations) for snr in snrs)
    held = [run.take(range(iterations), axis=0, mode="clip") for run in runs]
    return DenseEvolution(*np.transpose(held))


def threshold_db(
    ensemble: DenseEnsemble, low_db: float, powers: Doubles = GAUSSIAN, horizon: float = HORIZON
) -> float:
    """The least SNR at which it decodes within the horizon, in the 12 dB from `low_db` up."""
    step = 12.0
    while (step := step / 2) > 0.002:
        if iterations_to_decode(ensemble, low_db + step, round(horizon), powers) > horizon:
            low_db += step
    return low_db + 2 * step


def iterations_to_decode(
    ensemble: DenseEnsemble, snr_db: float, limit: int, powers: Doubles = GAUSSIAN
) -> float:
    """With a fraction, so that it changes smoothly. Over `limit`, it grows with the SER left."""
    from .recursion import history

    ser = history(ensemble, _noises(10 ** (snr_db / 10), powers), limit, DECODED)[:, 1]
    if ser[-1] >= DECODED:
        return float(limit + 1 + limit * ser[-1])
    before = ser[-2] if len(ser) > 1 else 1.0
    return len(ser) - 1 + math.log(before / DECODED) / math.log(before / max(ser[-1], 1e-9))


def _noises(snr: float, powers: Doubles) -> Doubles:
    return 1 / np.maximum(snr * powers, 1e-30)
