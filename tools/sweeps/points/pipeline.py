"""The one way in which a sweep runs a graph: its own blocks, in this thread, on batches."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from graphlib import TopologicalSorter
from itertools import chain

import numpy as np

from sparclink.blocks import (
    Block,
    CodedBlock,
    Decoded,
    Frame,
    Head,
    InputError,
    Kind,
    Mapper,
    RandomSource,
    Throttle,
)
from sparclink.blocks.codec import Codec, shared_codec
from sparclink.blocks.core.arrays import Bits, Indices, Integers, Reals
from sparclink.blocks.core.batch import Batch, batch_size, keep_freed_memory, merge
from sparclink.blocks.core.block import drive, fresh
from sparclink.blocks.core.tags import Tag
from sparclink.blocks.radio.header import SEQUENCES
from sparclink.blocks.simulation import ErrorSink
from sparclink.blocks.sparc.catalogue import Code
from sparclink.blocks.sparc.counting import count_errors
from sparclink.flowgraphs import Graph
from sparclink.flowgraphs.graph import checks
from sparclink.flowgraphs.runtime.node import Node
from sparclink.tools.sweeps.counts import Outcomes, blank_outcomes

SEGMENT = 16
"""The frames in each stream through blocks that keep state. Result files depend on it."""
Inlets = Mapping[str, Sequence[Sequence[str]]]
Streams = Mapping[str, Sequence[Batch]]


@dataclass(frozen=True, repr=False)
class Trial:
    """One frame of a sweep, whole, as `replay` gives it.

    Attributes:
        bits: The message that was sent.
        symbols: Its symbols.
        received: What the decoder was given.
        decoded: What it made of that. Its arrays are empty, like `received`, if the frame was lost.
        frames: The frame as each block gave it, with its tags, by the block's name.
        codec: The frame's, which is not the point's if each frame has a fresh operator.

    Examples:
        >>> from sparclink.tools.sweeps import Point
        >>> trial = Point("small", snr_db=12).replay(0)
        >>> trial
        Trial(section_errors=0, bit_errors=0, ok=True)
        >>> trial.frames["channel"].payload.shape
        (3938,)
    """

    bits: Bits
    symbols: Indices
    received: Reals
    decoded: Decoded
    frames: Mapping[str, Frame] = field(default_factory=dict)
    codec: Codec | None = None

    def __repr__(self) -> str:
        errors = f"section_errors={self.section_errors}, bit_errors={self.bit_errors}"
        return "Trial(lost=True)" if self.lost else f"Trial({errors}, ok={self.decoded.ok})"

    @property
    def lost(self) -> bool:
        """Whether the frame never reached the error sink."""
        return not len(self.decoded.symbols)

    @property
    def wrong_sections(self) -> Integers:
        """The numbers of the sections that were decoded wrongly."""
        if self.lost:
            return np.empty(0, np.int64)
        differ = self.codec.steps.wrong_sections if self.codec else np.not_equal
        return np.flatnonzero(differ(self.symbols[None], self.decoded.symbols[None]))

    @property
    def section_errors(self) -> int:
        """How many sections are wrong."""
        return len(self.wrong_sections)

    @property
    def bit_errors(self) -> int:
        """How many message bits are wrong."""
        return 0 if self.lost else int(np.count_nonzero(self.decoded.bits != self.bits))


@dataclass(frozen=True)
class Pipeline:
    """The blocks that lead to a graph's error sink, in order, and what feeds each one's ports."""

    blocks: Mapping[str, Block]
    inlets: Inlets
    kinds: Mapping[str, Kind]
    """Of what each block gives."""
    sink: str
    code: Code
    tolerated_ser: float = 0
    """A frame fails if it is lost, or has a wrong bit and over this share of wrong sections."""

    @classmethod
    def of(cls, graph: Graph) -> "Pipeline":
        """Branches to other sinks are left out, and so are heads and throttles."""
        blocks = graph.running_blocks()
        edges = graph.edges
        _, kinds = checks.check(blocks, edges)
        sinks = {name: block for name, block in blocks.items() if isinstance(block, ErrorSink)}
        if len(sinks) != 1:
            raise InputError(
                f"a sweep needs one ser_sink or comparator to count at; the graph has {len(sinks)}"
            )

        def feeders(name: str, port: str) -> Iterator[str]:
            for edge in edges:
                if (edge.target, edge.port) == (name, port):
                    valve = isinstance(blocks[edge.source], Head | Throttle)
                    yield from feeders(edge.source, "in") if valve else [edge.source]

        inlets: dict[str, list[list[str]]] = {}
        pending = list(sinks)
        while pending:
            name = pending.pop()
            if name not in inlets:
                _admit(name, blocks[name])
                inlets[name] = [list(feeders(name, port)) for port in blocks[name].takes]
                pending += chain(*inlets[name])
        sorter = TopologicalSorter({name: chain(*ports) for name, ports in inlets.items()})
        *order, sink = sorter.static_order()
        path = {name: blocks[name] for name in order}
        given = {edge.source: kind for edge, kind in kinds.items()}
        return cls(path, inlets, given, sink, sinks[sink].code)

    def with_code(self, code: Code) -> "Pipeline":
        blocks = {
            name: fresh(block, code=code) if isinstance(block, CodedBlock) else block
            for name, block in self.blocks.items()
        }
        return replace(self, blocks=blocks, code=code)

    def with_block(self, name: str, block: Block) -> "Pipeline":
        return replace(self, blocks={**self.blocks, name: block})

    @property
    def segment(self) -> int:
        """A block that keeps state sees the same streams, however the frames are shared out."""
        return SEGMENT if self._stateful else 1

    def outcomes(self, first: int, count: int, prepare: bool = True) -> Outcomes:
        segment = self.segment
        start = first - first % segment
        stop = first + count + -(first + count) % segment
        size = segment if segment > 1 else batch_size(4 * self.code.length)
        outcomes = blank_outcomes(stop - start)
        # Here, compiling counts as no frame's time.
        blocks = _prepared(self.blocks) if prepare else self.blocks
        keep_freed_memory()
        for at in range(start, stop, size):
            began = time.perf_counter()
            if at > start and segment > 1:
                blocks = {**blocks, **_prepared(self._stateful)}
            frames = range(at, min(at + size, stop))
            part = outcomes[at - start :][:size]
            self._count(self._run(blocks, frames), frames, part)
            part["seconds"] = (time.perf_counter() - began) / len(frames)
        wrong = (outcomes["bit_errors"] > 0) & (
            outcomes["section_errors"] > self.tolerated_ser * self.code.sections
        )
        outcomes["failed"] = wrong | (outcomes["lost_frames"] > 0)
        return outcomes[first - start :][:count]

    def replay(self, frame: int) -> Trial:
        if not isinstance(frame, int | np.integer) or not 0 <= frame < 2**63 - SEGMENT:
            raise InputError(f"frame must be a whole number, 0 or more, not {frame!r}")
        start = frame - frame % self.segment
        frames = range(start, start + self.segment)
        streams = self._run(_prepared(self.blocks), frames)
        given = {
            name: each
            for name, stream in streams.items()
            for batch in stream
            for each in batch[_rows(batch, frame) == 0]
        }
        codec = self.codec
        symbols = self._sent(streams, frames)[frame - start]
        bits = codec.steps.to_bits(symbols)
        if (last := given.get(self.sink)) is None:
            nothing = Decoded(np.empty(0, np.uint8), False, 0, np.empty(0, np.uint32))
            return Trial(bits, symbols, np.empty(0, np.float32), nothing, given, codec)
        reals = [each.payload for name, each in given.items() if self.kinds.get(name) is Kind.REALS]
        decoded = Decoded(
            codec.steps.to_bits(last.payload),
            bool(last.tags.get(Tag.OK)),
            int(last.tags.get(Tag.ITERATIONS, 0)),
            last.payload,
        )
        received = reals[-1] if reals else np.empty(0, np.float32)
        return Trial(bits, symbols, received, decoded, given, codec)

    def unrepeatable(self) -> str | None:
        """The first block that gives something else when it is given the same frame again."""
        blocks = _prepared(self.blocks)
        first = self._run(blocks, range(1))
        second = self._run(blocks | _prepared(self._stateful), range(1))

        def given(streams: Streams, name: str) -> list[bytes]:
            return [batch.payloads.tobytes() for batch in streams[name]]

        return next((name for name in blocks if given(first, name) != given(second, name)), None)

    @property
    def _stateful(self) -> dict[str, Block]:
        blocks = self.blocks.items()
        return {name: block for name, block in blocks if block.takes and not block.stateless}

    @property
    def codec(self) -> Codec:
        return shared_codec(self.code)

    def _run(self, blocks: Mapping[str, Block], frames: range) -> Streams:
        """What each block gives, and what the sink takes."""
        streams: dict[str, list[Batch]] = {}

        def ports(name: str) -> list[Iterator[Batch]]:
            return [_joined([streams[each] for each in port]) for port in self.inlets[name]]

        for name, block in blocks.items():
            with _blaming(name, block):
                if isinstance(block, RandomSource):
                    streams[name] = [block.messages(np.arange(frames.start, frames.stop))]
                else:
                    given = filter(None, drive(block, *ports(name)))
                    cast = self.kinds[name].cast  # as a connection does
                    streams[name] = [batch.carrying(cast(batch.payloads)) for batch in given]
        streams[self.sink] = list(ports(self.sink)[0])
        return streams

    def _sent(self, streams: Streams, frames: range) -> Indices:
        """The symbols on a comparator's port `sent`, or else those of the source's messages."""
        _, *sent = self.inlets[self.sink]
        path = [sent[0][0] if sent else self.sink]
        while not sent and self.inlets[path[0]]:
            path.insert(0, self.inlets[path[0]][0][0])
        # A mapper straight after the source has done this work already.
        name = path[1] if not sent and type(self.blocks.get(path[1])) is Mapper else path[0]
        batches = list(_joined([streams[name]]))
        if len(batches) != 1 or not np.array_equal(batches[0].sequences, frames):
            raise InputError(f"{name} must give every frame to {self.sink}.sent, once and in order")
        payloads = batches[0].payloads
        return self.codec.steps.to_symbols(payloads) if self.kinds[name] is Kind.BITS else payloads

    def _count(self, streams: Streams, frames: range, outcomes: Outcomes) -> None:
        steps = self.codec.steps
        sent = self._sent(streams, frames)
        outcomes["lost_frames"] = 1
        for batch in streams[self.sink]:
            rows = _rows(batch, frames.start)
            if rows.max() >= len(frames):
                batch = batch[rows < len(frames)]
                rows = _rows(batch, frames.start)
            errors = count_errors(steps, sent[rows], steps.checked(batch.payloads))
            outcomes["lost_frames"][rows] = 0
            outcomes["section_errors"][rows] = errors.sections
            outcomes["bit_errors"][rows] = errors.bits
            outcomes["ok"][rows] = batch.column(Tag.OK, False)
            outcomes["iterations"][rows] = batch.column(Tag.ITERATIONS, 0)
            outcomes["sections"][rows] = self.code.sections
            outcomes["bits"][rows] = self.code.message_bits


def _joined(streams: Sequence[Sequence[Batch]]) -> Iterator[Batch]:
    batches = list(chain(*streams))
    return merge(batches) if batches[1:] else iter(batches)


def _rows(batch: Batch, first: int) -> Integers:
    """Where its frames stand after `first`. A burst's header keeps only the low bits."""
    return (batch.sequences - first) % SEQUENCES


def _prepared(blocks: Mapping[str, Block]) -> dict[str, Block]:
    copies = {name: fresh(block) for name, block in blocks.items()}
    for name, block in copies.items():
        with _blaming(name, block):
            block.prepare()
    return copies


def _admit(name: str, block: Block) -> None:
    if not (block.takes or isinstance(block, RandomSource)):
        raise InputError(
            f"{name}: a sweep must be able to draw any frame by its number, so its frames come "
            "from a random_source, and pass no file or socket"
        )


@contextmanager
def _blaming(name: str, block: Block) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise Node(name, block).blame(error) from error
