"""A feedback loop as its first block sees it: which answers are due, and which will never come.

With a delay D, at most D frames are unanswered. The block is given an answer only when D are, so
what it sees never depends on timing. If no answer has come by then, the block sends a barrier
round the loop (as in Chandy and Lamport's snapshots). When that returns, the loop is empty, and
the unanswered frames were lost.
"""

from collections import deque
from collections.abc import Iterator
from math import inf

from sparclink.blocks import Batch

from .inlet import Inlet


class Loop:
    """One feedback connection into a block. It never waits."""

    def __init__(self, inlet: Inlet) -> None:
        (route,) = inlet.routes
        self.inlet = inlet
        self.number = route.number
        self.delay = route.delay
        self.clock = 0
        """The frames that the block has given into the loop."""
        self._unanswered: deque[int] = deque()
        self._given_up = 0  # the clock when it last stopped waiting

    def note(self, batch: Batch) -> None:
        """The block has given these frames into the loop."""
        self.clock += len(batch)
        if self.delay:
            self._unanswered.extend(batch.sequences.tolist())

    def arrived(self) -> Iterator[Batch]:
        """Where there is no delay: the answers that have come by now."""
        if not self.delay:
            self.inlet.read_ahead()
            for _ in range(len(self.inlet.held) or self.inlet.pending):
                if batch := self.inlet.take_batch(wait=False):
                    yield batch

    def is_due(self, ending: bool = False) -> bool:
        """Whether the block must hear from the loop before it goes on, or before it ends."""
        return len(self._unanswered) >= (self.delay or inf) or (ending and not self._empty)

    @property
    def silent(self) -> bool:
        """Whether `take_due` has nothing to go by, so that the block must wait."""
        self.inlet.read_ahead()
        return not (self.inlet.pending or self._empty)

    def take_due(self) -> Batch | None:
        """The answer to the oldest unanswered frame, or None if that frame has none."""
        inlet = self.inlet
        if not inlet.pending:
            self._unanswered.clear()
            return None
        answered = int(inlet.held[0].sequences[0]) if inlet.held else None
        if answered in self._unanswered and self._unanswered.popleft() != answered:
            return None
        return inlet.take_batch(1)

    def give_up(self) -> None:
        """Take the loop to be empty."""
        self._given_up = self.clock

    @property
    def _empty(self) -> bool:
        returned = self.inlet.barriers().get(self.number, 0)
        return not self.inlet.open or max(returned, self._given_up) >= self.clock
