"""The sending half of hybrid ARQ: which range of which frame goes into the next burst."""

from collections import deque
from dataclasses import dataclass
from itertools import chain, repeat

from sparclink.blocks.transfer.codel import CoDel
from sparclink.blocks.transfer.packing import Packer

from .control import DECODED, MAX_FRAMES, MAX_PIECES, NUMBERS, UNHEARD, Feedback, Piece
from .counts import Sending
from .frames import BODY_BYTES, WINDOW, seal
from .rates import FRAME_LENGTHS, FRAME_RATES, MAX_LENGTHS, RateControl

USUAL_REALS = 26_000
USUAL_FRAMES = 3
"""A burst is full once it has both. Its head then costs a few percent, and it lasts some 20 ms."""
MAX_REALS = 96_000
MAX_ROUNDS = 8
"""Of one codeword. A frame that still fails starts again, for what was received may be wrong."""
_EXTRA_SHARE = 0.06  # of a frame's bits, that an increment adds for each round, beyond its need
_WORTH_KEEPING = 12  # the greatest need at which increments beat a new codeword
_NEAR_MISS = 2  # the greatest need that the margin is to blame for


@dataclass(slots=True)
class _Frame:
    data: bytes
    packets: int
    size: int
    """The packets that end in it, and their bytes."""
    since: float
    rung: int = 0
    sent: int = 0
    """The reals of its codeword."""
    rounds: int = 0
    burst: int = 0
    """The one that carried its latest piece."""
    need: int | None = UNHEARD
    """None while that piece is not answered."""
    tests_margin: bool = False


class Sender:
    """One session's frames, from the queue to their acknowledgement.

    It has no timer. Each feedback names the latest burst heard, which answers every piece up to
    that burst, and each frame that still has a need then gets an increment to match.
    """

    def __init__(self, session: int, queue: CoDel, counts: Sending) -> None:
        self.rates = RateControl()
        self.base = 0
        """The number of the first frame that is not acknowledged."""
        self._session = session
        self._queue = queue
        self._counts = counts
        self._packer = Packer()
        self._sizes: deque[int] = deque()  # of the packets in the packer
        self._frames: deque[_Frame] = deque()
        self._wanted: deque[int] = deque()  # the numbers of the frames that have a need

    @property
    def in_flight(self) -> int:
        """The packets that have left the queue, and are not acknowledged."""
        return len(self._packer) + sum(frame.packets for frame in self._frames)

    @property
    def waits(self) -> bool:
        """Whether any frame is not acknowledged."""
        return bool(self._frames)

    @property
    def ready(self) -> bool:
        """Whether it has anything to send."""
        return bool(self._wanted) or self._has_new()

    def fill(self, burst: int, now: float, safe: bool) -> tuple[list[Piece], list[bytes]]:
        """The pieces for burst number `burst`, oldest first, and each of their frames.

        New frames get a `safe` rate if that is asked for, or if there is time to spare.
        """
        pieces: list[Piece] = []
        frames: list[bytes] = []
        reals = 0
        safe |= not self._wanted and self._queue.bytes + self._packer.waiting < BODY_BYTES
        while len(pieces) < MAX_PIECES and len(frames) < MAX_FRAMES:
            if reals >= USUAL_REALS and len(frames) >= USUAL_FRAMES:
                break
            if not self._wanted and not self._add_frame(now):
                break
            frame = self._frames[self._wanted[0] - self.base]
            piece = self._next_piece(self._wanted[0], frame, safe)
            if (reals := reals + piece.length) > MAX_REALS:
                break
            self._wanted.popleft()
            self._record(frame, piece, burst, safe)
            frames.append(frame.data)
            if pieces and _continues(pieces[-1], piece):
                piece = pieces.pop()
                piece = piece._replace(frames=piece.frames + 1)
            pieces.append(piece)
        return pieces, frames

    def acknowledge(self, feedback: Feedback, heard: int, now: float) -> None:
        """Take feedback, whose latest burst has the whole number `heard`."""
        delivered = (feedback.base - self.base) % NUMBERS
        if delivered > len(self._frames):
            return
        self.rates.snr_db = self._counts.snr_db = feedback.snr_db
        self.rates.low_snr_db = feedback.low_snr_db
        later = repeat(UNHEARD) if feedback.complete else ()
        needs = chain(repeat(DECODED, delivered), feedback.needs, later)
        failed = []
        for frame, need in zip(self._frames, needs, strict=False):
            if frame.need is None and frame.burst <= heard:
                frame.need = need
                if frame.tests_margin and need <= _NEAR_MISS:
                    failed.append(need != DECODED)
        self.rates.learn(failed)
        for _ in range(delivered):
            frame = self._frames.popleft()
            self._counts.count_frame(frame.packets, frame.size, now - frame.since)
        self.base += delivered
        self._wanted = deque(n for n, frame in enumerate(self._frames, self.base) if frame.need)

    def _has_new(self) -> bool:
        return len(self._frames) < WINDOW and bool(self._packer or self._queue)

    def _add_frame(self, now: float) -> bool:
        """Pack a new frame, if there is anything for one."""
        if not self._has_new():
            return False
        packer = self._packer
        while packer.waiting < BODY_BYTES and (packet := self._queue.pop(now)) is not None:
            packer.add(packet)
            self._sizes.append(len(packet))
        if not (body := packer.take(BODY_BYTES)):
            return False
        sizes = [self._sizes.popleft() for _ in range(len(self._sizes) - len(packer))]
        number = self.base + len(self._frames)
        data = seal(body, self._session, number)
        self._frames.append(_Frame(data, len(sizes), sum(sizes), now - self._queue.sojourn))
        self._wanted.append(number)
        return True

    def _next_piece(self, number: int, frame: _Frame, safe: bool) -> Piece:
        """An increment, or else the first codeword at the rate of the moment."""
        if frame.need and frame.need <= _WORTH_KEEPING and frame.rounds < MAX_ROUNDS:
            share = (frame.need - 1) / (UNHEARD - 1) + _EXTRA_SHARE * frame.rounds
            room = min(MAX_LENGTHS[frame.rung] - frame.sent, MAX_REALS)
            if length := min(self.rates.increment(share), room):
                return Piece(number, 1, frame.rung, frame.sent, length)
        rung = self.rates.frame_rung(safe)
        return Piece(number, 1, rung, 0, FRAME_LENGTHS[rung])

    def _record(self, frame: _Frame, piece: Piece, burst: int, safe: bool) -> None:
        if piece.start:
            self._counts.increments += 1
            frame.rounds += 1
        else:
            self._counts.repeats += frame.rounds > 0
            self._counts.rate = FRAME_RATES[piece.rung]
            frame.rounds = 1
        frame.tests_margin = not (piece.start or safe)
        frame.rung = piece.rung
        frame.sent = piece.start + piece.length
        frame.burst = burst
        frame.need = None


def _continues(run: Piece, piece: Piece) -> bool:
    return piece == run._replace(frame=run.frame + run.frames, frames=1)
