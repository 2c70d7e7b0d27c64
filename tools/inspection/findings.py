"""An examination in words."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from sparclink.blocks.core.tags import Tag
from sparclink.blocks.core.words import counted
from sparclink.blocks.radio.dsp.spectrum import surroundings
from sparclink.blocks.radio.front_end import cleaned, code_name
from sparclink.blocks.radio.link_burst.waveform import LinkWaveform
from sparclink.blocks.radio.monitor import decibels
from sparclink.blocks.radio.reports import describe
from sparclink.blocks.radio.settings import Tuning, shape_of
from sparclink.blocks.recordings.samples import SampleType

from .examination import Burst, Closeup, Examination
from .lost_samples import lost_samples
from .remedies import Trial, find_remedy
from .waterfall import BINS

_MAX_NARROW = 4
_MIN_SURROUNDINGS = 15  # bins
_HEAVY_CLIPPING = 0.1  # of the samples; it then spoils all that is measured of a channel


def findings(found: Examination, stored: SampleType | None = None) -> list[str]:
    """Sentences on the level, the spectrum and the bursts, with what to do about any fault.

    A fault often shows the symptoms of others, so once one is known, those are left unsaid.
    `stored` is how the samples were read from bytes, if they were.
    """
    only_foreign = not found.bursts and any(each.foreign for each in found.front_ends)
    remedy = None if only_foreign else find_remedy(found, stored)
    narrow = _narrow_signals(found, remedy.trial.tuning if remedy else found.tuning)
    sentences = [_length(found)]
    if not (remedy and remedy.misread):
        sentences += [*_level(found), *narrow.values()]
    if remedy:
        return [*sentences, _verdict(found), remedy.cause, _promise(remedy.trial)]
    if not found.bursts:
        return [*sentences, *([] if only_foreign else _no_bursts(found)), *_losses(found)]
    lost = list(_lost_samples(found.shown)) if found.shown else []
    sentences += [*_bursts(found, figures=not lost), *_losses(found), *lost]
    if found.shown and not lost and found.clipped < _HEAVY_CLIPPING:
        sentences += _uneven_errors(found.shown)
        if not any(narrow):  # a notch looks like an echo, unless it is at DC
            sentences += _echoes(found.shown)
    return sentences


def _hertz(found: Examination, frequency: float) -> str:
    rate = found.tuning.sample_rate
    return f"{frequency * rate:+z,.0f} Hz" if rate else f"{frequency:+z.1%} of the sample rate"


def _length(found: Examination) -> str:
    length = counted(found.samples, "sample")
    if rate := found.tuning.sample_rate:
        length += f", which is {found.samples / rate:.3g} s at {rate:,.0f} Hz"
    return f"The recording has {length}." if found.whole else f"These are the first {length}."


def _level(found: Examination) -> Iterator[str]:
    front_end = found.front_ends[0]
    if front_end.bad_samples:
        yield f"Samples that are NaN, infinite or huge: {front_end.bad_samples:,}."
    if not front_end.peak:
        return
    level = decibels(found.waterfall.spectra.mean())
    yield f"The level is {level:.1f} dB of full scale, and the peak is {front_end.peak:.3g}."
    if found.clipped > 1e-3:
        which = "samples" if len(found.excerpt.samples) == found.samples else "loudest samples"
        yield f"{found.clipped:.1%} of the {which} are clipped: lower the gain."
    elif front_end.peak < 1 / 16:
        yield "The peak uses under 4 bits of 8: raise the gain, if the radio has only 8."


def _narrow_signals(found: Examination, tuning: Tuning) -> dict[float, str]:
    """A sentence for each, by its frequency."""
    spectrum = found.waterfall.spectra.mean(axis=0)
    if tuning.waveform.bandwidth * BINS < _MIN_SURROUNDINGS:  # ours is one of them
        return {}
    floor = surroundings(spectrum, max(int(0.5 * BINS / max(tuning.period, 2)), _MIN_SURROUNDINGS))
    # In a short recording, chance makes peaks.
    needed = 4 + 16 * BINS / found.samples
    prominence = spectrum / np.maximum(floor, 0.01 * spectrum.mean() + 1e-30)
    labels, count = ndimage.label(ndimage.maximum_filter1d(prominence > needed, 5))
    regions = [labels == label for label in range(1, count + 1)]
    sentences = {}
    for region in sorted(regions, key=lambda each: -spectrum[each].sum())[:_MAX_NARROW]:
        excess = np.maximum(spectrum - floor, 0) * region
        centre = float(np.average(found.waterfall.frequencies, weights=excess))
        share = decibels(excess.sum() / max(spectrum.sum() - excess.sum(), 1e-30))
        centre = 0 if abs(centre) < 0.5 / BINS else centre
        what = f"a narrow signal at {_hertz(found, centre)}" if centre else "a DC offset"
        sentences[centre] = f"There is {what}, at {share:+z.0f} dB against all the rest."
    return sentences


def _verdict(found: Examination) -> str:
    if not found.bursts:
        return f"No burst was found in {counted(found.samples, 'sample')}."
    return f"As it is, {_decoded(found.bursts)}."


def _decoded(bursts: list[Burst]) -> str:
    codewords = sum(burst.codewords for burst in bursts)
    return (
        f"{codewords - sum(burst.failed for burst in bursts):,} of {codewords:,} codewords decode"
    )


def _promise(trial: Trial) -> str:
    found = f"Bursts in waveform {trial.tuning.name} are then found"
    return (
        f"{found}, with an SNR of {trial.median('snr_db'):.1f} dB." if trial.bursts else f"{found}."
    )


def _no_bursts(found: Examination) -> Iterator[str]:
    if snrs_db := _modem_snrs_db(found):
        yield (
            "The bursts are those of `sparclink modem`, which alone can decode them. Their median "
            f"SNR is {np.median(snrs_db):.1f} dB."
        )
        return
    yield _verdict(found)
    if unreadable := sum(each.report()["unreadable"] for each in found.front_ends):
        yield f"Preambles whose header could not be read: {unreadable:,}."
    if not found.front_ends[0].peak:
        yield "All are zero: check the source and its gain."
    elif band := found.waterfall.strongest_band():
        width = _hertz(found, band.width).lstrip("+")
        yield f"A signal at {_hertz(found, band.centre)} is about {width} wide."


def _modem_snrs_db(found: Examination) -> list[float]:
    """Of the two-way link's bursts in the excerpt."""
    samples = cleaned(found.excerpt.samples)[0]
    tunings = [each.tuning for each in found.front_ends if each.tuning.name == "ofdm"]
    links = (LinkWaveform(each.period, each.frequency) for each in tunings)
    return [burst.snr_db for link in links for burst in link.feed(samples)]


def _bursts(found: Examination, figures: bool) -> Iterator[str]:
    for name, codec in Counter((burst.tuning.name, burst.codec) for burst in found.bursts):
        code = code_name(codec.code.fingerprint)
        bursts = [each for each in found.bursts if (each.tuning.name, each.codec) == (name, codec)]
        yield f"{_decoded(bursts)}, in waveform {name} and code {code}."
        if not figures:
            continue
        medians = {
            key: np.median([burst.figures.get(key, 0) for burst in bursts])
            for key in bursts[0].figures
        }
        yield f"The median burst has {describe(medians)}."
        if failed := [burst for burst in bursts if burst.failed]:
            snr_db = np.median([burst.figures[Tag.SNR_DB] for burst in failed])
            design = codec.code.design
            needs = f", and the code needs {design.snr_db:.1f}" if design and design.snr_db else ""
            yield f"Those that fail have a median SNR of {snr_db:.1f} dB{needs}."


def _lost_samples(shown: Closeup) -> Iterator[str]:
    burst = shown.burst
    count = lost_samples(shown.samples, shown.reception, shape_of(burst.codec.code), burst.tuning)
    if count > 0:
        yield (
            f"Samples were lost inside burst {burst.sequence}, about {count:,} of them: lower the "
            "sample rate, or give the radio's driver more buffers."
        )
    elif count:
        yield f"Samples were put into burst {burst.sequence}, about {-count:,} of them."


def _losses(found: Examination) -> Iterator[str]:
    if found.gaps:
        yield f"Gaps, where samples were lost: {found.gaps:,}."
    for front_end in found.front_ends:
        report = front_end.report()
        for name, count in front_end.foreign.items():
            yield f"Bursts in {name}, which is not known here: {count:,}. Give its file to --code."
        if report["missing"]:
            yield f"Sequence numbers that never came: {report['missing']:,}."
        if report["cut_short"]:
            yield f"Codewords cut short by a gap or the end: {report['cut_short']:,}."


def _uneven_errors(shown: Closeup) -> Iterator[str]:
    errors = shown.diagnostics.errors
    if (raised := np.mean(errors > 10 * max(np.median(errors), 1e-3))) > 0.005:
        yield (
            f"Over {raised:.0%} of burst {shown.burst.sequence}, the error is ten times its usual "
            "level or more."
        )


def _echoes(shown: Closeup) -> Iterator[str]:
    burst, diagnostics = shown.burst, shown.diagnostics
    ripple = np.ptp(np.quantile(decibels(np.abs(diagnostics.response) ** 2), [0.05, 0.95]))
    by_noise = 6 * np.median(diagnostics.errors)  # dB
    if ripple > 3 + by_noise and diagnostics.head_agrees:
        cure = "" if burst.tuning.name == "ofdm" else "; OFDM suffers less from them"
        yield f"The channel of burst {burst.sequence} varies by {ripple:.0f} dB: echoes{cure}."
