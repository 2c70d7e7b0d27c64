"""The wire format: a message is a msgpack header, and then payloads as raw bytes."""

import math
import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgpack
import numpy as np

from sparclink.blocks import Frame, InputError, Kind
from sparclink.blocks.core.batch import Batch
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.sparc.observation import MAX_VALUE

VERSION = 1
MAX_HEADER = 2**20
MAX_PAYLOAD = 2**26
MAX_ITEMS = 2**13
MAX_NESTING = 16
SIDE_INFORMATION = Tag.GAINS, Tag.NOISE_VARIANCE

_SEQUENCE = np.dtype("<i8")
_COMPLEX = 3  # the msgpack extension type of a complex number
_COMPLEX_PARTS = struct.Struct("<dd")
_KINDS = {kind.value: kind for kind in Kind if kind is not Kind.ANY}
_COLUMN_TYPES = [np.dtype(code).newbyteorder("<").str for code in "?bBhHiIqQefdFD"]
_FIELDS: dict[str, dict[str, type]] = {
    "frame": {"sequence": int, "kind": str, "shape": list, "tags": dict},
    "batch": {"count": int, "kind": str, "shape": list, "tags": dict, "columns": dict},
    "barrier": {"loop": int, "clock": int},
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
    """Counts the frames and batches of a connection from 0, whatever their sequence numbers."""
    header: dict[str, Any]
    batches: Sequence[Batch] = ()
    """One for a `frame` or a `batch`."""


def pack(type: str, position: int = 0, **fields: Any) -> bytes:
    """A message's header."""
    header = {"version": VERSION, "type": type, "position": position, **fields}
    return msgpack.packb(header, default=_plain)


def pack_frame(frame: Frame, kind: Kind, position: int = 0) -> bytes:
    """A frame as a message that every peer reads."""
    payload = kind.cast(frame.payload)
    tags = frame.tags | {
        name: value.astype("<f4").tobytes()
        for name in SIDE_INFORMATION
        if isinstance(value := frame.tags.get(name), np.ndarray) and value.ndim
    }
    fields = {"sequence": frame.sequence, "kind": kind.value, "shape": payload.shape, "tags": tags}
    return _checked(pack("frame", position, **fields), payload)


def pack_batch(batch: Batch, kind: Kind, position: int = 0) -> bytes:
    """A batch as one message, for a peer that has asked for batches. See `fits_one_message`."""
    shared = [name for name, value in batch.tags.items() if _is_numeric(value)]
    batch = batch.with_columns(**{name: batch.column(name) for name in shared})
    payloads = kind.cast(batch.payloads)
    fields = {
        "count": len(batch),
        "kind": kind.value,
        "shape": payloads.shape[1:],
        "tags": batch.tags,
        "columns": {name: (each.dtype.str, each.shape[1:]) for name, each in batch.columns.items()},
    }
    padding = -len(pack("batch", position, **fields, padding="")) % 8  # aligns the arrays
    header = pack("batch", position, **fields, padding=" " * padding)
    return _checked(header, batch.sequences.astype(_SEQUENCE), payloads, *batch.columns.values())


def fits_one_message(batch: Batch) -> bool:
    """Whether the tags that differ between its frames are all numbers or arrays of them."""
    return all(map(_is_numeric, batch.columns.values()))


def _is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.str in _COLUMN_TYPES


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, complex):
        return msgpack.ExtType(_COMPLEX, _COMPLEX_PARTS.pack(value.real, value.imag))
    raise TypeError(f"a tag holds numbers, text, bytes, lists and dicts, not {value!r:.40}")


def _checked(header: bytes, *arrays: np.ndarray) -> bytes:
    """A message of ours, unless the other end would refuse it."""
    try:
        _layout(_header(memoryview(header))[0])
    except BadMessage as fault:
        raise InputError(
            f"a frame cannot be sent ({fault}): its payload must be a vector of at most "
            f"{MAX_PAYLOAD >> 20} MiB, and its tags at most {MAX_HEADER >> 20} MiB, "
            f"{MAX_NESTING} levels and {MAX_ITEMS} items a list, with text as keys"
        ) from None
    return b"".join([header, *(array.ravel().view(np.uint8).data for array in arrays)])


def parse(data: bytes | memoryview) -> Message:
    """A message from outside. It raises nothing but `BadMessage`, and checks every stated size.

    Its arrays are aligned and writable. They share the memory of `data` if that is both.
    """
    if len(data) > MAX_HEADER + MAX_PAYLOAD:
        raise BadMessage("oversized")
    header, start = _header(memoryview(data))
    arrays = []
    for dtype, shape in _layout(header):
        stop = start + math.prod(shape) * dtype.itemsize
        if stop > len(data):
            raise BadMessage("cut")
        array = np.frombuffer(memoryview(data)[start:stop], dtype).reshape(shape)
        arrays.append(array if array.flags.behaved else array.copy())
        start = stop
    if start < len(data):
        raise BadMessage("junk")
    batches = [_batch(header, *arrays)] if arrays else []
    return Message(header["type"], header["position"], header, batches)


def erase_wild_samples(batch: Batch) -> int:
    """Set a parsed batch's NaN, infinite and absurd samples to 0, and count them."""
    payloads = batch.payloads
    samples = payloads["amplitude"] if payloads.dtype == Kind.SECTIONS.dtype else payloads
    if samples.dtype.kind not in "fc" or not samples.size:
        return 0
    with np.errstate(all="ignore"):
        if samples.dtype.kind == "f" and -MAX_VALUE <= samples.min() <= samples.max() <= MAX_VALUE:
            return 0
        wild = ~(np.abs(samples) <= MAX_VALUE)
    samples[wild] = 0
    return int(np.count_nonzero(wild))


def _batch(header: dict[str, Any], *arrays: np.ndarray) -> Batch:
    tags = header["tags"]
    if header["type"] == "frame":
        side_information = {
            name: np.frombuffer(value, "<f4").copy()
            for name in SIDE_INFORMATION
            if isinstance(value := tags.get(name), bytes) and len(value) % 4 == 0
        }
        return Batch.of(Frame(header["sequence"], arrays[0], tags | side_information))
    sequences, payloads, *columns = arrays
    if sequences.min() < 0:
        raise BadMessage("junk")
    named = dict(zip(header["columns"], columns, strict=True))
    return Batch(sequences, payloads, {key: tags[key] for key in tags if key not in named}, named)


def _header(data: memoryview) -> tuple[dict[str, Any], int]:
    """The header of a message, checked, and its size."""
    header, size = _first_object(data)
    if not isinstance(header, dict) or "version" not in header:
        raise BadMessage("junk")
    if type(header["version"]) is not int or header["version"] != VERSION:
        raise BadMessage("wrong version")
    _expect(header, {"type": str, "position": int})
    if header["type"] not in _FIELDS or not _shallow(header, MAX_NESTING):
        raise BadMessage("junk")
    _expect(header, _FIELDS[header["type"]])
    return header, size


def _first_object(data: memoryview) -> tuple[object, int]:
    reader = msgpack.Unpacker(
        max_buffer_size=MAX_HEADER,
        read_size=2**10,
        max_array_len=MAX_ITEMS,
        max_map_len=MAX_ITEMS,
        max_ext_len=_COMPLEX_PARTS.size,
        ext_hook=_complex,
    )
    for part in data[: 2**10], data[2**10 : MAX_HEADER]:  # the reader copies what it is fed
        reader.feed(part)
        try:
            with suppress(msgpack.OutOfData):
                return reader.unpack(), reader.tell()
        except ValueError:
            raise BadMessage("junk") from None
    raise BadMessage("cut" if len(data) < MAX_HEADER else "oversized")


def _complex(extension: int, data: bytes) -> complex:
    if extension != _COMPLEX or len(data) != _COMPLEX_PARTS.size:
        raise BadMessage("junk")
    return complex(*_COMPLEX_PARTS.unpack(data))


def _expect(header: dict[str, Any], fields: dict[str, type]) -> None:
    for name, kind in fields.items():
        value = header.get(name)
        if type(value) is not kind or (isinstance(value, int) and not 0 <= value < 2**63):
            raise BadMessage("junk")


def _shallow(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return not isinstance(value, msgpack.Timestamp)  # an extension that bypasses the hook
    items = value.values() if isinstance(value, dict) else value
    return levels > 0 and all(_shallow(item, levels - 1) for item in items)


def _layout(header: dict[str, Any]) -> list[tuple[np.dtype[Any], list[int]]]:
    """The type and shape of each array that follows a header."""
    if header["type"] not in ("frame", "batch"):
        return []
    kind = _KINDS.get(header["kind"])
    shape = header["shape"]
    if not kind or len(shape) != (2 if kind is Kind.CANDIDATES else 1):
        raise BadMessage("junk")
    arrays = [(kind.dtype, _shape(shape, least=len(shape) - 1))]
    if header["type"] == "batch":
        if not header["count"]:
            raise BadMessage("junk")
        rows = [(_SEQUENCE, []), *arrays, *map(_column, header["columns"].items())]
        arrays = [(dtype, [header["count"], *row]) for dtype, row in rows]
    sizes = [math.prod(shape) * dtype.itemsize for dtype, shape in arrays]
    if sum(sizes) > MAX_PAYLOAD + _SEQUENCE.itemsize * (len(arrays) > 1):
        raise BadMessage("oversized")
    return arrays


def _column(entry: object) -> tuple[np.dtype[Any], list[int]]:
    match entry:
        case str(), [str(dtype), list(shape)] if dtype in _COLUMN_TYPES and len(shape) <= 8:
            if math.prod(length or 1 for length in _shape(shape, least=0)) <= MAX_PAYLOAD:
                return np.dtype(dtype), shape
    raise BadMessage("junk")


def _shape(lengths: list[Any], least: int) -> list[int]:
    if any(type(length) is not int or length < least for length in lengths):
        raise BadMessage("junk")
    return lengths
