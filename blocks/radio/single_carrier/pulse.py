"""The root-raised-cosine pulse, and its matched filter. `period` is the samples a symbol."""

import math
from functools import lru_cache

import numpy as np

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.radio.dsp.filters import Filter
from sparclink.blocks.radio.dsp.samples import Samples

ROLL_OFF = 0.25
REACH = 8
"""The symbols that the pulse lasts on each side of its peak."""


def root_raised_cosine(times: Doubles) -> Doubles:
    """The pulse of energy 1, at times in symbols. This form has no 0/0."""
    edge = ROLL_OFF * times
    turn = np.pi * times
    pulse: Doubles = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * times) + ROLL_OFF * (
        np.cos(turn + np.pi / 4) * np.sinc(edge + 0.25)
        + np.cos(turn - np.pi / 4) * np.sinc(edge - 0.25)
    )
    return pulse


@lru_cache(maxsize=8)
def matched_filter(period: float) -> Filter:
    return Filter(root_raised_cosine, REACH, period)


@lru_cache(maxsize=8)
def energy_filter(period: float) -> Filter:
    """Weighs each sample by its share of a pulse's energy."""
    return Filter(lambda times: root_raised_cosine(times) ** 2, 2, period)


def shape(symbols: Samples, period: float) -> Samples:
    """One pulse every `period` samples, with both tails, at the symbols' own mean power."""
    count = len(symbols) + 2 * REACH
    if period % 1:
        return matched_filter(1).at(
            np.pad(symbols, 2 * REACH), REACH + np.arange(math.ceil(count * period)) / period
        )
    times = np.arange(-REACH, REACH + 1, dtype=float) + np.arange(period)[:, None] / period
    branches = np.where(times <= REACH, root_raised_cosine(times), 0).astype(np.float32)
    out = np.empty((count, len(branches)), np.complex64)
    # scipy.signal.upfirdn would round otherwise, and the samples of a recording are pinned.
    for phase, branch in enumerate(branches):
        out[:, phase].real = np.convolve(symbols.real, branch)
        out[:, phase].imag = np.convolve(symbols.imag, branch)
    return out.ravel()
