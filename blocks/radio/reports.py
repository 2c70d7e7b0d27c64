"""What is said of each burst that was received."""

import logging
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import Block
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.frame import Frame, Kind

from .settings import Tuning
from .waveform import Reception

FIGURES = "start", "snr_db", "frequency_offset", "clock_ppm"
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
        for batch in inputs[0]:
            if not {*batch.tags, *batch.columns} >= {*FIGURES, "ok"}:
                raise InputError("must come after a burst_receiver and its decoder")
            good = int(np.count_nonzero(batch.column("ok")))
            self._totals["ok"] += good
            self._totals["failed"] += len(batch) - good
            if burst_log.isEnabledFor(logging.INFO):
                for _, run in groupby(batch, lambda frame: frame.tags["start"]):
                    _log(list(run))
            yield batch

    def report(self) -> dict[str, Any]:
        return dict(self._totals)


def _log(frames: list[Frame]) -> None:
    """One record for these codewords of one burst."""
    first = frames[0]
    keys = *FIGURES, "frequency_hz", "swapped"
    record = {"sequence": first.sequence} | {k: first.tags[k] for k in keys if k in first.tags}
    good = sum(frame.tags["ok"] for frame in frames)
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
        "start": reception.start,
        "snr_db": reception.snr_db,
        "frequency_offset": offset * tuning.period,
        "clock_ppm": reception.clock_ppm,
    }
    if tuning.sample_rate:
        figures["frequency_hz"] = offset * tuning.sample_rate
    if reception.swapped:
        figures["swapped"] = True
    return figures


def describe(tags: Mapping[str, Any]) -> str:
    """A received frame's figures, in words."""
    frequency = f"{tags['frequency_offset']:+z.3%}"
    if "frequency_hz" in tags:
        frequency = f"{tags['frequency_hz']:+z,.0f} Hz"
    text = (
        f"SNR {tags['snr_db']:.1f} dB, frequency {frequency}, clock {tags['clock_ppm']:+z.0f} ppm"
    )
    return f"{text}, I and Q swapped" if tags.get("swapped") else text
