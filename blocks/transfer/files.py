"""The blocks that read and write files and pipes."""

import hashlib
import itertools
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import Block, parameter
from sparclink.blocks.core.errors import Failure, InputError
from sparclink.blocks.core.frame import Frame, Kind
from sparclink.blocks.core.input import check_input, chunks
from sparclink.blocks.core.output import PIPE, Output
from sparclink.blocks.core.tags import Tag

from .assembly import SKIP_ADVICE, Arrival, Assembly, Extent, extents
from .packet import MAX_NAME

CHUNK = 2**16
log = logging.getLogger("sparclink")
Chunks = Iterator[tuple[bytes, dict[str, Any]] | None]


class FileSource(Block):
    """Reads a file or a pipe. Tags: `last`. An empty frame says that a pipe has gone quiet.

    With `one_way`, a framer sends the file's name, and numbers the transfer by a hash of that name
    and the content. A receiver can then fill its holes whenever the same file is sent again.

    Examples:
        >>> b"".join(frame.payload for frame in FileSource(path=__file__).stream())[:13]
        b'\"\"\"The blocks'
    """

    gives = Kind.BYTES

    path: str = parameter(help="a file, or - for standard input")
    one_way: bool = parameter(False, "name the transfer after the file, for a later pass")
    passes: int = parameter(1, "times to send the file; 0 for ever", ge=0)
    name: str | None = parameter(None, "the name to send, in place of the file's own")

    @property
    def size(self) -> int | None:
        """The bytes of one pass. None for a pipe or a device."""
        file = Path(self.path)
        stream = self.path == PIPE or self.path.startswith(("/dev/stdin", "/dev/fd/"))
        return file.stat().st_size if file.is_file() and not stream else None

    def prepare(self) -> None:
        check_input(self.path)
        if self.passes != 1 and self.size is None:
            raise InputError(f"{self.path}: only a regular file can be sent more than once")
        if len((self.name or "").encode(errors="replace")) > MAX_NAME:
            raise InputError(f"a name has at most {MAX_NAME} bytes")

    def stream(self, *inputs: Iterator[Frame]) -> Iterator[Frame | None]:
        self.prepare()
        numbers = itertools.count()
        for _ in range(self.passes) if self.passes else itertools.count():
            for chunk in self._one_pass():
                yield chunk and Frame(next(numbers), np.frombuffer(chunk[0], np.uint8), chunk[1])

    def _one_pass(self) -> Chunks:
        size = self.size
        tags: dict[str, Any] = {Tag.LAST: False} | ({Tag.FILE_SIZE: size} if size else {})
        ending: dict[str, Any] = {Tag.LAST: True}
        if self.name is not None:
            ending |= {Tag.NAME: self.name, Tag.NAME_REQUIRED: True}
        stamp = self._stamp()
        if size is not None and (self.one_way or self.passes != 1):
            ending.setdefault(Tag.NAME, Path(self.path).name.encode(errors="replace").decode())
            digest = hashlib.sha256(f"{ending[Tag.NAME]!r} {self.name is None}".encode())
            for data in chunks(self.path, 16 * CHUNK):
                digest.update(data or b"")
                yield None
            yield b"", tags | {Tag.BEGINS: int.from_bytes(digest.digest()[:4])}
        quiet = False
        for data in chunks(self.path, CHUNK):
            if self._stamp() != stamp:  # a receiver would mix the old file and the new
                raise Failure(f"{self.path}: changed while it was being sent")
            yield None if data is None and quiet else (data or b"", tags)
            quiet = data is None
        yield b"", tags | ending

    def _stamp(self) -> object:
        """What shows that a file which is sent again and again has changed."""
        if self.passes == 1:
            return None
        status = Path(self.path).stat()
        return status.st_ino, status.st_size, status.st_mtime_ns


class FileSink(Block):
    """Writes a file or a pipe. With bytes missing it fails, and keeps the rest as PATH.partial.

    It takes the first transfer that it hears, and ends at that one's last piece. With `one_way` it
    passes over other transfers, and goes on until no hole is left or its input ends.

    Examples:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sink = FileSink(path=f"{folder}/note")
        ...     _ = list(sink.stream(iter([Frame(0, np.frombuffer(b"hello", np.uint8))])))
        ...     Path(sink.path).read_text(), sink.report()["complete"]
        ('hello', True)
    """

    takes = {"in": Kind.BYTES}

    path: str = parameter(help="a file, or - for standard output")
    force: bool = parameter(False, "replace the file if it exists")
    one_way: bool = parameter(False, "wait for a later pass to fill the holes")
    skip_holes: bool = parameter(False, "go on past lost bytes, even in a pipe, and never wait")

    _file: Assembly | None = None
    _expected: object = None
    _warned: bool = False

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[Batch | None]:
        file = self._file = Assembly(
            Output(self.path, force=self.force, salvage=True), self.skip_holes
        )
        try:
            self._follow(file, extents(inputs[0]))
        finally:
            file.close()
        if not file.complete:
            raise Failure(file.arrival().shortfall())
        yield None

    def _follow(self, file: Assembly, incoming: Iterator[Extent]) -> None:
        if not (extent := next(incoming, None)):
            return
        ours = extent.tags.get(Tag.TRANSFER)
        self._expected = extent.tags.get(Tag.FILE_SIZE)
        waits = self.one_way and not self.skip_holes
        for extent in itertools.chain([extent], incoming):  # noqa: B020
            if extent.tags.get(Tag.TRANSFER) != ours:
                if not self.one_way:
                    file.cause = "the sender started again"
                    return
                if not file.cause:
                    log.warning("Passing over another transfer; a folder would take them all.")
                file.cause = "another transfer was passed over"
                continue
            offset = file.offset_of(extent) or 0
            if offset > file.end and not self._passes_hole(file, f"{file.end}-{offset - 1}"):
                return
            file.add(extent)
            if file.complete or (file.size is not None and not waits):
                file.cause = None
                return
        if file.end and file.size is None and Tag.LAST not in extent.tags:
            file.size = file.end  # with no tag `last`, the file ends where the stream does

    def _passes_hole(self, file: Assembly, hole: str) -> bool:
        """Whether to go on after these bytes were missed. The first hole is announced."""
        if self.skip_holes:
            news = f"Bytes {hole} were lost; going on without them, and counting any more."
        elif self.one_way:
            advice = "" if file.output.partial else f" ({SKIP_ADVICE})"
            news = f"Bytes {hole} are missing; listening for them{advice}."
        elif file.output.partial:
            return True
        else:
            file.cause = f"bytes {hole} were lost, and {SKIP_ADVICE}"
            return False
        if not self._warned:
            self._warned = True
            log.warning(news)
        return True

    def report(self) -> dict[str, Any]:
        if not self._file:
            return vars(Arrival())
        size = self._file.size or self._expected
        return vars(self._file.arrival()) | ({"size": size} if isinstance(size, int) else {})
