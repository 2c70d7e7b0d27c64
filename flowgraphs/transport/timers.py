"""Timers for talking to a peer: when to give a sign of life, and when to give up."""

import logging
import math
from time import monotonic

from sparclink.blocks import Failure

HEARTBEAT_INTERVAL = 0.25  # seconds
log = logging.getLogger("sparclink")


class Heartbeat:
    """Says when the next sign of life is due."""

    _next = 0.0

    def due(self) -> bool:
        """True at the first call, and then once an interval."""
        if (now := monotonic()) < self._next:
            return False
        self._next = now + HEARTBEAT_INTERVAL
        return True


class Watchdog:
    """Says what is being waited for, and gives up at the timeout."""

    def __init__(self, what: str, timeout: float | None) -> None:
        self._what = what
        self._timeout = timeout
        self._heard = monotonic()
        self._warn_after = 1.0

    def heard(self) -> None:
        self._heard = monotonic()
        self._warn_after = 5.0

    def check(self) -> None:
        """Raise `Failure` once the silence has outlasted the timeout."""
        silence = monotonic() - self._heard
        if self._timeout and silence > self._timeout:
            raise Failure(f"timed out after {self._timeout:g} s of waiting for {self._what}")
        if silence > self._warn_after:
            self._warn_after = math.inf
            log.warning("Waiting for %s.", self._what)
