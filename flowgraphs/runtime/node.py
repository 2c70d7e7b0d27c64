"""One block at work, in a thread or a process of its own."""

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from threading import Lock
from time import monotonic
from typing import Any, NamedTuple

from sparclink.blocks import Block, Failure, InputError, Kind
from sparclink.blocks.core.block import fresh

from .control import BrokenStream, Drained, Gauges, Slot, Stopped
from .ports import Context, Wiring
from .route import Route
from .streams import StreamPorts

Post = Callable[[str, object], None]


class Report(NamedTuple):
    """What a node tells the runner of its block."""

    counts: dict[str, Any]
    steered: dict[str, Any]
    """The values of the parameters that feedback sets."""
    resets: int
    """The resets that the counts have had."""


@dataclass
class Node:
    """A block, and its place in a graph that has been checked."""

    name: str
    block: Block
    kind: Kind | None = None
    incoming: list[Route] = field(default_factory=list)
    outgoing: list[Route] = field(default_factory=list)
    serves: list[str] = field(default_factory=list)
    """The nodes that need this one."""
    answers: list[str] = field(default_factory=list)
    """The nodes that it gives feedback to. A sink neither serves nor answers."""
    returns: bool = False
    """It is a socket that leads to nothing but feedback, so no graph runs for its sake."""
    replica: bool = False
    low_latency: bool = False
    settings: Slot = field(default_factory=Slot.shared)
    """The live parameters that have been set: a serial number and a value for each."""

    @property
    def is_sink(self) -> bool:
        return not (self.serves or self.answers)

    def run(self, context: Context, prefix: str, gauges: Gauges, post: Post, turn: Lock) -> None:
        """Work until the stream ends or is stopped, and post the report and the outcome.

        Blocks hold `turn` while they prepare. Side by side they would build the same tables, and
        could deadlock in importing numba.
        """
        block = fresh(self.block)
        published = pickle.dumps(Report({}, {}, 0))

        def publish(resets: int) -> None:
            nonlocal published
            steered = {loop.inlet.port for loop in ports.loops} - block.takes.keys()
            values = {key: getattr(ports.block, key) for key in steered}
            if (report := pickle.dumps(Report(block.report(), values, resets))) != published:
                post("report", published := report)

        ports = StreamPorts(block, gauges, self.settings, publish)
        kind = self.kind or Kind.BYTES
        outcome = None
        try:
            ports.open(
                Wiring(context, prefix, kind, self.incoming, self.outgoing, self.low_latency)
            )
            try:
                if type(block).prepare is not Block.prepare:
                    with turn:
                        block.prepare()
                self._work(block, ports)
            finally:
                if ports.broken is not None and self.is_sink:
                    post("broken", Failure(ports.broken))
                ports.publish()
        except Stopped:
            pass
        except BaseException as error:
            outcome = self.blame(error)
        post("outcome", outcome)
        ports.close()

    def _work(self, block: Block, ports: StreamPorts) -> None:
        ports.woke = monotonic()
        try:
            block.serve(ports)
            ports.hear_out()
        except BrokenStream as error:
            ports.broken = str(self.blame(error))
        except Drained:
            pass
        ports.end()

    def blame(self, error: BaseException) -> InputError | Failure:
        """One line that names the block and the cause."""
        if isinstance(error, InputError):
            return InputError(f"{self.name}: {error}")
        if isinstance(error, Failure):
            return Failure(f"{self.name}: {error}")
        if isinstance(error, MemoryError):
            return Failure(f"{self.name}: out of memory; try a smaller code or fewer replicas")
        if isinstance(error, OSError) and error.strerror:
            where = f"{error.filename}: " if error.filename else ""
            return Failure(f"{self.name}: {where}{error.strerror}")
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Failure(
            f"{self.name}: {type(error).__name__}: {error} "
            f"({Path(place.filename).name}, line {place.lineno})"
        )
