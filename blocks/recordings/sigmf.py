"""Reading SigMF. Metadata can name no file but one that lies beside it.

The `sigmf` package's reader is no use here: it opens whichever file the metadata names, and
refuses a recording that is cut short.
"""

import json
import re
import tarfile
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path, PurePosixPath
from typing import Any

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.input import check_input
from sparclink.blocks.core.settings import read_text
from sparclink.blocks.core.tags import Tag

from . import wav
from .metadata import MAX_GAP, stated
from .samples import PARTIAL, Format, SampleType, raw_type, sample_type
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
            self._global = _fields(document["global"])
            self._datatype = document["global"]["core:datatype"]
            self._captures = [*map(_fields, document.get("captures") or [{}])]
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
        trailing = self._count(self._global, "core:trailing_bytes")
        with opened(path, start, ENDLESS if size is None else size, trailing) as stream:
            if wav.MAGIC.match((yield from stream.peek(12))):  # its own header knows best
                facts = self._stated(self._captures[0])
                for segment in wav.segments(path, stream):
                    yield segment and segment._replace(stated=facts | dict(segment.stated))
                return
            stored = self._sample_type()
            for capture, length, gap in zip(
                self._captures, self._lengths(), self._gaps(), strict=True
            ):
                yield from stream.skip(self._count(capture, "core:header_bytes"))
                yield Segment(stream, stored, length * stored.width, self._stated(capture), gap)

    def _stated(self, capture: dict[str, Any]) -> dict[str, float]:
        fields = self._global | capture
        return stated(**{tag: fields.get(key) for tag, key in FIELDS.items()})

    def _sample_type(self) -> SampleType:
        datatype = str(self._datatype).lower()
        channels = self._global.get("core:num_channels", 1)
        if datatype.startswith("r") and channels == 2:  # I and Q, as `sigmf_convert` takes a WAV
            datatype = f"c{datatype[1:]}"
            channels = 1
        if (stored := sample_type(datatype)) is None:
            raise InputError(
                f"{self._name}: core:datatype must be complex, as cf32_le is, "
                f"not {self._datatype!r:.40}"
            )
        if channels != 1:
            raise InputError(f"{self._name}: core:num_channels must be 1, not {channels!r:.40}")
        return stored

    def _lengths(self) -> list[int]:
        """The samples of each capture. The last has all that remain."""
        lengths = []
        start = _index(self._global, "core:offset") or 0
        first = _index(self._captures[0], "core:sample_start")
        if first is not None and first < start:  # so these count from the file's start
            start = 0
        for capture in self._captures[1:]:
            end = _index(capture, "core:sample_start")
            if end is None or end < start:
                if capture.get("core:header_bytes"):
                    raise InputError(
                        f"{self._name}: core:sample_start must rise, capture by capture"
                    )
                end = start
            lengths.append(end - start)
            start = end
        return [*lengths, ENDLESS]

    def _gaps(self) -> list[int]:
        """The samples lost before each capture: the growth of global_index less sample_start.

        By default the two are equal. After a gap that would go back in time, so it is no change.
        """
        leads = [0]
        for capture in self._captures:
            index = _index(capture, "core:global_index")
            start = _index(capture, "core:sample_start") or 0
            leads.append(leads[-1] if index is None else index - start)
        return [0, *(min(abs(after - before), MAX_GAP) for before, after in pairwise(leads[1:]))]

    def _count(self, table: dict[str, Any], key: str) -> int:
        if (count := _index(table, key)) is None and key in table:
            raise InputError(f"{self._name}: {key} must be a whole number, not {table[key]!r:.40}")
        return count or 0


def _fields(table: Any) -> dict[str, Any]:
    """Without those that are null, which some writers put for a default."""
    return {key: value for key, value in dict(table).items() if value is not None}


def _index(table: dict[str, Any], key: str) -> int | None:
    """A field that is a whole number. JSON does not tell 5 from 5.0."""
    value = table.get(key)
    if type(value) is float and value.is_integer():
        value = int(value)
    return value if type(value) is int and value >= 0 else None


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
