"""A frame: records of packets, and a check that ties them to a session and a place in it."""

import zlib

from .rates import FRAME_BITS

_CHECK = 4
BODY_BYTES = FRAME_BITS // 8 - _CHECK
WINDOW = 1024
"""The most frames that may be sent from the first that is not acknowledged."""


def seal(body: bytes, session: int, number: int) -> bytes:
    """Frame `number` of the sender's `session`."""
    body = body.ljust(BODY_BYTES, b"\0")
    return body + zlib.crc32(body, (session + number) % 2**32).to_bytes(_CHECK)


def unseal(frame: bytes, session: int, number: int) -> bytes | None:
    """The body, if this is that frame."""
    body = frame[:BODY_BYTES]
    return body if seal(body, session, number) == frame else None
