"""A connection as the runtime sees it, and what it shows of itself."""

import ctypes
from dataclasses import dataclass, field, replace

import numpy as np

from sparclink.blocks import Batch, Frame, Kind

from .control import Shared, Slot

MAX_SAMPLED = 2**16  # the values of a payload, or of a tag, that a tap keeps


class Meter(Shared):
    """A connection's counters."""

    given: int
    pace: int
    """The frames that the taker gets through in the time of one batch; 0 until it has said."""
    _fields_ = [("given", ctypes.c_int64), ("pace", ctypes.c_int64)]


@dataclass(frozen=True, eq=False)
class Route:
    """From an output of one node to the queue of a port of another."""

    number: int
    """The connection's place in its graph, which is the same in every part."""
    output: str
    port: str
    queue: str
    """The routes to one port share a queue, but feedback has its own."""
    kind: Kind
    loops: frozenset[int] = frozenset()
    """The loops that it lies on. Each has the number of the feedback connection that closes it."""
    feedback: bool = False
    delay: int | None = None
    meter: Meter = field(default_factory=Meter.shared)
    _tap: Slot = field(default_factory=Slot.shared)

    def note(self, batch: Batch) -> None:
        """Count a batch that was given, and keep its last frame if one has been asked for."""
        self.meter.given += len(batch)
        if self._tap.wanted:
            self._tap.wanted = False
            (frame,) = batch[-1:]
            tags = {name: _shortened(value) for name, value in frame.tags.items()}
            sample = Frame(frame.sequence, self.kind.cast(_shortened(frame.payload)), tags)
            if not self._tap.write(sample):
                self._tap.write(replace(sample, tags={}))

    def tap(self) -> Frame | None:
        """The frame that was last kept. It asks for another."""
        frame: Frame | None = self._tap.read()
        self._tap.wanted = True
        return frame


def _shortened(value: np.ndarray) -> np.ndarray:
    if not isinstance(value, np.ndarray) or value.size <= MAX_SAMPLED:
        return value
    return value[: MAX_SAMPLED * len(value) // value.size]
