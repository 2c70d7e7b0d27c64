"""Recognising a recording: by its content where it has a header, and otherwise by its name."""

import re
from contextlib import suppress
from pathlib import Path

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.input import check_input
from sparclink.blocks.core.output import PIPE

from . import file_meta, sdriq, sigmf, wav
from .metadata import stated
from .samples import GQRX_NAME, Format, raw_type, suffix_of
from .segments import ByteStream, Segment, Segments, file_size, opened

_MAGIC_BYTES = 262
_COMPRESSED = {
    "gzip": rb"\x1f\x8b\x08[\x00-\x1f]",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK\x03\x04",
    "7-Zip": rb"7z\xbc\xaf\x27\x1c",
}
_UNSUPPORTED = {
    "a big-endian WAV file": rb"RIFX....WAVE",
    "a Wave64 file": rb"riff\x2e\x91\xcf\x11",
    "an AIFF file": rb"FORM....AIF[FC]",
    "a FLAC file": rb"fLaC[\x00\x80]",
    "an Ogg file": rb"OggS\x00",
    "a NumPy file": rb"\x93NUMPY",
    "a MATLAB file": rb"MATLAB \d",
    "an HDF5 file": rb"\x89HDF\r\n",
    "a Midas BLUE file": rb"BLUE(EEEI|IEEE)",
}


def segments(path: str, format: Format | None) -> Segments:
    """The samples of any recording. `format` is for raw ones: a header overrules it."""
    with suppress(OSError):
        if path != PIPE and not Path(path).exists() and Path(path + sigmf.META).exists():
            path += sigmf.META
    check_input(path)
    if names := sigmf.pair(path):
        yield from sigmf.pair_segments(*names, format)
    elif path != PIPE and (metadata := sigmf.describing(path)):
        yield from metadata.segments(path, 0, file_size(path))
    elif _has_detached_headers(data := path.removesuffix(file_meta.DETACHED)):
        with opened(data + file_meta.DETACHED) as headers, opened(data) as stream:
            yield from file_meta.segments(data, headers, stream)
    else:
        with opened(path) as stream:
            yield from _by_content(path, stream, format)


def is_replayable(path: str) -> bool:
    """Whether a recording can be opened twice. Opening a pipe uses it up."""
    with suppress(OSError):
        names = sigmf.pair(path) or [path, path + sigmf.DATA]
        return path != PIPE and not any(
            Path(name).is_fifo() or Path(name).is_char_device() for name in names
        )
    return True


def _has_detached_headers(path: str) -> bool:
    with suppress(OSError):
        if file_size(path + file_meta.DETACHED):
            with Path(path + file_meta.DETACHED).open("rb") as file:
                return bool(file_meta.MAGIC.match(file.read(_MAGIC_BYTES)))
    return False


def _by_content(path: str, stream: ByteStream, format: Format | None) -> Segments:
    head = yield from stream.peek(_MAGIC_BYTES)
    _refuse_unsupported(path, head)
    if wav.MAGIC.match(head):
        yield from wav.segments(path, stream)
    elif file_meta.MAGIC.match(head):
        yield from file_meta.segments(path, stream, stream)
    elif sdriq.has_header(head):
        yield from sdriq.segments(stream)
    elif sigmf.ARCHIVE_MAGIC.match(head) or suffix_of(path) == sigmf.ARCHIVE:
        yield from sigmf.archive_segments(path, format)
    elif suffix_of(path) == ".wav" and not format:
        raise InputError(f"{path}: has no WAV header; if its samples are raw, give --format")
    elif suffix_of(path) == sdriq.SUFFIX and not format:
        raise InputError(
            f"{path}: its header is damaged, or from an SDRangel before 4.2.1; "
            "mend it with SDRangel's rescuesdriq"
        )
    else:
        name = GQRX_NAME.search(path)
        facts = (
            stated(sample_rate=int(name["rate"]), frequency=int(name["frequency"])) if name else {}
        )
        yield Segment(stream, raw_type(path, format), stated=facts)


def _refuse_unsupported(path: str, head: bytes) -> None:
    for name, magic in _COMPRESSED.items():
        if re.match(magic, head):
            raise InputError(f"{path}: is compressed, with {name}; unpack it first, or into a pipe")
    for name, magic in _UNSUPPORTED.items():
        if re.match(magic, head, re.DOTALL):
            raise InputError(f"{path}: is {name}; convert it to WAV, SigMF or raw samples")
