"""A batch as one ZeroMQ message between the nodes of a graph, which trust each other.

The first part is a msgpack header. The payloads, and each array in a tag, follow as parts of their
own, so that an array is copied once, when it is sent, and is then read where it lies.
"""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import msgpack
import numpy as np

from sparclink.blocks import Kind
from sparclink.blocks.core.batch import Batch

_ARRAY, _OBJECTS, _COMPLEX, _LONG = 1, 2, 3, 4  # msgpack extension types
_MAX_INLINE = 2**13  # the bytes of a tag's array that are cheaper to copy than to send apart
_DTYPES = {kind.value: kind.dtype for kind in Kind if kind is not Kind.ANY}


class End(NamedTuple):
    """The end of a stream. If it broke off, `error` says why."""

    error: str | None = None


class Barrier(NamedTuple):
    """Travels round a loop behind the frames, to show the loop's first block that it is empty."""

    route: int
    loop: int
    clock: int
    """The frames that the first block had given into the loop."""


def pack(content: Batch | End | Barrier, kind: Kind) -> list[Any]:
    """The parts of a message. They share the batch's memory until they are sent."""
    if isinstance(content, End | Barrier):
        return [msgpack.packb(content)]
    payloads = kind.cast(content.payloads)
    parts = [_bytes(payloads)]
    sequences = np.asarray(content.sequences, np.int64).tobytes()
    header = kind.value, sequences, payloads.shape, content.tags, content.columns
    return [_packb(header, parts), *parts]


def unpack(parts: Sequence[Any]) -> Batch | End | Barrier:
    """What `pack` was given. The parts are bytes or `zmq.Frame`s."""
    if len(parts) == 1:
        fields = msgpack.unpackb(parts[0])
        return End(*fields) if len(fields) == 1 else Barrier(*fields)
    kind, sequences, shape, tags, columns = _unpackb(parts[0], parts)
    payloads = _array(parts[1], _DTYPES[kind], shape)
    return Batch(np.frombuffer(sequences, np.int64), payloads, tags, columns)


def _packb(value: object, parts: list[Any]) -> bytes:
    return msgpack.packb(value, default=partial(_encode, parts))


def _unpackb(packed: Any, parts: Sequence[Any]) -> Any:
    return msgpack.unpackb(packed, ext_hook=partial(_decode, parts), strict_map_key=False)


def _encode(parts: list[Any], value: object) -> object:
    if isinstance(value, int):  # msgpack's own have 64 bits
        return msgpack.ExtType(_LONG, msgpack.packb(hex(value)))
    if isinstance(value, complex | np.complexfloating):
        return msgpack.ExtType(_COMPLEX, msgpack.packb((float(value.real), float(value.imag))))
    if isinstance(value, Real):
        return int(value) if isinstance(value, np.integer) else float(value)
    if not isinstance(value, np.generic | np.ndarray):
        raise TypeError(
            f"a tag holds numbers, text, bytes, arrays, lists and dicts, not {value!r:.40}"
        )
    if isinstance(value, np.generic):
        return value.tolist()
    if not value.ndim:
        return _encode(parts, value[()]) if value.dtype.kind in "fc" else value.tolist()
    if value.dtype.kind not in "biufc":
        return msgpack.ExtType(_OBJECTS, _packb(value.tolist(), parts))
    if value.nbytes > _MAX_INLINE:
        parts.append(_bytes(value))
    data = len(parts) if value.nbytes > _MAX_INLINE else value.tobytes()
    return msgpack.ExtType(_ARRAY, msgpack.packb((value.dtype.str, value.shape, data)))


def _decode(parts: Sequence[Any], extension: int, packed: bytes) -> np.ndarray | complex:
    fields = _unpackb(packed, parts)
    if extension == _LONG:
        return int(fields, 16)
    if extension == _COMPLEX:
        return complex(*fields)
    if extension == _OBJECTS:
        return np.fromiter(fields, object)
    dtype, shape, data = fields
    return _array(parts[data] if isinstance(data, int) else data, dtype, shape)


def _bytes(array: np.ndarray) -> np.ndarray:
    return array.ravel().view(np.uint8)


def _array(data: Any, dtype: Any, shape: Sequence[int]) -> np.ndarray:
    """Aligned and writable, as the kernels' arguments are everywhere else."""
    array = np.frombuffer(data, dtype).reshape(shape)
    return array if array.flags.behaved else array.copy()
