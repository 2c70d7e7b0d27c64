"""What two radios, and the air between them, do to a stream of samples."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.radio.dsp.filters import interpolator
from sparclink.blocks.radio.dsp.samples import Samples, phasor

from .interference import Process, gaussian


@dataclass
class Air:
    """One stream's path, in the order of these fields. After `step`, times are the receiver's."""

    rng: np.random.Generator
    silence: int = 0
    """The sender's samples that come before the stream."""
    echo: complex = 0
    echo_delay: float = 0
    """In the sender's samples."""
    step: float = 1
    """The sender's samples for each of the receiver's."""
    frequency: float = 0
    """Cycles a sample."""
    phase_variance: float = 0
    """Of the phase's step, in square radians a sample."""
    fading: Process | None = None
    interference: Sequence[Process] = ()
    noise: float = 0
    """The variance of a complex sample."""
    dc: complex = 0
    gain_steps: Process | None = None
    agc_time: float = 0
    """The time constant, in samples, of a control that holds the power at `agc_power`."""
    agc_power: float = 1
    gain: float = 1
    swap_iq: bool = False
    bits: int | None = None

    def __post_init__(self) -> None:
        self._interpolator = interpolator()
        self._delay = self.rng.uniform(0, 1)
        self._phase = self.rng.uniform(0, 2 * np.pi)
        self._noise_rng, self._phase_rng = self.rng.spawn(2)
        self._history = 2 * self._interpolator.reach + int(self.echo_delay + self.step) + 4
        self._held = np.zeros(self._history + self.silence, np.complex64)
        self._taken = self.silence
        self._given = 0
        self._agc_state = np.array([self.agc_power])

    def take_conditions_of(self, other: "Air") -> None:
        """Go on as `other` would, without a gap or a jump in phase. Its delays must be the same."""
        self._phase += 2 * np.pi * (self.frequency - other.frequency) * self._given
        for field in fields(self):
            setattr(self, field.name, getattr(other, field.name))

    def __call__(self, samples: Samples) -> Samples:
        """The next samples out, which lag those in by the interpolator's reach."""
        held = np.concatenate([self._held, samples], dtype=np.complex64)
        self._held = held[-self._history :]
        self._taken += len(samples)
        numbers = np.arange(
            self._given, int((self._taken - self._interpolator.reach - 1) / self.step)
        )
        self._given += len(numbers)
        if not len(numbers):
            return held[:0]
        times = numbers * self.step - self._delay - (self._taken - len(held))
        out = self._interpolator.at(held, times)
        if self.echo:
            out += np.complex64(self.echo) * self._interpolator.at(held, times - self.echo_delay)
        phases = self._phase + 2 * np.pi * self.frequency * numbers
        if self.phase_variance:
            walk = np.cumsum(self._phase_rng.standard_normal(len(out))) * self.phase_variance**0.5
            phases += walk
            self._phase += walk[-1]
        out *= phasor(phases)
        if self.fading:
            out *= self.fading(numbers)
        for process in self.interference:
            out += process(numbers)
        if self.noise:
            out += gaussian(self._noise_rng, len(out), self.noise)
        out += np.complex64(self.dc)
        if self.gain_steps:
            out *= self.gain_steps(numbers)
        if self.agc_time:
            out *= self._agc_gains(out)
        return self._converted(out * np.float32(self.gain))

    def _agc_gains(self, samples: Samples) -> Doubles:
        from scipy.signal import lfilter

        kept = np.exp(-1 / self.agc_time)
        powers = np.abs(samples).astype(float) ** 2
        levels, self._agc_state = lfilter([1 - kept], [1, -kept], powers, zi=self._agc_state)
        gains: Doubles = np.sqrt(self.agc_power / (levels + 1e-6 * self.agc_power))
        return gains

    def _converted(self, samples: Samples) -> Samples:
        if self.swap_iq:
            samples = np.complex64(1j) * samples.conj()
        if self.bits:
            levels = np.float32(2 ** (self.bits - 1))
            parts = np.rint(samples.view(np.float32) * levels).clip(-levels, levels - 1)
            samples = (parts / levels).view(np.complex64)
        return samples
