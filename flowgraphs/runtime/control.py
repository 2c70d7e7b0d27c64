"""How a running block is watched, steered and stopped."""

import ctypes
import mmap
import pickle
from enum import IntEnum
from typing import Any, Self

from sparclink.blocks import Failure

MAX_REASON = 500  # bytes
MAX_SLOT = 2**21  # bytes
NO_CUTOFF = 2**63 - 1


class Order(IntEnum):
    """What the runner wants of a node."""

    RUN = 0
    RELEASE = 1
    """Every sink that this block feeds has all that it wants."""
    FAIL = 2
    REFUSE = 3
    """The graph fails, for wrong usage or input."""


class Stopped(BaseException):
    """Raised in a block that waits for a port once it is to stop. Its text says why."""

    def __init__(self, order: Order, reason: str) -> None:
        super().__init__(reason)
        self.order = order


class BrokenStream(Failure):
    """A block raises this to fail the graph only once the frames that it gave have been used.

    The blocks after it get those frames, and then `Drained`. If every sink has finished before
    that, the graph succeeds.
    """


class Drained(Stopped):
    """Raised by an input port after the last frame of a broken stream."""

    def __init__(self, reason: str) -> None:
        super().__init__(Order.FAIL, reason)


class Shared(ctypes.Structure):
    """Fields in memory that a fork shares. Pages that are never touched cost nothing."""

    @classmethod
    def shared(cls) -> Self:
        return cls.from_buffer(mmap.mmap(-1, ctypes.sizeof(cls)))


class Slot(Shared):
    """The latest value from one writer. Neither it nor a reader ever waits for the other."""

    version: int
    """Odd while a value is being written, and 0 before the first."""
    _fields_ = [
        ("version", ctypes.c_int64),
        ("wanted", ctypes.c_bool),  # set by a reader, for a writer that only writes on request
        ("size", ctypes.c_int64),
        ("data", ctypes.c_ubyte * MAX_SLOT),
    ]

    def write(self, value: object) -> bool:
        """Whether the value fits."""
        data = pickle.dumps(value)
        if len(data) > MAX_SLOT:
            return False
        self.version += 1
        self.size = len(data)
        ctypes.memmove(self.data, data, len(data))
        self.version += 1
        return True

    def read(self) -> Any:
        """None if there is no value, or if it is just being replaced."""
        version = self.version
        data = ctypes.string_at(self.data, self.size)
        whole = version and version % 2 == 0 and version == self.version
        return pickle.loads(data) if whole else None  # only this run can write here


class Gauges(Shared):
    """A block's counters and its orders, in memory that it shares with the runner."""

    order: int
    _fields_ = [
        ("taken", ctypes.c_int64),
        ("given", ctypes.c_int64),
        ("dropped", ctypes.c_int64),
        ("busy", ctypes.c_double),
        ("first", ctypes.c_double),  # the time of its first batch
        ("last", ctypes.c_double),
        ("timed", ctypes.c_int64),  # the frames between those two times
        # The number of the first frame left unused: by a block that ends before its input does,
        # or, for a source that is released, by every sink.
        ("cutoff", ctypes.c_int64),
        ("stalls", ctypes.c_int64),  # the times that it has waited in vain for another node
        ("deadlocked", ctypes.c_bool),
        ("resets", ctypes.c_int64),  # the times that it has been asked to reset its counts
        ("order", ctypes.c_int),
        ("reason", ctypes.c_char * MAX_REASON),
        ("over", ctypes.c_bool),
    ]

    @classmethod
    def shared(cls) -> Self:
        gauges = super().shared()
        gauges.cutoff = NO_CUTOFF
        return gauges

    def tell(self, order: Order, reason: str = "") -> None:
        """Give an order, unless there has been one."""
        if self.order == Order.RUN:
            self.reason = reason.encode(errors="replace")[:MAX_REASON]
            self.order = order
