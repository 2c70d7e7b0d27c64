"""What travels between blocks."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np


class Kind(Enum):
    """The type of a port, and of the payloads that pass it."""

    BYTES = "bytes"
    BITS = "bits"
    SYMBOLS = "symbols"
    SECTIONS = "sections"
    REALS = "reals"
    CANDIDATES = "candidates"
    IQ = "iq"
    ANY = "any"  # a port that has the kind of whatever it is connected to

    @property
    def dtype(self) -> np.dtype[Any]:
        return _DTYPES[self]


_DTYPES: dict[Kind, np.dtype[Any]] = {
    Kind.BYTES: np.dtype("u1"),
    Kind.BITS: np.dtype("u1"),
    Kind.SYMBOLS: np.dtype("<u4"),
    Kind.SECTIONS: np.dtype([("index", "<u4"), ("amplitude", "<f4")]),
    Kind.REALS: np.dtype("<f4"),
    Kind.CANDIDATES: np.dtype([("index", "<u4"), ("probability", "<f4")]),
    Kind.IQ: np.dtype("<c8"),
}


@dataclass(frozen=True, slots=True)
class Frame:
    """A sequence number, a payload, and tags that msgpack can carry. Blocks never change one."""

    sequence: int
    payload: np.ndarray
    tags: dict[str, Any] = field(default_factory=dict)

    def carrying(self, payload: np.ndarray, **tags: Any) -> "Frame":
        """The same frame further on: a new payload, and these tags beside the old."""
        return Frame(self.sequence, payload, {**self.tags, **tags})
