"""What two radios, and the air between them, do to a stream of samples."""

from dataclasses import dataclass

import numpy as np

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.radio.common.pulse import Filter
from sparclink.blocks.radio.common.symbols import Samples, phasor

_REACH = 12


def _windowed_sinc(lags: Doubles) -> Doubles:
    response: Doubles = np.sinc(lags) * np.cos(np.pi * lags / (2 * _REACH)) ** 4
    return response


@dataclass
class Air:
    """One stream's path, in the order of these fields. Times are in samples."""

    rng: np.random.Generator
    echo: complex = 0
    echo_delay: float = 0
    clock: float = 0
    """By what share the sender's clock is faster."""
    frequency: float = 0
    """Cycles a sample."""
    wander: float = 0
    """The variance of the phase's step, in square radians a sample."""
    noise: float = 0
    """The variance of a complex sample."""
    dc: complex = 0
    gain: float = 1

    def __post_init__(self) -> None:
        self._interpolator = Filter(_windowed_sinc, _REACH)
        self._delay, self._phase = self.rng.uniform(0, 1), self.rng.uniform(0, 2 * np.pi)
        self._noise_rng, self._phase_rng = self.rng.spawn(2)
        self._history = 2 * _REACH + int(self.echo_delay) + 4
        self._held = np.zeros(self._history, np.complex64)
        self._taken = self._given = 0

    def __call__(self, samples: Samples) -> Samples:
        """The next samples out, which lag those in by the interpolator's reach."""
        held = np.concatenate([self._held, samples], dtype=np.complex64)
        self._held, self._taken = held[-self._history :], self._taken + len(samples)
        end = max(int((self._taken - _REACH - 1) / (1 + self.clock)), self._given)
        numbers, self._given = np.arange(self._given, end), end
        times = numbers * (1 + self.clock) - self._delay - (self._taken - len(held))
        out = self._interpolator.at(held, times)
        if self.echo:
            out += np.complex64(self.echo) * self._interpolator.at(held, times - self.echo_delay)
        phases = self._phase + 2 * np.pi * self.frequency * numbers
        if self.wander and len(out):
            walk = np.cumsum(self._phase_rng.standard_normal(len(out))) * self.wander**0.5
            phases += walk
            self._phase += walk[-1]
        out *= phasor(phases)
        if self.noise:
            noise = self._noise_rng.standard_normal(2 * len(out), np.float32).view(np.complex64)
            out += noise * np.float32((self.noise / 2) ** 0.5)
        return (out + np.complex64(self.dc)) * np.float32(self.gain)
