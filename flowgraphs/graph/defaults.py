"""The parameters that follow from a block's place in its graph."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

from sparclink.blocks import Block, Comparator, Head, RandomSource
from sparclink.blocks.core.block import fresh
from sparclink.blocks.core.randomness import RandomBlock
from sparclink.blocks.simulation import ErrorSink

from .edges import Edge


def with_defaults(
    blocks: Mapping[str, Block], edges: Sequence[Edge], order: Sequence[str]
) -> dict[str, Block]:
    """Fresh copies, with what the user left out. `order` goes from sources to sinks."""
    copies = {name: fresh(block) for name, block in blocks.items()}
    forward = [edge for edge in edges if not edge.feedback]
    for name, purpose in _own_purposes(blocks).items():
        copies[name] = fresh(blocks[name], purpose=purpose)
    for name, bound in _frames_sent(blocks, forward, order).items():
        sink = blocks[name]
        usable = bound.exact or isinstance(sink, Comparator)  # which sees what was sent
        if isinstance(sink, ErrorSink) and sink.expected is None and usable and bound.frames < inf:
            copies[name] = fresh(sink, expected=bound.frames)
    return copies


def _own_purposes(blocks: Mapping[str, Block]) -> dict[str, str]:
    """A new purpose for each channel that would otherwise repeat an earlier one's noise."""
    drawing = {name: block for name, block in blocks.items() if isinstance(block, RandomBlock)}
    chosen = {name for name, block in drawing.items() if "purpose" in block.model_fields_set}
    taken = {drawing[name].purpose for name in chosen}
    purposes = {}
    for name, block in drawing.items():
        if name not in chosen and block.purpose in taken:
            purposes[name] = f"{block.purpose} {name}"
        taken.add(block.purpose)
    return purposes


class _Bound(NamedTuple):
    """How many frames would reach a block if none were lost."""

    frames: float = inf
    exact: bool = False
    """Otherwise there may be fewer, since the source does not say how many it has."""


def _frames_sent(
    blocks: Mapping[str, Block], edges: Sequence[Edge], order: Sequence[str]
) -> dict[str, _Bound]:
    bounds: dict[str, _Bound] = {}
    for name in order:
        block = blocks[name]
        port = next(iter(block.takes), None)
        fed = [bounds[edge.source] for edge in edges if (edge.target, edge.port) == (name, port)]
        bound = max(fed, default=_Bound())
        if isinstance(block, RandomSource):
            bound = _Bound(inf if block.frames is None else block.frames, exact=True)
        elif isinstance(block, Head):
            bound = _Bound(min(bound.frames, block.frames), bound.exact)
        bounds[name] = bound
    return bounds
