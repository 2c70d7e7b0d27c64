"""The single carrier, as the burst blocks see it."""

from collections.abc import Mapping
from dataclasses import dataclass

from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.header import VERSION, BurstHeader
from sparclink.blocks.radio.waveform import CodeShape, Receiver

from .layout import layout_of


@dataclass(frozen=True)
class SingleCarrier:
    """Root-raised-cosine pulses, `period` samples apart, around `frequency` cycles a sample."""

    period: float = 2
    frequency: float = 0
    version = VERSION
    backoff_db = 12.0

    @property
    def bandwidth(self) -> float:
        return 1.25 / self.period

    def max_codewords(self, code: CodeShape) -> int:
        return 1

    def transmit(
        self, code: CodeShape, sequence: int, codewords: Reals, backoff_db: float
    ) -> Samples:
        from sparclink.blocks.radio.dsp.resampling import mix  # these import numba

        from .transmitter import transmit

        (codeword,) = codewords
        layout = layout_of(code.length, code.rate)
        header = BurstHeader(code.fingerprint, sequence)
        return mix(transmit(layout, header, codeword, self.period, backoff_db), self.frequency)

    def receiver(self, codes: Mapping[int, CodeShape], diagnose: bool = False) -> Receiver:
        from .receiver import SingleCarrierReceiver

        return SingleCarrierReceiver(codes, self.period, self.frequency, diagnose)
