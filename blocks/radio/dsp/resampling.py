"""Moving a signal in frequency, and to another sample rate."""

import cmath
import math
from functools import lru_cache

import numpy as np

from sparclink.blocks.kernels.compiler import kernel

from .filters import interpolator
from .samples import Samples, limited, phasor

_RUN = 256


@kernel
def _mix(samples: Samples, frequency: float, first: int, turns: Samples, out: Samples) -> None:
    """out[k] = samples[k] exp(2 pi j frequency (first + k)), the same however a stream is cut."""
    done = 0
    while done < len(samples):
        run, place = divmod(first + done, _RUN)
        turn = np.complex64(cmath.exp(2j * math.pi * (frequency * _RUN * run % 1)))
        count = min(_RUN - place, len(samples) - done)
        source, table, target = samples[done:], turns[place:], out[done:]
        for k in range(count):
            target[k] = source[k] * (table[k] * turn)
        done += count


@lru_cache(maxsize=16)
def _turns(frequency: float) -> Samples:
    return phasor(2 * np.pi * frequency * np.arange(_RUN))


def mix(samples: Samples, frequency: float, first: int = 0) -> Samples:
    """The samples, numbered from `first`, moved up by `frequency` cycles a sample."""
    if not frequency:
        return samples
    out = np.empty(len(samples), np.complex64)
    _mix(samples, float(frequency), first, _turns(frequency), out)
    return out


def resample(samples: Samples, period: float) -> Samples:
    """A whole signal, with silence around it, at `period` samples for each of its own."""
    reach = interpolator().reach
    times = reach + np.arange(math.ceil(len(samples) * period)) / period
    return interpolator().at(np.pad(samples, reach), times)


def upconvert(samples: Samples, period: float, frequency: float) -> Samples:
    """A whole burst at `period` samples for each of its own, around `frequency`, in full scale."""
    return mix(samples if period == 1 else limited(resample(samples, period)), frequency)


class Downconverter:
    """Takes a stream's signal at `frequency` to 0, and gives one sample for every `period`."""

    def __init__(self, frequency: float, period: float) -> None:
        self.frequency = frequency
        self._period = period
        self._filter = interpolator(period)
        self._held = np.zeros(2 * self._filter.reach + 2, np.complex64)
        self._taken = self._given = 0

    def __call__(self, samples: Samples) -> Samples:
        """The next samples out, which lag those in by the filter's reach."""
        samples = mix(samples, -self.frequency, self._taken)
        self._taken += len(samples)
        if self._period == 1:
            return samples
        held = np.concatenate([self._held, samples])
        self._held = held[-len(self._held) :]
        numbers = np.arange(
            self._given, math.ceil((self._taken - self._filter.reach) / self._period)
        )
        self._given += len(numbers)
        return self._filter.at(held, numbers * self._period - (self._taken - len(held)))
