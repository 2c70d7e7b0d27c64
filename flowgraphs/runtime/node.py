"""One block at work, in a thread or a process of its own."""

import pickle
import traceback
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from threading import Lock
from time import monotonic

import numpy as np

from sparclink.blocks import Block, Comparator, Failure, InputError, Kind
from sparclink.blocks.core.block import drive, fresh, work_method

from .control import BrokenStream, Drained, Gauges, Stopped
from .ports import Context, Ports

Post = Callable[[str, object], None]


class Station(Block):
    """A block with sockets of its own. It waits on them and on its ports together."""

    def serve(self, ports: Ports) -> None:
        """Work until the stream ends. Every wait goes through `ports`."""
        raise NotImplementedError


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

        ports = Ports(context, prefix, self.kind, gauges, publish)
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
            if isinstance(block, Station):
                block.serve(ports)
            else:
                _pump(block, ports)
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


def _pump(block: Block, ports: Ports) -> None:
    gauges = ports.gauges
    method = work_method(block)
    timeout = block.input_timeout if method.startswith("stream") else None
    inputs = []
    for inlet, port in zip(ports.inlets, block.takes, strict=True):
        inlet.name = port
        lossy = isinstance(block, Comparator) and port == "in" and method == "stream_batches"
        inputs.append(inlet.batches(method != "process", method == "stream", timeout, lossy))
    taken = 0
    with closing(drive(block, *inputs)) as batches:
        for batch in batches:
            if batch is None:
                if gauges.taken == taken:  # it took nothing and gave nothing: it was waiting
                    ports.woke = monotonic()
                    ports.pause()
            elif block.sheds and np.all(batch.column("live")):
                ports.offer(batch)
            else:
                ports.give(batch)
            taken = gauges.taken
    if inputs and not any(inlet.exhausted for inlet in ports.inlets):
        gauges.cutoff = max(0, ports.next_unused)
