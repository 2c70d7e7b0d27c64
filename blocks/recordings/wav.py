"""WAV files of two channels, I and Q, with the `auxi` chunk in which SDR programs note tuning."""

import re
import struct
from pathlib import PurePath

import numpy as np

from sparclink.blocks.core.errors import InputError

from .metadata import stated
from .samples import Format, SampleType
from .segments import ByteStream, Segment, Segments

MAGIC = re.compile(rb"(RIFF|RF64|BW64)....WAVE", re.DOTALL)
UNKNOWN_SIZE = 2**32 - 1
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 8): SampleType(np.dtype("u1"), zero=128),
    (_PCM, 16): SampleType(np.dtype("<i2")),
    (_PCM, 24): SampleType(np.dtype("V3")),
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
_LATER_CHUNK = re.compile(rb"data....|[A-Za-z_][\w ]{3}...\0", re.DOTALL)
_MAX_TRAILER = 2**20  # more bytes than this after the samples are taken for more samples
_FREQUENCY_IN_NAME = re.compile(r"_(\d+)(k?)Hz")


def segments(path: str, stream: ByteStream) -> Segments:
    """Every `data` chunk. A KiwiSDR writes one for each 512 samples."""
    found: dict[bytes, bytes] = {}
    has_data = False
    while len(head := (yield from stream.peek(12))) >= _CHUNK.size:
        if MAGIC.match(head):  # it comes again where files were joined
            yield from stream.skip(12)
            continue
        if has_data and not _is_chunk(head):
            break
        name, size = _CHUNK.unpack((yield from stream.read(_CHUNK.size)))
        if name == b"data" and b"fmt " in found:
            has_data = True
            stored, sample_rate = _format(path, found[b"fmt "])
            frequency = _frequency(path, found.get(b"auxi", b""))
            facts = stated(sample_rate=sample_rate, frequency=frequency)
            if size == UNKNOWN_SIZE and b"ds64" in found:
                size = int.from_bytes(found[b"ds64"][8:16], "little")
            yield from _data(Segment(stream, stored, size, facts))
            continue
        body = yield from stream.read(min(size, _AUXI.size))
        yield from stream.skip(size - len(body) + size % 2)
        if name in (b"fmt ", b"auxi", b"ds64"):
            found[name] = body
    if not has_data:
        raise InputError(f"{path}: is a WAV file that ends before its format and its samples")
    yield from stream.discard()


def _data(chunk: Segment) -> Segments:
    """The samples of a chunk, whose stated size may be too small.

    A size wraps at 4 GiB, and a writer that cannot go back, or is killed, leaves 0 or a guess. A
    pipe does not tell its length, so the samples are taken to go on unless a chunk or little else
    follows them.
    """
    stream = chunk.stream
    size = chunk.size
    while True:
        odd = size % chunk.stored.width  # a wrapped size may end within a sample
        yield chunk._replace(size=size - odd)
        end = odd + size % 2
        if _is_chunk((yield from stream.peek(end + 12))[end:]):
            break
        least = _MAX_TRAILER if size else 1
        if len((yield from stream.peek(least))) < least:
            break
        size = odd + 2**32
    yield from stream.discard(odd)
    yield from stream.skip(size % 2)


def _is_chunk(head: bytes) -> bool:
    """Samples can spell a name by chance, but hardly with a small size after it."""
    return bool(MAGIC.match(head) or _LATER_CHUNK.match(head))


def _format(path: str, chunk: bytes) -> tuple[SampleType, int]:
    padded = chunk.ljust(_FMT.size, b"\0")
    encoding, channels, sample_rate, _, width, bits = _FMT.unpack_from(padded)
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(chunk[24:26], "little")
    if channels != 2:
        raise InputError(f"{path}: a WAV file needs 2 channels, I and Q, and this has {channels}")
    if bits not in (8, 16, 32) and bits < 4 * width:  # such as 12 bits in 16, or 24 in 32
        bits = 4 * width
    if (encoding, bits) not in _TYPES:
        kind = {_PCM: "integers", _FLOAT: "floats"}.get(encoding, f"values in encoding {encoding}")
        raise InputError(
            f"{path}: is a WAV file of {bits}-bit {kind}; convert it to integers of up to 32 bits, "
            "or to floats"
        )
    return _TYPES[encoding, bits], sample_rate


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
    if encoding != _PCM:  # it must state the size of its extension, and count its samples
        chunks[b"fmt "] += bytes(2)
        chunks[b"fact"] = struct.pack("<I", min(size // stored.width, UNKNOWN_SIZE))
    if frequency and frequency < UNKNOWN_SIZE:
        chunks[b"auxi"] = _AUXI.pack(round(frequency))
    body = b"".join(_CHUNK.pack(name, len(data)) + data for name, data in chunks.items())
    body = b"WAVE" + body + _CHUNK.pack(b"data", min(size, UNKNOWN_SIZE))
    return _CHUNK.pack(b"RIFF", min(len(body) + size, UNKNOWN_SIZE)) + body
