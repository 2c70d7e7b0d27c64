"""How long a station waits for what, and when it may send. Times are in seconds."""

import math
import random
from dataclasses import dataclass

from .control import Hello

_SLOT_SAMPLES = 100_000  # a little more than the longest burst
_MIN_SLOT = 0.1
_SLOW_TURN = 0.5


@dataclass(frozen=True)
class Timing:
    """The waits of a link. Both ends work out the same, from the settings of both."""

    half_duplex: bool
    turnaround: float
    keepalive: float
    """The longest that a station stays silent when it may send."""
    turn: float
    """The time after which a turn ends with its next burst."""
    patience: float
    """The longest that an answer should take."""

    @classmethod
    def of(cls, *stations: Hello) -> "Timing":
        slot = max(_SLOT_SAMPLES / stations[0].symbol_rate, _MIN_SLOT)
        latency = max(station.latency for station in stations)
        if not any(station.half_duplex for station in stations):
            return cls(False, 0, keepalive=slot, turn=0, patience=latency + 2.5 * slot)
        turnaround = max(station.turnaround for station in stations)
        idle = latency + 2 * turnaround  # of each round of two turns
        return cls(True, turnaround, slot / 2, max(1.5 * slot, 2 * idle), idle + 2.5 * slot)

    @property
    def stale(self) -> float:
        """The age from which a report is not to be trusted."""
        return self.patience + 2 * self.turn

    @property
    def timeout(self) -> float:
        """The silence that ends a link."""
        return 4 * (self.patience + self.turn)

    @property
    def slow(self) -> bool:
        """Whether an increment comes so late that it is better to send at a safe rate."""
        return self.turn > _SLOW_TURN

    @property
    def queue_target(self) -> float:
        """The standing delay that keeps a TCP sender's pipe full."""
        return 0.5 * self.keepalive + 1.5 * self.turn


class Turns:
    """Half duplex: the last burst of a turn hands the channel to the peer.

    If that burst or the answer is lost, each end takes the channel after a random wait, for one
    burst. So two ends that find each other, or collide, soon fall into step.
    """

    def __init__(self, rng: random.Random) -> None:
        self._rng = rng
        self._free_at = 0.0
        self._invited = False  # whether the peer has been heard since our last burst
        self._handed_over = False  # and its latest burst was the last of a turn
        self._ends = -math.inf
        self.ongoing = False
        """Whether our last burst promised another."""

    def may_send(self, now: float) -> bool:
        return self.ongoing or now >= self._free_at

    def heard(self, end: float, more: bool, timing: Timing) -> None:
        """A burst of the peer has ended. If it promised `more`, that may yet be lost."""
        if more or not self._handed_over:  # a peer that keeps calling must not keep us waiting
            self._free_at = end + (timing.patience / 2 if more else timing.turnaround)
        self._handed_over = not more
        self._invited = True

    def send(self, start: float, ready: bool, timing: Timing) -> bool:
        """Whether another burst follows the one that begins now, given that one is `ready`."""
        if not self.ongoing:
            self._ends = start + timing.turn * self._invited
        self.ongoing = ready and start < self._ends
        return self.ongoing

    def sent(self, end: float, timing: Timing) -> None:
        self._free_at = end + timing.patience * self._rng.uniform(1, 1.6)
        self._invited = self._handed_over = False
