"""What is said of each burst that was received."""

import logging
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import Block
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.tags import Tag

from .settings import Tuning
from .waveform import Reception

FIGURES = Tag.START, Tag.SNR_DB, Tag.FREQUENCY_OFFSET, Tag.CLOCK_PPM
burst_log = logging.getLogger("sparclink.bursts")


class BurstLog(Block):
    """Passes decoded bursts on, counts their verdicts, and logs each to `sparclink.bursts`.

    Examples:
        >>> figures = {"start": 80, "snr_db": 12.0, "frequency_offset": 0.0, "clock_ppm": 0.0}
        >>> block = BurstLog()
        >>> frames = list(block.stream([Frame(0, np.zeros(1), figures | {"ok": True})]))
        >>> block.report()
        {'ok': 1, 'failed': 0}
    """

    takes = {"in": Kind.ANY}
    gives = Kind.ANY
    keeps_length = True

    @cached_property
    def _totals(self) -> dict[str, int]:
        return {"ok": 0, "failed": 0}

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[Batch]:
        burst: list[Frame] = []  # a queue may cut a burst's codewords into several batches
        try:
            for batch in inputs[0]:
                if not {*batch.tags, *batch.columns} >= {*FIGURES, Tag.OK}:
                    raise InputError("must come after a burst_receiver and its decoder")
                good = int(np.count_nonzero(batch.column(Tag.OK)))
                self._totals["ok"] += good
                self._totals["failed"] += len(batch) - good
                for frame in batch if burst_log.isEnabledFor(logging.INFO) else ():
                    if burst and burst[0].tags[Tag.START] != frame.tags[Tag.START]:
                        _log(burst)
                        burst = []
                    burst.append(frame)
                    if len(burst) == frame.tags.get(Tag.CODEWORDS, 1):
                        _log(burst)
                        burst = []
                yield batch
        finally:
            if burst:
                _log(burst)

    def report(self) -> dict[str, Any]:
        return dict(self._totals)


def _log(frames: list[Frame]) -> None:
    """One record for the codewords of a burst."""
    first = frames[0]
    keys = *FIGURES, Tag.FREQUENCY_ERROR_HZ, Tag.SWAPPED
    record = {"sequence": first.sequence} | {k: first.tags[k] for k in keys if k in first.tags}
    good = sum(frame.tags[Tag.OK] for frame in frames)
    record["ok"] = good == len(frames)
    name = f"burst {first.sequence}"
    verdict = "ok" if good else "failed"
    if len(frames) > 1:
        record |= {"codewords": len(frames), "codewords_ok": good}
        name = f"bursts {first.sequence}-{frames[-1].sequence}"
        verdict = f"{good} ok"
    burst_log.info(f"{name}: {describe(record)}, {verdict}", extra={"burst": record})


def figures_of(reception: Reception, tuning: Tuning) -> dict[str, Any]:
    """What the channel did to a burst, as tags."""
    offset = reception.frequency - tuning.frequency
    figures: dict[str, Any] = {
        Tag.START: reception.start,
        Tag.SNR_DB: reception.snr_db,
        Tag.FREQUENCY_OFFSET: offset * tuning.period,
        Tag.CLOCK_PPM: reception.clock_ppm,
    }
    if tuning.sample_rate:
        figures[Tag.FREQUENCY_ERROR_HZ] = offset * tuning.sample_rate
    if reception.swapped:
        figures[Tag.SWAPPED] = True
    return figures


def describe(tags: Mapping[str, Any]) -> str:
    """A received frame's figures, in words."""
    frequency = f"{tags[Tag.FREQUENCY_OFFSET]:+z.3%}"
    if Tag.FREQUENCY_ERROR_HZ in tags:
        frequency = f"{tags[Tag.FREQUENCY_ERROR_HZ]:+z,.0f} Hz"
    clock = f"{tags[Tag.CLOCK_PPM]:+z.0f} ppm"
    text = f"SNR {tags[Tag.SNR_DB]:.1f} dB, frequency {frequency}, clock {clock}"
    return f"{text}, I and Q swapped" if tags.get(Tag.SWAPPED) else text
