"""A flowgraph: blocks, and the connections between them."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from os import PathLike
from typing import Any, Literal, Self

from sparclink.blocks import Awgn, Block, InputError
from sparclink.blocks.core.settings import check
from sparclink.blocks.core.table import unknown
from sparclink.flowgraphs.runtime.hosts import Processes, Threads
from sparclink.flowgraphs.runtime.result import Result
from sparclink.flowgraphs.runtime.runner import Runner
from sparclink.flowgraphs.transport.network import Network, is_address

from . import checks
from .checks import Edge
from .plan import Replication, plan
from .registry import type_name

MOST_BLOCKS = 128
MOST_CONNECTIONS = 256
RUNNERS: dict[str, type[Threads | Processes]] = {"threads": Threads, "processes": Processes}


class Graph:
    """Blocks by name, and their connections.

    `network` is for the sockets that the graph opens itself, between parts and to workers:
    `timeout`, `key`, `peers` and `insecure`.
    """

    def __init__(self, **network: Any) -> None:
        self.blocks: dict[str, Block] = {}
        self.result = Result(0, {})
        """Of the latest run, however it ended."""
        self._network = check(Network, network, "graph")
        self._edges: list[Edge] = []
        self._replication: dict[str, Replication] = {}

    @staticmethod
    def load(
        name: str | PathLike[str],
        settings: Mapping[str, Any] | None = None,
        *,
        allow_python: bool = False,
    ) -> "Graph":
        """A bundled graph or a graph file, with settings such as `code` and `decoder.replicas`."""
        from .loading import load

        return load(name, settings or {}, allow_python)

    def add(self, name: str, block: Block, **replication: Any) -> Self:
        """Add a block under a name, perhaps with `replicas`, `workers` and `patience`."""
        if not isinstance(block, Block):
            raise InputError(f"{name}: {block!r} is not a block; make one, as in Head(frames=5)")
        if not re.fullmatch(r"\w[\w-]{0,63}", name):
            raise InputError(f"{name!r} cannot name a block; use letters, digits, _ and -")
        if name in self.blocks:
            raise InputError(f"there is already a block named {name}")
        if len(self.blocks) == MOST_BLOCKS:
            raise InputError(f"a graph may have at most {MOST_BLOCKS} blocks")
        wish = check(Replication, replication, name)
        wish.admit(name, block)
        self.blocks[name], self._replication[name] = block, wish
        return self

    def connect(self, *steps: Block | str) -> Self:
        """Connect each step to the next.

        A step is a block, a block's name, `name.port`, or an address at which the graph can be cut.
        A block that has not been added is named after its type.
        """
        source, address = None, None
        for step in steps:
            if isinstance(step, str) and is_address(step):
                if not source or address or step is steps[-1]:
                    raise InputError(f"the address {step} must stand between two blocks")
                address = step
                continue
            target, _, port = (step if isinstance(step, str) else self._name(step)).partition(".")
            if target not in self.blocks:
                raise InputError(unknown("block", target, self.blocks))
            if source:
                self._join(source, target, port, address)
            source, address = target, None
        return self

    def check(self) -> None:
        """Raise `InputError` unless every port is connected, to its own kind, length and code."""
        checks.check(self.blocks, self._edges)

    def run(
        self,
        runner: Literal["threads", "processes"] = "threads",
        *,
        parts: Sequence[str] = (),
        watch: Callable[[Result], object] = lambda result: None,
    ) -> Result:
        """Run until every sink has finished.

        `parts` names a block of each part to run here; the default is the whole graph.
        `watch` is called four times a second, and stops the graph by returning true.
        """
        if runner not in RUNNERS:
            raise InputError(unknown("runner", runner, RUNNERS))
        parts = [parts] if isinstance(parts, str) else parts
        nodes = plan(self._with_own_noise(), self._edges, self._replication, self._network, parts)
        running = Runner(nodes, RUNNERS[runner]())
        try:
            running.run(watch)
        finally:
            self.result = running.result()
        return self.result

    def _name(self, block: Block) -> str:
        for name, known in self.blocks.items():
            if known is block:
                return name
        stem = type_name(type(block))
        names = (f"{stem}{number}" if number > 1 else stem for number in count(1))
        self.add(name := next(each for each in names if each not in self.blocks), block)
        return name

    def _join(self, source: str, target: str, port: str, address: str | None) -> None:
        ports = self.blocks[target].takes
        if not self.blocks[source].gives:
            raise InputError(f"{source} is a sink, with no output to connect to {target}")
        if not ports:
            raise InputError(f"{target} is a source, with no input to connect {source} to")
        if port and port not in ports:
            raise InputError(f"{target}: {unknown('port', port, ports)}")
        edge = Edge(source, target, port or next(iter(ports)), address)
        if any(edge[:3] == other[:3] for other in self._edges):
            raise InputError(f"{source} is connected to {target}.{edge.port} twice")
        if address and any(address == other.address for other in self._edges):
            raise InputError(f"two connections have the address {address}")
        if len(self._edges) == MOST_CONNECTIONS:
            raise InputError(f"a graph may have at most {MOST_CONNECTIONS} connections")
        self._edges.append(edge)

    def _with_own_noise(self) -> dict[str, Block]:
        """The first channel has a sweep's noise. The others must not repeat it."""
        channels = [name for name, block in self.blocks.items() if isinstance(block, Awgn)]
        return self.blocks | {
            name: self.blocks[name].model_copy(update={"purpose": f"channel {name}"})
            for name in channels[1:]
            if "purpose" not in self.blocks[name].model_fields_set
        }
