"""All that is done to a stream of samples whatever its waveform, and all that is counted."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from sparclink.blocks.sparc.catalogue import name_of

from .dsp.samples import Samples
from .header import SEQUENCES
from .numbering import Numbering
from .settings import Tuning
from .waveform import CodeShape, Reception, Skipped

Numbered: TypeAlias = tuple[list[int], Reception]
"""The whole sequence numbers of a burst's codewords, and the burst."""
MAX_SAMPLE = 1e9  # its square, summed, fits float32
_EXCERPT = 2**18  # samples in which the other waveform is looked for
_EXCERPT_INTERVAL = 2**23


def code_name(fingerprint: int) -> str:
    return name_of(fingerprint) or str(fingerprint)


def cleaned(given: np.ndarray) -> tuple[Samples, float, int]:
    """The samples with 0 for each that is NaN, infinite or huge; their peak; and that count."""
    with np.errstate(over="ignore"):
        samples = np.ascontiguousarray(given, np.complex64).reshape(-1)
    parts = samples.view(np.float32)
    if (peak := max(float(parts.max(initial=0)), -float(parts.min(initial=0)))) <= MAX_SAMPLE:
        return samples, peak, 0
    bad = ~(np.abs(parts) <= MAX_SAMPLE).reshape(-1, 2).all(axis=1)
    samples = np.where(bad, np.complex64(0), samples)
    return samples, float(np.abs(samples.view(np.float32)).max()), int(bad.sum())


class FrontEnd:
    """Gives the codewords in a stream, with their whole sequence numbers.

    Until it has found a burst, it looks in excerpts for those of the `others`, so as to name them.
    """

    def __init__(
        self,
        tuning: Tuning,
        codes: Mapping[int, CodeShape],
        others: Sequence[Tuning] = (),
        diagnose: bool = False,
    ) -> None:
        self.tuning = tuning
        self.samples = 0
        self.bad_samples = 0
        self.peak = 0.0
        self.codewords = 0
        self.skipped = 0
        self.codes = codes
        self._receiver = tuning.waveform.receiver(codes, diagnose)
        self._numbering = Numbering()
        self._others = others
        self._other_bursts = Counter[str]()
        self._excerpt: list[Samples] = []
        self._excerpt_begin = -math.inf

    def feed(self, given: np.ndarray, skip: bool = False) -> Iterator[Numbered]:
        """What these samples complete. With `skip` it is only counted."""
        samples, peak, bad = cleaned(given)
        if peak > 2 * self.peak or self.samples >= self._excerpt_begin + _EXCERPT_INTERVAL:
            self._excerpt_begin = self.samples
        wanted = self._excerpt_begin + _EXCERPT - self.samples
        self.samples += len(samples)
        self.bad_samples += bad
        self.peak = max(self.peak, peak)
        yield from self._numbered(self._receiver.feed(samples, skip))
        if wanted > 0 and self._has_found_nothing():
            self._excerpt.append(samples[: int(wanted)].copy())
            if wanted <= len(samples):
                self._look_for_others()

    def drain(self) -> Iterator[Numbered]:
        """The source is quiet, and may go on."""
        yield from self._numbered(self._receiver.drain())
        self._look_for_others()

    def flush(self) -> Iterator[Numbered]:
        """The stream ends, or has a gap."""
        yield from self._numbered(self._receiver.flush())
        self._look_for_others()

    @property
    def foreign(self) -> dict[str, int]:
        """The bursts that are not ours, by what they are in."""
        found = self._receiver.counts
        if not (found.foreign or self._other_bursts):
            return {}
        counts = Counter(self._other_bursts)
        for (version, fingerprint), count in found.foreign.items():
            ours = version == self.tuning.waveform.version
            name = f"code {code_name(fingerprint)}" if ours else f"burst format {version}"
            counts[name] += count
        return dict(counts + Counter({"further codes or formats": found.other_foreign}))

    def report(self) -> dict[str, Any]:
        counts = self._receiver.counts
        report: dict[str, Any] = {
            "samples": self.samples,
            "peak": self.peak,
            "bursts": self.codewords,
            "skipped": self.skipped,
            "missing": self._numbering.missing,
            "unreadable": counts.unreadable,
            "cut_short": counts.cut_short,
            "strangers": self.foreign,
        }
        if self.bad_samples:
            report["bad_input"] = {"samples that were NaN, infinite or huge": self.bad_samples}
        return report if self.codewords else report | {"advice": self.advice()}

    def advice(self) -> str:
        """Why no burst has been found, as far as the counts tell, and what to check."""
        counts = self._receiver.counts
        tuning = self.tuning
        if foreign := self.foreign:
            ours = f"code {code_name(next(iter(self.codes)))}"
            if self._other_bursts:
                ours = f"waveform {tuning.name}"
            elif len(self.codes) > 1:
                ours = "the bundled codes"
            theirs = " and ".join(foreign)
            return f"the bursts are in {theirs}, and this end uses {ours}; give both ends the same"
        if not self.samples:
            return "no samples came; check that the source is running, or the recording not empty"
        if counts.cut_short:
            cause = "the samples end, or have a gap, inside each one that begins"
        elif self.bad_samples > self.samples / 100:
            cause = "many are not usable numbers, so check the sample format"
        elif not self.peak:
            cause = "all are zero, so check the source and its gain"
        elif counts.unreadable:
            cause = (
                "preambles came but no header could be read, so check that the signal is neither "
                "weak nor clipped, and that the ratio of the rates is right"
            )
        else:
            cause = (
                f"check that there are {tuning.period:g} samples a symbol, the sample format, the "
                f"tuning, and the gain (the largest sample is {self.peak:.2g} of full scale); "
                "`sparclink inspect` shows what a recording holds"
            )
        return f"no burst was found in {self.samples:,} samples; {cause}"

    def _numbered(self, bursts: Iterable[Reception | Skipped]) -> Iterator[Numbered]:
        for burst in bursts:
            low_bits = [(burst.header.sequence + n) % SEQUENCES for n in range(burst.count)]
            sequences = [self._numbering.number(each) for each in low_bits]
            self.codewords += burst.count
            if isinstance(burst, Skipped):
                self.skipped += burst.count
            else:
                yield sequences, burst

    def _has_found_nothing(self) -> bool:
        counts = self._receiver.counts
        return not (self.codewords or counts.foreign or counts.cut_short or self._other_bursts)

    def _look_for_others(self) -> None:
        pieces = self._excerpt
        self._excerpt = []
        if not pieces or not self.peak or not self._has_found_nothing():
            return
        samples = np.concatenate(pieces)
        for other in self._others:
            receiver = other.waveform.receiver(self.codes)
            found = *receiver.feed(samples, skip=True), *receiver.flush()
            count = sum(burst.count for burst in found) + receiver.counts.cut_short
            if count := count + receiver.counts.foreign.total():
                self._other_bursts[f"waveform {other.name}"] += count
