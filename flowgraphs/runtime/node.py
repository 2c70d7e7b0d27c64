"""One block at work, in a thread or a process of its own."""

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from threading import Lock
from time import monotonic

from sparclink.blocks import Block, Failure, InputError, Kind
from sparclink.blocks.core.block import fresh

from .control import BrokenStream, Drained, Gauges, Stopped
from .ports import Context, Ports

Post = Callable[[str, object], None]


class Station(Block):
    """The former base of the blocks that override `serve`."""


@dataclass
class Node:
    """A block, and its place in a graph that has been checked."""

    name: str
    block: Block
    kind: Kind | None = None
    inlets: dict[str, int] = field(default_factory=dict)
    """The queue of each input port, and the number of blocks that feed it."""
    outlets: list[str] = field(default_factory=list)
    serves: list[str] = field(default_factory=list)
    """The nodes that need this one. A sink has none."""
    replica: bool = False

    def run(self, context: Context, prefix: str, gauges: Gauges, post: Post, turn: Lock) -> None:
        """Work until the stream ends or is stopped, and post the report and the outcome.

        Blocks hold `turn` while they prepare. Side by side they would build the same tables, and
        could deadlock in importing numba.
        """
        block = fresh(self.block)
        published = pickle.dumps({})

        def publish() -> None:
            nonlocal published
            if (report := pickle.dumps(block.report())) != published:
                post("report", published := report)

        ports = Ports(block, context, prefix, self.kind, gauges, publish)
        outcome = None
        try:
            try:
                ports.open(self.inlets, self.outlets)
                if type(block).prepare is not Block.prepare:
                    with turn:
                        block.prepare()
                self._work(block, ports)
            finally:
                if ports.broken is not None and not self.serves:
                    post("broken", Failure(ports.broken))
                publish()
        except Stopped:
            pass
        except BaseException as error:
            outcome = self.blame(error)
        post("outcome", outcome)
        ports.close()

    def _work(self, block: Block, ports: Ports) -> None:
        ports.woke = monotonic()
        try:
            block.serve(ports)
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
