"""The OFDM waveform, as the burst blocks see it."""

from collections.abc import Mapping
from dataclasses import dataclass

from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.header import BurstHeader
from sparclink.blocks.radio.waveform import CodeShape, Receiver

from .layout import BANDWIDTH, VERSION, max_codewords


@dataclass(frozen=True)
class Ofdm:
    """208 of 256 carriers, at `period` samples for each of their own, around `frequency`."""

    period: float = 1
    frequency: float = 0
    version = VERSION
    backoff_db = 8.0

    @property
    def bandwidth(self) -> float:
        return BANDWIDTH / self.period

    def max_codewords(self, code: CodeShape) -> int:
        return max_codewords(code.length)

    def transmit(
        self, code: CodeShape, sequence: int, codewords: Reals, backoff_db: float
    ) -> Samples:
        from sparclink.blocks.radio.dsp.resampling import upconvert  # these import numba

        from .transmitter import transmit

        samples = transmit(BurstHeader(code.fingerprint, sequence, VERSION), codewords, backoff_db)
        return upconvert(samples, self.period, self.frequency)

    def receiver(self, codes: Mapping[int, CodeShape], diagnose: bool = False) -> Receiver:
        from .receiver import OfdmReceiver
        from .resampled import ResampledReceiver

        if self.period == 1:  # with no filter before it, it finds bursts at any frequency
            return OfdmReceiver(codes, diagnose)
        return ResampledReceiver(codes, self.period, self.frequency, diagnose)
