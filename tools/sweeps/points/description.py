"""A graph as a result file holds it."""

import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

from sparclink.blocks import (
    Block,
    BurstTransmitter,
    CodedBlock,
    InputError,
    RandomBlock,
    RandomSource,
)
from sparclink.blocks.core.settings import check
from sparclink.blocks.core.table import Table
from sparclink.blocks.sparc.catalogue import Code
from sparclink.flowgraphs import Graph
from sparclink.flowgraphs.graph import registry
from sparclink.tools.baselines.nr import NrDecoder, NrEncoder

from .base import Settings, as_json, source_digest
from .pipeline import SEGMENT, Pipeline


class GraphSettings(Table):
    """A graph point's settings, in a result file."""

    parameters: Settings
    name: str
    graph: str
    code: Settings
    blocks: dict[str, Settings]
    connections: list[tuple[str, str]]
    folders: dict[str, str]
    """Where the file of each user's block was."""
    segment: int | None = None

    def rebuilt(self, allow_python: bool) -> Pipeline:
        """A user's file is looked for where it was, or, if that folder has gone, here."""
        graph = Graph()
        for name, table in self.blocks.items():
            keys = dict(table)
            folder = Path(self.folders.get(name, ""))
            type_name = str(keys.pop("type", name))
            folder = folder if folder.is_dir() else Path()
            kind = _known_blocks().get(type_name) or registry.find(type_name, folder, allow_python)
            if keys.pop("type_digest", None) not in (None, source_digest(kind)):
                raise InputError(f"{name}: {kind.__name__} has been changed since the sweep")
            shared = {"code": self.code} if issubclass(kind, CodedBlock) else {}
            graph.add(name, check(kind, shared | keys, name))
        for connection in self.connections:
            graph.connect(*connection)
        pipeline = Pipeline.of(graph, self.segment)
        return (
            replace(pipeline, segment=_usual_segment(pipeline))
            if self.segment is None
            else pipeline
        )


def describe(pipeline: Pipeline) -> Settings:
    """Keys at their default are left out, so that a later version's new ones change nothing."""
    blocks: dict[str, Settings] = {}
    folders = {}
    every = {**pipeline.blocks, pipeline.sink_name: pipeline.sink}
    for name, block in every.items():
        kind = type(block)
        blocks[name] = {"type": registry.type_name(kind), **_keys(block, pipeline)}
        if kind not in _known_blocks().values():
            module = sys.modules.get(kind.__module__)
            file = Path(getattr(module, "__file__", None) or "notebook.py").resolve()
            source = kind.__module__ if getattr(module, "__package__", "") else file.name
            blocks[name] |= {"type": f"{source}:{kind.__name__}"}
            blocks[name] |= {"type_digest": source_digest(kind)}
            folders[name] = str(file.parent)
    connections = [
        (edge.source if edge.output == "out" else edge.ends[0], edge.ends[1])
        for edge in pipeline.edges
    ]
    whole: Settings = {
        "code": _code_keys(pipeline.code),
        "blocks": blocks,
        "connections": connections,
    }
    if pipeline.segment != _usual_segment(pipeline):
        whole["segment"] = pipeline.segment
    description: Settings = as_json(whole | {"folders": folders})
    return description


def _keys(block: Block, pipeline: Pipeline) -> Settings:
    fields = swept_fields(block) - {"code"}
    if block is pipeline.sink:  # its seed matters only if it chooses between sources
        sources = sum(isinstance(each, RandomSource) for each in pipeline.blocks.values())
        fields &= {"seed"} if sources > 1 else set()
    keys = block.model_dump(exclude_defaults=True, include=fields)
    # Left out, these two would be chosen by the waveform and by the graph.
    if isinstance(block, BurstTransmitter) and "backoff_db" in block.model_fields_set:
        keys["backoff_db"] = block.backoff_db
    purposes = [getattr(each, "purpose", None) for each in pipeline.blocks.values()]
    if isinstance(block, RandomBlock) and purposes.count(block.purpose) > 1:
        keys["purpose"] = block.purpose
    if isinstance(block, CodedBlock) and block.code.fingerprint != pipeline.code.fingerprint:
        keys["code"] = _code_keys(block.code)
    return keys


def _usual_segment(pipeline: Pipeline) -> int:
    """That of a result file which states none."""
    return 1 if all(block.stateless for block in pipeline.stateful.values()) else SEGMENT


def swept_fields(block: Block) -> set[str]:
    """A source's number of frames is the sweep's to set."""
    return set(type(block).model_fields) - (
        {"frames"} if isinstance(block, RandomSource) else set()
    )


def _code_keys(code: Code) -> Settings:
    return code.model_dump(mode="json", exclude_defaults=True, exclude={"design"})


@cache
def _known_blocks() -> dict[str, type[Block]]:
    baselines = {registry.type_name(kind): kind for kind in (NrEncoder, NrDecoder)}
    return registry.bundled_blocks() | baselines
