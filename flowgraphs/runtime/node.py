"""One block at work, in a thread or a process of its own."""

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic

from sparclink.blocks import Block, Failure, Frame, InputError, Kind

from .ports import Context, Gauges, Ports, Stopped

Post = Callable[[str, object], None]


class Station(Block):
    """A block with sockets of its own. It waits on them and on its ports together."""

    def serve(self, ports: Ports) -> None:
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

    def run(self, context: Context, prefix: str, panel: Gauges, post: Post) -> None:
        """Work until the stream ends or is stopped, and post the report and the outcome."""
        block = self.block.model_construct(**dict(self.block))  # with no earlier run's state
        published = pickle.dumps({})

        def publish() -> None:
            nonlocal published
            if (report := pickle.dumps(block.report())) != published:
                post("report", published := report)

        ports = Ports(context, prefix, self.kind, panel, publish)
        outcome = None
        try:
            try:
                ports.open(self.inlets, self.outlets)
                block.prepare()
                ports.woke = monotonic()
                if isinstance(block, Station):
                    block.serve(ports)
                else:
                    _pump(block, ports)
                ports.end()
            finally:
                publish()
        except Stopped:
            pass
        except BaseException as error:
            outcome = self.blame(error)
        post("outcome", outcome)
        ports.close()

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
    frames, taken = block.stream(*map(iter, ports.inlets)), 0
    try:
        for frame in frames:
            if frame is None:
                if ports.panel.taken == taken:  # it took nothing and gave nothing: it was waiting
                    ports.woke = monotonic()
                    ports.pause()
            elif not isinstance(frame, Frame):
                raise Failure(f"gave a {type(frame).__name__}; return frame.carrying(payload)")
            elif block.sheds and frame.tags.get("live"):
                ports.offer(frame)
            else:
                ports.give(frame)
            taken = ports.panel.taken
    finally:
        if close := getattr(frames, "close", None):
            close()
