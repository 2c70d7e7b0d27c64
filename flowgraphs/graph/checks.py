"""What is checked before a graph starts: its shape, and the kind, length and code at each port."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from sparclink.blocks import Block, CodedBlock, InputError, Kind

MAX_BLOCKS = 128


class Edge(NamedTuple):
    """A connection from a block's output to a port of another."""

    source: str
    target: str
    port: str
    address: str | None = None
    """Where the graph may be cut into parts."""


def check(blocks: Mapping[str, Block], edges: Sequence[Edge]) -> tuple[list[str], dict[Edge, Kind]]:
    """The blocks from sources to sinks, and the kind that each edge carries."""
    if not blocks:
        raise InputError("the graph has no blocks")
    for name, block in blocks.items():
        for port in block.takes:
            if not any((edge.target, edge.port) == (name, port) for edge in edges):
                raise InputError(f"nothing is connected to the input {name}.{port}")
        if block.gives and not any(edge.source == name for edge in edges):
            raise InputError(f"the output of {name} is connected to nothing")
    feeders = {name: [edge.source for edge in edges if edge.target == name] for name in blocks}
    try:
        order = list(TopologicalSorter(feeders).static_order())
    except CycleError as error:
        raise InputError(f"the graph has a loop: {' -> '.join(error.args[1])}") from None
    kinds = _kinds(blocks, edges)
    for edge in edges:
        _check_code(blocks, edges, edge, kinds)
        _check_length(blocks, edges, edge, kinds[edge])
    return order, kinds


def _kinds(blocks: Mapping[str, Block], edges: Sequence[Edge]) -> dict[Edge, Kind]:
    """The ports of kind ANY on one block share a kind, which spreads from their neighbours."""
    adopted: dict[str, Kind] = {}
    kinds: dict[Edge, Kind] = {}

    def at(name: str, declared: Kind | None) -> Kind | None:
        return adopted.get(name) if declared is Kind.ANY else declared

    while pending := [edge for edge in edges if edge not in kinds]:
        for edge in pending:
            gives, takes = blocks[edge.source].gives, blocks[edge.target].takes[edge.port]
            given, taken = at(edge.source, gives), at(edge.target, takes)
            if given and taken and given is not taken:
                raise InputError(
                    f"{edge.source} gives {given.value}, "
                    f"and {edge.target}.{edge.port} takes {taken.value}"
                )
            if kind := given or taken:
                kinds[edge] = kind
                ends = (edge.source, gives), (edge.target, takes)
                adopted |= {name: kind for name, declared in ends if declared is Kind.ANY}
        if not any(edge in kinds for edge in pending):
            raise InputError(f"no block says what kind of frames {pending[0].source} gives")
    return kinds


def _upstream(edges: Sequence[Edge], edge: Edge, through: Callable[[Edge], bool]) -> Iterator[str]:
    """The source of an edge, and those before it for as long as `through` holds."""
    seen = {edge}
    pending = [edge]
    while pending:
        edge = pending.pop()
        yield edge.source
        if through(edge):
            earlier = [each for each in edges if each.target == edge.source and each not in seen]
            seen.update(earlier)
            pending += earlier


def _check_code(
    blocks: Mapping[str, Block], edges: Sequence[Edge], edge: Edge, kinds: Mapping[Edge, Kind]
) -> None:
    def uncoded(each: Edge) -> bool:
        return not isinstance(blocks[each.source], CodedBlock)

    if isinstance(target := blocks[edge.target], CodedBlock):
        coded = [each for each in edges if kinds[each] is not Kind.BYTES]
        for name in _upstream(coded, edge, uncoded) if edge in coded else ():
            source = blocks[name]
            if (
                isinstance(source, CodedBlock)
                and source.code.fingerprint != target.code.fingerprint
            ):
                raise InputError(f"{name} and {edge.target} have different codes; give both one")


def _check_length(
    blocks: Mapping[str, Block], edges: Sequence[Edge], edge: Edge, kind: Kind
) -> None:
    if (taken := blocks[edge.target].length(kind)) is not None:
        for name in _upstream(edges, edge, lambda each: blocks[each.source].keeps_length):
            if (given := blocks[name].length(kind)) not in (None, taken):
                raise InputError(
                    f"{name} gives {given} {kind.value} a frame, and {edge.target} takes {taken}"
                )
