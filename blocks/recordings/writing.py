"""Writing a recording as it comes. SigMF's metadata follows the data, since it counts it."""

import tarfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sparclink.blocks.core.extras import require
from sparclink.blocks.core.output import Output

from .reading import ARCHIVE, DATA, META, pair

Write = Callable[[bytes], None]


def is_sigmf(path: str) -> bool:
    return bool(pair(path)) or path.lower().endswith(ARCHIVE)


def metadata(
    facts: dict[str, Any], capture: dict[str, Any], annotations: list[dict[str, Any]]
) -> bytes:
    """SigMF's JSON, from the package. Keys whose value is None are left out."""
    facts, capture = ({k: v for k, v in t.items() if v is not None} for t in (facts, capture))
    document = {"global": facts, "captures": [capture], "annotations": annotations}
    text: str = require("sigmf", "sigmf").SigMFFile(metadata=document).dumps()
    return f"{text}\n".encode()


@contextmanager
def recorded(path: str, describe: Callable[[], bytes], **safety: bool) -> Iterator[Write]:
    """A way to write samples' bytes to a raw file, a pipe, a SigMF pair or a SigMF archive."""
    if names := pair(path):
        with Output(names[0], **safety) as meta, Output(names[1], **safety) as data:
            yield data.write
            meta.write(describe())
    elif is_sigmf(path):
        with Output(path, **safety) as archive:
            yield from _archiving(archive, Path(path).stem, describe)
    else:
        with Output(path, **safety) as raw:
            yield raw.write


def _archiving(archive: Output, name: str, describe: Callable[[], bytes]) -> Iterator[Write]:
    size = 0

    def write(data: bytes) -> None:
        nonlocal size
        archive.write(data)
        size += len(data)

    archive.write(_header(f"{name}/{name}{DATA}", 0))
    yield write
    text = describe()
    archive.write(_padding(size) + _header(f"{name}/{name}{META}", len(text)) + text)
    archive.write(_padding(len(text)) + bytes(2 * tarfile.BLOCKSIZE))
    archive.write(_header(f"{name}/{name}{DATA}", size), offset=0)


def _header(name: str, size: int) -> bytes:
    """A member's header. Its length does not depend on the size, so it can be filled in last."""
    member = tarfile.TarInfo(name)
    member.size, member.mtime = size, int(time.time())
    member.pax_headers = {"size": f"{size:020}"}
    return member.tobuf(tarfile.PAX_FORMAT)


def _padding(size: int) -> bytes:
    return bytes(-size % tarfile.BLOCKSIZE)
