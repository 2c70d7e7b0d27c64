"""The OFDM waveform, as the burst blocks see it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sparclink.blocks.core.arrays import Reals
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.header import BurstHeader
from sparclink.blocks.radio.waveform import CodeShape

from .layout import BINS, FFT_SIZE, VERSION, max_codewords

if TYPE_CHECKING:  # it imports numba, so it is imported when first used
    from .receiver import OfdmReceiver


@dataclass(frozen=True)
class Ofdm:
    """Bursts of one or many codewords, on 208 of 256 carriers."""

    version = VERSION
    backoff_db = 8.0
    bandwidth = BINS / FFT_SIZE

    def max_codewords(self, code: CodeShape) -> int:
        return max_codewords(code.length)

    def transmit(
        self, code: CodeShape, sequence: int, codewords: Reals, backoff_db: float
    ) -> Samples:
        from .transmitter import transmit

        return transmit(BurstHeader(code.fingerprint, sequence, VERSION), codewords, backoff_db)

    def receiver(self, codes: Mapping[int, CodeShape], diagnose: bool = False) -> "OfdmReceiver":
        from .receiver import OfdmReceiver

        return OfdmReceiver(codes, diagnose)
