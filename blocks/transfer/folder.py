"""The block that receives file after file."""

import itertools
import logging
import os
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.block import Block, parameter
from sparclink.blocks.core.errors import Failure, InputError
from sparclink.blocks.core.frame import Kind
from sparclink.blocks.core.output import Output
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.core.words import counted

from .assembly import Assembly, Extent, extents, shortfalls
from .framing import MAX_TRANSFERS

MAX_NAME_BYTES = 200  # of a file system's 255, which leaves room for a number
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)
log = logging.getLogger("sparclink")


def safe_name(name: str) -> str:
    """A name from outside, as one that is no path, option, device or hidden file. It may be empty.

    Examples:
        >>> safe_name("../../.bashrc"), safe_name("-rf $(x).txt")
        ('bashrc', 'rf___x_.txt')
    """
    plain = re.sub(r"[^\w.+-]", "_", re.split(r"[/\\]", name)[-1]).lstrip(".-")
    plain = plain.encode()[:MAX_NAME_BYTES].decode(errors="ignore").rstrip(".")
    return f"_{plain}" if _DEVICE.match(plain) else plain


class FolderSink(Block):
    """Writes each transfer to a file of its own in a folder, until its input ends.

    A file takes the name that its sender gave, made harmless, or else the transfer's number. It
    never replaces another. Incomplete files are kept as NUMBER.partial, and make the block fail.

    Examples:
        >>> import tempfile, numpy as np
        >>> from sparclink.blocks import Frame
        >>> tags = {"transfer": 7, "last": True, "name": "../note.txt"}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = list(FolderSink(path=folder).stream(iter([Frame(0, np.ones(5, "u1"), tags)])))
        ...     os.listdir(folder)
        ['note.txt']
    """

    takes = {"in": Kind.BYTES}

    path: str = parameter(help="a folder that exists")

    @cached_property
    def _open(self) -> dict[str, Assembly]:
        """By the transfer's number, with the one that has been silent longest first."""
        return {}

    @cached_property
    def _closed(self) -> dict[str, dict[str, Any]]:
        return {}

    def prepare(self) -> None:
        if not (Path(self.path).is_dir() and os.access(self.path, os.W_OK)):
            raise InputError(f"{self.path}: is not a folder that can be written")

    def stream_batches(self, *inputs: Iterator[Batch]) -> Iterator[Batch | None]:
        self.prepare()
        try:
            for extent in extents(inputs[0]):
                self._add(extent)
                yield None
        finally:
            for number in list(self._open):
                self._close(number)
        if shortfall := shortfalls(self.report()["files"]):
            raise Failure(shortfall)

    def _add(self, extent: Extent) -> None:
        transfer = extent.tags.get(Tag.TRANSFER)
        number = f"{transfer if isinstance(transfer, int) else 0:08x}"
        if (earlier := self._closed.get(number)) and (earlier["complete"] or earlier["cause"]):
            return
        if not (file := self._open.pop(number, None)):
            file = Assembly(Output(self._unused(number), force=False, salvage=True))
        self._open[number] = file
        if name := safe_name(str(extent.tags.get(Tag.NAME, ""))):
            file.name = name
        try:
            file.add(extent)
        except Failure as error:  # such as an offset beyond any disk: the other files go on
            file.cause = str(error)
            log.warning("Giving up a file: %s.", error)
        if file.complete:
            file.output.target = self._unused(file.name or number)
            log.warning("Received %s, %s.", file.output.target, counted(file.end, "byte"))
        if file.complete or file.cause:
            self._close(number)
        if len(self._open) > MAX_TRANSFERS:
            self._close(next(iter(self._open)))

    def _close(self, number: str) -> None:
        (file := self._open.pop(number)).close()
        path = str(file.output.target) if file.complete else None
        self._closed[number] = {"path": path} | vars(file.arrival())

    def _unused(self, name: str) -> Path:
        first = Path(self.path, name)
        others = (first.with_stem(f"{first.stem}.{n}") for n in itertools.count(2))
        return next(path for path in itertools.chain([first], others) if not os.path.lexists(path))

    def report(self) -> dict[str, Any]:
        growing = {key: {"path": None} | vars(file.arrival()) for key, file in self._open.items()}
        files = list((self._closed | growing).values())
        return {
            "bytes": sum(file["bytes"] for file in files),
            "complete": bool(files) and all(file["complete"] for file in files),
            "files": files,
        }
