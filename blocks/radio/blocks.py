"""The blocks between codewords and a radio's IQ samples."""

import logging
import math
import time
from collections.abc import Iterator
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

from sparclink.blocks.codec import CODES, load_code
from sparclink.blocks.coded import CodedBlock
from sparclink.blocks.core.block import Block, parameter
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.settings import bundled

from .common.header import VERSION, Header
from .single_carrier.layout import Layout

if TYPE_CHECKING:  # these import numba, so they are imported when first used
    from .single_carrier.receiver import Burst, BurstFinder


PATIENCE = 5  # the seconds of samples with no burst after which a receiver gives advice
FIGURES = "start", "snr_db", "frequency_offset", "clock_ppm"
log = logging.getLogger("sparclink")
burst_log = logging.getLogger("sparclink.bursts")


def samples_per_symbol() -> Any:
    return parameter(2, "the sample rate over the symbol rate", ge=2, le=64)


def backoff_db() -> Any:
    return parameter(12.0, "a burst's mean power under full scale", "dB", ge=0, le=100)


class _BurstBlock(CodedBlock):
    samples_per_symbol: int = samples_per_symbol()

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.codec.length, self.codec.rate)


class BurstTransmitter(_BurstBlock):
    """Makes each codeword a shaped burst, with preamble, header, pilots and padding."""

    takes = {"in": Kind.REALS}
    gives = Kind.IQ

    backoff_db: float = backoff_db()

    def process(self, frame: Frame) -> Frame:
        from .single_carrier.transmitter import transmit

        header, codeword = Header(self.code.fingerprint, frame.sequence), self.payload_of(frame)
        if codeword.shape != (self.codec.length,):
            raise InputError(
                f"frame {frame.sequence} has {codeword.size} values, and a codeword of this code "
                f"has {self.codec.length}"
            )
        samples = transmit(self._layout, header, codeword, self.samples_per_symbol, self.backoff_db)
        return frame.carrying(samples, burst=True)


class BurstReceiver(_BurstBlock):
    """Finds bursts in samples cut anywhere, and gives their codewords, numbered as they were sent.

    Tags: `snr_db`, `frequency_offset` (of the symbol rate), `clock_ppm`, `start` (a sample).
    Bursts in input tagged `live` are dropped if the decoder has no room, and those in input tagged
    `late` at once.
    """

    takes = {"in": Kind.IQ}
    gives = Kind.REALS
    sheds = True

    @cached_property
    def _receiver(self) -> "BurstFinder":
        from .single_carrier.receiver import BurstFinder

        return BurstFinder(self._layout, self.code.fingerprint, self.samples_per_symbol)

    def prepare(self) -> None:
        from .single_carrier.receiver import rehearse

        rehearse()

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame]:
        counts, live, named, due = self._receiver.counts, False, 0, None
        for frame in inputs[0]:
            live, due = bool(frame.tags.get("live")), due or time.monotonic() + PATIENCE
            if frame.tags.get("gap"):
                yield from self._frames(self._receiver.flush(), live)
            late = bool(frame.tags.get("late"))
            yield from self._frames(self._receiver.feed(frame.payload, skip=late), live)

            for stranger in list(counts.strangers)[named:]:
                log.warning(f"Passing over bursts in {_name(*stranger)}.")
            named = len(counts.strangers)
            if not counts.bursts and not named and time.monotonic() > due:
                log.warning(f"So far {self._advice()}.")
                due = math.inf
        yield from self._frames(self._receiver.flush(), live)

    def _frames(self, bursts: Iterator["Burst"], live: bool) -> Iterator[Frame]:
        for burst in bursts:
            tags: dict[str, Any] = {"code": self.code.fingerprint, "start": burst.start}
            tags |= vars(burst.reception) | {"live": live}
            yield Frame(burst.sequence, tags.pop("codeword"), tags)

    def report(self) -> dict[str, Any]:
        report = dict(vars(counts := self._receiver.counts))
        report["strangers"] = {_name(*key): count for key, count in counts.strangers.items()}
        if bad := report.pop("bad_samples"):
            report["bad_input"] = {"samples that were NaN, infinite or huge": bad}
        return report if counts.bursts else report | {"advice": self._advice()}

    def _advice(self) -> str:
        """Why no burst has been found, as far as the counts tell, and what to check."""
        counts = self._receiver.counts
        if counts.strangers:
            theirs = " and ".join(_name(*stranger) for stranger in counts.strangers)
            ours = _name(VERSION, self.code.fingerprint)
            return f"the bursts are in {theirs}, and this end uses {ours}; give both ends the same"
        if not counts.samples:
            return "no samples came; check that the source is running, or the recording not empty"
        if counts.cut_short:
            cause = "the samples end, or have a gap, inside each one that begins"
        elif counts.bad_samples > counts.samples / 100:
            cause = "many are not usable numbers, so check the sample format"
        elif not counts.peak:
            cause = "all are zero, so check the source and its gain"
        elif counts.unreadable:
            cause = (
                "preambles came but no header could be read, so check that I and Q are not "
                "swapped, and that the signal is neither weak nor clipped"
            )
        else:
            cause = (
                f"check that there are {self.samples_per_symbol} samples a symbol, the sample "
                "format, that the tuning is within 4.7% of the symbol rate, and the gain (the "
                f"largest sample is {counts.peak:.2g} of full scale)"
            )
        return f"no burst was found in {counts.samples:,} samples; {cause}"


@cache
def _name(version: int, fingerprint: int) -> str:
    if version != VERSION:
        return f"burst format {version}"
    names = {load_code(name).fingerprint: name for name in bundled(CODES)}
    return f"code {names.get(fingerprint, fingerprint)}"


class BurstLog(Block):
    """Passes decoded bursts on, counts their verdicts, and logs each to `sparclink.bursts`."""

    takes = {"in": Kind.ANY}
    gives = Kind.ANY
    keeps_length = True

    @cached_property
    def _totals(self) -> dict[str, Any]:
        return {"ok": 0, "failed": 0}

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame]:
        for frame in inputs[0]:
            if not frame.tags.keys() >= {*FIGURES, "ok"}:
                raise InputError("must come after a burst_receiver and its decoder")
            figures = {key: frame.tags[key] for key in FIGURES}
            verdict = "ok" if frame.tags["ok"] else "failed"
            self._totals[verdict] += 1
            burst_log.info(
                f"burst {frame.sequence}: SNR {figures['snr_db']:.1f} dB, "
                f"frequency {figures['frequency_offset']:+z.3%}, "
                f"clock {figures['clock_ppm']:+z.0f} ppm, {verdict}",
                extra={"burst": {"sequence": frame.sequence, **figures, "ok": frame.tags["ok"]}},
            )
            yield frame

    def report(self) -> dict[str, Any]:
        return dict(self._totals)
