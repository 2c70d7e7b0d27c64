"""The receiver of the OFDM bursts that carry codewords of one code."""

from collections.abc import Iterator, Mapping
from itertools import starmap

import numpy as np

from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.header import BurstHeader
from sparclink.blocks.radio.waveform import CodeShape, Reception, Skipped

from .demodulator import equalise
from .finder import BurstFinder, Head
from .header import demodulate_header
from .layout import VERSION, Layout, layout_of, max_codewords


class OfdmReceiver:
    """A `Receiver` of OFDM bursts at their own sample rate."""

    def __init__(self, codes: Mapping[int, CodeShape], diagnose: bool = False) -> None:
        self._codes = codes
        self._diagnose = diagnose
        self._finder = BurstFinder(self._parse)
        self.counts = self._finder.counts

    @property
    def busy_until(self) -> int:
        return self._finder.busy_until

    def feed(self, samples: Samples, skip: bool = False) -> Iterator[Reception | Skipped]:
        for head, held in self._finder.feed(samples):
            yield Skipped(head.header, head.layout.count) if skip else self._demodulate(head, held)

    def drain(self) -> Iterator[Reception]:
        return starmap(self._demodulate, self._finder.drain())

    def flush(self) -> Iterator[Reception]:
        return starmap(self._demodulate, self._finder.flush())

    def _parse(self, cells: Samples) -> tuple[BurstHeader, Layout | None] | None:
        if not (found := demodulate_header(cells)):
            return None
        header, count = found
        code = self._codes.get(header.fingerprint)
        if header.version != VERSION or code is None:
            self.counts.count_foreign(header)
            return header, None
        return (
            None if count > max_codewords(code.length) else (header, layout_of(code.length, count))
        )

    def _demodulate(self, head: Head[BurstHeader], samples: Samples) -> Reception:
        burst = equalise(samples, head.lock, head.layout, diagnose=self._diagnose)
        variances = np.full(head.layout.count, burst.noise_variance, np.float32)
        return Reception(
            head.header,
            start=head.start,
            duration=head.layout.samples,
            codewords=burst.codewords,
            gains=burst.gains,
            noise_variance=None if burst.gains is None else variances,
            snr_db=burst.snr_db,
            frequency=burst.frequency,
            clock_ppm=burst.clock_ppm,
            swapped=head.lock.correction.swapped,
            diagnostics=burst.diagnostics,
        )
