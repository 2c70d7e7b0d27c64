"""The blocks that play and make recordings of IQ samples."""

import hashlib
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from sparclink.blocks.core.block import Block, parameter
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.extras import require
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.input import chunks
from sparclink.blocks.core.output import check_output

from . import reading, writing
from .samples import Format, datatype, format_named, format_of, to_bytes, to_samples

CHUNK = 2**16  # samples
_AnyName = Annotated[Format | None, BeforeValidator(lambda name: format_named(str(name)) or name)]


class RecordingSource(Block):
    """Plays a SigMF pair or archive, a raw file, or a pipe. One that is cut short ends early."""

    gives = Kind.IQ

    path: str = parameter(help="a recording, or - for standard input")
    format: _AnyName = parameter(None, "of raw samples; by default, as the file's name says")

    @cached_property
    def _samples(self) -> reading.Samples:
        return reading.find(self.path, self.format)

    @cached_property
    def _counts(self) -> dict[str, Any]:
        return {"samples": 0}

    def check(self) -> None:
        """Raise `InputError` if the recording cannot be played."""
        if doubt := self._samples.doubt:
            self._counts["bad_input"] = {doubt: 1}

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        self.check()
        path, stored, start, size, _ = self._samples
        width, rest, sequence = 2 * stored.itemsize, b"", 0
        for chunk in chunks(path, CHUNK * width, start, size):
            data = rest + (chunk or b"")
            count = len(data) // width
            data, rest = data[: count * width], data[count * width :]
            self._counts["samples"] += count
            yield Frame(sequence, to_samples(data, stored)) if count else None
            sequence += bool(count)

    def report(self) -> dict[str, Any]:
        return dict(self._counts)


class RecordingSink(Block):
    """Makes a raw recording, or a SigMF pair or archive with one annotation for each `burst`."""

    takes = {"in": Kind.IQ}

    path: str = parameter(help="a recording, or - for standard output")
    format: _AnyName = parameter(None, "by default, as the file's name says; cf32 for SigMF")
    sample_rate: float | None = parameter(None, "noted in SigMF", "Hz", ge=1, le=1e12)
    frequency: float | None = parameter(None, "the centre, noted in SigMF", "Hz", ge=0, le=1e12)
    force: bool = parameter(False, "replace the recording if it exists")
    salvage: bool = parameter(True, "if the graph is stopped, keep the samples as PATH.partial")

    @cached_property
    def _counts(self) -> dict[str, Any]:
        return {"samples": 0}

    @cached_property
    def _stored(self) -> np.dtype:
        default: Format | None = "cf32" if writing.is_sigmf(self.path) else None
        return reading.raw_type(self.path, self.format or default)

    def check(self) -> None:
        """Raise `InputError` if the recording cannot be made."""
        for name in reading.pair(self.path) or [self.path]:
            check_output(name, force=self.force)
        if writing.is_sigmf(self.path):
            require("sigmf", "sigmf")
        elif (named := format_of(self.path)) and self.format not in (None, named):
            raise InputError(f"{self.path}: its name says {named}, and --format {self.format}")
        _ = self._stored

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        self.check()
        digest, sigmf = hashlib.sha512(), writing.is_sigmf(self.path)
        bursts: list[dict[str, Any]] = []

        def describe() -> bytes:
            facts = {
                "core:datatype": datatype(self.format or "cf32"),
                "core:sample_rate": self.sample_rate,
                "core:recorder": "sparclink",
                "core:sha512": digest.hexdigest(),
            }
            capture = {"core:sample_start": 0, "core:frequency": self.frequency}
            return writing.metadata(facts, capture, bursts)

        with writing.recorded(self.path, describe, force=self.force, salvage=self.salvage) as write:
            for frame in inputs[0]:
                write(data := to_bytes(frame.payload, self._stored))
                if sigmf:
                    digest.update(data)
                    if frame.tags.get("burst"):
                        bursts.append(_annotation(frame, self._counts["samples"]))
                self._counts["samples"] += frame.payload.size
                yield None

    def report(self) -> dict[str, Any]:
        return dict(self._counts)


def _annotation(burst: Frame, start: int) -> dict[str, Any]:
    return {
        "core:sample_start": start,
        "core:sample_count": burst.payload.size,
        "core:label": f"burst {burst.sequence}",
    }
