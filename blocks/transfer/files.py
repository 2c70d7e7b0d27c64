"""The blocks that read and write files and pipes."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sparclink.blocks.core.block import Block, parameter
from sparclink.blocks.core.errors import Failure
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.input import chunks
from sparclink.blocks.core.output import Output

CHUNK = 2**16


class FileSource(Block):
    """Reads a file or a pipe. Tags: `last`. An empty frame says that a pipe has gone quiet."""

    gives = Kind.BYTES

    path: str = parameter(help="a file, or - for standard input")

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        numbers, quiet = itertools.count(), False
        for data in chunks(self.path, CHUNK):
            if data is None and quiet:
                yield None
            else:
                yield Frame(next(numbers), np.frombuffer(data or b"", np.uint8), {"last": False})
            quiet = data is None
        yield Frame(next(numbers), np.empty(0, np.uint8), {"last": True})


@dataclass
class Arrival:
    """What has come of a file."""

    bytes: int = 0
    complete: bool = False
    missing: list[tuple[int, int | None]] = field(default_factory=list)
    """The first and last byte of each hole. None stands for an end that never came."""
    partial: str | None = None
    """Where an incomplete file is kept."""
    cause: str | None = None

    def follow(self, frames: Iterator[Frame], skips: bool) -> Iterator[tuple[int, np.ndarray]]:
        """The bytes of one file, each with its offset. Unless the output `skips`, up to a hole."""
        end, transfer, whole = 0, None, False
        try:
            for count, frame in enumerate(frames):
                offset, size = frame.tags.get("offset", end), frame.payload.size
                if count and frame.tags.get("transfer") != transfer:
                    self.cause = "the sender started again"
                    return
                transfer = frame.tags.get("transfer")
                if not isinstance(offset, int) or not end <= offset < 2**62:
                    continue
                if offset > end:
                    if not skips:
                        self.cause = f"bytes {end}-{offset - 1} were lost, and a pipe cannot skip"
                        return
                    self.missing.append((end, offset - 1))
                yield offset, frame.payload
                end, self.bytes = offset + size, self.bytes + size
                if whole := bool(frame.tags.get("last")):
                    return
            # A source that never speaks of its end has ended when its stream has.
            whole = end > 0 and "last" not in frame.tags
        finally:
            if not whole:
                self.missing.append((end, None))

    def shortfall(self) -> str:
        """In words, what an incomplete file lacks."""
        holes = ", ".join(f"{a} to the end" if b is None else f"{a}-{b}" for a, b in self.missing)
        kept = f", kept in {self.partial}" if self.partial else ""
        arrived = f"{self.bytes} bytes arrived{kept}" if self.bytes else "nothing arrived"
        cause = f"{self.cause}; " if self.cause else ""
        return f"{cause}the file is incomplete: {arrived}; missing bytes: {holes}"


class FileSink(Block):
    """Writes a file or a pipe. With bytes missing it fails, and keeps the rest as PATH.partial."""

    takes = {"in": Kind.BYTES}

    path: str = parameter(help="a file, or - for standard output")
    force: bool = parameter(False, "replace the file if it exists")

    @cached_property
    def _arrival(self) -> Arrival:
        return Arrival()

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        arrival = self._arrival
        output = Output(self.path, force=self.force, salvage=True)
        try:
            with suppress(EOFError), output:
                for offset, data in arrival.follow(inputs[0], skips=bool(output.partial)):
                    output.write(data.tobytes(), offset if output.partial else None)
                if arrival.missing:
                    raise EOFError  # so that the file does not take its name
        finally:
            arrival.partial = str(output.partial) if output.kept and arrival.missing else None
        if arrival.missing:
            raise Failure(arrival.shortfall())
        arrival.complete = True
        yield None

    def report(self) -> dict[str, Any]:
        return vars(self._arrival) | {"missing": list(self._arrival.missing)}
