"""One pass over a recording, with the receivers of both waveforms and their decoders."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparclink.blocks import BurstReceiver, Codec, Frame, InputError
from sparclink.blocks.core.block import fresh
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.radio.front_end import FrontEnd, Numbered, cleaned, code_name
from sparclink.blocks.radio.reports import figures_of
from sparclink.blocks.radio.settings import WAVEFORMS, Tuning
from sparclink.blocks.radio.waveform import Diagnostics, Reception

from .waterfall import Waterfall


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


@dataclass
class Examination:
    """All that one pass has found."""

    front_ends: list[FrontEnd]
    waterfall: Waterfall = field(default_factory=Waterfall)
    bursts: list[Burst] = field(default_factory=list)
    shown: tuple[Burst, Diagnostics] | None = None
    """The burst that was asked for, or else the worst."""
    gaps: int = 0
    whole: bool = True
    """Whether the recording was read to its end."""

    @property
    def tuning(self) -> Tuning:
        """That of the first burst, or else of the single carrier."""
        return self.bursts[0].tuning if self.bursts else self.front_ends[0].tuning

    @property
    def samples(self) -> int:
        return self.front_ends[0].samples


def examine(
    frames: Iterable[Frame | None], receiver: BurstReceiver, limit: int, wanted: int | None = None
) -> Examination:
    """Look at up to `limit` samples with the settings of `receiver`, whatever their waveform.

    The diagnostics that are kept are those of the burst with codeword number `wanted`, if given.
    """
    found = None

    def note(front_end: FrontEnd, results: Iterable[Numbered]) -> None:
        assert found is not None
        for sequences, reception in results:
            burst = _judged(receiver, front_end.tuning, sequences[0], reception)
            found.bursts.append(burst)
            worst = found.shown is None or _quality(burst) < _quality(found.shown[0])
            if worst if wanted is None else wanted in sequences:
                assert reception.diagnostics
                found.shown = burst, reception.diagnostics

    for frame in filter(None, frames):
        found = found or Examination(_front_ends(receiver, frame.tags))
        samples = frame.payload[: limit - found.samples]
        found.waterfall.add(cleaned(samples)[0])
        found.gaps += bool(frame.tags.get(Tag.GAP))
        for front_end in found.front_ends:
            if frame.tags.get(Tag.GAP):
                note(front_end, front_end.flush())
            note(front_end, front_end.feed(samples))
        if len(samples) < len(frame.payload):
            found.whole = False
            break
    if found is None or not found.samples:
        raise InputError("the recording has no samples")
    for front_end in found.front_ends:
        note(front_end, front_end.flush())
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
