"""The part of a graph that a sweep runs, and what becomes of each frame in it."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from sparclink.blocks import (
    Add,
    Block,
    CodedBlock,
    Decoded,
    Head,
    InputError,
    Kind,
    Mapper,
    Probe,
    RandomSource,
    SerSink,
    Throttle,
)
from sparclink.blocks.core.arrays import Indices, Integers
from sparclink.blocks.core.batch import Batch, batch_size, keep_freed_memory
from sparclink.blocks.core.block import fresh, outputs
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.radio.header import SEQUENCES
from sparclink.blocks.simulation import ErrorSink
from sparclink.blocks.sparc.catalogue import Code
from sparclink.blocks.sparc.counting import FrameErrors, count_errors
from sparclink.flowgraphs import Graph
from sparclink.flowgraphs.graph import checks
from sparclink.flowgraphs.graph.edges import Edge, reachable
from sparclink.tools.sweeps.counts import Outcomes, blank_outcomes, count_pairs

from .base import MAX_SEGMENT, checked_segment
from .running import Kinds, Streams, arriving, is_built_in, prepared, run_frames, run_stream
from .trial import Trial

SEGMENT = 16
"""The frames in each stream through the radio's blocks. Result files depend on it."""
REPLAY_MARGIN = 64  # frames that follow a replayed one, since a loop may interleave them with it


@dataclass(frozen=True)
class Pipeline:
    """The blocks that lead to a graph's error sink, in order, and their connections."""

    blocks: Mapping[str, Block]
    edges: Sequence[Edge]
    kinds: Kinds
    sink_name: str
    sink: ErrorSink
    segment: int = 1
    """The frames in each stream through new blocks; 0 for one stream of them all."""
    tolerated_ser: float = 0
    """A frame fails if it is lost, or has a wrong bit and over this share of wrong sections."""

    @classmethod
    def of(cls, graph: Graph, segment: int | None = None) -> "Pipeline":
        """Branches to other sinks are left out, and so are heads, throttles and probes."""
        blocks = graph.running_blocks()
        _, kinds = checks.check(blocks, graph.edges)
        sinks = {name: block for name, block in blocks.items() if isinstance(block, ErrorSink)}
        if len(sinks) != 1:
            raise InputError(
                f"a sweep needs one ser_sink or comparator to count at; the graph has {len(sinks)}"
            )
        ((sink_name, sink),) = sinks.items()
        edges = [each for edge in graph.edges for each in _bypassing(edge, blocks, graph.edges)]
        used = reachable([(edge.target, edge.source) for edge in edges], sinks)
        path = {name: block for name, block in blocks.items() if name in used - {sink_name}}
        for name, block in path.items():
            if not (block.takes or isinstance(block, RandomSource)):
                raise InputError(
                    f"{name}: a sweep must be able to draw any frame by its number, so its frames "
                    "come from a random_source, and pass no file or socket"
                )
        given = {(edge.source, edge.output): kind for edge, kind in kinds.items()}
        whole = cls(path, [edge for edge in edges if edge.target in used], given, sink_name, sink)
        return replace(whole, segment=whole._chosen_segment(segment))

    def _chosen_segment(self, given: int | None) -> int:
        if given is None:
            restarts = all(map(is_built_in, self.stateful.values())) and not self.has_loop
            return (SEGMENT if self.stateful else 1) if restarts else 0
        if checked_segment(given, 0) and self.has_loop:
            raise InputError("segment must be 0: a graph with feedback runs as one stream")
        return int(given)

    @property
    def code(self) -> Code:
        return self.sink.code

    @cached_property
    def stateful(self) -> dict[str, Block]:
        return {name: block for name, block in self.blocks.items() if _has_memory(block)}

    @property
    def has_loop(self) -> bool:
        """Whether some block waits on feedback, or on whichever input comes first."""
        merges = any(block.merges_inputs for block in self.blocks.values())
        return merges or any(edge.feedback for edge in self.edges)

    def graph(self) -> Graph:
        """A new graph of just these blocks."""
        graph = Graph()
        for name, block in {**self.blocks, self.sink_name: self.sink}.items():
            graph.add(name, block)
        graph.edges = list(self.edges)
        return graph

    def with_code(self, code: Code) -> "Pipeline":
        blocks = {
            name: fresh(block, code=code) if isinstance(block, CodedBlock) else block
            for name, block in self.blocks.items()
        }
        return replace(self, blocks=blocks, sink=fresh(self.sink, code=code))

    def with_block(self, name: str, block: Block) -> "Pipeline":
        return replace(self, blocks={**self.blocks, name: block})

    def outcomes(self, first: int, count: int, prepare: bool = True) -> Outcomes:
        """Whole segments are run, so a frame fares the same however the frames are shared out."""
        stop = first + count
        if self.segment:
            frames = range(first - first % self.segment, stop + -stop % self.segment)
        else:
            frames = range(stop)
        outcomes = blank_outcomes(len(frames))
        outcomes["lost_frames"] = 1
        outcomes["channel_uses"] = self.code.length
        # Here, compiling counts as no frame's time.
        blocks = prepared(self.blocks) if prepare else self.blocks
        keep_freed_memory()
        if self.segment:
            self._run_segments(blocks, frames, outcomes)
        else:
            began = time.perf_counter()
            run_stream(self._whole_graph(), stop, partial(self._record, outcomes, 0))
            outcomes["seconds"] = (time.perf_counter() - began) / stop
        tolerated = outcomes["section_errors"] <= self.tolerated_ser * self.code.sections
        outcomes["failed"] = (outcomes["bit_errors"] > 0) & ~tolerated | (
            outcomes["lost_frames"] > 0
        )
        outcomes["delivered_bits"] = ~outcomes["failed"] * self.code.message_bits
        # In one stream, the groups of frames that may fail together grow with its length.
        count_pairs(outcomes, self.segment or min(max(SEGMENT, int(stop**0.5) // 2), MAX_SEGMENT))
        return outcomes[first - frames.start :][:count]

    def replay(self, frame: int) -> Trial:
        if not isinstance(frame, int | np.integer) or not 0 <= frame < 2**63 - MAX_SEGMENT:
            raise InputError(f"frame must be a whole number, 0 or more, not {frame!r}")
        frames = range(frame, frame + 1)
        if self.segment:
            start = frame - frame % self.segment
            frames = range(start, start + self.segment)
            streams = self.run(prepared(self.blocks), frames)
        else:
            streams = run_stream(self._whole_graph(), frame + REPLAY_MARGIN, lambda *_: None, frame)
        ends = {name: (name, next(iter(outputs(block)))) for name, block in self.blocks.items()}
        batches = {name: streams[end] for name, end in ends.items()}
        batches[self.sink_name] = list(arriving(streams, self.edges, self.sink_name, "in"))
        given = {
            name: each
            for name, stream in batches.items()
            for batch in stream
            for each in batch[_rows(batch, frame) == 0]
        }
        codec = self.sink.codec
        symbols = self._sent(streams, frames)[frame - frames.start]
        bits = codec.steps.to_bits(symbols)
        nothing = np.empty(0, np.float32)
        if (last := given.get(self.sink_name)) is None:
            lost = Decoded(np.empty(0, np.uint8), False, 0, np.empty(0, np.uint32))
            return Trial(bits, symbols, nothing, lost, given, codec)
        real = [name for name, end in ends.items() if self.kinds.get(end) is Kind.REALS]
        received = next((given[name].payload for name in reversed(real) if name in given), nothing)
        decoded = Decoded(
            codec.steps.to_bits(last.payload),
            bool(last.tags.get(Tag.OK)),
            int(last.tags.get(Tag.ITERATIONS, 0)),
            last.payload,
        )
        return Trial(bits, symbols, received, decoded, given, codec)

    def unrepeatable(self) -> str | None:
        """The first block that gives something else when it is given the same frame again."""
        if self.has_loop:
            return None
        blocks = prepared(self.blocks)
        first = self.run(blocks, range(1))
        second = self.run(blocks | prepared(self.stateful), range(1))

        def given(streams: Streams, end: tuple[str, str]) -> list[bytes]:
            return [batch.payloads.tobytes() for batch in streams[end]]

        return next((end[0] for end in first if given(first, end) != given(second, end)), None)

    def run(self, blocks: Mapping[str, Block], frames: range) -> Streams:
        """Pass these frames through prepared copies of its blocks, or of the first few."""
        return run_frames(blocks, self.edges, self.kinds, frames)

    def _whole_graph(self) -> Graph:
        """A sink that is told no seed takes the source's, since a radio drops the tag."""
        graph = self.graph()
        if isinstance(self.sink, SerSink) and self.sink.seed is None:
            graph.blocks[self.sink_name] = fresh(self.sink, seed=next(iter(self._sources)))
        return graph

    def _run_segments(self, blocks: Mapping[str, Block], frames: range, outcomes: Outcomes) -> None:
        steps = self.sink.codec.steps
        batched = self.segment == 1 and not self.stateful
        size = batch_size(4 * self.code.length) if batched else self.segment
        for at in range(0, len(frames), size):
            began = time.perf_counter()
            if at:
                blocks = {**blocks, **prepared(self.stateful)}
            some, part = frames[at : at + size], outcomes[at : at + size]
            streams = self.run(blocks, some)
            sent = self._sent(streams, some)
            for batch in arriving(streams, self.edges, self.sink_name, "in"):
                rows = _rows(batch, some.start)
                if rows.max() >= len(some):
                    batch, rows = batch[rows < len(some)], rows[rows < len(some)]
                errors = count_errors(steps, sent[rows], steps.checked(batch.payloads))
                self._record(part, some.start, batch, errors)
            part["seconds"] = (time.perf_counter() - began) / len(some)

    def _record(self, outcomes: Outcomes, first: int, batch: Batch, errors: FrameErrors) -> None:
        """Note the frames that have reached the sink."""
        rows = _rows(batch, first) if self.segment else batch.sequences
        outcomes["lost_frames"][rows] = 0
        outcomes["section_errors"][rows] = errors.sections
        outcomes["bit_errors"][rows] = errors.bits
        outcomes["ok"][rows] = batch.column(Tag.OK, False)
        outcomes["iterations"][rows] = batch.column(Tag.ITERATIONS, 0)
        outcomes["channel_uses"][rows] = batch.column(Tag.CHANNEL_USES, self.code.length)
        outcomes["sections"][rows] = self.code.sections
        outcomes["bits"][rows] = self.code.message_bits

    @cached_property
    def _sources(self) -> dict[int, str]:
        """Their names, by their seeds."""
        blocks = self.blocks.items()
        return {block.seed: name for name, block in blocks if isinstance(block, RandomSource)}

    def _sent(self, streams: Streams, frames: range) -> Indices:
        """The symbols on a comparator's port `sent`, or those that a `ser_sink` would draw."""
        if isinstance(self.sink, SerSink):
            source = self._source_of(streams)
            for name, block in self.blocks.items():
                if type(block) is Mapper and self._feeders(name) == [source]:
                    return streams[name, "out"][0].payloads  # it has done this work already
            return self.sink.codec.steps.to_symbols(streams[source, "out"][0].payloads)
        batches = list(arriving(streams, self.edges, self.sink_name, "sent"))
        if len(batches) != 1 or not np.array_equal(batches[0].sequences, frames):
            raise InputError(f"every frame must come to {self.sink_name}.sent, once and in order")
        return batches[0].payloads

    def _feeders(self, name: str) -> list[str]:
        return [edge.source for edge in self.edges if edge.target == name]

    def _source_of(self, streams: Streams) -> str:
        """The one whose messages reach the sink: by their tag, or else by the sink's seed."""
        first, *others = self._sources.values()
        if not others:
            return first
        seed = getattr(self.sink, "seed", None)
        for batch in arriving(streams, self.edges, self.sink_name, "in"):
            seed = batch.column(Tag.SEED, -1 if seed is None else seed)[0]
        return self._sources.get(seed, first)  # type: ignore[arg-type]


def _bypassing(edge: Edge, blocks: Mapping[str, Block], edges: Sequence[Edge]) -> Iterator[Edge]:
    """The connections that stand for this one, once blocks that change no frame are left out."""
    if not isinstance(blocks[edge.source], Head | Throttle | Probe):
        yield edge._replace(address=None)
        return
    for earlier in edges:
        if (earlier.target, earlier.port) == (edge.source, "in"):
            direct = earlier._replace(target=edge.target, port=edge.port)
            yield from _bypassing(direct, blocks, edges)


def _has_memory(block: Block) -> bool:
    """A user's `process` may have, if its class has somewhere to keep it."""
    if not block.takes or isinstance(block, Add):
        return False
    if not block.stateless or is_built_in(block):
        return not block.stateless
    own = vars(type(block))
    holds = block.__private_attributes__ or any(
        isinstance(each, cached_property) for each in own.values()
    )
    return bool(holds) and "stateless" not in own


def _rows(batch: Batch, first: int) -> Integers:
    """Where its frames stand after `first`. A burst's header keeps only the low bits."""
    return (batch.sequences - first) % SEQUENCES
