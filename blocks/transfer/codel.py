"""A queue of datagrams that is bounded in time."""

import math
from collections import deque

MTU = 1500  # bytes: with no more than this waiting, a queue is not too long


class CoDel:
    """Controlled delay (RFC 8289), with hard limits for senders that do not slow down.

    Once every datagram for an `interval` has waited longer than `target`, it drops one, and then
    more, each interval / sqrt(drops) after the last, until the wait is short again. The oldest
    datagram is always the one dropped. It has no clock: the caller gives the time, in seconds.

    Args:
        target: The standing delay to allow. At least the time that the link takes for a burst.
        interval: How long a longer delay may last. About the round trip of the traffic.
        max_delay: A datagram that has waited longer is always dropped.
        max_bytes: The most that it holds.

    Examples:
        >>> queue = CoDel(max_delay=1)
        >>> queue.push(b"stale", now=0)
        >>> queue.push(b"fresh", now=2)
        >>> queue.pop(now=2.5), queue.dropped
        (b'fresh', 1)
    """

    def __init__(
        self,
        target: float = 0.005,
        interval: float = 0.1,
        max_delay: float = 1.0,
        max_bytes: int = 2**23,
    ) -> None:
        self.target = target
        self.interval = interval
        self.max_delay = max_delay
        self.max_bytes = max_bytes
        self.dropped = 0
        """The datagrams dropped so far."""
        self.bytes = 0
        """The bytes that wait."""
        self.sojourn = 0.0
        """How long the datagram that `pop` last gave had waited."""
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._late_since = math.inf
        self._dropping = False
        self._next_drop = -math.inf
        self._drops = 0  # sets the rate of dropping
        self._drops_at_start = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def push(self, datagram: bytes, now: float) -> None:
        """Add a datagram that arrived at `now`."""
        self._waiting.append((now, datagram))
        self.bytes += len(datagram)
        while self._waiting and (
            self.bytes > self.max_bytes or now - self._waiting[0][0] > self.max_delay
        ):
            self._take()
            self.dropped += 1

    def pop(self, now: float) -> bytes | None:
        """The next datagram to send, or None. Call it only when the link has room."""
        while self._waiting:
            arrived, datagram = self._take()
            if now - arrived <= self.max_delay and not self._must_drop(now - arrived, now):
                self.sojourn = now - arrived
                return datagram
            self.dropped += 1
        self._late_since = math.inf
        self._dropping = False
        return None

    def _take(self) -> tuple[float, bytes]:
        arrived, datagram = self._waiting.popleft()
        self.bytes -= len(datagram)
        return arrived, datagram

    def _must_drop(self, delay: float, now: float) -> bool:
        late = delay >= self.target and self.bytes > MTU
        self._late_since = min(self._late_since, now) if late else math.inf
        if now < self._late_since + self.interval:
            self._dropping = False
            return False
        if not self._dropping:
            self._start_dropping(now)
        elif now >= self._next_drop:
            self._drops += 1
        else:
            return False
        self._next_drop += self.interval / math.sqrt(self._drops)
        return True

    def _start_dropping(self, now: float) -> None:
        """Resume at the rate that last worked, if that was recent."""
        recent = now - self._next_drop < 16 * self.interval
        self._drops = max(1, self._drops - self._drops_at_start) if recent else 1
        self._drops_at_start = self._drops
        self._next_drop = now
        self._dropping = True
