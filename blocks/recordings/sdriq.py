"""SDRangel's `.sdriq` files: a header of 32 bytes, and then the samples.

The layout is in `rescuesdriq/readme.md` of SDRangel's source. It has no magic number, but a CRC.
"""

import struct
import zlib

import numpy as np

from .metadata import stated
from .samples import SampleType
from .segments import ByteStream, Segment, Segments

SUFFIX = ".sdriq"
_HEADER = struct.Struct("<IQ8xI4xI")  # sample rate, frequency, start time, bits, filler, CRC-32
_TYPES = {16: SampleType(np.dtype("<i2")), 24: SampleType(np.dtype("<i4"), bits=24)}


def has_header(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    _, _, bits, checksum = _HEADER.unpack_from(head)
    return bits in _TYPES and checksum == zlib.crc32(head[: _HEADER.size - 4])


def segments(stream: ByteStream) -> Segments:
    sample_rate, frequency, bits, _ = _HEADER.unpack((yield from stream.read(_HEADER.size)))
    yield Segment(stream, _TYPES[bits], stated=stated(sample_rate=sample_rate, frequency=frequency))
