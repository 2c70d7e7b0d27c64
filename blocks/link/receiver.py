"""The receiving half of hybrid ARQ: it gathers each frame's pieces, and delivers in order."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from sparclink.blocks.transfer.packing import Unpacker

from .control import DECODED, MAX_FRAMES, NUMBERS, UNHEARD, Piece
from .counts import Receiving
from .frames import WINDOW, unseal
from .rates import FRAME_BITS, FRAME_RATES, MAX_LENGTHS, bits_per_real

MAX_HELD = 2**21
"""The most reals for which decoders may wait, at about 100 bytes each. Frames beyond them are
forgotten and start again, except the next to be delivered."""
_WORTH_TRYING = 0.85  # of a frame's bits, by the SNRs of its pieces


class Decoder(Protocol):
    """The decoder of one frame."""

    def add(self, start: int, values: Any) -> None:
        """Take what was received of the codeword from real number `start` on."""

    def decode(self) -> bytes | None:
        """The frame, if what has been added seems to give it."""


class Payload(Protocol):
    """What a burst holds after its control message. The protocol does not look inside."""

    def __len__(self) -> int:
        """In reals."""

    def __getitem__(self, reals: slice, /) -> Any: ...


@dataclass(slots=True)
class _Partial:
    decoder: Decoder
    rung: int
    since: float
    end: int = 0
    """Of its latest piece."""
    share: float = 0
    """Of the frame's bits, that its pieces should give."""


class Receiver:
    """The frames of one session of the peer. `new_decoder` makes a decoder for a rung."""

    def __init__(
        self, session: int, new_decoder: Callable[[int], Decoder], counts: Receiving
    ) -> None:
        self.base = 0
        """The number of the next frame to deliver."""
        self._session = session
        self._new_decoder = new_decoder
        self._counts = counts
        self._unpacker = Unpacker()
        self._partial: dict[int, _Partial] = {}
        self._decoded: dict[int, tuple[bytes, float]] = {}  # each body, and when it was first heard
        self._held = 0

    def needs(self) -> tuple[int, ...]:
        """Of each frame from `base` to the last that has been heard."""
        last = max([*self._partial, *self._decoded], default=-1)
        return tuple(map(self._need, range(self.base, last + 1)))

    def take(
        self, pieces: tuple[Piece, ...], payload: Payload, snr_db: float, now: float
    ) -> list[bytes]:
        """The packets that a burst completes. Pieces that make no sense are passed over."""
        if sum(piece.frames for piece in pieces) > MAX_FRAMES:
            return []
        share_per_real = bits_per_real(snr_db) / FRAME_BITS
        stop = 0
        for piece in pieces:
            end = piece.start + piece.length
            valid = piece.rung < len(MAX_LENGTHS) and end <= MAX_LENGTHS[piece.rung]
            for frame in range(piece.frame, piece.frame + piece.frames):
                start, stop = stop, stop + piece.length
                ahead = (frame - self.base) % NUMBERS
                if valid and start < stop <= len(payload) and ahead < WINDOW:
                    share = piece.length * share_per_real
                    self._add(self.base + ahead, piece, payload[start:stop], share, now)
        return self._deliver(now)

    def _add(self, number: int, piece: Piece, values: Any, share: float, now: float) -> None:
        if number in self._decoded:
            return
        partial = self._partial.pop(number, None)
        self._held -= MAX_LENGTHS[partial.rung] if partial else 0
        if not partial or partial.rung != piece.rung or piece.start < partial.end:
            since = partial.since if partial else now
            partial = _Partial(self._new_decoder(piece.rung), piece.rung, since)
        if piece.start:
            self._counts.increments += 1
        else:
            self._counts.rate = FRAME_RATES[piece.rung]
        partial.decoder.add(piece.start, values)
        partial.end = piece.start + piece.length
        partial.share += share
        if partial.share >= _WORTH_TRYING and (frame := partial.decoder.decode()):
            if body := unseal(frame, self._session, number):  # else the frame starts again
                self._decoded[number] = body, partial.since
        elif number == self.base or self._held + MAX_LENGTHS[piece.rung] <= MAX_HELD:
            self._partial[number] = partial
            self._held += MAX_LENGTHS[piece.rung]

    def _deliver(self, now: float) -> list[bytes]:
        delivered = []
        while self.base in self._decoded:
            body, since = self._decoded.pop(self.base)
            packets = self._unpacker.feed(body)
            self._counts.count_frame(len(packets), sum(map(len, packets)), now - since)
            delivered += packets
            self.base += 1
        return delivered

    def _need(self, number: int) -> int:
        if number in self._decoded:
            return DECODED
        if number not in self._partial:
            return UNHEARD
        lacking = max(1 - self._partial[number].share, 0)
        return min(1 + math.ceil(lacking * (UNHEARD - 1)), UNHEARD)
