"""An examination in words."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from sparclink.blocks.radio.dsp.spectrum import surroundings
from sparclink.blocks.radio.front_end import code_name
from sparclink.blocks.radio.monitor import decibels
from sparclink.blocks.radio.reports import describe

from .examination import Examination
from .waterfall import BINS

_MAX_NARROW = 4


def findings(found: Examination) -> list[str]:
    """Sentences on the level, the spectrum and the bursts, with what to do about any fault."""
    bursts = _bursts(found) if found.bursts else _no_bursts(found)
    return [*_samples(found), *_narrow_signals(found), *bursts, *_losses(found), *_channel(found)]


def _hertz(found: Examination, frequency: float) -> str:
    rate = found.tuning.sample_rate
    return f"{frequency * rate:+z,.0f} Hz" if rate else f"{frequency:+z.1%} of the sample rate"


def _samples(found: Examination) -> Iterator[str]:
    front_end = found.front_ends[0]
    length = f"{found.samples:,} samples"
    if rate := found.tuning.sample_rate:
        length += f", which is {found.samples / rate:.3g} s at {rate:,.0f} Hz"
    yield f"The recording has {length}." if found.whole else f"These are the first {length}."
    if front_end.bad_samples:
        yield f"{front_end.bad_samples:,} samples are NaN, infinite or huge: check the format."
    if not front_end.peak:
        return
    level = decibels(found.waterfall.spectra.mean())
    yield f"The level is {level:.1f} dB of full scale, and the peak is {front_end.peak:.3g}."
    if (clipped := found.waterfall.clipped.mean()) > 1e-3 and front_end.peak < 1.01:
        yield f"{clipped:.1%} of the samples are clipped: lower the gain."
    elif front_end.peak < 1 / 16:
        yield "The peak uses under 4 bits of 8: raise the gain, if the radio has only 8."


def _narrow_signals(found: Examination) -> Iterator[str]:
    spectrum = found.waterfall.spectra.mean(axis=0)
    floor = surroundings(spectrum, max(int(0.5 * BINS / max(found.tuning.period, 2)), 15))
    # In a short recording, chance makes peaks.
    needed = 4 + 16 * BINS / found.samples
    prominence = spectrum / np.maximum(floor, 0.01 * spectrum.mean() + 1e-30)
    labels, count = ndimage.label(ndimage.maximum_filter1d(prominence > needed, 5))
    regions = [labels == label for label in range(1, count + 1)]
    for region in sorted(regions, key=lambda each: -spectrum[each].sum())[:_MAX_NARROW]:
        excess = np.maximum(spectrum - floor, 0) * region
        centre = float(np.average(found.waterfall.frequencies, weights=excess))
        share = decibels(excess.sum() / max(spectrum.sum() - excess.sum(), 1e-30))
        what = f"a narrow signal at {_hertz(found, centre)}"
        what = "a DC offset" if abs(centre) < 0.5 / BINS else what
        yield f"There is {what}, at {share:+z.0f} dB against all the rest."


def _no_bursts(found: Examination) -> Iterator[str]:
    if any(front_end.foreign for front_end in found.front_ends):
        return
    advice = found.front_ends[0].advice().split("; `sparclink")[0]
    yield f"{advice[0].upper()}{advice[1:]}."
    # A raised cosine is one symbol rate wide at half its height.
    spectrum = ndimage.median_filter(found.waterfall.spectra.mean(axis=0), 15, mode="wrap")
    floor = np.quantile(spectrum, 0.1)
    if spectrum.max() > 3 * floor and found.samples > 16 * BINS:
        top = np.median(spectrum[spectrum > max(2 * floor, spectrum.max() / 30)])
        inside = spectrum > (top + floor) / 2
        turn = np.exp(2j * np.pi * found.waterfall.frequencies[inside]).sum()
        width = _hertz(found, inside.mean()).lstrip("+")
        yield (
            f"A signal at {_hertz(found, float(np.angle(turn)) / (2 * np.pi))} is about "
            f"{width} wide. As a single carrier, it has about {1 / inside.mean():.1f} samples a "
            "symbol."
        )


def _bursts(found: Examination) -> Iterator[str]:
    for name, codec in Counter((burst.tuning.name, burst.codec) for burst in found.bursts):
        bursts = [each for each in found.bursts if (each.tuning.name, each.codec) == (name, codec)]
        codewords = sum(burst.codewords for burst in bursts)
        failed = [burst for burst in bursts if burst.failed]
        good = codewords - sum(burst.failed for burst in failed)
        yield (
            f"{good:,} of {codewords:,} codewords decode, in waveform {name} and code "
            f"{code_name(codec.code.fingerprint)}."
        )
        medians = {
            key: np.median([burst.figures.get(key, 0) for burst in bursts])
            for key in bursts[0].figures
        }
        yield f"The median burst has {describe(medians)}."
        if failed:
            snr_db = np.median([burst.figures["snr_db"] for burst in failed])
            design = codec.code.design
            needs = f", and the code needs {design.snr_db:.1f}" if design and design.snr_db else ""
            yield f"Those that fail have a median SNR of {snr_db:.1f} dB{needs}."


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


def _channel(found: Examination) -> Iterator[str]:
    if not found.shown:
        return
    burst, seen = found.shown
    ripple = np.ptp(np.quantile(decibels(np.abs(seen.response) ** 2), [0.05, 0.95]))
    if ripple > 3:
        cure = "" if burst.tuning.name == "ofdm" else "; OFDM suffers less from them"
        yield f"The channel of burst {burst.sequence} varies by {ripple:.0f} dB: echoes{cure}."
    raised = seen.errors > 10 * max(np.median(seen.errors), 1e-3)
    if raised.mean() > 0.005:
        yield (
            f"Over {raised.mean():.0%} of burst {burst.sequence}, the error is ten times its usual "
            "level or more: interference, a fade, or lost samples."
        )
