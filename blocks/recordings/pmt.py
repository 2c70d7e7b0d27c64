"""GNU Radio's polymorphic types, as it serialises them: a type byte, then big-endian fields.

Nil is None, a symbol is a str, a vector is a list, and a uniform vector is a NumPy array.
"""

import struct
from typing import Any, NamedTuple

import numpy as np

MAX_DEPTH = 64
MAX_VALUES = 2**16

_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _COMPLEX, _NIL = range(7)
_PAIR, _VECTOR, _DICT, _UNIFORM, _UINT64, _TUPLE, _INT64 = range(7, 14)
_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_NUMBERS = {_INT32: ">i", _INT64: ">q", _UINT64: ">Q", _DOUBLE: ">d"}
_ITEMS = [
    np.dtype(f">{name}")
    for name in ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")
]


class Malformed(ValueError):
    """Bytes that cannot be parsed. Its text is their heading in a block's `bad_input`."""


class Pair(NamedTuple):
    first: Any
    second: Any


def pack(value: Any) -> bytes:
    match value:
        case None | bool():
            return bytes([_NIL if value is None else _TRUE if value else _FALSE])
        case int():
            kind = _INT32 if -(2**31) <= value < 2**31 else _INT64 if value < 2**63 else _UINT64
            return bytes([kind]) + struct.pack(_NUMBERS[kind], value)
        case float():
            return struct.pack(">Bd", _DOUBLE, value)
        case complex():
            return struct.pack(">Bdd", _COMPLEX, value.real, value.imag)
        case str():
            text = value.encode(errors="surrogateescape")
            return struct.pack(">BH", _SYMBOL, len(text)) + text
        case Pair():
            return bytes([_PAIR]) + pack(value.first) + pack(value.second)
        case list() | tuple():
            kind = _VECTOR if isinstance(value, list) else _TUPLE
            return struct.pack(">BI", kind, len(value)) + b"".join(map(pack, value))
        case dict():
            entries = (bytes([_DICT]) + pack(Pair(*entry)) for entry in value.items())
            return b"".join(entries) + pack(None)
        case np.ndarray():
            item = value.dtype.newbyteorder(">")
            head = struct.pack(">BBIBx", _UNIFORM, _ITEMS.index(item), value.size, 1)
            return head + value.astype(item).tobytes()
    raise TypeError(f"no PMT holds {value!r:.40}")


def parse(data: bytes) -> Any:
    """The one value that `data` holds. It raises nothing but `Malformed`."""
    reader = Reader(data)
    value = reader.value()
    if reader.rest():
        raise Malformed("junk after a PMT")
    return value


class Reader:
    """Reads fields and values in turn, and checks each size against the data that remains."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._data = memoryview(data)
        self._values = 0

    def rest(self) -> memoryview:
        return self._data

    def fields(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def value(self, depth: int = 0) -> Any:
        self._values += 1
        if depth > MAX_DEPTH or self._values > MAX_VALUES:
            raise Malformed("PMT too large or too deep")
        (kind,) = self.fields("B")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            return self.fields(_NUMBERS[kind])[0]
        if kind == _COMPLEX:
            return complex(*self.fields(">dd"))
        if kind == _SYMBOL:
            return str(self._take(*self.fields(">H")), "utf-8", "surrogateescape")
        if kind == _PAIR:
            return Pair(self.value(depth + 1), self.value(depth + 1))
        if kind in (_VECTOR, _TUPLE):
            items = [self.value(depth + 1) for _ in range(*self.fields(">I"))]
            return items if kind == _VECTOR else tuple(items)
        if kind == _DICT:
            return self._dict(depth)
        if kind == _UNIFORM:
            return self._uniform()
        raise Malformed("unknown PMT type")

    def _dict(self, depth: int) -> dict[Any, Any]:
        entries = {}
        kind = _DICT
        while kind == _DICT and self.fields("B") == (_PAIR,):
            key, value = self.value(depth + 1), self.value(depth + 1)
            if isinstance(key, list | tuple | dict | np.ndarray):
                break
            entries[key] = value
            if (kind := self.fields("B")[0]) == _NIL:
                return entries
        raise Malformed("PMT dict that is not one")

    def _uniform(self) -> np.ndarray:
        subtype, count, padding = self.fields(">BIB")
        if subtype >= len(_ITEMS):
            raise Malformed("unknown PMT type")
        self._take(padding)
        item = _ITEMS[subtype]
        return np.frombuffer(self._take(count * item.itemsize), item).astype(item.newbyteorder("="))

    def _take(self, size: int) -> memoryview:
        if size > len(self._data):
            raise Malformed("cut")
        taken, self._data = self._data[:size], self._data[size:]
        return taken
