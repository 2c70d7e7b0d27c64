"""One pass over a recording, with the receivers of both waveforms and their decoders."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sparclink.blocks import BurstReceiver, Codec, Frame, InputError
from sparclink.blocks.core.block import fresh
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.radio.dsp.history import History
from sparclink.blocks.radio.dsp.samples import Samples
from sparclink.blocks.radio.front_end import FrontEnd, Numbered, cleaned, code_name
from sparclink.blocks.radio.monitor import clipped_share
from sparclink.blocks.radio.reports import figures_of
from sparclink.blocks.radio.settings import WAVEFORMS, Tuning
from sparclink.blocks.radio.waveform import Diagnostics, Reception

from .excerpt import Excerpt
from .lost_samples import MARGIN
from .waterfall import Waterfall

_LONGEST_BURST = 2**17  # symbols
_MAX_EXCERPT = 2**21


@dataclass(frozen=True)
class Burst:
    """A burst that was found, and the decoder's verdict on its codewords."""

    tuning: Tuning
    codec: Codec
    sequence: int
    duration: int
    centre: float
    """Where it lies in the recording's spectrum, in cycles a sample."""
    figures: dict[str, Any]
    """As the tags of a `BurstReceiver`."""
    codewords: int
    failed: int


@dataclass(frozen=True)
class Closeup:
    """One burst in detail."""

    burst: Burst
    reception: Reception
    samples: Samples
    """With `MARGIN` symbols on each side."""

    @property
    def diagnostics(self) -> Diagnostics:
        assert self.reception.diagnostics
        return self.reception.diagnostics


class Examination:
    """All that one pass finds, with the settings of `receiver` and the first frame's tags."""

    def __init__(self, receiver: BurstReceiver, stated: dict[str, Any], wanted: int | None) -> None:
        self.front_ends = _front_ends(receiver, stated)
        self.codes = self.front_ends[0].codes
        longest = _LONGEST_BURST * max(each.tuning.period for each in self.front_ends)
        self.waterfall = Waterfall()
        self.excerpt = Excerpt(min(2 ** math.ceil(math.log2(longest)), _MAX_EXCERPT))
        self.bursts: list[Burst] = []
        self.shown: Closeup | None = None
        """The burst with codeword number `wanted`, if that is given, or else the worst."""
        self.gaps = 0
        self.whole = True
        """Whether the recording was read to its end."""
        self._receiver = receiver
        self._wanted = wanted
        self._history = History(0)
        self._memory = int(2 * longest)

    @property
    def tuning(self) -> Tuning:
        """That of the first burst, or else of the single carrier."""
        return self.bursts[0].tuning if self.bursts else self.front_ends[0].tuning

    @property
    def samples(self) -> int:
        return self.front_ends[0].samples

    @property
    def all_decode(self) -> bool:
        return bool(self.bursts) and not any(burst.failed for burst in self.bursts)

    @cached_property
    def clipped(self) -> float:
        """The share of the excerpt that is clipped."""
        return clipped_share(cleaned(self.excerpt.samples)[0])

    def add(self, samples: Samples) -> None:
        clean = cleaned(samples)[0]
        self.waterfall.add(clean)
        self.excerpt.add(samples)
        self._history.forget(self.samples - self._memory)
        self._history.append(clean)
        for front_end in self.front_ends:
            self._note(front_end.tuning, front_end.feed(samples))

    def flush(self) -> None:
        for front_end in self.front_ends:
            self._note(front_end.tuning, front_end.flush())

    def _note(self, tuning: Tuning, found: Iterable[Numbered]) -> None:
        for sequences, reception in found:
            burst = _judged(self._receiver, tuning, sequences[0], reception)
            self.bursts.append(burst)
            worst = self.shown is None or _quality(burst) < _quality(self.shown.burst)
            if worst if self._wanted is None else self._wanted in sequences:
                margin = round(MARGIN * tuning.period)
                end = reception.start + reception.duration + margin
                samples = self._history.between(reception.start - margin, end).copy()
                self.shown = Closeup(burst, reception, samples)


def examine(
    frames: Iterable[Frame | None], receiver: BurstReceiver, limit: int, wanted: int | None = None
) -> Examination:
    """Look at up to `limit` samples with the settings of `receiver`, whatever their waveform."""
    found = None
    for frame in filter(None, frames):
        found = found or Examination(receiver, frame.tags, wanted)
        if frame.tags.get(Tag.GAP):
            found.gaps += 1
            found.flush()
        samples = frame.payload[: limit - found.samples]
        found.add(samples)
        if len(samples) < len(frame.payload):
            found.whole = False
            break
    if found is None or not found.samples:
        raise InputError("the recording has no samples")
    found.flush()
    found.waterfall.finish()
    return found


def _front_ends(receiver: BurstReceiver, stated: dict[str, Any]) -> list[FrontEnd]:
    front_ends = []
    for name in WAVEFORMS:
        with suppress(InputError):  # it cannot be there at these rates
            front_ends.append(fresh(receiver, waveform=name).front_end(stated, inspecting=True))
    return front_ends or [receiver.front_end(stated)]  # which raises the reason


def _judged(receiver: BurstReceiver, tuning: Tuning, sequence: int, reception: Reception) -> Burst:
    codec = receiver.codec
    if reception.header.fingerprint != receiver.code.fingerprint:
        codec = Codec.load(code_name(reception.header.fingerprint))
    variances = reception.noise_variance
    if variances is not None:
        variances = variances.reshape(reception.count, -1)
    ok = codec.decode(reception.codewords, variances, gains=reception.gains).ok
    return Burst(
        tuning,
        codec,
        sequence,
        reception.duration,
        centre=-reception.frequency if reception.swapped else reception.frequency,
        figures=figures_of(reception, tuning),
        codewords=reception.count,
        failed=reception.count - int(np.count_nonzero(ok)),
    )


def _quality(burst: Burst) -> tuple[bool, float]:
    return not burst.failed, burst.figures[Tag.SNR_DB]
