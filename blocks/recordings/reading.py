"""Finding the samples of a recording. Only its own name chooses the files that are read.

The `sigmf` package's reader is no use here: it opens whichever file the metadata names, and
refuses a recording that is cut short.
"""

import json
import tarfile
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.input import check_input
from sparclink.blocks.core.output import PIPE
from sparclink.blocks.core.settings import read_text

from .samples import NAMES, Format, component, datatype, format_of

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
LARGEST_METADATA = 2**28
MOST_MEMBERS = 1000
ENDLESS = 2**63


class Samples(NamedTuple):
    """Where a recording's samples are, and the type of their I and Q."""

    path: str
    stored: np.dtype
    start: int = 0
    size: int = ENDLESS
    doubt: str | None = None


def raw_type(path: str, format: Format | None) -> np.dtype:
    """How a raw file or pipe is stored: as `format` says, or else as its name does."""
    if chosen := format or format_of(path):
        stored = component(datatype(chosen))
        assert stored is not None
        return stored
    what = "a pipe has no name to tell" if path == PIPE else f"{path}: its name does not tell"
    raise InputError(
        f"{what} the sample format; give --format ({', '.join(NAMES)}), or use a name that ends "
        f"in one of those, {META} or {ARCHIVE}, or an address such as tcp://127.0.0.1:5555"
    )


def pair(path: str) -> tuple[str, str] | None:
    """The names of the metadata and the data, if `path` is one of the two."""
    stem, suffix = path[: -len(META)], path[-len(META) :]
    if suffix.lower() not in (META, DATA):
        return None
    case = str.upper if suffix.isupper() else str.lower
    return stem + case(META), stem + case(DATA)


def find(path: str, format: Format | None) -> Samples:
    """The samples of a raw file, a pipe, a SigMF pair (either file, or their stem) or archive."""
    with suppress(OSError):
        if not Path(path).exists() and Path(path + META).exists():
            path += META
    check_input(path)
    if names := pair(path):
        meta, data = names
        check_input(data)
        if format and not Path(meta).exists():
            return Samples(data, raw_type(data, format))
        check_input(meta)
        text = read_text(Path(meta), min(Path(meta).stat().st_size, LARGEST_METADATA))
        return _described(meta, text, data, 0, Path(data).stat().st_size)
    if path.lower().endswith(ARCHIVE):
        return _archived(path, format)
    if path.lower().endswith((".gz", ".xz", ".zip", ".bz2", ".zst")):
        raise InputError(f"{path}: is compressed; unpack it first, or into a pipe")
    return Samples(path, raw_type(path, format))


def _archived(path: str, format: Format | None) -> Samples:
    members: dict[str, tarfile.TarInfo] = {}
    # An archive that is cut short or spoilt still has its earlier members.
    with (
        suppress(tarfile.TarError, ValueError, OverflowError, MemoryError, RecursionError, OSError),
        tarfile.open(path, "r:") as archive,
    ):
        for member in islice(archive, MOST_MEMBERS):
            if member.isreg() and not member.issparse() and 0 <= member.size < ENDLESS:
                members[member.name] = member
    datasets = [member for name, member in members.items() if name.endswith(DATA)]
    if len(datasets) != 1:
        raise InputError(
            f"{path}: must be a tar archive with one {DATA} file, and has {len(datasets)}"
        )
    (data,) = datasets
    if meta := members.get(data.name.removesuffix(DATA) + META):
        if meta.size > LARGEST_METADATA:
            raise InputError(f"{path}: its metadata is over {LARGEST_METADATA >> 20} MiB")
        with Path(path).open("rb") as file:
            file.seek(meta.offset_data)
            if len(text := file.read(meta.size)) == meta.size:
                return _described(path, text, path, data.offset_data, data.size)
    doubt = None if format else "archive with no metadata, read as cf32 (see --format)"
    return Samples(path, raw_type(path, format or "cf32"), data.offset_data, data.size, doubt)


def _described(name: str, text: str | bytes, path: str, start: int, size: int) -> Samples:
    try:
        metadata = json.loads(text)
        facts = dict(metadata["global"])
        kind, captures = facts["core:datatype"], [*map(dict, metadata.get("captures") or [{}])]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: is not valid SigMF metadata: {error}") from None
    except (KeyError, TypeError):
        raise InputError(f"{name}: is not SigMF metadata with a global core:datatype") from None
    if (stored := component(str(kind).lower())) is None:
        raise InputError(f"{name}: core:datatype must be complex, as cf32_le is, not {kind!r:.40}")
    if (channels := facts.get("core:num_channels", 1)) != 1:
        raise InputError(f"{name}: core:num_channels must be 1, not {channels!r:.40}")
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise InputError(f"{name}: core:header_bytes is allowed only in the first capture")
    head = _byte_count(name, captures[0], "core:header_bytes")
    tail = _byte_count(name, facts, "core:trailing_bytes")
    return Samples(path, stored, start + min(head, size), size - head - tail)


def _byte_count(name: str, table: dict[str, Any], key: str) -> int:
    if type(count := table.get(key, 0)) is not int or count < 0:
        raise InputError(f"{name}: {key} must be a whole number, not {count!r:.40}")
    return count
