"""The files of GNU Radio's File Meta Sink: segments of samples, each after a header of PMTs.

The headers lie between the samples, or together in NAME.hdr.
"""

import re
from collections.abc import Generator
from typing import Any

import numpy as np

from sparclink.blocks.core.errors import InputError

from . import pmt
from .metadata import Timeline, stated
from .samples import SampleType
from .segments import ENDLESS, ByteStream, Segment, Segments

MAGIC = re.compile(rb"[\x07\x09]\x07\x02\x00.(strt|bytes|cplx|type|size|rx_time|rx_rate|version)")
DETACHED = ".hdr"
_FIXED = 149  # the bytes of a header, before its dictionary of extras
_MAX_HEADER = 2**20
_COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}


def segments(path: str, headers: ByteStream, data: ByteStream) -> Segments:
    """The segments in order. `headers` and `data` are one stream, unless headers are detached."""
    timeline = Timeline()
    position = 0
    while header := (yield from _header(path, headers)):
        stored = _sample_type(path, header)
        size = header["bytes"]
        if not size and not MAGIC.match((yield from headers.peek(16))):
            size = ENDLESS  # the sink was killed before it had filled this in
        gap = timeline.gap(position, header.get("rx_time"), header.get("rx_rate"))
        facts = stated(sample_rate=header.get("rx_rate"), frequency=header.get("rx_freq"))
        yield Segment(data, stored, size, facts, gap)
        position += size // stored.width


def _header(path: str, stream: ByteStream) -> Generator[None, None, dict[Any, Any]]:
    """The next header with its extras. It is empty if the file ends first."""
    if len(fixed := (yield from stream.read(_FIXED))) < _FIXED:
        return {}
    match header := _entries(fixed):
        case {"strt": int(start), "bytes": int(size)} if (
            _FIXED <= start <= _MAX_HEADER and size >= 0
        ):
            return _entries((yield from stream.read(start - _FIXED))) | header
    raise InputError(f"{path}: is from GNU Radio's File Meta Sink, and has a damaged header")


def _entries(data: bytes) -> dict[Any, Any]:
    """A dictionary, which older versions of GNU Radio write as a list of pairs."""
    try:
        value = pmt.parse(data)
    except pmt.Malformed:
        return {}
    entries = {}
    while isinstance(value, pmt.Pair) and isinstance(entry := value.first, pmt.Pair):
        entries[str(entry.first)] = entry.second
        value = value.second
    return value if isinstance(value, dict) else entries


def _sample_type(path: str, header: dict[Any, Any]) -> SampleType:
    match header:
        case {"cplx": True, "type": int(kind)} if kind in _COMPONENTS:
            return SampleType(np.dtype(_COMPONENTS[kind]))
    raise InputError(f"{path}: is from GNU Radio's File Meta Sink, and its items are not complex")
