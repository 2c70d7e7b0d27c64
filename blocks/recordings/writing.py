"""Writing a recording as it comes. Sizes and metadata are filled in last, even on Ctrl-C."""

import hashlib
import logging
import tarfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sparclink.blocks.core.errors import Failure, InputError
from sparclink.blocks.core.extras import require
from sparclink.blocks.core.frame import Frame
from sparclink.blocks.core.output import Output, check_output
from sparclink.blocks.core.tags import Tag

from . import sigmf, wav
from .metadata import stated
from .samples import Format, datatype, format_of, raw_type, suffix_of
from .segments import ENDLESS

NOMINAL_RATE = 1e6  # Hz, for a WAV file of samples whose rate is not known
log = logging.getLogger("sparclink")


class Writer:
    """Writes raw samples, and is the base of the containers. Making one touches no file."""

    def __init__(self, path: str, format: Format | None, facts: dict[str, float]) -> None:
        self._path = path
        self._format = format
        self._given = self._stated = facts
        self._stored = raw_type(path, format)
        self.samples = 0

    def check(self, force: bool) -> None:
        check_output(self._path, force=force)
        if (named := format_of(self._path)) and self._format not in (None, named):
            raise InputError(f"{self._path}: its name says {named}, and --format {self._format}")

    @contextmanager
    def open(self, force: bool, salvage: bool, open_ended: bool) -> Iterator[None]:
        """If `open_ended`, a recording that is stopped is finished, and takes its name."""
        stopped = None
        with self._files(force, salvage):
            try:
                yield
            except BaseException as error:
                if not (open_ended and self.samples) or isinstance(error, Failure | InputError):
                    raise
                stopped = error
        if stopped:
            raise stopped

    @contextmanager
    def _files(self, force: bool, salvage: bool) -> Iterator[None]:
        with Output(self._path, force=force, salvage=salvage) as self._output:
            try:
                yield
            except BaseException:
                if salvage and self.samples:
                    with suppress(Failure):
                        self._finish(interrupted=True)
                raise
            if not self.samples:
                self._output.write(self._header(0))
            self._finish(interrupted=False)

    def write(self, frame: Frame) -> None:
        if not frame.payload.size:
            return
        if not self.samples:
            self._stated = stated(**frame.tags) | self._stated
            self._output.write(self._header(ENDLESS))
        self._output.write(data := self._stored.encode(frame.payload))
        self._written(frame, data)
        self.samples += frame.payload.size

    @property
    def _size(self) -> int:
        return self.samples * self._stored.width

    def _header(self, size: int) -> bytes:
        """What comes before `size` bytes of samples. Its length does not depend on `size`."""
        return b""

    def _written(self, frame: Frame, data: bytes) -> None:
        """Called with each frame that was written, for containers that describe their samples."""

    def _finish(self, interrupted: bool) -> None:
        if self._output.partial:  # a pipe cannot go back
            self._output.write(self._header(self._size), offset=0)


class _WavWriter(Writer):
    def __init__(self, path: str, format: Format | None, facts: dict[str, float]) -> None:
        super().__init__(path, format := format or "ci16", facts)
        if format not in wav.FORMATS:
            raise InputError(f"{path}: WAV holds {', '.join(wav.FORMATS)}, and not {format}")
        self._stored = wav.FORMATS[format]

    def _header(self, size: int) -> bytes:
        if Tag.SAMPLE_RATE not in self._stated:
            log.warning("%s will state %.0f Hz; see --sample-rate.", self._path, NOMINAL_RATE)
        rate = self._stated.setdefault(Tag.SAMPLE_RATE, NOMINAL_RATE)
        return wav.header(self._stored, rate, self._stated.get(Tag.FREQUENCY), size)


class _SigmfWriter(Writer):
    def __init__(self, path: str, format: Format | None, facts: dict[str, float]) -> None:
        super().__init__(path, format or "cf32", facts)
        self._package = require("sigmf", "sigmf")
        self._digest = hashlib.sha512()
        self._annotations: list[dict[str, Any]] = []
        self._captures: list[dict[str, Any]] = []
        self._lost = 0  # samples

    def _written(self, frame: Frame, data: bytes) -> None:
        self._digest.update(data)
        self._lost += (gap := int(frame.tags.get(Tag.GAP) or 0))
        frequency = (stated(**frame.tags) | self._given).get(Tag.FREQUENCY)
        retuned = self._captures and frequency not in (None, self._frequency)
        if not self._captures or gap or retuned:
            self._begin_capture(frequency or self._frequency)
        if frame.tags.get(Tag.BURST):
            span = {"core:sample_start": self.samples, "core:sample_count": frame.payload.size}
            self._annotations.append(span | {"core:label": f"burst {frame.sequence}"})

    @property
    def _frequency(self) -> float | None:
        """That of the latest capture."""
        return self._captures[-1].get("core:frequency") if self._captures else None

    def _begin_capture(self, frequency: float | None) -> None:
        capture: dict[str, Any] = {"core:sample_start": self.samples}
        if self._lost:
            capture["core:global_index"] = self.samples + self._lost
        if frequency is not None:
            capture["core:frequency"] = frequency
        self._captures.append(capture)

    def _metadata(self) -> bytes:
        if not self._captures:
            self._begin_capture(self._given.get(Tag.FREQUENCY))
        facts: dict[str, Any] = {
            "core:datatype": datatype(self._format or "cf32"),
            "core:recorder": "sparclink",
            "core:sha512": self._digest.hexdigest(),
        }
        for key in self._stated.keys() - {Tag.FREQUENCY}:
            facts[sigmf.FIELDS[key]] = self._stated[key]
        if any(key.startswith("sparclink:") for key in facts):
            facts["core:extensions"] = [sigmf.EXTENSION]
        document = {"global": facts, "captures": self._captures, "annotations": self._annotations}
        return f"{self._package.SigMFFile(metadata=document).dumps()}\n".encode()


class _PairWriter(_SigmfWriter):
    def __init__(
        self, meta: str, data: str, format: Format | None, facts: dict[str, float]
    ) -> None:
        super().__init__(data, format, facts)
        self._meta_path = meta

    def check(self, force: bool) -> None:
        check_output(self._meta_path, force=force)
        super().check(force)

    @contextmanager
    def _files(self, force: bool, salvage: bool) -> Iterator[None]:
        with (
            Output(self._meta_path, force=force, salvage=salvage) as self._meta,
            super()._files(force, salvage),
        ):
            yield

    def _finish(self, interrupted: bool) -> None:
        # Salvaged samples with no metadata are read as cf32, of no stated rate.
        if not interrupted or self._stated or self._format != "cf32":
            self._meta.write(self._metadata())


class _ArchiveWriter(_SigmfWriter):
    def check(self, force: bool) -> None:
        super().check(force)
        if Path(self._path).is_fifo():
            raise InputError(f"{self._path}: a SigMF archive cannot be written to a pipe")

    def _header(self, size: int) -> bytes:
        return self._member(sigmf.DATA, 0 if size == ENDLESS else size)

    def _finish(self, interrupted: bool) -> None:
        text = self._metadata()
        start = len(self._header(0)) + self._size  # an interrupt may have cut a write short
        member = _padding(self._size) + self._member(sigmf.META, len(text)) + text
        self._output.write(member + _padding(len(text)) + bytes(2 * tarfile.BLOCKSIZE), start)
        super()._finish(interrupted)

    def _member(self, suffix: str, size: int) -> bytes:
        stem = Path(self._path).stem
        member = tarfile.TarInfo(f"{stem}/{stem}{suffix}")
        member.size = size
        member.mtime = int(time.time())
        member.pax_headers = {"size": f"{size:020}"}
        return member.tobuf(tarfile.PAX_FORMAT)


def _padding(size: int) -> bytes:
    return bytes(-size % tarfile.BLOCKSIZE)


def writer(path: str, format: Format | None, facts: dict[str, float]) -> Writer:
    """The writer that a name asks for. `facts` overrule the tags of the first frame."""
    if names := sigmf.pair(path):
        return _PairWriter(*names, format, facts)
    kind = {sigmf.ARCHIVE: _ArchiveWriter, ".wav": _WavWriter}.get(suffix_of(path), Writer)
    return kind(path, format, facts)
