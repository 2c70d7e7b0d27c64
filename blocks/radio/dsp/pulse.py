"""The root-raised-cosine pulse, and filters that can be read at any instant."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Reals
from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.kernels.vector import load, splat, total

from .symbols import Samples

ROLL_OFF = 0.25
REACH = 8
"""The symbols that the pulse lasts on each side of its peak."""
_PHASES = 2048  # instants a symbol at which a filter is tabulated; the error is under -60 dB
_PARTS = np.tile(np.eye(2, dtype=np.float32), LANES // 2).ravel()  # the lanes of I, then of Q


def root_raised_cosine(times: Doubles) -> Doubles:
    """The pulse of energy 1, at times in symbols. This form has no 0/0."""
    edge = ROLL_OFF * times
    turn = np.pi * times
    pulse: Doubles = (1 - ROLL_OFF) * np.sinc((1 - ROLL_OFF) * times) + ROLL_OFF * (
        np.cos(turn + np.pi / 4) * np.sinc(edge + 0.25)
        + np.cos(turn - np.pi / 4) * np.sinc(edge - 0.25)
    )
    return pulse


@kernel
def _filter(samples: Reals, table: Reals, parts: Reals, times: Doubles, out: Reals) -> None:
    phases = table.shape[0] - 1
    taps = table.shape[1] // 2
    for k in range(len(times)):
        out[2 * k] = out[2 * k + 1] = 0
        begin = times[k] - (taps // 2 - 1)
        if 0 <= begin < len(samples) // 2 - taps + 1:
            first = int(begin)
            window = samples[2 * first :]
            row = table[int((begin - first) * phases + 0.5)]
            sums = splat(np.float32(0))
            for vector in range(2 * taps // LANES):
                sums += load(window, vector) * load(row, vector)
            out[2 * k], out[2 * k + 1] = total(sums * load(parts, 0)), total(sums * load(parts, 1))


class Filter:
    """A real response, of time in symbols of `period` samples, to `reach` symbols on each side."""

    def __init__(
        self, response: Callable[[Doubles], Doubles], reach: float, period: float = 1
    ) -> None:
        self.reach = 4 * math.ceil(reach * period / 4)
        """In samples, which fill whole vectors."""
        phases = math.ceil(_PHASES / max(period, 2))
        lags = np.arange(phases + 1)[:, None] / phases - np.arange(1 - self.reach, self.reach + 1)
        self._table = (response(lags / period) / period).astype(np.float32).repeat(2, axis=1)

    def at(self, samples: Samples, times: Doubles) -> Samples:
        """The output at `times`, in samples; 0 where it would need samples beyond either end."""
        out = np.empty(times.shape, np.complex64)
        flat = out.reshape(-1).view(np.float32)
        _filter(samples.view(np.float32), self._table, _PARTS, times.ravel(), flat)
        return out


@lru_cache(maxsize=8)
def matched_filter(period: float) -> Filter:
    return Filter(root_raised_cosine, REACH, period)


@lru_cache(maxsize=8)
def energy_filter(period: float) -> Filter:
    """Weighs each sample by its share of a pulse's energy."""
    return Filter(lambda times: root_raised_cosine(times) ** 2, 2, period)


@lru_cache(maxsize=8)
def interpolator(period: float = 1) -> Filter:
    """A windowed sinc. It passes 0.4 cycles in `period` samples, and stops 0.6."""
    return Filter(
        lambda times: np.sinc(times) * np.cos(np.pi / 2 * np.clip(times / 12, -1, 1)) ** 4,
        12,
        period,
    )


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
