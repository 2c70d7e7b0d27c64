"""A waveform that is made at its own sample rate, used at another rate or off centre."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from sparclink.blocks.core.arrays import Reals

from .dsp.resampling import Downconverter, mix, resample
from .dsp.samples import Samples, limited
from .waveform import CodeShape, Receiver, Reception, Skipped, Waveform


@dataclass(frozen=True)
class Converted:
    """`native`, with `period` samples for each of its own, around `frequency` cycles a sample."""

    native: Waveform
    period: float
    frequency: float

    @property
    def version(self) -> int:
        return self.native.version

    @property
    def backoff_db(self) -> float:
        return self.native.backoff_db

    @property
    def bandwidth(self) -> float:
        return self.native.bandwidth / self.period

    def max_codewords(self, code: CodeShape) -> int:
        return self.native.max_codewords(code)

    def transmit(
        self, code: CodeShape, sequence: int, codewords: Reals, backoff_db: float
    ) -> Samples:
        samples = self.native.transmit(code, sequence, codewords, backoff_db)
        if self.period != 1:
            samples = limited(resample(samples, self.period))
        return mix(samples, self.frequency)

    def receiver(self, codes: Mapping[int, CodeShape], diagnose: bool = False) -> Receiver:
        return _ConvertedReceiver(
            self.native.receiver(codes, diagnose), self.period, self.frequency
        )


class _ConvertedReceiver:
    def __init__(self, native: Receiver, period: float, frequency: float) -> None:
        self.counts = native.counts
        self._native = native
        self._period = period
        self._frequency = frequency
        self._downconvert = Downconverter(frequency, period)

    def feed(self, samples: Samples, skip: bool = False) -> Iterator[Reception | Skipped]:
        return self._rescaled(self._native.feed(self._downconvert(samples), skip))

    def drain(self) -> Iterator[Reception | Skipped]:
        return self._rescaled(self._native.drain())

    def flush(self) -> Iterator[Reception | Skipped]:
        return self._rescaled(self._native.flush())

    def _rescaled(self, results: Iterable[Reception | Skipped]) -> Iterator[Reception | Skipped]:
        period = self._period
        for result in results:
            if isinstance(result, Reception):
                if diagnostics := result.diagnostics:
                    diagnostics = replace(
                        diagnostics,
                        frequencies=diagnostics.frequencies / period,
                        times=diagnostics.times * period,
                    )
                result = replace(
                    result,
                    start=round(result.start * period),
                    duration=round(result.duration * period),
                    frequency=result.frequency / period
                    + (-self._frequency if result.swapped else self._frequency),
                    diagnostics=diagnostics,
                )
            yield result
