"""A simulated radio channel, for IQ samples."""

import cmath
import math
from collections.abc import Iterator

from sparclink.blocks.core.block import Block, parameter
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.randomness import generator
from sparclink.blocks.radio.blocks import backoff_db, samples_per_symbol


class Impairments(Block):
    """Does to bursts what two radios and the air do. The phase and the timing start at random."""

    takes = {"in": Kind.IQ}
    gives = Kind.IQ

    snr_db: float | None = parameter(None, "Es/N0; no noise if left out", "dB", ge=-100, le=200)
    gain_db: float = parameter(0.0, "of signal and noise alike", "dB", ge=-150, le=150)
    frequency_offset: float = parameter(0.0, "as a share of the symbol rate", ge=-0.5, le=0.5)
    clock_ppm: float = parameter(0.0, "the sender's clock, over ours", "ppm", ge=-1e4, le=1e4)
    phase_noise: float = parameter(0.0, "RMS step of the phase a symbol", "degrees", ge=0, le=180)
    dc_db: float | None = parameter(None, "a DC offset, against the signal", "dB", le=100)
    echo_db: float | None = parameter(None, "an echo, against the signal", "dB", le=20)
    echo_delay: float = parameter(3.0, "how late the echo is", "symbols", ge=0, le=1000)
    samples_per_symbol: int = samples_per_symbol()
    backoff_db: float = backoff_db()
    seed: int = parameter(0, "fixes the noise and the phases", ge=0)

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame]:
        from .air import Air

        rng, period = generator(self.seed, "impairments", 0), self.samples_per_symbol

        def amplitude(level_db: float | None) -> float:
            return 0 if level_db is None else 10 ** (level_db / 20)

        signal, (echo_phase, dc_phase) = amplitude(-self.backoff_db), rng.uniform(0, math.tau, 2)
        air = Air(
            rng,
            echo=cmath.rect(amplitude(self.echo_db), echo_phase),
            echo_delay=self.echo_delay * period,
            clock=self.clock_ppm * 1e-6,
            frequency=self.frequency_offset / period,
            wander=math.radians(self.phase_noise) ** 2 / period,
            noise=0 if self.snr_db is None else period * (signal / amplitude(self.snr_db)) ** 2,
            dc=cmath.rect(signal * amplitude(self.dc_db), dc_phase),
            gain=amplitude(self.gain_db),
        )
        return (frame.carrying(air(frame.payload)) for frame in inputs[0])
