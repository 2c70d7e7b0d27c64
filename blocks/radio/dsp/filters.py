"""Filters whose output can be read at any instant, from a table of polyphase branches."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Reals
from sparclink.blocks.kernels.compiler import kernel
from sparclink.blocks.kernels.vector import complex_total, load, splat

from .samples import Samples

_PHASES = 2048  # instants a symbol at which a filter is tabulated; the error is under -60 dB


@kernel
def _filter(samples: Reals, table: Reals, times: Doubles, out: Samples) -> None:
    """out[k] = sum over n of samples[n] h(times[k] - n), with the nearest branch of h."""
    phases = table.shape[0] - 1
    taps = table.shape[1] // 2
    for k in range(len(times)):
        out[k] = 0
        begin = times[k] - (taps // 2 - 1)
        if 0 <= begin < len(samples) // 2 - taps + 1:
            first = int(begin)
            window = samples[2 * first :]
            row = table[np.uint64(int((begin - first) * phases + 0.5))]
            sums = splat(np.float32(0))
            for vector in range(2 * taps // LANES):
                sums += load(window, vector) * load(row, vector)
            out[k] = complex_total(sums)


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
        _filter(samples.view(np.float32), self._table, times.ravel(), out.ravel())
        return out


@lru_cache(maxsize=8)
def interpolator(period: float = 1) -> Filter:
    """A windowed sinc. It passes 0.4 cycles in `period` samples, and stops 0.6."""
    return Filter(
        lambda times: np.sinc(times) * np.cos(np.pi / 2 * np.clip(times / 12, -1, 1)) ** 4,
        12,
        period,
    )
