"""What the blocks that exchange messages with other programs share, over UDP or as PDUs."""

import logging
from collections.abc import Iterator

from sparclink.blocks import Failure, Frame
from sparclink.blocks.core.tags import Tag

from .timers import Watchdog

MAX_TRANSFERS = 1000  # the senders whose place is remembered
log = logging.getLogger("sparclink")


class IdleTimer(Watchdog):
    """For a stream that has no end but the timeout."""

    _started = False

    def heard(self) -> None:
        super().heard()
        self._started = True

    def ended(self) -> bool:
        """Whether the timeout has passed. It is a `Failure` only if nothing ever came."""
        try:
            self.check()
        except Failure as error:
            if not self._started:
                raise
            log.warning("The stream has ended: %s.", error)
            return True
        return False


class Deliveries:
    """Follows the messages of any number of senders, and counts the bytes lost between them."""

    def __init__(self) -> None:
        self.messages = 0
        self.bytes = 0
        self.lost_bytes = 0
        self._next: dict[object, int] = {}  # the offset expected, by transfer
        self._open: set[object] = set()

    def follow(self, frames: Iterator[Frame]) -> Iterator[tuple[int, Frame]]:
        """Each message once, with its offset."""
        for frame in frames:
            transfer = frame.tags.get(Tag.TRANSFER)
            expected = self._next.pop(transfer, 0)
            offset = frame.tags.get(Tag.BYTE_OFFSET, expected)
            self._next[transfer] = max(expected, offset + frame.payload.size)
            if len(self._next) > MAX_TRANSFERS:
                del self._next[next(iter(self._next))]
            if offset < expected:
                continue
            self.lost_bytes += offset - expected
            last = frame.tags.get(Tag.LAST)
            (self._open.add if last is False else self._open.discard)(transfer)
            if frame.payload.size or not last:
                yield offset, frame

    def delivered(self, frame: Frame) -> None:
        self.messages += 1
        self.bytes += frame.payload.size

    def check(self, what: str) -> None:
        """Raise `Failure` unless every transfer came whole. `what` names the messages."""
        whole = self._next and not self._open
        if self.lost_bytes or not whole:
            unfinished = "" if whole else ", and the end of the transfer never came"
            raise Failure(f"{self.lost_bytes} bytes were lost between {what}{unfinished}")

    def report(self, what: str) -> dict[str, int]:
        return {what: self.messages, "bytes": self.bytes, "lost_bytes": self.lost_bytes}
