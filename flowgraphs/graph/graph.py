"""A flowgraph: blocks, and the connections between them."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial
from itertools import count
from os import PathLike
from typing import Any, Literal, Self

from sparclink.blocks import Block, InputError
from sparclink.blocks.basic import Feedback
from sparclink.blocks.core.block import outputs
from sparclink.blocks.core.live import given_values
from sparclink.blocks.core.settings import check
from sparclink.blocks.core.table import unknown
from sparclink.flowgraphs.runtime.hosts import Processes, Threads, can_fork
from sparclink.flowgraphs.runtime.result import Result
from sparclink.flowgraphs.transport.network import Network, is_address

from . import checks, loading
from .checks import MAX_BLOCKS
from .defaults import with_defaults
from .edges import Edge
from .open_ports import OpenPorts, Port
from .plan import Replication, plan
from .registry import type_name
from .running import Running
from .settings import Draft, apply, folded, only

MAX_CONNECTIONS = 256
RUNNERS: dict[str, type[Threads | Processes]] = {"threads": Threads, "processes": Processes}
RunnerName = Literal["threads", "processes"]
log = logging.getLogger("sparclink")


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
        """Each connection's `source`, `output`, `target`, `port`, `address` and `feedback`."""
        self.result = Result(0, {})
        """Of the latest run, however it ended."""
        self._network = check(Network, network, "graph")
        self._replication: dict[str, Replication] = {}
        self._subgraphs: dict[str, tuple[Graph, OpenPorts]] = {}

    @staticmethod
    def load(
        name: str | PathLike[str],
        settings: Mapping[str, Any] | None = None,
        *,
        allow_python: bool = False,
        open_ports: bool = False,
    ) -> "Graph":
        """A bundled graph or a graph file.

        Args:
            name: Such as "link", or the path of a TOML file.
            settings: Values for every block that has the key, as `code`, or for one, as
                `decoder.replicas`. They override the file's.
            allow_python: Let the file load and run blocks of its own.
            open_ports: It is to be a block of another graph, so ports may be left unconnected.
                The bundled "encode" and "decode" always are.

        Raises:
            InputError: The file, a setting or the graph that they give is wrong.
        """
        return loading.load(Graph, name, settings or {}, allow_python, open_ports)

    def configured(self, settings: Mapping[str, Any]) -> "Graph":
        """A copy with other values. The settings are those of `load`."""
        settings = folded(settings)
        drafts = {name: Draft(type(each), given_values(each)) for name, each in self.blocks.items()}
        apply(settings, drafts)
        graph = Graph(**dict(self._network) | only(settings, Network))
        for name, draft in drafts.items():
            block, replication = draft.build(name)
            graph.add(name, block, **dict(self._replication[name]) | replication)
        graph.edges = copy(self.edges)
        graph._subgraphs = copy(self._subgraphs)
        return graph

    def __repr__(self) -> str:
        chains: list[list[str]] = []
        for edge in self.edges:
            source, target = edge.ends
            if edge.output == next(iter(outputs(self.blocks[edge.source]))):
                source = edge.source
            if edge.port == next(iter(self.blocks[edge.target].takes), None):
                target = edge.target
            if not chains or chains[-1][-1] != source:
                chains.append([source])
            chains[-1] += filter(None, [edge.address, target])
        joined = {name for edge in self.edges for name in edge[:2]}
        chains += [[name] for name in self.blocks if name not in joined]
        return f"Graph({', '.join(repr(' -> '.join(chain)) for chain in chains)})"

    def add(self, name: str, block: "Block | Graph", **replication: Any) -> Self:
        """Add a block under a name.

        Args:
            name: Of letters, digits, _ and -.
            block: One that is only connected is named after its type. It may be a graph, whose
                unconnected ports are then its ports, and whose blocks are named `name/inner`.
            **replication: `replicas`, the copies that share its frames; and for a decoder
                `workers`, an address that other hosts may join, and `patience`, the seconds for
                which one may hold a frame.
        """
        if not isinstance(block, Block | Graph):
            raise InputError(f"{name}: {block!r} is not a block; make one, as in Head(frames=5)")
        if not all(re.fullmatch(r"\w[\w-]{0,63}", part) for part in name.split("/")):
            raise InputError(f"{name!r} cannot name a block; use letters, digits, _ and -")
        if name in self.blocks or name in self._subgraphs:
            raise InputError(f"there is already a block named {name}")
        if isinstance(block, Graph):
            if replication:
                raise InputError(f"{name} is a graph; give the replicas to a block inside it")
            return self._add_graph(name, block)
        if len(self.blocks) == MAX_BLOCKS:
            raise InputError(f"a graph may have at most {MAX_BLOCKS} blocks")
        copies = check(Replication, replication, name)
        copies.admit(name, block)
        self.blocks[name] = block
        self._replication[name] = copies
        return self

    def connect(self, *steps: "Block | Graph | str") -> Self:
        """Connect each step to the next.

        A step is a block, a block's name, `name.port`, or an address at which the graph can be cut.
        The port is an input, a named output, or after a `Feedback` block a live parameter. A block
        that has not been added is named after its type.
        """
        source: str | None = None
        output: Port | None = None
        address = None
        for step in steps:
            if isinstance(step, str) and is_address(step):
                if not source or address or step is steps[-1]:
                    raise InputError(f"the address {step} must stand between two blocks")
                address = step
                continue
            name, _, port = (step if isinstance(step, str) else self._name(step)).partition(".")
            entry, leaving = self._ports_of(name).select(name, port)
            if source:
                if not output:
                    raise InputError(f"{source} is a sink, with no output to connect to {name}")
                if not entry:
                    raise InputError(f"{name} is a source, with no input to connect {source} to")
                self._join(output, entry, address)
            source = name
            output = leaving
            address = None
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

    def start(
        self,
        runner: RunnerName = "threads",
        *,
        parts: Sequence[str] = (),
        low_latency: bool = False,
    ) -> Running:
        """Start the blocks, and return while they run. The arguments are those of `run`.

        Returns:
            The running graph, which can be watched, set, stopped and waited for.

        Raises:
            InputError: The graph is wrong.
        """
        if runner not in RUNNERS:
            raise InputError(unknown("runner", runner, RUNNERS))
        if runner == "processes" and not can_fork():
            log.warning("This system cannot fork safely, so the blocks run in threads.")
            runner = "threads"
        parts = [parts] if isinstance(parts, str) else parts
        blocks = self.running_blocks()
        nodes = plan(blocks, self.edges, self._replication, self._network, parts)
        for node in nodes:
            node.low_latency = low_latency
        _, kinds = checks.check(blocks, self.edges)
        return Running(blocks, kinds, nodes, RUNNERS[runner](), partial(setattr, self, "result"))

    def run(
        self,
        runner: RunnerName = "threads",
        *,
        parts: Sequence[str] = (),
        watch: Callable[[Result], object] = lambda result: None,
        low_latency: bool = False,
    ) -> Result:
        """Run until every sink has finished.

        Args:
            runner: Where the blocks run. The counts are the same in both.
            parts: A block of each part to run here; the default is the whole graph.
            watch: Called four times a second. It stops the graph by returning true.
            low_latency: Keep queues short and batches small, which costs some speed.

        Returns:
            Each block's status and report. However the run ends, `result` has them too.

        Raises:
            InputError: The graph or its input is wrong.
            Failure: A block failed, or data was lost.
        """
        return self.start(runner, parts=parts, low_latency=low_latency).wait(watch)

    def _name(self, block: "Block | Graph") -> str:
        added = self.blocks | {name: graph for name, (graph, _) in self._subgraphs.items()}
        for name, known in added.items():
            if known is block:
                return name
        stem = type_name(type(block))
        names = (f"{stem}{number}" if number > 1 else stem for number in count(1))
        self.add(name := next(each for each in names if each not in added), block)
        return name

    def _add_graph(self, name: str, graph: "Graph") -> Self:
        blocks = {f"{name}/{inner}": block for inner, block in graph.blocks.items()}
        edges = [
            edge._replace(source=f"{name}/{edge.source}", target=f"{name}/{edge.target}")
            for edge in graph.edges
        ]
        for (inner, block), copies in zip(blocks.items(), graph._replication.values(), strict=True):
            self.add(inner, block, **dict(copies))
        for edge in edges:
            self._join(Port(edge.source, edge.output), Port(edge.target, edge.port), edge.address)
        self._subgraphs[name] = graph, OpenPorts.of_graph(blocks, edges)
        return self

    def _ports_of(self, name: str) -> OpenPorts:
        if name in self._subgraphs:
            return self._subgraphs[name][1]
        if name not in self.blocks:
            raise InputError(unknown("block", name, [*self.blocks, *self._subgraphs]))
        return OpenPorts.of_graph({name: self.blocks[name]}, [])

    def _join(self, source: Port, target: Port, address: str | None) -> None:
        feedback = isinstance(self.blocks[source.block], Feedback)
        edge = Edge(source.block, target.block, target.name, address, source.name, feedback)
        if not feedback and target.name not in self.blocks[target.block].takes:
            raise InputError(
                f"{target} is a parameter; set it through a feedback block, "
                f"as in '{source.block} -> feedback -> {target}'"
            )
        if any(edge.ends == other.ends for other in self.edges):
            raise InputError(f"{source.block} is connected to {target} twice")
        if address and any(address == other.address for other in self.edges):
            raise InputError(f"two connections have the address {address}")
        if len(self.edges) == MAX_CONNECTIONS:
            raise InputError(f"a graph may have at most {MAX_CONNECTIONS} connections")
        self.edges.append(edge)
