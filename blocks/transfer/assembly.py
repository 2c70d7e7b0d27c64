"""Writing a file whose bytes come in any order, and saying what it lacks."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

import numpy as np

from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.output import Output
from sparclink.blocks.core.tags import Tag

from .spans import Spans

MAX_OFFSET = 2**62
MAX_LISTED = 1000  # holes in one message
SKIP_ADVICE = "a pipe needs --skip-holes to go on"


class Extent(NamedTuple):
    """Bytes that belong together, with the tags of the first frame that held them."""

    data: np.ndarray
    tags: dict[str, Any]


def extents(batches: Iterator[Batch]) -> Iterator[Extent]:
    """The frames' bytes, with a batch of consecutive pieces as one."""
    for batch in batches:
        offsets = batch.columns.get(Tag.BYTE_OFFSET)
        if (
            batch.columns.keys() == {Tag.BYTE_OFFSET}
            and offsets is not None
            and not batch.tags.get(Tag.LAST)
            and (np.diff(offsets) == batch.payloads[0].size).all()
        ):
            yield Extent(
                batch.payloads.ravel(), batch.tags | {Tag.BYTE_OFFSET: offsets[0].tolist()}
            )
        else:
            yield from (Extent(frame.payload.ravel(), frame.tags) for frame in batch)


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

    def shortfall(self) -> str:
        """In words, what an incomplete file lacks."""
        holes = [f"{a} to the end" if b is None else f"{a}-{b}" for a, b in self.missing]
        if len(holes) > MAX_LISTED:
            holes[MAX_LISTED:] = [f"and {len(holes) - MAX_LISTED} more ranges"]
        kept = f", kept in {self.partial}" if self.partial else ""
        nothing = "nothing was written" if self.cause else "nothing arrived"
        arrived = f"{self.bytes} bytes arrived{kept}" if self.bytes else nothing
        cause = f"{self.cause}; " if self.cause else ""
        return f"{cause}the file is incomplete: {arrived}; missing bytes: {', '.join(holes)}"


def shortfalls(reports: Iterable[dict[str, Any]]) -> str:
    """In words, what the incomplete ones lack among files that sinks have reported."""
    arrivals = (Arrival(**{key: report[key] for key in vars(Arrival())}) for report in reports)
    return "; ".join(arrival.shortfall() for arrival in arrivals if not arrival.complete)


class Assembly:
    """One file on its way to `output`.

    A pipe cannot hold a hole. What lies past one waits in a spool file, unless `skip_holes`.
    """

    def __init__(self, output: Output, skip_holes: bool = False) -> None:
        self.output = output
        self._skips = skip_holes
        self.size: int | None = None
        self.cause: str | None = None
        self.name: str | None = None
        self._have = Spans()
        self._written = 0
        self._whole = False
        self._spool: IO[bytes] | None = None
        self._cleanup = ExitStack()
        self._cleanup.enter_context(output)

    @property
    def end(self) -> int:
        """The offset after the furthest byte so far."""
        return self._have.stop

    @property
    def complete(self) -> bool:
        return self.size is not None and self._have.unbroken >= self.size

    def offset_of(self, extent: Extent) -> int | None:
        """Where these bytes belong, unless that is nonsense."""
        offset = extent.tags.get(Tag.BYTE_OFFSET, self.end)
        limit = MAX_OFFSET if self.size is None else self.size - len(extent.data)
        return offset if isinstance(offset, int) and 0 <= offset <= limit else None

    def add(self, extent: Extent) -> None:
        """Write those of the bytes that are new."""
        if (offset := self.offset_of(extent)) is None:
            return
        stop = offset + len(extent.data)
        if extent.tags.get(Tag.LAST) and stop >= self.end:
            self.size = stop
        start = max(offset, self.end) if self._skips else offset
        for new in self._have.gaps(range(start, stop)):
            self._write(new.start, extent.data[new.start - offset : new.stop - offset].tobytes())
            self._have.add(new)
        while self._spool and (waiting := self._have.unbroken - self._written):
            self._spool.seek(self._written)
            self._write(self._written, self._spool.read(min(waiting, 2**20)))

    def close(self) -> None:
        """Give a complete file its name. Keep any other as NAME.partial, if it has data."""
        with suppress(EOFError), self._cleanup:
            if not self.complete:
                raise EOFError
        self._whole = self.complete

    def arrival(self) -> Arrival:
        known = self.end if self.size is None else self.size
        missing: list[tuple[int, int | None]]
        cause = self.cause
        if self.output.partial or self._skips:
            missing = [(gap.start, gap[-1]) for gap in self._have.gaps(range(known))]
            missing += [(known, None)] * (self.size is None)
        else:  # a pipe has nothing past its first hole
            missing = [] if self.complete else [(self._written, None)]
            if spooled := self._have.size - self._written:
                cause = f"{spooled} bytes came after a hole, and {SKIP_ADVICE}"
        partial = str(self.output.partial) if self.output.kept else None
        return Arrival(self._written, self._whole, missing, partial, cause)

    def _write(self, offset: int, data: bytes) -> None:
        if self.output.partial or self._skips or offset == self._written:
            self.output.write(data, offset if self.output.partial else None)
            self._written += len(data)
        else:
            self._spool = self._spool or self._cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._spool.seek(offset)
            self._spool.write(data)
