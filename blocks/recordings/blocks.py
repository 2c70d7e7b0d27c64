"""The blocks that play and make recordings of IQ samples."""

import itertools
import math
import sys
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from sparclink.blocks.core.block import Block, parameter
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.tags import Tag

from . import reading, writing
from .metadata import KEYS, MAX_GAP, MAX_HERTZ
from .samples import Format, format_named
from .segments import CHUNK

UNREAD = "bytes left unread"
_SHORT_RUN = 2048  # samples
_Run = tuple[np.ndarray, dict[str, Any]]  # unbroken samples, and their tags
_AnyName = Annotated[Format | None, BeforeValidator(lambda name: format_named(str(name)) or name)]


def _joined(runs: Iterator[_Run | None]) -> Iterator[_Run | None]:
    """Join short runs to the next, since a frame costs much the same at any size."""
    held: _Run | None = None
    for run in runs:
        if held and run and run[1] == {k: v for k, v in held[1].items() if k != Tag.GAP}:
            samples = np.concatenate([held[0], run[0]])
            if samples.size > CHUNK:
                yield samples[:CHUNK], held[1]
                run = samples[CHUNK:], run[1]
            else:
                run = samples, held[1]
        elif held:
            yield held
        held = run if run and run[0].size < _SHORT_RUN else None
        if not held:
            yield run
    if held:
        yield held


class RecordingSource(Block):
    """Plays a recording or a pipe: raw, WAV, SigMF, `.sdriq`, or from a File Meta Sink.

    Frames hold up to 65,536 complex samples, of full scale 1. A recording that is cut short ends
    early. Tags: `sample_rate`, `frequency`, `symbol_rate` and `offset` (Hz), where the recording
    states them, and `gap` (the samples lost before a frame). Bytes that are neither samples nor
    headers are counted under `bad_input`.

    Raises:
        InputError: The recording cannot be opened, or is of a kind that cannot be read.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "two.ci8")
        ...     _ = path.write_bytes(bytes([64, 0, 0, 32]))
        ...     [frame.payload.tolist() for frame in RecordingSource(path=str(path)).stream()]
        [[(0.5+0j), 0.25j]]
    """

    gives = Kind.IQ

    path: str = parameter(help="a recording, or - for standard input")
    format: _AnyName = parameter(None, "of raw samples; by default, as the file's name says")

    @cached_property
    def _counts(self) -> dict[str, Any]:
        return {"samples": 0}

    def check(self) -> None:
        """Raise `InputError` if the recording cannot be played. A pipe is judged as it plays."""
        self.stated()

    def stated(self) -> dict[str, float]:
        """The rates and frequencies, as tags, with which a file begins. A pipe has none yet."""
        if not reading.is_replayable(self.path):
            return {}
        for segment in filter(None, reading.segments(self.path, self.format)):
            return dict(segment.stated)
        return {}

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        sequence = itertools.count()
        for run in _joined(self._runs()):
            yield run and Frame(next(sequence), *run)

    def _runs(self) -> Iterator[_Run | None]:
        gap = 0
        stream = None
        for segment in reading.segments(self.path, self.format):
            if segment is None:
                yield None
                continue
            stream = segment.stream
            if segment.warning:
                self._counts["bad_input"] = {segment.warning: 1}
            if stream.size:  # it includes headers, which is close enough for progress
                self._counts["total_samples"] = stream.size // segment.stored.width
            gap = min(gap + segment.gap, MAX_GAP)
            for samples in stream.samples(segment.stored, segment.size):
                if samples is None:
                    yield None
                    continue
                self._counts["samples"] += samples.size
                yield samples, {**segment.stated, Tag.GAP: gap} if gap else {**segment.stated}
                gap = 0
        if stream and stream.unread:
            self._counts["bad_input"] = self._counts.get("bad_input", {}) | {UNREAD: stream.unread}

    def report(self) -> dict[str, Any]:
        return dict(self._counts)


class RecordingSink(Block):
    """Makes a recording: raw, WAV, or a SigMF pair or archive with an annotation for each `burst`.

    The name chooses the container. Integer formats clip at full scale, 1. Rates and frequencies
    that are left out come from the frames' tags. Each `gap` is counted, and SigMF notes it.

    Raises:
        InputError: The file exists, or its name and `format` do not go together.
        Failure: The file cannot be written.

    Examples:
        >>> import numpy, pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "two.ci8")
        ...     frame = Frame(0, numpy.array([0.5, 0.25j], "complex64"))
        ...     _ = list(RecordingSink(path=str(path)).stream(iter([frame])))
        ...     list(path.read_bytes())
        [64, 0, 0, 32]
    """

    takes = {"in": Kind.IQ}

    path: str = parameter(help="a recording, or - for standard output")
    format: _AnyName = parameter(
        None, "by default, as the file's name says; cf32 for SigMF, ci16 for WAV"
    )
    sample_rate: float | None = parameter(None, "noted in SigMF and WAV", "Hz", ge=1, le=MAX_HERTZ)
    frequency: float | None = parameter(None, "the centre, likewise", "Hz", ge=0, le=MAX_HERTZ)
    symbol_rate: float | None = parameter(None, "noted in SigMF", "Hz", ge=1, le=MAX_HERTZ)
    offset: float | None = parameter(None, "the signal's, from the centre; likewise", "Hz")
    samples: int | None = parameter(None, "end after this many", ge=1)
    seconds: float | None = parameter(None, "end after the samples of this long", "s", gt=0)
    open_ended: bool = parameter(False, "being stopped is its usual end, so keep it as PATH")
    force: bool = parameter(False, "replace the recording if it exists")
    salvage: bool = parameter(True, "if the graph is stopped, keep the samples as PATH.partial")

    @cached_property
    def _counts(self) -> dict[str, Any]:
        return {"samples": 0}

    def check(self) -> None:
        """Raise `InputError` if the recording cannot be made."""
        self._writer()

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        writer = self._writer()
        with writer.open(self.force, self.salvage, self.open_ended):
            for frame in inputs[0]:
                room = self._limit(frame) - writer.samples
                writer.write(frame.carrying(frame.payload[:room]))
                self._counts["samples"] = writer.samples
                if frame.tags.get(Tag.GAP):
                    self._counts["gaps"] = self._counts.get("gaps", 0) + 1
                if frame.payload.size >= room:
                    return
                yield None

    def report(self) -> dict[str, Any]:
        return dict(self._counts)

    def _limit(self, frame: Frame) -> int:
        """The most samples that the recording may have."""
        most = self.samples or sys.maxsize
        if self.seconds is None:
            return most
        if not (rate := self.sample_rate or frame.tags.get(Tag.SAMPLE_RATE)):
            raise InputError("the samples state no rate to count seconds by; give --sample-rate")
        return min(most, math.ceil(self.seconds * float(rate)))

    def _writer(self) -> writing.Writer:
        facts = self.model_dump(include=set(KEYS), exclude_none=True)
        writer = writing.writer(self.path, self.format, facts)
        writer.check(self.force)
        return writer
