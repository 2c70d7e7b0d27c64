"""The files of GNU Radio's File Meta Sink: segments of samples, each after a header of PMTs.

The headers lie between the samples, or together in NAME.hdr.
"""

import re
from collections.abc import Generator
from typing import Any

import numpy as np

from sparclink.blocks.core.errors import InputError

from . import pmt
from .metadata import Timeline, stamp_of, stated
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
    previous: dict[Any, Any] = {}
    while header := (yield from _header(headers)):
        stored = _sample_type(path, header)
        size = header["bytes"]
        if not size and not MAGIC.match((yield from headers.peek(16))):
            size = ENDLESS  # the sink was killed before it had filled this in
        gap = 0
        if not _is_copied_time(header, previous, stored):
            gap = timeline.gap(position, header.get("rx_time"), previous.get("rx_rate"))
        facts = stated(sample_rate=header.get("rx_rate"), frequency=header.get("rx_freq"))
        yield Segment(data, stored, size, facts, gap)
        position += size // stored.width
        previous = header
    if not previous:
        raise InputError(f"{path}: is from GNU Radio's File Meta Sink, and has a damaged header")
    yield from data.discard()


def _is_copied_time(header: dict[Any, Any], previous: dict[Any, Any], stored: SampleType) -> bool:
    """Whether the sink, and not a radio, has set this header's `rx_time`.

    At a tag of another key the sink begins a segment and leaves the time as it was, so that it
    lags from then on. After a full segment it adds that segment's duration.
    """
    if not previous:
        return False
    if stamp_of(header.get("rx_time")) == stamp_of(previous.get("rx_time")):
        return True
    pair = Timeline()
    pair.gap(0, previous.get("rx_time"), None)
    count = previous["bytes"] // stored.width
    return not pair.gap(count, header.get("rx_time"), previous.get("rx_rate"))


def _header(stream: ByteStream) -> Generator[None, None, dict[Any, Any]]:
    """The next header with its extras. Without a whole one, it is empty and nothing is read."""
    match header := _entries((yield from stream.peek(_FIXED))):
        case {"strt": int(start), "bytes": int(size)} if (
            _FIXED <= start <= _MAX_HEADER and size >= 0
        ):
            if len((yield from stream.peek(start))) == start:
                return _entries((yield from stream.read(start))[_FIXED:]) | header
    return {}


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
