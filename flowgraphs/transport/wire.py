"""The wire format: a message is a msgpack header, and then a frame's payload as raw bytes."""

import math
from typing import Any, NamedTuple

import msgpack
import numpy as np

from sparclink.blocks import Frame, InputError, Kind
from sparclink.blocks.sparc.observation import MAX_VALUE

VERSION = 1
MAX_HEADER = 2**20
MAX_PAYLOAD = 2**26
MAX_ITEMS = 2**13
MAX_NESTING = 16

_KINDS = {kind.value: (kind, kind.dtype) for kind in Kind if kind is not Kind.ANY}
_FIELDS: dict[str, dict[str, type]] = {
    "frame": {"sequence": int, "kind": str, "shape": list, "tags": dict},
    "want": {"room": int},
    "again": {"room": int},
    "abort": {"reason": str, "usage": bool},
    "ready": {"job": int},
    "job": {"job": int, "settings": dict},
    **{name: {} for name in ("hello", "refused", "idle", "end", "done", "nothing")},
}


class BadMessage(ValueError):
    """Its text is the heading under which it is counted."""


class Message(NamedTuple):
    type: str
    position: int
    """Counts the frames of a connection from 0, whatever their sequence numbers."""
    header: dict[str, Any]
    frame: Frame | None = None


def pack(type: str, position: int = 0, **fields: Any) -> bytes:
    """A message with no payload."""
    return msgpack.packb({"version": VERSION, "type": type, "position": position, **fields})


class FramePacker:
    """Packs the frames of one kind, for one thread."""

    def __init__(self, kind: Kind) -> None:
        self._kind, self._dtype = kind.value, kind.dtype
        self._pack = msgpack.Packer(default=_plain).pack

    def __call__(self, frame: Frame, position: int = 0) -> bytes:
        payload = frame.payload
        if getattr(payload, "dtype", None) != self._dtype:
            payload = self._converted(np.asarray(payload))
        header = {
            "version": VERSION,
            "type": "frame",
            "position": position,
            "sequence": frame.sequence,
            "kind": self._kind,
            "shape": payload.shape,
            "tags": frame.tags,
        }
        return self._pack(header) + payload.tobytes()

    def _converted(self, payload: np.ndarray) -> np.ndarray:
        whole = payload.dtype.kind == "i" and self._dtype.kind == "u"
        if not (whole or np.can_cast(payload.dtype, self._dtype, "same_kind")):
            raise TypeError(f"a payload of {self._kind} is {self._dtype}, not {payload.dtype}")
        converted = payload.astype(self._dtype)
        if self._dtype.kind == "u" and (converted != payload).any():
            raise TypeError(f"a payload of {self._kind} has values that do not fit {self._dtype}")
        return converted


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a tag holds numbers, text, bytes, lists and dicts, not {value!r:.40}")


def unpack(data: bytes) -> Message:
    """A message from this graph's own blocks."""
    try:
        header, payload = msgpack.unpackb(data, strict_map_key=False), b""
    except msgpack.ExtraData as both:
        header, payload = both.unpacked, both.extra  # type: ignore[attr-defined]
    return _message(header, payload)


def parse(data: bytes) -> Message:
    """A message from outside. It raises nothing but `BadMessage`, and believes no stated size."""
    if len(data) > MAX_HEADER + MAX_PAYLOAD:
        raise BadMessage("oversized")
    header, size = _header(data[:MAX_HEADER])
    if not isinstance(header, dict) or "version" not in header:
        raise BadMessage("junk")
    if type(header["version"]) is not int or header["version"] != VERSION:
        raise BadMessage("wrong version")
    _expect(header, {"type": str, "position": int})
    if header["type"] not in _FIELDS or not _shallow(header, MAX_NESTING):
        raise BadMessage("junk")
    _expect(header, _FIELDS[header["type"]])
    stated, payload = _payload_size(header), memoryview(data)[size:]
    if len(payload) != stated:
        raise BadMessage("cut" if len(payload) < stated else "junk")
    return _message(header, payload)


def exportable(data: bytes) -> bytes:
    """A message of ours, unless the other end would refuse it."""
    try:
        parse(data)
    except BadMessage as fault:
        raise InputError(
            f"a frame cannot be sent ({fault}): its payload must be a vector of at most "
            f"{MAX_PAYLOAD >> 20} MiB, and its tags at most {MAX_HEADER >> 20} MiB, "
            f"{MAX_NESTING} levels and {MAX_ITEMS} items a list, with text as keys"
        ) from None
    return data


def erase_wild_samples(frame: Frame) -> int:
    """Set a parsed frame's NaN, infinite and absurd samples to 0, and count them."""
    payload = frame.payload
    samples = payload["amplitude"] if payload.dtype == Kind.SECTIONS.dtype else payload
    if samples.dtype.kind not in "fc":
        return 0
    with np.errstate(all="ignore"):
        wild = ~(np.abs(samples) <= MAX_VALUE)
    samples[wild] = 0
    return int(np.count_nonzero(wild))


def _message(header: dict[str, Any], payload: bytes | memoryview) -> Message:
    if header["type"] != "frame":
        return Message(header["type"], header["position"], header)
    # The copy is aligned and writable, as the kernels' arguments are everywhere else.
    array = np.ndarray(header["shape"], _KINDS[header["kind"]][1], bytearray(payload))
    frame = Frame(header["sequence"], array, header["tags"])
    return Message("frame", header["position"], header, frame)


def _header(data: bytes) -> tuple[object, int]:
    reader = msgpack.Unpacker(
        max_buffer_size=MAX_HEADER,
        read_size=len(data) or 1,
        max_array_len=MAX_ITEMS,
        max_map_len=MAX_ITEMS,
        max_ext_len=0,
    )
    reader.feed(data)
    try:
        return reader.unpack(), reader.tell()
    except msgpack.OutOfData:
        raise BadMessage("cut" if len(data) < MAX_HEADER else "oversized") from None
    except ValueError:
        raise BadMessage("junk") from None


def _expect(header: dict[str, Any], fields: dict[str, type]) -> None:
    for name, kind in fields.items():
        value = header.get(name)
        if type(value) is not kind or (isinstance(value, int) and not 0 <= value < 2**63):
            raise BadMessage("junk")


def _shallow(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return True
    items = value.values() if isinstance(value, dict) else value
    return levels > 0 and all(_shallow(item, levels - 1) for item in items)


def _payload_size(header: dict[str, Any]) -> int:
    if header["type"] != "frame":
        return 0
    if header["kind"] not in _KINDS:
        raise BadMessage("junk")
    (kind, dtype), shape = _KINDS[header["kind"]], header["shape"]
    if len(shape) != (2 if kind is Kind.CANDIDATES else 1):
        raise BadMessage("junk")
    if any(type(length) is not int or length < len(shape) - 1 for length in shape):
        raise BadMessage("junk")
    size: int = math.prod(shape) * dtype.itemsize
    if size > MAX_PAYLOAD:
        raise BadMessage("oversized")
    return size
