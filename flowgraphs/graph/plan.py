"""From a checked graph to the nodes that run: pools for replicas, sockets where it is cut."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from sparclink.blocks import Block, Decoder, InputError, Kind, parameter
from sparclink.blocks.core.block import outputs
from sparclink.blocks.core.table import Table, unknown
from sparclink.flowgraphs.runtime.node import Node
from sparclink.flowgraphs.runtime.route import Route
from sparclink.flowgraphs.transport.network import Network
from sparclink.flowgraphs.transport.sockets import SocketSink, SocketSource
from sparclink.flowgraphs.workers.pool import Pool
from sparclink.flowgraphs.workers.replicas import Replica

from .checks import check, delay_of
from .edges import Edge, loop_of, reachable, upstream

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
        ports = [*block.takes.values(), *outputs(block).values()]
        if self.pooled and not (
            block.stateless and len(ports) == 2 * len(block.takes) == 2 and Kind.ANY not in ports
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
    leading_to_sinks = upstream(edges, (name for name in blocks if not blocks[name].gives))
    sources: list[Node] = []
    sinks: list[Node] = []
    for edge, route in _routes(blocks, kinds).items():
        source, target = nodes.get(edge.source), nodes.get(edge.target)
        feedback = edge.feedback
        if source and not target:
            sink = SocketSink(address=str(edge.address), **dict(network))
            feedback = edge.feedback or edge.target not in leading_to_sinks
            sinks.append(target := Node(f"to {edge.address}", sink, returns=feedback))
            route = replace(route, port="in", queue=f"s{route.number}", feedback=False)
        elif target and not source:
            feed = SocketSource(address=str(edge.address), **dict(network))
            sources.append(source := Node(f"from {edge.address}", feed))
        if source and target:
            source.outgoing.append(route)
            target.incoming.append(route)
            if not feedback:
                source.serves.append(target.name)
            elif leading_to_sinks or not route.loops or edge.address:  # else it is the only sink
                source.answers.append(target.name)

    for node in *sources, *nodes.values(), *sinks:
        _sort_routes(node)
    planned = sources
    for name, node in nodes.items():
        if (copies := replication[name]).pooled:
            planned += _replicate(node, copies, network, queue=f"p{order.index(name)}")
        planned.append(node)
    return planned + sinks


def _routes(blocks: Mapping[str, Block], kinds: Mapping[Edge, Kind]) -> dict[Edge, Route]:
    edges = list(kinds)
    loops = {number: loop_of(edges, edge) for number, edge in enumerate(edges) if edge.feedback}
    queues: dict[object, str] = {}  # they are named by numbers, since an ipc path is short
    return {
        edge: Route(
            number=number,
            output=edge.output,
            port=edge.port,
            queue=queues.setdefault(edge if edge.feedback else edge.ends[1], str(number)),
            kind=kinds[edge],
            loops=frozenset(loop for loop, path in loops.items() if edge in path),
            feedback=edge.feedback,
            delay=delay_of(blocks, edge),
        )
        for number, edge in enumerate(edges)
    }


def _sort_routes(node: Node) -> None:
    """Put them in the order of the block's ports, and give the node the kind of its first."""
    ports = {port: place for place, port in enumerate(node.block.takes)}
    names = {output: place for place, output in enumerate(outputs(node.block))}
    node.incoming.sort(key=lambda route: (route.feedback, ports.get(route.port, 0)))
    node.outgoing.sort(key=lambda route: names.get(route.output, 0))
    node.kind = next((route.kind for route in node.outgoing + node.incoming), None)
    if type(node.block).serve is Block.serve:
        for route in node.incoming:
            route.meter.pace = 1  # until the block has timed itself


def _replicate(node: Node, copies: Replication, network: Network, queue: str) -> list[Node]:
    """Make a node the pool of its block, and return the replicas."""
    if any(route.feedback and route.port in node.block.takes for route in node.incoming):
        raise InputError(f"{node.name} has replicas, so feedback can only set its parameters")
    replica = Replica(block=node.block, queue=queue)
    node.block = Pool(
        **dict(replica), workers=copies.workers, patience=copies.patience, **dict(network)
    )
    return [
        Node(f"{node.name}#{number + 1}", replica, node.kind, serves=[node.name], replica=True)
        for number in range(copies.replicas)
    ]


def _members(blocks: Mapping[str, Block], edges: Sequence[Edge], parts: Sequence[str]) -> set[str]:
    """The blocks that can be reached from those named without crossing an address."""
    for name in parts:
        if name not in blocks:
            raise InputError(f"part: {unknown('block', name, blocks)}")
    if parts and not any(edge.address for edge in edges):
        raise InputError("the graph has no parts; put an address between two blocks to cut it")
    joins = [(edge.source, edge.target) for edge in edges if not edge.address]
    return reachable(joins + [(end, start) for start, end in joins], parts or blocks)
