"""The faults that spoil a whole recording: its sample format, its rate, and a late I or Q.

None is guessed from symptoms. Each is undone in an excerpt, and is named only if the receivers then
do clearly better.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sparclink.blocks.core.tags import Tag
from sparclink.blocks.radio.dsp.periods import repetition_lag, symbol_period
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.front_end import FrontEnd, cleaned
from sparclink.blocks.radio.ofdm.layout import BANDWIDTH, FFT_SIZE
from sparclink.blocks.radio.settings import MAX_PERIOD, Tuning
from sparclink.blocks.radio.waveform import MAX_CLOCK_PPM, Reception
from sparclink.blocks.recordings.samples import SampleType, format_named, sample_type

from .examination import Examination

_DATATYPES = (
    "ci8",
    "cu8",
    *map("_".join, product(("cf32", "ci16", "cu16", "ci32", "cf64"), ("le", "be"))),
)
_BETTER = 1.15  # the factor by which a remedy must raise the bursts' capacity
_MAX_MISREAD_SNR_DB = 12  # no burst is as clear as this in samples of the wrong format
_WIDTH_ERROR = 1.25  # the factor by which a rate may differ from what the signal's width tells
_LAG_ERRORS = 0, -5e-4, 5e-4  # a few short bursts give OFDM's rate no better than this
_MAX_CLOCK_ERROR = 0.005  # a rate that is further off was stated wrongly


@dataclass(frozen=True)
class Trial:
    """What the receivers find in some samples."""

    tuning: Tuning
    bursts: list[Reception]
    cut_short: int

    @property
    def capacity(self) -> float:
        """In bits. A burst whose end is missing counts for very little."""
        bits = (
            each.codewords.size * np.log2(1 + 10 ** (each.snr_db / 10)) / 2 for each in self.bursts
        )
        return float(sum(bits)) + 1e-3 * self.cut_short

    def median(self, figure: str) -> float:
        return float(np.median([getattr(each, figure) for each in self.bursts] or 0))


@dataclass(frozen=True)
class Remedy:
    cause: str
    """The fault and its cure, in words."""
    trial: Trial
    misread: bool = False
    """Whether the samples are not those that were recorded, so that no figure of theirs holds."""


def find_remedy(found: Examination, stored: SampleType | None) -> Remedy | None:
    """The change that helps most, if one does. `stored` is how the samples were read from bytes."""
    raw = found.excerpt.samples
    samples = cleaned(raw)[0]
    remedies = list(_late_parts(found, samples))
    if not found.all_decode:
        remedies += _rates(found, samples)
    best = max(remedies, key=_capacity)
    if stored and best.trial.median("snr_db") < _MAX_MISREAD_SNR_DB:
        best = max([best, *_formats(found, stored.encode(raw), stored)], key=_capacity)
    return best if _capacity(best) > _BETTER * _tried(found, samples).capacity else None


def _capacity(remedy: Remedy) -> float:
    return remedy.trial.capacity


def _tried(found: Examination, samples: Samples, tunings: Sequence[Tuning] = ()) -> Trial:
    """The best trial of these tunings, or else of those that were given."""
    trials = []
    given = [found.tuning] if found.bursts else [each.tuning for each in found.front_ends]
    for tuning in tunings or given:
        front_end = FrontEnd(tuning, found.codes)
        bursts = [burst for _, burst in (*front_end.feed(samples), *front_end.flush())]
        trials.append(Trial(tuning, bursts, front_end.report()["cut_short"]))
    return max(trials, key=lambda each: each.capacity)


def _formats(found: Examination, data: bytes, stored: SampleType) -> Iterator[Remedy]:
    for name in _DATATYPES:
        other = sample_type(name)
        # No burst can be found in samples that were read at the wrong width.
        if not other or other == stored or (found.bursts and other.width != stored.width):
            continue
        whole = len(data) // other.width * other.width
        if _is_plausible(samples := other.decode(memoryview(data)[:whole])):
            cure = f"convert it, or give it a SigMF sidecar with the datatype {name}"
            if format := format_named(name):
                cure = f"give --format {format}"
            yield Remedy(f"The sample format is wrong: {cure}.", _tried(found, samples), True)


def _is_plausible(given: Samples) -> bool:
    """A radio's values are finite, and crowd around their mean.

    Floats read as integers, or with the wrong sign, have a hole there. They act as a limiter,
    which may help against interference, and must not pass for the right format.
    """
    samples, _, bad = cleaned(given)
    if not len(samples) or bad > len(samples) / 1000:
        return False
    sizes = np.abs((samples - samples.mean()).view(np.float32))
    return bool(np.mean(sizes < sizes.mean() / 2) > 0.1)


def _late_parts(found: Examination, samples: Samples) -> Iterator[Remedy]:
    for late, other, shift in ("Q", "I", -1), ("I", "Q", 1):
        aligned = samples.copy()
        aligned.imag = np.roll(samples.imag, shift)
        cause = f"{late} is one sample late: delay {other} by one sample."
        yield Remedy(cause, _tried(found, aligned))


def _rates(found: Examination, samples: Samples) -> Iterator[Remedy]:
    band = found.waterfall.strongest_band()
    width = band.width if band else BANDWIDTH
    given = {each.tuning.name: each.tuning for each in found.front_ends}
    for name, periods in _periods(samples, width).items():
        base = given.get(name) or replace(found.tuning, name=name)
        trial = _tried(found, samples, [replace(base, period=each) for each in periods])
        period = trial.tuning.period / (1 + trial.median("clock_ppm") * 1e-6)
        if abs(base.period / period - 1) * 1e6 > MAX_CLOCK_PPM:
            yield Remedy(_wrong_rate(base, period), trial)


def _periods(samples: Samples, width: float) -> dict[str, list[float]]:
    """For each waveform, the samples a symbol that a signal of about this width may have."""
    period = 1 / max(width, 1 / MAX_PERIOD)
    shortest, longest = period / _WIDTH_ERROR, period * _WIDTH_ERROR
    periods = {"single-carrier": [symbol_period(samples, max(shortest, 1.1), max(longest, 1.5))]}
    if lag := repetition_lag(samples, *FFT_SIZE * BANDWIDTH * np.array([shortest, longest])):
        periods["ofdm"] = [lag / FFT_SIZE * (1 + error) for error in _LAG_ERRORS]
    return periods


def _wrong_rate(given: Tuning, period: float) -> str:
    cure = f"give a --sample-rate that is {period:.5g} times the --symbol-rate"
    if given.sample_rate:
        symbol_rate = float(f"{given.sample_rate / period:.5g}")
        sample_rate = float(f"{given.tags[Tag.SYMBOL_RATE] * period:.5g}")
        cure = f"give --symbol-rate {symbol_rate:.0f}, or else --sample-rate {sample_rate:.0f}"
    error = given.period / period - 1
    if abs(error) < _MAX_CLOCK_ERROR:
        return (
            f"The sender has a clock {error * 1e6:+.0f} ppm from ours, which is past the limit of "
            f"{MAX_CLOCK_PPM}: {cure}."
        )
    return (
        f"The rate is wrong: it has about {period:.4g} samples a symbol, and not "
        f"{given.period:.4g}; {cure}."
    )
