"""Other signals in the band, and gains that change. Times are in samples.

Each is a function of the samples' numbers in the stream, asked for in order, so that cuts in the
stream make no difference.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.radio.dsp.samples import Samples, phasor

Numbers: TypeAlias = NDArray[np.int64]
Process: TypeAlias = Callable[[Numbers], Samples]

_CYCLE = 2**14  # random choices that a process makes before it repeats them
_PATHS = 32


def gaussian(rng: np.random.Generator, count: int, power: float) -> Samples:
    noise = rng.standard_normal(2 * count, np.float32).view(np.complex64)
    return noise * np.float32((power / 2) ** 0.5)


def fsk(rng: np.random.Generator, power: float, frequency: float, rate: float) -> Process:
    """Random bits at `rate` a sample, on two tones that far apart. At rate 0 it is a carrier."""
    bits = rng.choice([-1, 1], _CYCLE // 2)
    turns = rng.uniform() + np.cumsum([0, *bits, *-bits]) / 2

    def process(numbers: Numbers) -> Samples:
        keyed = np.interp(numbers * rate % _CYCLE, np.arange(_CYCLE + 1), turns)
        return phasor(2 * np.pi * (keyed + frequency * numbers)) * np.float32(power**0.5)

    return process


def noise_bursts(rng: np.random.Generator, power: float, share: float, period: float) -> Process:
    """White noise over one stretch, at a random place, of every `period`."""
    begins = rng.uniform(0, 1 - share, _CYCLE)

    def process(numbers: Numbers) -> Samples:
        cycles, places = np.divmod(numbers / period, 1)
        places -= begins[cycles.astype(int) % _CYCLE]
        inside = (places >= 0) & (places < share)
        out = np.zeros(len(numbers), np.complex64)
        out[inside] = gaussian(rng, int(inside.sum()), power)
        return out

    return process


def impulses(rng: np.random.Generator, power: float, share: float) -> Process:
    """Single samples of this power, at random places and phases."""

    def process(numbers: Numbers) -> Samples:
        draws = rng.random(len(numbers))
        hit = draws < share
        out = np.zeros(len(numbers), np.complex64)
        out[hit] = phasor(2 * np.pi * draws[hit] / share) * power**0.5
        return out

    return process


def rayleigh(rng: np.random.Generator, doppler: float) -> Process:
    """Clarke's fading gain, of mean power 1: equal paths that arrive from all around."""
    shifts = doppler * np.cos(2 * np.pi * (np.arange(_PATHS) + rng.uniform(size=_PATHS)) / _PATHS)
    phases = rng.uniform(size=_PATHS)
    step = max(int(min(0.002 / doppler, 2**20)), 1)  # a line over so short a time errs by -90 dB

    def process(numbers: Numbers) -> Samples:
        grid = np.arange(numbers[0] // step, numbers[-1] // step + 2) * step
        gains = phasor(2 * np.pi * (np.outer(grid, shifts) + phases)).sum(axis=1) / _PATHS**0.5
        return np.asarray(np.interp(numbers, grid, gains), np.complex64)

    return process


def gain_steps(rng: np.random.Generator, gain: float, period: float) -> Process:
    """A gain that changes between 1 and `gain` every `period`."""
    first = rng.uniform()
    return lambda numbers: np.where((numbers / period + first) % 2 < 1, 1, gain).astype("c8")
