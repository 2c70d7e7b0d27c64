"""Erasure coding of groups of pieces, by RaptorQ (RFC 6330) from the `raptorq` package."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sparclink.blocks.core.extras import require

GROUP = 256
MAX_GROUP = 2 * GROUP
"""The last group takes in the one before it, since a short one would be poorly protected."""
MAX_SYMBOL = 2**14  # with larger ones the library interleaves the pieces of a group
MARGIN = 2  # RaptorQ sometimes needs a symbol or two more than were lost
_IDENTIFIER = 4  # the bytes in which the library numbers a symbol


def library() -> Any:
    """The `raptorq` module, or an `InputError` that says how to install it."""
    return require("raptorq", "repair")


def symbol_size(room: int) -> int:
    """The part of a body that repair covers: the library wants a multiple of 8."""
    return room - room % 8


def symbols(pieces: np.ndarray, wanted: int) -> np.ndarray:
    """`wanted` repair symbols for a group. Both have a row for each."""
    count, size = pieces.shape
    encoder = library().Encoder.with_defaults(pieces.tobytes(), size)
    packets = encoder.get_encoded_packets(wanted)[count:]
    return np.frombuffer(b"".join(packets), np.uint8).reshape(len(packets), -1)[:, _IDENTIFIER:]


def recover(count: int, known: Mapping[int, np.ndarray], size: int) -> np.ndarray | None:
    """All `count` pieces of a group, or None yet. Repair symbols are numbered from `count`."""
    if len(known) >= count:
        decoder = library().Decoder.with_defaults(count * size, size)
        for number, symbol in known.items():
            if whole := decoder.decode(number.to_bytes(_IDENTIFIER) + symbol[:size].tobytes()):
                return np.frombuffer(whole, np.uint8).reshape(count, size)
    return None
