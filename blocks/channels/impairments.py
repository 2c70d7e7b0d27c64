"""A simulated radio channel, for IQ samples."""

import cmath
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from numpy.random import Generator

from sparclink.blocks.core.block import parameter
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.live import live_values
from sparclink.blocks.core.randomness import RandomBlock, generator
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.settings import backoff_db

from . import interference

if TYPE_CHECKING:  # it imports numba
    from .air import Air


def _level(what: str) -> Any:
    return parameter(None, f"{what}, against the signal", "dB", le=100, live=True)


def _frequency(default: float, what: str) -> Any:
    return parameter(default, f"{what}, as a share of the symbol rate", ge=-500, le=500, live=True)


def _amplitude(level_db: float | None) -> float:
    return 0 if level_db is None else 10 ** (level_db / 20)


class Impairments(RandomBlock):
    """Does to bursts what two radios and the air do. The phase and the timing start at random.

    In order: echo, clock and sample rate, frequency and phase noise, fading, interference, noise,
    DC, gain steps, AGC, gain, swapped I and Q, and the converter. Levels are set against a signal
    that lies `backoff_db` under full scale. For OFDM, `samples_per_symbol` is 1.

    Examples:
        >>> import numpy as np
        >>> silence = Frame(0, np.zeros(100_000, np.complex64))
        >>> (out,) = Impairments(carrier_db=2, backoff_db=12).stream([silence])
        >>> round(float(np.mean(abs(out.payload) ** 2)), 3)
        0.1
    """

    takes = {"in": Kind.IQ}
    gives = Kind.IQ
    flushes = True

    snr_db: float | None = parameter(
        None, "Es/N0; no noise if left out", "dB", ge=-100, le=200, live=True
    )
    gain_db: float = parameter(0.0, "of signal and noise alike", "dB", ge=-150, le=150, live=True)
    frequency_offset: float = _frequency(0.0, "the signal's centre")
    clock_ppm: float = parameter(0.0, "the sender's clock, over ours", "ppm", ge=-1e4, le=1e4)
    rate_ratio: float = parameter(1.0, "our sample rate over the sender's", ge=0.01, le=100)
    max_delay: float = parameter(0.0, "of a random silence at the start", "symbols", ge=0, le=1e6)
    phase_noise: float = parameter(
        0.0, "RMS step of the phase a symbol", "degrees", ge=0, le=180, live=True
    )
    dc_db: float | None = _level("a DC offset")
    echo_db: float | None = parameter(None, "an echo, against the signal", "dB", le=20, live=True)
    echo_delay: float = parameter(3.0, "how late the echo is", "symbols", ge=0, le=1000)
    doppler: float = parameter(
        0.0,
        "Rayleigh fading's greatest shift, as a share of the symbol rate",
        ge=0,
        le=0.1,
        live=True,
    )
    carrier_db: float | None = _level("a steady carrier")
    carrier_frequency: float = _frequency(0.13, "where that carrier is")
    fsk_db: float | None = _level("a binary FSK signal")
    fsk_frequency: float = _frequency(-0.2, "its centre")
    fsk_rate: float = parameter(
        0.02, "its bit rate and tone spacing, as a share of the symbol rate", gt=0, le=1
    )
    noise_burst_db: float | None = _level("bursts of white noise")
    noise_burst_share: float = parameter(0.03, "the share of the time that they last", ge=0, le=1)
    noise_burst_period: float = parameter(3500.0, "one comes in each such time", "symbols", ge=1)
    impulse_db: float | None = _level("impulses of one sample")
    impulse_share: float = parameter(0.001, "the share of the samples that they hit", gt=0, le=1)
    gain_step_db: float = parameter(
        0.0, "a gain that comes and goes", "dB", ge=-100, le=100, live=True
    )
    gain_step_period: float = parameter(3000.0, "the time between its steps", "symbols", ge=1)
    agc_time: float = parameter(0.0, "an AGC's time constant; 0 for no AGC", "symbols", ge=0)
    swap_iq: bool = parameter(False, "exchange I and Q", live=True)
    bits: int | None = parameter(
        None, "of a converter, which clips at full scale", ge=1, le=24, live=True
    )
    samples_per_symbol: float = parameter(2, "the sender's; 1 for OFDM", ge=1, le=1000)
    backoff_db: float = backoff_db()
    purpose: str = parameter("impairments", "channels of one seed differ by this name")

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame]:
        path = None
        for given in inputs[0]:
            purpose, frame = self.claim(given)
            path = path or self._path(purpose, frame.sequence)
            yield frame.carrying(path(frame.payload))

    def _path(self, purpose: str, sequence: int = 0) -> Callable[[Samples], Samples]:
        """The next samples out for those in, under this block's live parameters at each call."""
        air = self._air(purpose, sequence)
        applied = live_values(self)

        def carry(samples: Samples) -> Samples:
            nonlocal applied
            if (values := live_values(self)) != applied:
                air.take_conditions_of(self._air(purpose, sequence))
                applied = values
            return air(samples)

        return carry

    def _air(self, purpose: str, sequence: int) -> "Air":
        """Its draws are keyed on the stream's first frame, so that a sweep's segments differ."""
        from .air import Air

        rng = generator(self.seed, purpose, sequence)
        band_rng = generator(self.seed, f"{purpose}, band", sequence)
        fading_rng, step_rng, *others = band_rng.spawn(6)
        echo_phase, dc_phase = rng.uniform(0, math.tau, 2)
        period = self.samples_per_symbol * self.rate_ratio
        signal = _amplitude(-self.backoff_db)
        air = Air(
            rng,
            silence=int(band_rng.uniform(0, self.max_delay * self.samples_per_symbol)),
            echo=cmath.rect(_amplitude(self.echo_db), echo_phase),
            echo_delay=self.echo_delay * self.samples_per_symbol,
            step=(1 + self.clock_ppm * 1e-6) / self.rate_ratio,
            frequency=self.frequency_offset / period,
            phase_variance=math.radians(self.phase_noise) ** 2 / period,
            interference=list(self._interference(others, signal, period)),
            noise=0 if self.snr_db is None else period * (signal / _amplitude(self.snr_db)) ** 2,
            dc=cmath.rect(signal * _amplitude(self.dc_db), dc_phase),
            agc_time=self.agc_time * period,
            agc_power=signal**2,
            gain=_amplitude(self.gain_db),
            swap_iq=self.swap_iq,
            bits=self.bits,
        )
        if self.doppler:
            air.fading = interference.rayleigh(fading_rng, self.doppler / period)
        if self.gain_step_db:
            air.gain_steps = interference.gain_steps(
                step_rng, _amplitude(self.gain_step_db), self.gain_step_period * period
            )
        return air

    def _interference(
        self, rngs: list[Generator], signal: float, period: float
    ) -> Iterator[interference.Process]:
        levels = self.carrier_db, self.fsk_db, self.noise_burst_db, self.impulse_db
        carrier, fsk, burst, impulse = ((signal * _amplitude(level)) ** 2 for level in levels)
        if carrier:
            yield interference.fsk(rngs[0], carrier, self.carrier_frequency / period, 0)
        if fsk:
            yield interference.fsk(
                rngs[1], fsk, self.fsk_frequency / period, self.fsk_rate / period
            )
        if burst:
            yield interference.noise_bursts(
                rngs[2], burst, self.noise_burst_share, self.noise_burst_period * period
            )
        if impulse:
            yield interference.impulses(rngs[3], impulse, self.impulse_share)
