"""The control message that opens every burst. docs/formats/link.md specifies it."""

import struct
import zlib
from dataclasses import dataclass
from enum import IntFlag
from itertools import groupby
from typing import NamedTuple

BLOCK_BYTES = 48
"""A message is padded to whole blocks, each of which is a codeword."""
MAX_NAME = 32  # bytes
MAX_PIECES = 24
MAX_FRAMES = 64
"""In one burst."""
UNIT = 16
"""Pieces begin and end at multiples of this many reals."""
NUMBERS = 2**16
"""Frames and bursts are numbered modulo this."""

DECODED = 0
UNHEARD = 15
"""The ends of the scale of a frame's need. Need n in between lacks (n - 1) / 14 of its bits."""

_MAX_RUNS = 255
_RUN = 16  # the most frames that one byte of needs covers
_FIXED = struct.Struct(">BIIHHHbbBB")
_HELLO = struct.Struct(">IHHB")
_PIECE = struct.Struct(">HBBHH")
_CHECK = 4
_SNR_STEP = 0.25  # dB
_SNR_MIDDLE = 10  # dB


class _Flag(IntFlag):
    HELLO = 1
    MORE = 2
    POLL = 4
    HALF_DUPLEX = 8


class Hello(NamedTuple):
    """The settings of a station, which it sends until it has a link."""

    name: str
    symbol_rate: float
    """The OFDM samples in a second."""
    half_duplex: bool = False
    turnaround: float = 0
    """The seconds that its radio needs between sending and receiving."""
    latency: float = 0
    """The seconds that the buffers of two such stations add to a round trip."""


class Piece(NamedTuple):
    """The same range of the codewords of some consecutive frames."""

    frame: int
    """The first one's number."""
    frames: int
    rung: int
    """Which of `FRAME_RATES` their code has."""
    start: int
    length: int
    """In reals, for each frame."""


class Feedback(NamedTuple):
    """All that a receiver has to tell, so that any one message makes up for those lost before."""

    heard: int = 0
    """The number of the latest burst that it has read."""
    snr_db: float = -20
    low_snr_db: float = -20
    """The recent mean, and the recent least."""
    base: int = 0
    """The first frame that it has not delivered."""
    needs: tuple[int, ...] = ()
    """Of the frames from `base` on."""
    complete: bool = True
    """Whether all later frames are unheard. If not, the message had no room for them."""


@dataclass(frozen=True)
class Control:
    """Who sent a burst, what it carries, and what its sender has received."""

    sender: int
    receiver: int
    """Sessions. The receiver's is 0 while the sender has heard no one."""
    number: int
    feedback: Feedback
    pieces: tuple[Piece, ...] = ()
    more: bool = False
    """Another burst of the same turn follows."""
    poll: bool = False
    """Its sender has had no recent answer, and asks for one."""
    hello: Hello | None = None

    def pack(self) -> bytes:
        feedback = self.feedback
        runs = _runs(feedback.needs)[:_MAX_RUNS]
        flags = _Flag.MORE * self.more | _Flag.POLL * self.poll
        greeting = b""
        if hello := self.hello:
            flags |= _Flag.HELLO | _Flag.HALF_DUPLEX * hello.half_duplex
            name = hello.name.encode()
            times = round(1000 * hello.turnaround), round(1000 * hello.latency)
            greeting = _HELLO.pack(round(hello.symbol_rate), *times, len(name)) + name
        data = _FIXED.pack(
            flags,
            self.sender,
            self.receiver,
            self.number % NUMBERS,
            feedback.heard % NUMBERS,
            feedback.base % NUMBERS,
            _snr_code(feedback.snr_db),
            _snr_code(feedback.low_snr_db),
            len(self.pieces),
            len(runs),
        )
        for frame, frames, rung, start, length in self.pieces:
            data += _PIECE.pack(frame % NUMBERS, frames, rung, start // UNIT, length // UNIT)
        data += runs + greeting
        data += bytes(-(len(data) + _CHECK) % BLOCK_BYTES)
        return data + zlib.crc32(data).to_bytes(_CHECK)

    @classmethod
    def parse(cls, data: bytes) -> "Control | None":
        """The message in `data`, or None if it fails its check or is too short for its counts."""
        body = data[:-_CHECK]
        if zlib.crc32(body).to_bytes(_CHECK) != data[-_CHECK:]:
            return None
        try:
            return cls._unpack(body)
        except struct.error:
            return None

    @classmethod
    def _unpack(cls, body: bytes) -> "Control":
        fields = _FIXED.unpack_from(body)
        flags, sender, receiver, number, heard, base, snr, low_snr, piece_count, run_count = fields
        runs_at = _FIXED.size + piece_count * _PIECE.size
        pieces = tuple(
            Piece(frame, frames, rung, start * UNIT, length * UNIT)
            for at in range(_FIXED.size, runs_at, _PIECE.size)
            for frame, frames, rung, start, length in [_PIECE.unpack_from(body, at)]
        )
        runs = struct.unpack_from(f"{run_count}B", body, runs_at)
        needs = tuple(run // _RUN for run in runs for _ in range(run % _RUN + 1))
        snrs = _SNR_MIDDLE + snr * _SNR_STEP, _SNR_MIDDLE + low_snr * _SNR_STEP
        feedback = Feedback(heard, *snrs, base, needs, complete=run_count < _MAX_RUNS)
        hello = None
        if flags & _Flag.HELLO:
            rate, turnaround, latency, size = _HELLO.unpack_from(body, runs_at + run_count)
            name = body[runs_at + run_count + _HELLO.size :][: min(size, MAX_NAME)]
            half_duplex = bool(flags & _Flag.HALF_DUPLEX)
            times = turnaround / 1000, latency / 1000
            hello = Hello(name.decode(errors="replace"), rate, half_duplex, *times)
        more, poll = bool(flags & _Flag.MORE), bool(flags & _Flag.POLL)
        return cls(sender, receiver, number, feedback, pieces, more, poll, hello)


def _runs(needs: tuple[int, ...]) -> bytes:
    """A byte for each run of equal needs: the need, and then the run's length less 1."""
    runs = bytearray()
    for need, equal in groupby(needs):
        for left in range(len(list(equal)), 0, -_RUN):
            runs.append(need * _RUN + min(left, _RUN) - 1)
    return bytes(runs)


def _snr_code(snr_db: float) -> int:
    return min(max(round((snr_db - _SNR_MIDDLE) / _SNR_STEP), -128), 127)
