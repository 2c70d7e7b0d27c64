"""The two ways in which a sweep runs blocks: a few frames in this thread, or one whole stream."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from itertools import chain
from typing import Any

import numpy as np

from sparclink.blocks import Block, Kind, RandomSource
from sparclink.blocks.core.batch import Batch, merge
from sparclink.blocks.core.block import drive, fresh, outputs
from sparclink.blocks.simulation import ErrorSink
from sparclink.blocks.sparc.counting import FrameErrors
from sparclink.flowgraphs import Graph
from sparclink.flowgraphs.graph.edges import Edge
from sparclink.flowgraphs.runtime.node import Node

Streams = Mapping[tuple[str, str], Sequence[Batch]]
"""What each block gave, by its name and its output's."""
Kinds = Mapping[tuple[str, str], Kind]
Recorder = Callable[[Batch, FrameErrors], None]


def is_built_in(block: Block) -> bool:
    packages = "sparclink.blocks.", "sparclink.flowgraphs.", "sparclink.tools."
    return type(block).__module__.startswith(packages)


def prepared(blocks: Mapping[str, Block]) -> dict[str, Block]:
    """Copies that have no state, and have loaded what they need."""
    copies = {name: fresh(block) for name, block in blocks.items()}
    for name, block in copies.items():
        with _blaming(name, block):
            block.prepare()
    return copies


def run_frames(
    blocks: Mapping[str, Block], edges: Sequence[Edge], kinds: Kinds, frames: range
) -> Streams:
    """Pass these frames through prepared blocks, each of which comes after those that feed it."""
    streams: dict[tuple[str, str], list[Batch]] = defaultdict(list)
    for name, block in blocks.items():
        # A connection copies, so a user's block may change its input, or reuse its output's array.
        protect: Callable[[Any], Any] = (lambda item: item) if is_built_in(block) else deepcopy
        inputs = [map(protect, arriving(streams, edges, name, port)) for port in block.takes]
        first = next(iter(outputs(block)))
        with _blaming(name, block):
            if isinstance(block, RandomSource):
                streams[name, first] = [block.messages(np.arange(frames.start, frames.stop))]
                continue
            for given in filter(None, drive(block, *inputs)):
                for output, batch in given.items() if isinstance(given, dict) else [(first, given)]:
                    if batch and (kind := kinds.get((name, output))):
                        cast = batch.carrying(kind.cast(batch.payloads))
                        streams[name, output].append(protect(cast))
    return streams


def arriving(streams: Streams, edges: Sequence[Edge], name: str, port: str) -> Iterator[Batch]:
    """What comes to a block's port, in as few batches as can hold it."""
    feeders = [edge for edge in edges if (edge.target, edge.port) == (name, port)]
    batches = list(chain(*(streams[edge.source, edge.output] for edge in feeders)))
    return merge(batches) if batches[1:] else iter(batches)


def run_stream(graph: Graph, frames: int, record: Recorder, keep: int | None = None) -> Streams:
    """Run a graph as `run --frames` does, and pass on all that its error sink counts.

    It returns the frame of the number `keep`, as each output gave it.
    """
    for name, block in graph.blocks.items():
        if isinstance(block, RandomSource):
            graph.blocks[name] = fresh(block, frames=frames)
        elif isinstance(block, ErrorSink):
            graph.blocks[name] = _recording(block, record)
    streams: dict[tuple[str, str], list[Batch]] = defaultdict(list)
    forward = [edge for edge in graph.edges if keep is not None and not edge.feedback]
    for name, output in {(edge.source, edge.output) for edge in forward}:
        graph.connect(f"{name}.{output}", _Keeper(number=keep, kept=streams[name, output]))
    graph.run()
    return streams


def _recording(sink: ErrorSink, record: Recorder) -> Block:
    class Recording(type(sink)):  # type: ignore[misc]
        def _count(self, batch: Batch, errors: FrameErrors) -> None:
            super()._count(batch, errors)
            record(batch, errors)

    return Recording(**dict(sink) | {"expected": None})


class _Keeper(Block):
    takes = {"in": Kind.ANY}

    number: int | None
    kept: Any

    def process_batch(self, batch: Batch) -> None:
        if wanted := batch[batch.sequences == self.number]:
            self.kept.append(wanted)


@contextmanager
def _blaming(name: str, block: Block) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise Node(name, block).blame(error) from error
