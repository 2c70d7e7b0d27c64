"""Reading SigMF. Metadata can name no file but one that lies beside it.

The `sigmf` package's reader is no use here: it opens whichever file the metadata names, and
refuses a recording that is cut short.
"""

import json
import re
import tarfile
from contextlib import suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.input import check_input
from sparclink.blocks.core.settings import read_text
from sparclink.blocks.core.tags import Tag

from .metadata import MAX_GAP, stated
from .samples import PARTIAL, Format, raw_type, sample_type
from .segments import ENDLESS, Segment, Segments, file_size, opened

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
ARCHIVE_MAGIC = re.compile(rb".{257}ustar", re.DOTALL)
EXTENSION = {"name": "sparclink", "version": "1.0.0", "optional": True}
FIELDS = {
    Tag.SAMPLE_RATE: "core:sample_rate",
    Tag.FREQUENCY: "core:frequency",
    Tag.SYMBOL_RATE: "sparclink:symbol_rate",
    Tag.OFFSET_HZ: "sparclink:offset",
}
MAX_METADATA = 2**28
MAX_MEMBERS = 1000


def pair(path: str) -> tuple[str, str] | None:
    """The names of the metadata and the data, if `path` is one of the two."""
    name = PARTIAL.sub("", path)
    stem, suffix = name[: -len(META)], name[-len(META) :]
    if suffix.lower() not in (META, DATA):
        return None
    case = str.upper if suffix.isupper() else str.lower
    return stem + case(META) + path[len(name) :], stem + case(DATA) + path[len(name) :]


class Metadata:
    """The fields of a metadata file that reading needs. `name` is for messages."""

    def __init__(self, name: str, text: str | bytes) -> None:
        self._name = name
        try:
            document = json.loads(text)
            self._global = dict(document["global"])
            self._datatype = self._global["core:datatype"]
            self._captures = [*map(dict, document.get("captures") or [{}])]
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name}: is not valid SigMF metadata: {error}") from None
        except (KeyError, TypeError):
            raise InputError(f"{name}: is not SigMF metadata with a global core:datatype") from None

    @classmethod
    def read(cls, path: str) -> "Metadata":
        check_input(path)
        return cls(path, read_text(Path(path), min(file_size(path) or ENDLESS, MAX_METADATA)))

    @property
    def dataset(self) -> str:
        """The file name of a non-conforming dataset, as stated. It is empty for any other."""
        return str(self._global.get("core:dataset") or "")

    def segments(self, path: str, start: int, size: int | None) -> Segments:
        """The captures of the dataset that is at `start` in `path`. A pipe has no `size`."""
        if (stored := sample_type(str(self._datatype).lower())) is None:
            raise InputError(
                f"{self._name}: core:datatype must be complex, as cf32_le is, "
                f"not {self._datatype!r:.40}"
            )
        if (channels := self._global.get("core:num_channels", 1)) != 1:
            raise InputError(f"{self._name}: core:num_channels must be 1, not {channels!r:.40}")
        size = ENDLESS if size is None else size - self._count(self._global, "core:trailing_bytes")
        lengths = self._lengths()
        expected: int | None = None  # the next `core:global_index`, if no sample is lost
        with opened(path, start, size) as stream:
            for capture, length in zip(self._captures, lengths, strict=True):
                yield from stream.skip(self._count(capture, "core:header_bytes"))
                gap = 0
                if type(index := capture.get("core:global_index")) is int:
                    gap = 0 if expected is None else min(abs(index - expected), MAX_GAP)
                    expected = index
                expected = None if expected is None else expected + length
                fields = self._global | capture
                facts = stated(**{tag: fields.get(key) for tag, key in FIELDS.items()})
                yield Segment(stream, stored, length * stored.width, facts, gap)

    def _lengths(self) -> list[int]:
        """The samples of each capture. The last has all that remain."""
        lengths = []
        start = self._global.get("core:offset")
        start = start if type(start) is int else 0
        for capture in self._captures[1:]:
            end = capture.get("core:sample_start")
            if type(end) is not int or end < start:
                if capture.get("core:header_bytes"):
                    raise InputError(
                        f"{self._name}: core:sample_start must rise, capture by capture"
                    )
                end = start
            lengths.append(end - start)
            start = end
        return [*lengths, ENDLESS]

    def _count(self, table: dict[str, Any], key: str) -> int:
        if type(count := table.get(key, 0)) is not int or count < 0:
            raise InputError(f"{self._name}: {key} must be a whole number, not {count!r:.40}")
        return count


def describing(path: str) -> Metadata | None:
    """The metadata beside a file, if it names that file as its dataset."""
    with suppress(ValueError):
        if file_size(meta := str(Path(path).with_suffix(META))):
            metadata = Metadata.read(meta)
            return metadata if metadata.dataset == Path(path).name else None
    return None


def pair_segments(meta: str, data: str, format: Format | None) -> Segments:
    if not Path(meta).exists() and (format or PARTIAL.search(data)):
        return _undescribed(data, 0, ENDLESS, format)
    metadata = Metadata.read(meta)
    if not Path(data).exists() and (dataset := metadata.dataset):
        folder = Path(meta).parent
        if dataset not in (file.name for file in folder.iterdir()):
            raise InputError(
                f"{meta}: core:dataset must name a file beside it, with no folder; "
                f"{dataset!r:.60} does not"
            )
        data = str(folder.absolute() / dataset)
    check_input(data)
    return metadata.segments(data, 0, file_size(data))


def archive_segments(path: str, format: Format | None) -> Segments:
    """The one recording of a tar archive, read in place."""
    if file_size(path) is None:
        raise InputError(f"{path}: a SigMF archive cannot be read from a pipe; save it as a file")
    members = _members(path)
    datasets = [member for name, member in members.items() if name.suffix == DATA]
    metas = [name for name in members if name.suffix == META]
    if not datasets and len(metas) == 1:
        metadata = _archived_metadata(path, members[metas[0]])
        if metadata and (data := members.get(metas[0].parent / metadata.dataset)):
            return metadata.segments(path, data.offset_data, data.size)
    if len(datasets) != 1:
        raise InputError(
            f"{path}: must be a tar archive with one {DATA} file, and has {len(datasets)}"
        )
    (data,) = datasets
    meta = members.get(PurePosixPath(data.name).with_suffix(META))
    if meta and (metadata := _archived_metadata(path, meta)):
        return metadata.segments(path, data.offset_data, data.size)
    # A recorder that was killed has written neither the metadata nor the size.
    return _undescribed(path, data.offset_data, data.size or ENDLESS, format)


def _members(path: str) -> dict[PurePosixPath, tarfile.TarInfo]:
    """The plain files of an archive. One that is cut short or damaged has its earlier ones."""
    members = {}
    with (
        suppress(tarfile.TarError, ValueError, OverflowError, MemoryError, RecursionError, OSError),
        tarfile.open(path, "r:") as archive,
    ):
        for member in islice(archive, MAX_MEMBERS):
            name = PurePosixPath(member.name)
            plain = member.isreg() and not member.issparse() and 0 <= member.size < ENDLESS
            if plain and not name.name.startswith("._"):  # macOS keeps attributes in those
                members[name] = member
    return members


def _archived_metadata(path: str, member: tarfile.TarInfo) -> Metadata | None:
    if member.size > MAX_METADATA:
        raise InputError(f"{path}: its metadata is over {MAX_METADATA >> 20} MiB")
    with Path(path).open("rb") as file:
        file.seek(member.offset_data)
        text = file.read(member.size)
    return Metadata(path, text) if len(text) == member.size else None


def _undescribed(path: str, start: int, size: int, format: Format | None) -> Segments:
    warning = None if format else "SigMF with no metadata, read as cf32 (see --format)"
    with opened(path, start, size) as stream:
        yield Segment(stream, raw_type(path, format or "cf32"), warning=warning)
