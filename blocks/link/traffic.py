"""Test traffic, whose every packet can be checked where it arrives."""

import hashlib

from .frames import BODY_BYTES
from .protocol import Link
from .sender import USUAL_FRAMES, USUAL_REALS

NUMBER_BYTES = 8


class Traffic:
    """One way's packets of `size` bytes: a number, and then bytes that follow from it.

    Examples:
        >>> traffic = Traffic(size=100)
        >>> first, second = traffic.make(), traffic.make()
        >>> for packet in second, first, second[:-1]:
        ...     traffic.check(packet)
        >>> traffic.packets, traffic.misplaced, traffic.wrong
        (1, 1, 1)
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.made = 0
        self.packets = 0
        """Those that arrived right, and after all that had arrived before."""
        self.wrong = 0
        self.misplaced = 0
        """Those that came twice, or out of order."""
        self._last = -1

    @property
    def bits(self) -> int:
        return 8 * self.packets * self.size

    def make(self) -> bytes:
        self.made += 1
        return self._packet(self.made - 1)

    def top_up(self, link: Link, now: float) -> None:
        """Offer a link enough packets to keep it busy: a little more than a burst takes."""
        burst = max(USUAL_REALS * (link.sending.rate or 0) / 8, USUAL_FRAMES * BODY_BYTES)
        while link.queued_bytes < burst + BODY_BYTES:
            link.offer(self.make(), now)

    def check(self, packet: bytes) -> None:
        number = int.from_bytes(packet[:NUMBER_BYTES])
        if packet != self._packet(number):
            self.wrong += 1
        elif number <= self._last:
            self.misplaced += 1
        else:
            self._last = number
            self.packets += 1

    def report(self) -> dict[str, int]:
        return {name: getattr(self, name) for name in ("made", "packets", "wrong", "misplaced")}

    def _packet(self, number: int) -> bytes:
        head = number.to_bytes(NUMBER_BYTES)
        return head + hashlib.shake_128(head).digest(self.size - NUMBER_BYTES)
