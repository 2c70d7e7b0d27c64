"""WAV files of two channels, I and Q, with the `auxi` chunk in which SDR programs note tuning."""

import re
import struct
from pathlib import PurePath

import numpy as np

from sparclink.blocks.core.errors import InputError

from .metadata import stated
from .samples import Format, SampleType
from .segments import ENDLESS, ByteStream, Segment, Segments, file_size

MAGIC = re.compile(rb"(RIFF|RF64|BW64)....WAVE", re.DOTALL)
UNKNOWN_SIZE = 2**32 - 1
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 8): SampleType(np.dtype("u1"), zero=128),
    (_PCM, 16): SampleType(np.dtype("<i2")),
    (_PCM, 32): SampleType(np.dtype("<i4")),
    (_FLOAT, 32): SampleType(np.dtype("<f4")),
    (_FLOAT, 64): SampleType(np.dtype("<f8")),
}
FORMATS: dict[Format, SampleType] = {
    "cu8": _TYPES[_PCM, 8],
    "ci16": _TYPES[_PCM, 16],
    "cf32": _TYPES[_FLOAT, 32],
}
_CHUNK = struct.Struct("<4sI")
_FMT = struct.Struct("<HHIIHH")  # encoding, channels, sample rate, byte rate, width, bits
_AUXI = struct.Struct("<32xI128x")  # start and stop times, the centre frequency, and more
_FREQUENCY_IN_NAME = re.compile(r"_(\d+)(k?)Hz")


def segments(path: str, stream: ByteStream) -> Segments:
    """The `data` chunk. One that was never finished goes on to the end of the file."""
    yield from stream.skip(12)
    found: dict[bytes, bytes] = {}
    while len(head := (yield from stream.read(_CHUNK.size))) == _CHUNK.size:
        name, size = _CHUNK.unpack(head)
        if name == b"data" and b"fmt " in found:
            stored, sample_rate = _format(path, found[b"fmt "])
            frequency = _frequency(path, found.get(b"auxi", b""))
            facts = stated(sample_rate=sample_rate, frequency=frequency)
            yield Segment(stream, stored, _data_size(path, size, found.get(b"ds64")), facts)
            return
        body = yield from stream.read(min(size, _AUXI.size))
        yield from stream.skip(size - len(body) + size % 2)
        if name in (b"fmt ", b"auxi", b"ds64"):
            found[name] = body
    raise InputError(f"{path}: is a WAV file that ends before its format and its samples")


def _format(path: str, chunk: bytes) -> tuple[SampleType, int]:
    encoding, channels, sample_rate, _, _, bits = _FMT.unpack_from(chunk.ljust(_FMT.size, b"\0"))
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(chunk[24:26], "little")
    if channels != 2:
        raise InputError(f"{path}: a WAV file needs 2 channels, I and Q, and this has {channels}")
    if (encoding, bits) not in _TYPES:
        kind = {_PCM: "integers", _FLOAT: "floats"}.get(encoding, f"values in encoding {encoding}")
        raise InputError(
            f"{path}: is a WAV file of {bits}-bit {kind}; convert it to integers of 8, 16 or 32 "
            "bits, or to floats"
        )
    return _TYPES[encoding, bits], sample_rate


def _data_size(path: str, size: int, ds64: bytes | None) -> int:
    if ds64:
        return int.from_bytes(ds64[8:16], "little") or ENDLESS
    # A writer that cannot go back leaves 0, or about the largest signed or unsigned size.
    unfinished = not 0 < size < 0x7FFF0000
    wrapped = (file_size(path) or 0) > size + 2**32
    return ENDLESS if unfinished or wrapped else size


def _frequency(path: str, auxi: bytes) -> int:
    if len(auxi) >= 36 and b"<" not in auxi[:4]:  # some programs put XML there
        return int.from_bytes(auxi[32:36], "little")
    match = _FREQUENCY_IN_NAME.search(PurePath(path).name)
    return int(match[1]) * (1000 if match[2] else 1) if match else 0


def header(stored: SampleType, sample_rate: float, frequency: float | None, size: int) -> bytes:
    """All that comes before `size` bytes of samples. Its length does not depend on `size`."""
    encoding = _FLOAT if stored.component.kind == "f" else _PCM
    rate = min(round(sample_rate), UNKNOWN_SIZE)
    byte_rate = min(rate * stored.width, UNKNOWN_SIZE)
    chunks = {b"fmt ": _FMT.pack(encoding, 2, rate, byte_rate, stored.width, 4 * stored.width)}
    if frequency and frequency < UNKNOWN_SIZE:
        chunks[b"auxi"] = _AUXI.pack(round(frequency))
    body = b"".join(_CHUNK.pack(name, len(data)) + data for name, data in chunks.items())
    body = b"WAVE" + body + _CHUNK.pack(b"data", min(size, UNKNOWN_SIZE))
    return _CHUNK.pack(b"RIFF", min(len(body) + size, UNKNOWN_SIZE)) + body
