"""One end of a link, as a state machine with no clock, code or waveform of its own."""

import math
import random
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple

from sparclink.blocks.radio.link_burst.head import burst_samples
from sparclink.blocks.transfer.codel import CoDel

from .control import BLOCK_BYTES, NUMBERS, Control, Feedback, Hello, Piece
from .counts import Receiving, Sending
from .rates import CONTROL_LENGTHS, SnrMeter
from .receiver import Decoder, Payload, Receiver
from .sender import Sender
from .timing import Timing, Turns

ACK_DELAY = 0.005
"""In seconds: how long an acknowledgement waits for a reply to ride on."""
_RATE_TOLERANCE = 3e-4  # what the receiver can follow as a clock offset
_HANDOVER_RUNG = 4  # the highest for the last burst of a turn, whose loss costs a long wait
_STALLED = 8  # the time-outs for which the first frame may fail, though the peer is heard


class Burst(NamedTuple):
    """What to send: the blocks of a control message, and then the pieces that it lists."""

    control: bytes
    control_rung: int
    """Which of `CONTROL_LENGTHS` each block has."""
    pieces: list[Piece]
    frames: list[bytes]
    """Those of all the pieces, in order."""

    @property
    def reals(self) -> int:
        control = len(self.control) // BLOCK_BYTES * CONTROL_LENGTHS[self.control_rung]
        return control + sum(piece.frames * piece.length for piece in self.pieces)


class _Peer:
    """The session at the other end, from its first hello on."""

    def __init__(self, session: int, receiver: Receiver, snr_db: float, now: float) -> None:
        self.session = session
        self.receiver = receiver
        self.meter = SnrMeter(snr_db, now)
        self.heard = -1
        """The number of its latest burst, as sent."""
        self.heard_at = now


class Link:
    """Packets in and bursts out, bursts in and packets out. The caller gives the time, in seconds.

    A link joins two *sessions*, which are random numbers. Each end sends hellos until a burst
    comes that names its own session. From then on no frame is given up, so packets arrive in
    order and once. If the peer falls silent, the link ends, what was on its way is counted as
    given up, and a new session begins. No burst of an earlier session can be taken for a later.

    Args:
        settings: This end's.
        new_decoder: Makes the decoder of one frame, given its rung.
        rng: Draws the sessions, and the waits of half duplex.
    """

    def __init__(
        self, settings: Hello, new_decoder: Callable[[int], Decoder], rng: random.Random
    ) -> None:
        self.settings = settings
        self.sending = Sending()
        self.receiving = Receiving()
        self.links = 0
        """How many times a link has formed."""
        self.strangers = 0
        """The bursts of other stations."""
        self.mismatch: str | None = None
        """Why the latest station that was heard is not our peer."""
        self._new_decoder = new_decoder
        self._rng = rng
        self._queue = CoDel()
        self._turns = Turns(rng)
        self._second = 0.0, 0, 0  # when the goodput was last measured, and the bytes then
        self._begin_session()

    def _begin_session(self) -> None:
        self.up = False
        self._session = self._rng.randrange(1, 2**32)
        self._sender = Sender(self._session, self._queue, self.sending)
        self._peer: _Peer | None = None
        self._number = 0  # of our latest burst
        self._answered = 0  # the latest of them that the peer has heard
        self._answered_at = self._progress_at = -math.inf
        self._due = -math.inf  # when a burst must go, though it has no frames
        self._owes_answer = False
        self._trusted = False  # whether the peer's latest report is recent
        self._use(Timing.of(self.settings))
        for way in self.sending, self.receiving:
            way.snr_db = way.rate = way.delay = None

    def _use(self, timing: Timing) -> None:
        self.timing = timing
        self._queue.target = timing.queue_target
        self._queue.interval = timing.stale
        self._queue.max_delay = timing.timeout

    @property
    def waiting(self) -> int:
        """The packets in the queue or on their way."""
        return len(self._queue) + self._sender.in_flight

    @property
    def queued_bytes(self) -> int:
        return self._queue.bytes

    def offer(self, packet: bytes, now: float) -> None:
        """Queue a packet for the peer."""
        self.sending.offered += 1
        self._queue.push(packet, now)

    def transmit(self, now: float) -> Burst | None:
        """The burst to begin at `now`, if any. Call it often, whenever the transmitter is free."""
        self._keep_time(now)
        if self._owes_answer:
            self._owes_answer = False
            self._due = min(self._due, now + ACK_DELAY)
        trusted = self.up and now - self._answered_at < self.timing.stale
        if self._trusted and not trusted:  # the channel may have changed, so ask at once
            self._due = now
        self._trusted = trusted
        ready = trusted and self._sender.ready
        if self.timing.half_duplex and not self._turns.may_send(now):
            return None
        if not (ready or self._turns.ongoing or now >= self._due):
            return None

        self._number += 1
        pieces, frames = (
            self._sender.fill(self._number, now, self.timing.slow) if ready else ([], [])
        )
        more = self._turns.send(now, ready and self._sender.ready, self.timing)
        control = Control(
            sender=self._session,
            receiver=self._peer.session if self._peer else 0,
            number=self._number,
            feedback=self._feedback(),
            pieces=tuple(pieces),
            more=more,
            poll=not trusted,
            hello=None if self.up else self.settings,
        )
        rung = self._sender.rates.control_rung() if trusted else 0
        if self.timing.half_duplex and not more:
            rung = min(rung, _HANDOVER_RUNG)
        burst = Burst(control.pack(), rung, pieces, frames)

        end = now + burst_samples(burst.reals) / self.settings.symbol_rate
        self._turns.sent(end, self.timing)
        self._due = end + self.timing.keepalive * self._rng.uniform(0.8, 1)
        self.sending.bursts += 1
        return burst

    def receive(self, control: Control, payload: Payload, snr_db: float, now: float) -> list[bytes]:
        """The packets that a burst completes. It ended at `now`."""
        if control.sender == self._session or not (peer := self._identify(control, snr_db, now)):
            return []
        step = (control.number - peer.heard) % NUMBERS
        if peer.heard >= 0:
            if not 0 < step < NUMBERS // 2:  # an echo, or a replay
                return []
            self.receiving.lost_bursts += step - 1
        peer.heard = control.number
        peer.heard_at = now
        peer.meter.add(snr_db, now)
        self.receiving.bursts += 1
        self.receiving.snr_db = peer.meter.mean
        self._turns.heard(now, control.more, self.timing)
        self._owes_answer |= bool(control.pieces or control.poll)
        if control.receiver != self._session:
            return []
        if not self.up:
            self.up = True
            self.links += 1
            self.mismatch = None
        self._take_feedback(control.feedback, now)
        return peer.receiver.take(control.pieces, payload, snr_db, now)

    def report(self) -> dict[str, Any]:
        self.sending.dropped = self._queue.dropped
        return {
            "up": self.up,
            "links": self.links,
            "half_duplex": self.timing.half_duplex,
            "sending": asdict(self.sending) | {"waiting": self.waiting},
            "receiving": asdict(self.receiving),
            "strangers": self.strangers,
        }

    def _end_link(self) -> None:
        self.sending.given_up += self._sender.in_flight
        self.mismatch = None
        self._begin_session()

    def _keep_time(self, now: float) -> None:
        if not self._sender.waits:
            self._progress_at = now
        timeout = self.timing.timeout
        silent = self._peer and now - self._peer.heard_at > timeout
        if silent or now - self._progress_at > _STALLED * timeout:
            self._end_link()
        then, sent, received = self._second
        second_over = now >= then + 1
        in_first_second = then == 0 and now > 0
        if second_over or in_first_second:
            self.sending.goodput = 8 * (self.sending.bytes - sent) / (now - then)
            self.receiving.goodput = 8 * (self.receiving.bytes - received) / (now - then)
        if second_over:
            self._second = now, self.sending.bytes, self.receiving.bytes

    def _identify(self, control: Control, snr_db: float, now: float) -> _Peer | None:
        """The peer, if this burst is its own. A fit hello makes a peer, unless a link is alive."""
        peer = self._peer
        ours = control.receiver == self._session or not self.up
        if peer and control.sender == peer.session and ours:
            return peer
        hello = control.hello
        silent = peer and now - peer.heard_at > self.timing.stale
        if hello and (mismatch := self._compare(hello)):
            self.mismatch = mismatch
        elif hello and (silent or not self.up):
            if self.up:  # the peer has restarted, or has given up on us
                self._end_link()
            receiver = Receiver(control.sender, self._new_decoder, self.receiving)
            self._peer = _Peer(control.sender, receiver, snr_db, now)
            self._use(Timing.of(self.settings, hello))
            return self._peer
        self.strangers += 1
        return None

    def _compare(self, theirs: Hello) -> str | None:
        ours = self.settings
        if theirs.name != ours.name:
            return f"a modem of the network {theirs.name!r} is heard, and ours is {ours.name!r}"
        if abs(theirs.symbol_rate / ours.symbol_rate - 1) > _RATE_TOLERANCE:
            return (
                f"the other modem runs at {theirs.symbol_rate:,.0f} samples a second, and this "
                f"one at {ours.symbol_rate:,.0f}"
            )
        return None

    def _feedback(self) -> Feedback:
        if not (peer := self._peer):
            return Feedback()
        receiver = peer.receiver
        return Feedback(
            peer.heard, peer.meter.mean, peer.meter.low, receiver.base, receiver.needs()
        )

    def _take_feedback(self, feedback: Feedback, now: float) -> None:
        heard = self._number - (self._number - feedback.heard) % NUMBERS
        if heard > self._answered:
            self._answered = heard
            self._answered_at = now
            base = self._sender.base
            self._sender.acknowledge(feedback, heard, now)
            if self._sender.base > base:
                self._progress_at = now
