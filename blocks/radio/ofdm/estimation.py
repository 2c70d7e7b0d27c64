"""The channel and the noise of a burst, in every symbol and carrier, from its pilots."""

import cmath
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from sparclink.blocks.core.arrays import Doubles, Integers, Reals
from sparclink.blocks.radio.dsp.samples import Samples

from .layout import BINS, CYCLE, PILOTS, SYMBOL, USED
from .response import Response, fit_response
from .tracking import common_phases, smooth_gains

MIN_NOISE = 1e-5
_HARMLESS = 5e-3  # noise, such as that of a clipped peak, which no code would notice
_MAX_PASSES = 3
_FALSE_ALARM = 1e-5  # the chance that even noise makes one symbol or carrier look noisier


class ChannelEstimate(NamedTuple):
    """A cell holds gains[symbol] x response x its value, plus noise."""

    response: Response
    gains: Samples
    noise: float
    """The variance in a cell of weight 1."""
    symbol_weights: Reals
    """Up to 1. A cell's variance is `noise` over the weights of its symbol and its carrier."""
    carrier_weights: Reals
    expected: Samples
    """Gain x response at each pilot."""
    frequency: float
    """The offset that is left, in cycles a sample."""


def estimate_channel(pilots: Samples, bins: Integers, first_response: Samples) -> ChannelEstimate:
    """Fit the response, the gains and the noise in turn. A clean channel takes one pass.

    `pilots` has a row for each symbol, and is divided by what was sent in `bins`.
    """
    phases = common_phases(pilots, bins, first_response)
    angle = cmath.phase(np.vdot(phases[:-1], phases[1:]))
    turn = cmath.rect(1, angle)
    steadied = pilots * phases.conj()[:, None]
    carrier_weights = np.ones(BINS, np.float32)
    noise = np.inf
    for _ in range(_MAX_PASSES):
        earlier = noise
        response = fit_response(steadied)
        model = _at_pilots(response, bins)
        trusted = model * carrier_weights[bins]
        energies = np.vecdot(trusted, model).real + 1e-9
        gains = np.vecdot(trusted, pilots) / energies

        errors = np.abs(pilots - gains[:, None] * model) ** 2 * np.float32(PILOTS / (PILOTS - 1))
        noise, symbol_weights, carrier_weights = _noise(errors, bins)
        precisions = (energies * symbol_weights).astype(float) / noise
        gains = smooth_gains(gains, precisions, turn)
        expected = gains[:, None] * model
        sizes = np.abs(gains)
        clean = errors.mean() < 1.2 * noise and sizes.max() < 1.5 * sizes.min()
        if clean or noise > 0.9 * earlier:
            break
        # The next fit sees the model itself wherever a pilot is not to be trusted.
        weights = symbol_weights[:, None] * carrier_weights[bins]
        steps = weights / np.maximum(weights * sizes[:, None] ** 2, 1)
        steadied = model + (pilots - expected) * gains.conj()[:, None] * steps
    frequency = angle / (cmath.tau * SYMBOL)
    return ChannelEstimate(
        response, gains, noise, symbol_weights, carrier_weights, expected, frequency
    )


def _at_pilots(response: Response, bins: Integers) -> Samples:
    model: Samples = response.terms[0].take(bins)
    for order in range(1, len(response.terms)):
        model += response.terms[order].take(bins) * response.cosines[:, order, None]
    return model


def _noise(errors: Reals, bins: Integers) -> tuple[float, Reals, Reals]:
    """The noise, and the weights of the symbols and carriers, from the pilots' square errors."""
    errors = errors + np.float32(MIN_NOISE)
    # A geometric mean hardly sees a few noisy carriers. It varies as a mean of half as many terms.
    rough = _weights(np.exp(np.log(errors).mean(axis=1) + np.euler_gamma), PILOTS // 2)[1]
    sums = np.bincount(bins.ravel(), (errors * rough[:, None]).ravel(), BINS)
    counts = np.bincount(bins.ravel(), minlength=BINS)
    carriers = np.ones(BINS, np.float32)
    carriers[USED] = _weights(sums[USED] / counts[USED], len(errors) // CYCLE)[1]
    return *_weights(np.vecdot(errors, carriers[bins]) / PILOTS, PILOTS - 1), carriers


def _weights(means: Doubles | Reals, terms: int) -> tuple[float, Reals]:
    """The common level of some means of square errors, and that over each one that stands out."""
    quartile = np.partition(means, len(means) // 4)[len(means) // 4]
    usual = means <= quartile * _outlier_ratio(terms) + _HARMLESS
    level = float(means[usual].mean())
    return level, np.where(usual, 1, level / means).astype(np.float32)


@cache
def _outlier_ratio(terms: int) -> float:
    """Over the lower quartile, for a mean of this many exponential terms."""
    return float(gammaincinv(terms, 1 - _FALSE_ALARM) / gammaincinv(terms, 0.25))
