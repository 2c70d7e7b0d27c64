"""Finding the samples that a radio dropped inside a burst, by where its pilots really lie."""

import math
from typing import NamedTuple

import numpy as np
import scipy.signal

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.radio.dsp.resampling import mix
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.ofdm.layout import PREAMBLE_SAMPLES
from sparclink.blocks.radio.ofdm.transmitter import PADDING
from sparclink.blocks.radio.settings import Tuning
from sparclink.blocks.radio.waveform import CodeShape, Reception

MARGIN = 64
"""The symbols on each side of a burst that are looked at."""
_SEGMENTS = {"single-carrier": (0, 40), "ofdm": (PADDING + PREAMBLE_SAMPLES, 100)}
"""The symbols left out at the start, as they repeat; and the known symbols' energy in a segment."""
_MAX_SEGMENTS = 24
_CLOCK_ERROR = 1e-4  # of a damaged burst's estimate
_FOUND = 22  # a match over that of chance, which gives it once in 3 x 10^9 lags
_RUNNER_UP = 0.5  # of the best match; phase noise raises the sidelobes above this
_GONE = 0.4  # of a segment's best match: under this, a path is not there


class _Segment(NamedTuple):
    first: int
    last: int
    matches: Doubles
    """At each place in the samples."""

    @property
    def delay(self) -> int:
        return int(self.matches.argmax()) - self.first

    def lacks(self, delay: int) -> bool:
        place = self.first + delay
        inside = 0 <= place < len(self.matches)
        return not inside or self.matches[place] < _GONE * self.matches.max()


def lost_samples(samples: Samples, burst: Reception, code: CodeShape, tuning: Tuning) -> int:
    """How many samples are missing inside a burst: 0 if none are found, negative if some are extra.

    The known part of the burst is cut into segments, and each is sought in `samples`, which begin
    `MARGIN` symbols before the burst. Lost samples make the later segments come early. An echo
    does not, for a segment then matches at both delays.
    """
    empty = np.zeros((burst.count, code.length), np.float32)
    centred = Tuning(tuning.name, tuning.period / (1 + burst.clock_ppm * 1e-6), 0, None)
    known = 10 * centred.waveform.transmit(code, burst.header.sequence, empty, backoff_db=20)
    skipped, symbols = _SEGMENTS[tuning.name]
    known = known[round(skipped * tuning.period) :]
    assert burst.diagnostics
    frequency = burst.frequency + burst.diagnostics.head_frequency
    samples = mix(samples.conj() if burst.swapped else samples, -frequency)
    found = []
    for first, last in _bounds(known, symbols * tuning.period):
        before_next_burst = samples[: last + len(samples) - len(known) + len(known) // 4]
        matches = _matches(before_next_burst, known[first:last])
        if _has_one_peak(matches, tuning.period):
            found.append(_Segment(first, last, matches))
    if len(found) < _MAX_SEGMENTS / 2:
        return 0
    for one in found:
        later = [each for each in found if each.first >= one.last]
        for other in later[:2]:  # the first may hold the cut itself, and match at both delays
            early = one.delay - other.delay
            # The clock's estimate takes up a part of a small jump, so only neighbours show that.
            witnesses = found if abs(early) > 2 * tuning.period else [one, other]
            was_absent = all(w.lacks(other.delay) for w in witnesses if w.first <= one.first)
            is_gone = all(w.lacks(one.delay) for w in witnesses if w.first >= other.first)
            if was_absent and is_gone and abs(early) > _CLOCK_ERROR * (other.first - one.first):
                return early
    return 0


def _has_one_peak(matches: Doubles, period: float) -> bool:
    elsewhere = np.abs(np.arange(len(matches)) - matches.argmax()) > 2 * period
    return bool(matches.max() > max(_FOUND, matches[elsewhere].max(initial=0) / _RUNNER_UP))


def _bounds(known: Samples, energy: float) -> list[tuple[int, int]]:
    """Of stretches that have this energy each, spread evenly over the burst."""
    total = np.cumsum(np.abs(known) ** 2, dtype=float)
    latest = np.searchsorted(total, total[-1] - 1.01 * energy)
    firsts = np.linspace(0, latest, _MAX_SEGMENTS).astype(int)
    lasts = np.searchsorted(total, total[firsts] + energy)
    return list(zip(firsts.tolist(), lasts.tolist(), strict=True))


def _matches(samples: Samples, segment: Samples) -> Doubles:
    """The correlation's power at each lag, over that which chance gives there."""
    powers = np.abs(samples).astype(float) ** 2
    matches = np.abs(scipy.signal.correlate(samples, segment, "valid", "fft")) ** 2
    chance = scipy.signal.correlate(powers, np.abs(segment) ** 2, "valid", "fft")
    ratios: Doubles = matches / np.maximum(chance, 0.1 * chance.mean() + 1e-30)
    return ratios * (math.log(2) / (float(np.median(ratios)) + 1e-30))
