"""The root-raised-cosine pulse, and filters that can be read at any instant."""

from collections.abc import Callable
from functools import cache

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Reals
from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.kernels.vector import load, splat, total

from .symbols import Samples

ROLL_OFF = 0.25
REACH = 8
"""The symbols that the pulse lasts on each side of its peak."""
_PHASES = 1024  # instants a sample at which a filter is tabulated; the error is under -60 dB
_PARTS = np.tile(np.eye(2, dtype=np.float32), LANES // 2).ravel()  # the lanes of I, then of Q


def root_raised_cosine(times: Doubles) -> Doubles:
    """The pulse of energy 1, at times in symbols. This form has no 0/0."""
    edge, turn = ROLL_OFF * times, np.pi * times
    pulse: Doubles = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * times) + ROLL_OFF * (
        np.cos(turn + np.pi / 4) * np.sinc(edge + 0.25)
        + np.cos(turn - np.pi / 4) * np.sinc(edge - 0.25)
    )
    return pulse


@kernel
def _filter(samples: Reals, table: Reals, parts: Reals, times: Doubles, out: Reals) -> None:
    taps = table.shape[1] // 2
    for k in range(len(times)):
        out[2 * k] = out[2 * k + 1] = 0
        begin = times[k] - (taps // 2 - 1)
        if 0 <= begin < len(samples) // 2 - taps + 1:
            first = int(begin)
            window, row = samples[2 * first :], table[int((begin - first) * _PHASES + 0.5)]
            sums = splat(np.float32(0))
            for vector in range(2 * taps // LANES):
                sums += load(window, vector) * load(row, vector)
            out[2 * k], out[2 * k + 1] = total(sums * load(parts, 0)), total(sums * load(parts, 1))


class Filter:
    """A real response that lasts `reach` samples, a multiple of 4, on each side of time 0."""

    def __init__(self, response: Callable[[Doubles], Doubles], reach: int) -> None:
        self.reach = reach
        lags = np.arange(_PHASES + 1)[:, None] / _PHASES - np.arange(1 - reach, reach + 1)
        self._table = response(lags).astype(np.float32).repeat(2, axis=1)

    def at(self, samples: Samples, times: Doubles) -> Samples:
        """The output at `times`, in samples; 0 where it would need samples beyond either end."""
        out = np.empty(times.shape, np.complex64)
        flat = out.reshape(-1).view(np.float32)
        _filter(samples.view(np.float32), self._table, _PARTS, times.ravel(), flat)
        return out


@cache
def matched_filter(samples_per_symbol: int) -> Filter:
    return Filter(
        lambda lags: root_raised_cosine(lags / samples_per_symbol) / samples_per_symbol,
        REACH * samples_per_symbol,
    )


def shape(symbols: Samples, samples_per_symbol: int) -> Samples:
    """One pulse a symbol, with both tails, at the symbols' own mean power."""
    times = (
        np.arange(-REACH, REACH + 1) + np.arange(samples_per_symbol)[:, None] / samples_per_symbol
    )
    branches = np.where(times <= REACH, root_raised_cosine(times), 0).astype(np.float32)
    out = np.empty((len(symbols) + 2 * REACH, samples_per_symbol), np.complex64)
    for phase, branch in enumerate(branches):
        out[:, phase].real = np.convolve(symbols.real, branch)
        out[:, phase].imag = np.convolve(symbols.imag, branch)
    return out.ravel()
