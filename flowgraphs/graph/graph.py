"""A flowgraph: blocks, and the connections between them."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from os import PathLike
from typing import Any, Literal, Self

from sparclink.blocks import Block, InputError
from sparclink.blocks.core.settings import check
from sparclink.blocks.core.table import unknown
from sparclink.flowgraphs.runtime.hosts import Processes, Threads
from sparclink.flowgraphs.runtime.result import Result
from sparclink.flowgraphs.runtime.runner import Runner
from sparclink.flowgraphs.transport.network import Network, is_address

from . import checks, loading
from .checks import MAX_BLOCKS, Edge
from .defaults import with_defaults
from .plan import Replication, plan
from .registry import type_name

MAX_CONNECTIONS = 256
RUNNERS: dict[str, type[Threads | Processes]] = {"threads": Threads, "processes": Processes}


class Graph:
    """Blocks by name, and their connections.

    Each block runs in a thread or a process of its own, and frames travel between them in batches,
    on ZeroMQ sockets with bounded queues.

    Args:
        **network: For the sockets that the graph opens itself, between parts and to workers:
            `timeout` (seconds), `key`, `peers` and `insecure`.

    Examples:
        >>> from sparclink.blocks import Mapper, RandomSource, SerSink
        >>> source = RandomSource(code="small", frames=10)
        >>> graph = Graph().connect(source, Mapper(code="small"), SerSink(code="small"))
        >>> graph
        Graph('random_source -> mapper -> ser_sink')
        >>> graph.run()["ser_sink"]["frames"]
        10
    """

    def __init__(self, **network: Any) -> None:
        self.blocks: dict[str, Block] = {}
        """By name, as they were added. A run works on copies."""
        self.edges: list[Edge] = []
        """Each connection's `source`, `target`, `port` and `address`."""
        self.result = Result(0, {})
        """Of the latest run, however it ended."""
        self._network = check(Network, network, "graph")
        self._replication: dict[str, Replication] = {}

    @staticmethod
    def load(
        name: str | PathLike[str],
        settings: Mapping[str, Any] | None = None,
        *,
        allow_python: bool = False,
    ) -> "Graph":
        """A bundled graph or a graph file.

        Args:
            name: Such as "link", or the path of a TOML file.
            settings: Values for every block that has the key, as `code`, or for one, as
                `decoder.replicas`. They override the file's.
            allow_python: Let the file load and run blocks of its own.

        Raises:
            InputError: The file, a setting or the graph that they give is wrong.
        """
        return loading.load(Graph, name, settings or {}, allow_python)

    def __repr__(self) -> str:
        chains: list[list[str]] = []
        for edge in self.edges:
            if not chains or chains[-1][-1] != edge.source:
                chains.append([edge.source])
            side = edge.port != next(iter(self.blocks[edge.target].takes))
            chains[-1] += filter(None, [edge.address, edge.target + f".{edge.port}" * side])
        joined = {name for edge in self.edges for name in edge[:2]}
        chains += [[name] for name in self.blocks if name not in joined]
        return f"Graph({', '.join(repr(' -> '.join(chain)) for chain in chains)})"

    def add(self, name: str, block: Block, **replication: Any) -> Self:
        """Add a block under a name.

        Args:
            name: Of letters, digits, _ and -.
            block: One that is only connected is named after its type.
            **replication: `replicas`, the copies that share its frames; and for a decoder
                `workers`, an address that other hosts may join, and `patience`, the seconds for
                which one may hold a frame.
        """
        if not isinstance(block, Block):
            raise InputError(f"{name}: {block!r} is not a block; make one, as in Head(frames=5)")
        if not re.fullmatch(r"\w[\w-]{0,63}", name):
            raise InputError(f"{name!r} cannot name a block; use letters, digits, _ and -")
        if name in self.blocks:
            raise InputError(f"there is already a block named {name}")
        if len(self.blocks) == MAX_BLOCKS:
            raise InputError(f"a graph may have at most {MAX_BLOCKS} blocks")
        copies = check(Replication, replication, name)
        copies.admit(name, block)
        self.blocks[name] = block
        self._replication[name] = copies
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
        checks.check(self.blocks, self.edges)

    def running_blocks(self) -> dict[str, Block]:
        """Fresh copies of the blocks as a run uses them, from sources to sinks.

        Each that draws random numbers has its own, and each error sink knows what to expect.
        """
        order, _ = checks.check(self.blocks, self.edges)
        blocks = with_defaults(self.blocks, self.edges, order)
        return {name: blocks[name] for name in order}

    def run(
        self,
        runner: Literal["threads", "processes"] = "threads",
        *,
        parts: Sequence[str] = (),
        watch: Callable[[Result], object] = lambda result: None,
    ) -> Result:
        """Run until every sink has finished.

        Args:
            runner: Where the blocks run. The counts are the same in both.
            parts: A block of each part to run here; the default is the whole graph.
            watch: Called four times a second. It stops the graph by returning true.

        Returns:
            Each block's status and report. However the run ends, `result` has them too.

        Raises:
            InputError: The graph or its input is wrong.
            Failure: A block failed, or data was lost.
        """
        if runner not in RUNNERS:
            raise InputError(unknown("runner", runner, RUNNERS))
        parts = [parts] if isinstance(parts, str) else parts
        nodes = plan(self.running_blocks(), self.edges, self._replication, self._network, parts)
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
        if any(edge[:3] == other[:3] for other in self.edges):
            raise InputError(f"{source} is connected to {target}.{edge.port} twice")
        if address and any(address == other.address for other in self.edges):
            raise InputError(f"two connections have the address {address}")
        if len(self.edges) == MAX_CONNECTIONS:
            raise InputError(f"a graph may have at most {MAX_CONNECTIONS} connections")
        self.edges.append(edge)
