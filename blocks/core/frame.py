"""What travels between blocks."""

import reprlib
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Kind(Enum):
    """The type of a port, and of the payloads that pass it.

    `BYTES` and `BITS` are uint8, `SYMBOLS` uint32, `REALS` float32 and `IQ` complex64. `SECTIONS`
    are records of an `index` and an `amplitude`, and `CANDIDATES` of an `index` and a
    `probability`, with a row for each symbol. A port of kind `ANY` has its neighbour's kind.

    Examples:
        >>> Kind.REALS.cast([1, 2])
        array([1., 2.], dtype=float32)
    """

    BYTES = "bytes"
    BITS = "bits"
    SYMBOLS = "symbols"
    SECTIONS = "sections"
    REALS = "reals"
    CANDIDATES = "candidates"
    IQ = "iq"
    ANY = "any"

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of a payload's values."""
        return _DTYPES[self]

    def cast(self, payload: ArrayLike) -> np.ndarray:
        """A payload, or a batch of them, in this kind's type. `TypeError` if it does not fit."""
        if hasattr(payload, "mask") and np.any(payload.mask):
            raise TypeError("a payload cannot carry a mask; give erased values the tag `gains` 0")
        values = np.asarray(payload)
        dtype = self.dtype
        if values.dtype == dtype:
            return values
        whole = values.dtype.kind == "i" and dtype.kind == "u"
        if not (whole or np.can_cast(values.dtype, dtype, "same_kind")):
            raise TypeError(f"a payload of {self.value} is {dtype}, not {values.dtype}")
        converted = values.astype(dtype)
        if dtype.kind == "u" and (converted != values).any():
            raise TypeError(f"a payload of {self.value} has values that do not fit {dtype}")
        return converted


_DTYPES: dict[Kind, np.dtype[Any]] = {
    Kind.BYTES: np.dtype("u1"),
    Kind.BITS: np.dtype("u1"),
    Kind.SYMBOLS: np.dtype("<u4"),
    Kind.SECTIONS: np.dtype([("index", "<u4"), ("amplitude", "<f4")]),
    Kind.REALS: np.dtype("<f4"),
    Kind.CANDIDATES: np.dtype([("index", "<u4"), ("probability", "<f4")]),
    Kind.IQ: np.dtype("<c8"),
}


@dataclass(frozen=True, slots=True, repr=False)
class Frame:
    """What a block takes and gives. Blocks never change one: `carrying` makes the next.

    Args:
        sequence: The frame's number in its stream, from 0.
        payload: Its values, of the port's `Kind`.
        tags: Numbers, text, bytes, arrays, lists and dicts that travel with it.

    Examples:
        >>> frame = Frame(3, np.zeros(4, np.float32), {"seed": 7})
        >>> frame.carrying(frame.payload + 1, ok=True)
        Frame(3, float32[4], seed=7, ok=True)
    """

    sequence: int
    payload: np.ndarray
    tags: dict[str, Any] = field(default_factory=dict)

    def carrying(self, payload: np.ndarray, **tags: Any) -> "Frame":
        """The same frame further on: a new payload, and these tags beside the old."""
        return Frame(self.sequence, payload, {**self.tags, **tags})

    def __repr__(self) -> str:
        tags = "".join(f", {name}={describe(value)}" for name, value in self.tags.items())
        return f"Frame({self.sequence}, {describe(self.payload)}{tags})"


def describe(value: object) -> str:
    """A short repr, which gives an array's type and shape in place of its values."""
    if not isinstance(value, np.ndarray):
        return reprlib.repr(value)
    return f"{'+'.join(value.dtype.names or [value.dtype.name])}{list(value.shape)}"
