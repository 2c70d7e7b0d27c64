"""A graph as a result file holds it."""

import sys
from functools import cache
from pathlib import Path

from sparclink.blocks import Block, CodedBlock, InputError, RandomSource
from sparclink.blocks.core.settings import check
from sparclink.blocks.core.table import Table
from sparclink.blocks.sparc.catalogue import Code
from sparclink.flowgraphs import Graph
from sparclink.flowgraphs.graph import registry

from .base import Settings, as_json, source_digest
from .pipeline import Pipeline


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

    def rebuilt(self, allow_python: bool) -> Graph:
        """A user's file is looked for where it was, or, if that folder has gone, here."""
        graph = Graph()
        for name, table in self.blocks.items():
            keys = dict(table)
            folder = Path(self.folders.get(name, ""))
            type_name = str(keys.pop("type", name))
            kind = registry.find(type_name, folder if folder.is_dir() else Path(), allow_python)
            if keys.pop("type_digest", None) not in (None, source_digest(kind)):
                raise InputError(f"{name}: {kind.__name__} has been changed since the sweep")
            shared = {"code": self.code} if issubclass(kind, CodedBlock) else {}
            graph.add(name, check(kind, shared | keys, name))
        for connection in self.connections:
            graph.connect(*connection)
        return graph


def describe(pipeline: Pipeline, sink: Block) -> Settings:
    """Keys at their default are left out, so that a later version's new ones change nothing."""
    blocks: dict[str, Settings] = {}
    folders = {}
    every = {**pipeline.blocks, pipeline.sink: type(sink).model_validate({"code": pipeline.code})}
    for name, block in every.items():
        kind = type(block)
        keys = block.model_dump(exclude_defaults=True, include=swept_fields(block) - {"code"})
        if isinstance(block, CodedBlock) and block.code.fingerprint != pipeline.code.fingerprint:
            keys["code"] = _code_keys(block.code)
        blocks[name] = {"type": registry.type_name(kind), **keys}
        if kind not in _bundled_blocks():
            module = sys.modules.get(kind.__module__)
            file = Path(getattr(module, "__file__", None) or "notebook.py").resolve()
            source = kind.__module__ if getattr(module, "__package__", "") else file.name
            blocks[name] |= {"type": f"{source}:{kind.__name__}"}
            blocks[name] |= {"type_digest": source_digest(kind)}
            folders[name] = str(file.parent)
    connections = [
        (feeder, f"{name}.{port}")
        for name, block in every.items()
        for port, feeders in zip(block.takes, pipeline.inlets[name], strict=True)
        for feeder in feeders
    ]
    whole = {"code": _code_keys(pipeline.code), "blocks": blocks, "connections": connections}
    description: Settings = as_json(whole | {"folders": folders})
    return description


def swept_fields(block: Block) -> set[str]:
    """A source's number of frames is the sweep's to set."""
    return set(type(block).model_fields) - (
        {"frames"} if isinstance(block, RandomSource) else set()
    )


def _code_keys(code: Code) -> Settings:
    return code.model_dump(mode="json", exclude_defaults=True, exclude={"design"})


@cache
def _bundled_blocks() -> set[type[Block]]:
    return set(registry.bundled_blocks().values())
