"""From a checked graph to the nodes that run: pools for replicas, sockets where it is cut."""

from collections.abc import Mapping, Sequence
from itertools import count

from sparclink.blocks import Block, Decoder, InputError, Kind, parameter
from sparclink.blocks.core.table import Table, unknown
from sparclink.flowgraphs.runtime.node import Node
from sparclink.flowgraphs.transport.network import Network
from sparclink.flowgraphs.transport.sockets import SocketSink, SocketSource
from sparclink.flowgraphs.workers.pool import Pool
from sparclink.flowgraphs.workers.replicas import Replica

from .checks import Edge, check

MAX_REPLICAS = 128


class Replication(Table):
    """The keys that a graph accepts for a block beside the block's own."""

    replicas: int = parameter(1, "copies that share the frames", ge=0, le=MAX_REPLICAS)
    workers: str | None = parameter(None, "an address to bind, which workers may join")
    patience: float = parameter(10.0, "how long a worker may hold a frame", "s", gt=0)

    @property
    def pooled(self) -> bool:
        return self.replicas != 1 or self.workers is not None

    def admit(self, name: str, block: Block) -> None:
        ports = [*block.takes.values(), block.gives]
        if self.pooled and not (
            block.stateless and len(ports) == 2 and {None, Kind.ANY}.isdisjoint(ports)
        ):
            raise InputError(
                f"{name} cannot be replicated: that takes a block with one typed input, "
                "an output, and neither `stream` nor `report`"
            )
        if self.workers is not None and type(block) is not Decoder:
            raise InputError(f"{name}: only a decoder can have workers")
        if not self.replicas and self.workers is None:
            raise InputError(f"{name}: replicas must be 1 or more, unless it has workers")


def plan(
    blocks: Mapping[str, Block],
    edges: Sequence[Edge],
    replication: Mapping[str, Replication],
    network: Network,
    parts: Sequence[str],
) -> list[Node]:
    """The nodes of these parts, or of the whole graph, each before those that it serves."""
    order, kinds = check(blocks, edges)
    here = _members(blocks, edges, parts)
    nodes = {name: Node(name, blocks[name]) for name in order if name in here}
    sources: list[Node] = []
    sinks: list[Node] = []
    queues: dict[tuple[str, str], str] = {}
    numbers = map(str, count())  # queues have numbers, since an ipc path is short
    for node in nodes.values():
        for port in node.block.takes:
            queues[node.name, port] = queue = next(numbers)
            node.inlets[queue] = 0

    for edge in edges:
        source, target = nodes.get(edge.source), nodes.get(edge.target)
        queue = queues.get((edge.target, edge.port)) or next(numbers)
        if source and not target:
            sink = SocketSink(address=str(edge.address), **dict(network))
            sinks.append(target := Node(f"to {edge.address}", sink, inlets={queue: 0}))
        elif target and not source:
            feed = SocketSource(address=str(edge.address), **dict(network))
            sources.append(source := Node(f"from {edge.address}", feed))
        if source and target:
            source.kind = kinds[edge]
            target.kind = target.kind or kinds[edge]
            source.outlets.append(queue)
            source.serves.append(target.name)
            target.inlets[queue] += 1

    planned = sources
    for name, node in nodes.items():
        if (copies := replication[name]).pooled:
            replica = Replica(block=node.block, queue=next(numbers))
            planned += [
                Node(f"{name}#{number + 1}", replica, node.kind, serves=[name], replica=True)
                for number in range(copies.replicas)
            ]
            node.block = Pool(
                **dict(replica), workers=copies.workers, patience=copies.patience, **dict(network)
            )
        planned.append(node)
    return planned + sinks


def _members(blocks: Mapping[str, Block], edges: Sequence[Edge], parts: Sequence[str]) -> set[str]:
    """The blocks that can be reached from those named without crossing an address."""
    for name in parts:
        if name not in blocks:
            raise InputError(f"part: {unknown('block', name, blocks)}")
    if parts and not any(edge.address for edge in edges):
        raise InputError("the graph has no parts; put an address between two blocks to cut it")
    members = set(parts or blocks)
    joins = [{edge.source, edge.target} for edge in edges if not edge.address]
    while more := [join for join in joins if len(join - members) == 1]:
        members.update(*more)
    return members
