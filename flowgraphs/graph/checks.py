"""What is checked before a graph starts: its shape, and the kind, length and code at each port."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from sparclink.blocks import Block, CodedBlock, InputError, Kind
from sparclink.blocks.basic import Feedback
from sparclink.blocks.core.block import outputs, work_method

from .edges import Edge, loop_of

MAX_BLOCKS = 128


def check(blocks: Mapping[str, Block], edges: Sequence[Edge]) -> tuple[list[str], dict[Edge, Kind]]:
    """The blocks from sources to sinks, and the kind that each edge carries."""
    if not blocks:
        raise InputError("the graph has no blocks")
    for name, block in blocks.items():
        _check_ports(name, block, edges)
    forward = [edge for edge in edges if not edge.feedback]
    feeders = {name: [edge.source for edge in forward if edge.target == name] for name in blocks}
    try:
        order = list(TopologicalSorter(feeders).static_order())
    except CycleError as error:
        loop = error.args[1]
        raise InputError(
            f"the graph has a loop: {' -> '.join(loop)}; if that is meant, put a feedback block "
            f"where it turns back, as in '{loop[-2]} -> feedback -> {loop[-1]}'"
        ) from None
    kinds = _kinds(blocks, edges)
    for edge in edges:
        if delay_of(blocks, edge) and not loop_of(edges, edge):
            raise InputError(
                f"{edge.source} has a delay, but no frame of {edge.target} comes round to it"
            )
        if not edge.feedback:
            _check_code(blocks, edges, edge, kinds)
            _check_length(blocks, edges, edge, kinds[edge])
    return order, {edge: kinds[edge] for edge in edges}


def delay_of(blocks: Mapping[str, Block], edge: Edge) -> int | None:
    """The stated delay of a feedback connection."""
    source = blocks[edge.source]
    return source.delay if isinstance(source, Feedback) else None


def _check_ports(name: str, block: Block, edges: Sequence[Edge]) -> None:
    for port in block.takes:
        feeding = [edge for edge in edges if (edge.target, edge.port) == (name, port)]
        if not feeding:
            raise InputError(f"nothing is connected to the input {name}.{port}")
        if all(edge.feedback for edge in feeding) and not block.merges_inputs:
            raise InputError(
                f"only feedback comes to {name}.{port}, so waiting there could deadlock; "
                "its block must set `merges_inputs`, and act on whichever input has something"
            )
    if block.merges_inputs and not work_method(block).startswith("stream"):
        raise InputError(f"{name} merges its inputs, so it must define stream or stream_batches")
    if block.gives and not any(edge.source == name for edge in edges):
        raise InputError(f"the output of {name} is connected to nothing")


def _kinds(blocks: Mapping[str, Block], edges: Sequence[Edge]) -> dict[Edge, Kind]:
    """The ports of kind ANY on one block share a kind, which spreads from their neighbours."""
    adopted: dict[str, Kind] = {}
    kinds: dict[Edge, Kind] = {}

    def at(name: str, declared: Kind | None) -> Kind | None:
        return adopted.get(name) if declared is Kind.ANY else declared

    while pending := [edge for edge in edges if edge not in kinds]:
        for edge in pending:
            gives = outputs(blocks[edge.source])[edge.output]
            takes = blocks[edge.target].takes.get(edge.port)  # None for a parameter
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
            defaults = ((edge.source, blocks[edge.source].default_kind()) for edge in pending)
            if not (default := next(((name, kind) for name, kind in defaults if kind), None)):
                raise InputError(f"no block says what kind of frames {pending[0].source} gives")
            adopted.update([default])
    return kinds


def _upstream(edges: Sequence[Edge], edge: Edge, through: Callable[[Edge], bool]) -> Iterator[str]:
    """The source of an edge, and those before it for as long as `through` holds."""
    seen = {edge}
    pending = [edge]
    while pending:
        edge = pending.pop()
        yield edge.source
        if through(edge):
            feeding = (each for each in edges if each.target == edge.source and not each.feedback)
            earlier = [each for each in feeding if each not in seen]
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
