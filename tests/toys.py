"""Blocks that need no kernels, for testing how frames move."""

import itertools
import os
import signal
import time

import numpy as np

from sparclink.blocks import Block, Frame, Kind, parameter


class Count(Block):
    """Frame n holds n."""

    gives = Kind.REALS
    frames: int | None = None
    first: int = 0
    size: int = 4

    def stream(self):
        for number in itertools.islice(itertools.count(self.first), self.frames):
            yield Frame(number, np.full(self.size, number, np.float32))


class Keep(Block):
    """Reports each frame's first value. It stalls for as long as the file `gate` is missing."""

    takes = {"in": Kind.REALS}
    gate: str = "/"
    _seen: list = []

    def stream(self, frames):
        for frame in frames:
            self._seen.append(float(frame.payload[0]))
            while not os.path.exists(self.gate):  # noqa: PTH110
                time.sleep(0.05)
                yield None
            yield None

    def report(self):
        return {"seen": list(self._seen)}


class Discard(Block):
    takes = {"in": Kind.REALS}

    def process(self, frame):
        pass


class Double(Block):
    """Doubles, after a delay that differs from frame to frame, and misbehaves on request."""

    takes = {"in": Kind.REALS}
    gives = Kind.REALS
    delay: float = 0
    raises_at: int = -1
    dies_at: int = -1
    drops: int = -1

    def process(self, frame):
        time.sleep(self.delay * (frame.sequence % 3))
        if frame.sequence == self.raises_at:
            raise ZeroDivisionError("on purpose")
        if frame.sequence == self.dies_at:
            os.kill(os.getpid(), signal.SIGKILL)
        return None if frame.sequence == self.drops else frame.carrying(2 * frame.payload)


class Lose(Block):
    takes = {"in": Kind.REALS}
    gives = Kind.REALS
    numbers: frozenset[int]

    def process(self, frame):
        return None if frame.sequence in self.numbers else frame


class Gain(Block):
    takes = {"in": Kind.REALS}
    gives = Kind.REALS
    level: float = parameter(1.0, "multiplies each value", ge=0, live=True)

    def process_batch(self, batch):
        return batch.carrying(self.level * batch.payloads)
