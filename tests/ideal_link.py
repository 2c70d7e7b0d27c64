"""Two ends of the link's protocol with no waveform and no code, for tests and campaigns.

A frame decodes once its pieces hold enough information, by Shannon's formula less a gap.
"""

import math
import random
from collections import deque
from dataclasses import dataclass

from sparclink.blocks.link.control import Control, Hello
from sparclink.blocks.link.protocol import Link
from sparclink.blocks.link.rates import CONTROL_BITS, CONTROL_LENGTHS, FRAME_BITS
from sparclink.blocks.link.traffic import Traffic
from sparclink.blocks.radio.link_burst.head import burst_samples

RATE = 1e6
LEAD = 0.008
TICK = 0.002
SETTINGS = Hello("test", RATE, latency=2 * LEAD)
HEAD_SNR_DB = -6


def information(snr_db, gap_db):
    return math.log2(1 + 10 ** ((snr_db - gap_db) / 10)) / 2


@dataclass
class Payload:
    frames: dict  # by the real at which each one's range starts
    reals: int
    snr_db: float
    start: int = 0

    def __len__(self):
        return self.reals

    def __getitem__(self, part):
        return Payload(self.frames, part.stop - part.start, self.snr_db, part.start)


class Decoder:
    """With `mistakes`, that share of the frames come out wrong, as if the code had been fooled."""

    def __init__(self, rng, gap_db, mistakes):
        self.gap_db = rng.gauss(gap_db, 0.12)
        self.wrong = rng.random() < mistakes
        self.bits = 0

    def add(self, start, values):
        self.frame = values.frames[values.start]
        self.bits += len(values) * information(values.snr_db, self.gap_db)

    def decode(self):
        if self.bits < FRAME_BITS:
            return None
        return bytes([self.frame[0] ^ 1]) + self.frame[1:] if self.wrong else self.frame


class IdealLink:
    """`snr_db(side, now)` is the SNR of what that side sends; None loses the burst."""

    def __init__(self, snr_db, settings=(SETTINGS, SETTINGS), size=1400, seed=0, **decoder):
        self.snr_db = snr_db if callable(snr_db) else lambda side, now: snr_db
        self.settings = settings
        self.decoder = {"gap_db": 1.4, "mistakes": 0} | decoder
        self.rng = random.Random(seed)
        self.now = 0.0
        self.traffic = [Traffic(size), Traffic(size)]
        self.ends = [None, None]
        self.on_air = [deque(), deque()]  # (start, end, burst)
        self.sent = [deque(maxlen=64), deque(maxlen=64)]  # (start, end)
        self.collisions = 0
        for side in 0, 1:
            self.restart(side)

    def restart(self, side):
        """Gives the end that was there."""
        rng = random.Random(self.rng.random())
        old = self.ends[side]
        self.ends[side] = Link(self.settings[side], lambda _: Decoder(rng, **self.decoder), rng)
        return old

    def run(self, seconds, loaded=(0,)):
        """The sides in `loaded` always have packets. Gives each way's bits for each sample."""
        before = [traffic.bits for traffic in self.traffic]
        for _ in range(round(seconds / TICK)):
            self.now += TICK
            for side in 0, 1:
                self._hear(side)
                if side in loaded:
                    self.traffic[side].top_up(self.ends[side], self.now + LEAD)
                self._send(side)
        gained = (each.bits - old for each, old in zip(self.traffic, before, strict=True))
        return [bits / seconds / RATE for bits in gained]

    def _send(self, side):
        free = self.sent[side][-1][1] if self.sent[side] else 0
        start = max(free, self.now + LEAD - TICK)
        if start < self.now + LEAD and (burst := self.ends[side].transmit(start)):
            end = start + burst_samples(burst.reals) / RATE
            self.on_air[side].append((start, end, burst))
            self.sent[side].append((start, end))

    def _hear(self, side):
        coming = self.on_air[1 - side]
        while coming and coming[0][1] + TICK <= self.now:
            start, end, burst = coming.popleft()
            snr_db = self.snr_db(1 - side, (start + end) / 2)
            if self._deaf(side, start, end) or snr_db is None or snr_db < HEAD_SNR_DB:
                continue
            if information(snr_db, 3) * CONTROL_LENGTHS[burst.control_rung] < CONTROL_BITS:
                continue
            frames = {}
            reals = 0
            lengths = (piece.length for piece in burst.pieces for _ in range(piece.frames))
            for frame, length in zip(burst.frames, lengths, strict=True):
                frames[reals] = frame
                reals += length
            control = Control.parse(burst.control)
            measured = self.rng.gauss(snr_db, 0.15)
            payload = Payload(frames, reals, snr_db)
            for packet in self.ends[side].receive(control, payload, measured, end):
                self.traffic[1 - side].check(packet)

    def _deaf(self, side, start, end):
        settings = self.settings[side]
        turn = settings.turnaround
        own = self.sent[side]
        deaf = settings.half_duplex and any(a - turn < end and start < b + turn for a, b in own)
        self.collisions += deaf
        return deaf
