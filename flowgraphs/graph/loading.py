"""Graph files."""

import difflib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from os.path import isfile
from pathlib import Path
from typing import Any, Protocol, TypeVar

from pydantic import Field

from sparclink.blocks import Block, InputError
from sparclink.blocks.codec import CODES
from sparclink.blocks.core.settings import bundled, check, locate, read_toml
from sparclink.blocks.core.table import Table, unknown
from sparclink.flowgraphs.transport.network import Network, is_address

from . import registry
from .checks import MAX_BLOCKS
from .plan import Replication

GRAPHS = Path(__file__).parent.parent / "graphs"
Keys = dict[str, Any]


class Builder(Protocol):
    """What loading needs of a graph."""

    blocks: dict[str, Block]

    def add(self, name: str, block: Block, **replication: Any) -> object: ...
    def connect(self, *steps: Block | str) -> object: ...
    def check(self) -> None: ...


Built = TypeVar("Built", bound=Builder)


class _Outline(Table):
    """The top of a graph file. Its other keys are for every block that has them."""

    version: int = Field(default=1, ge=1, le=1)
    connections: tuple[str, ...]
    blocks: dict[str, Keys] = Field(max_length=MAX_BLOCKS)


def load(
    new_graph: Callable[..., Built],
    name: str | PathLike[str],
    settings: Mapping[str, Any],
    allow_python: bool,
) -> Built:
    """A key's value is the first of: the setting `block.key`, the setting `key`, the block's
    table, and the top of the file."""
    path = locate("graph", name, GRAPHS)
    content = read_toml(path)
    with _within(name):
        top = _as_written(content, path.parent)
    _check_keys(top, name)
    outline = check(_Outline, _only(top, _Outline), str(name))
    with _within(name):
        tables = _folded(outline.blocks)
        shared, aimed = _sorted_out(_folded(settings), tables)
        graph = new_graph(**_only(top | shared, Network))
        for block, table in tables.items():
            with _within(f"blocks.{block}"):
                table = _as_written(table, path.parent)
                wanted = (table | aimed[block]).get("type", block)
                kind = registry.find(str(wanted), path.parent, allow_python)
            keys = _only(top, kind) | table | _only(shared, kind) | aimed[block]
            _add(graph, block, kind, keys)
        _check_used(top.keys() - _Outline.model_fields.keys() | shared.keys(), graph)
        with _within("connections"):
            for chain in outline.connections:
                graph.connect(*_steps(chain))
        graph.check()
    return graph


@contextmanager
def _within(place: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _folded(keys: Mapping[str, Any]) -> Keys:
    folded = {key.strip().lower(): value for key, value in keys.items()}
    if len(folded) < len(keys):
        raise InputError("a name is given twice, in different letter case")
    return folded


def _only(keys: Keys, kind: type[Table]) -> Keys:
    return {key: value for key, value in keys.items() if key in kind.model_fields}


def _as_written(table: Keys, folder: Path) -> Keys:
    """A table of the file. A code file is looked for beside it."""
    keys = _folded(table)
    if "insecure" in keys:
        raise InputError("insecure: a file cannot decide this; give --insecure")
    code = keys.get("code")
    if isinstance(code, str) and code.lower() not in bundled(CODES) and isfile(folder / code):  # noqa: PTH113
        keys["code"] = folder / code
    return keys


def _check_keys(top: Keys, name: object) -> None:
    """Name a misspelt part of the outline, rather than call the right one missing."""
    for key in top.keys() - _Outline.model_fields.keys():
        if difflib.get_close_matches(key, _Outline.model_fields.keys() - top.keys(), cutoff=0.8):
            raise InputError(f"{name}: {unknown('key', key, _Outline.model_fields)}")


def _sorted_out(settings: Keys, tables: Keys) -> tuple[Keys, dict[str, Keys]]:
    """The settings for all blocks, and those for each."""
    shared: Keys = {}
    aimed: dict[str, Keys] = {block: {} for block in tables}
    for name, value in settings.items():
        block, _, key = name.rpartition(".")
        if block and block not in tables:
            raise InputError(f"{name}: {unknown('block', block, tables)}")
        (aimed[block] if block else shared)[key] = value
    return shared, aimed


def _add(graph: Builder, name: str, kind: type[Block], keys: Keys) -> None:
    allowed = [*kind.model_fields, "type", *Replication.model_fields]
    for key in keys.keys() - allowed:
        raise InputError(f"blocks.{name}: {unknown('key', key, allowed)}")
    block = check(kind, _only(keys, kind), f"blocks.{name}")
    others = {key: value for key, value in keys.items() if key not in kind.model_fields}
    graph.add(name, block, **_only(others, Replication))


def _check_used(keys: set[str], graph: Builder) -> None:
    kinds: list[type[Table]] = [Network, *map(type, graph.blocks.values())]
    allowed = sorted({key for kind in kinds for key in kind.model_fields})
    for key in sorted(keys.difference(allowed)):
        raise InputError(f"no block has this key: {unknown('key', key, allowed)}")


def _steps(chain: str) -> list[str]:
    steps = [step.strip() for step in chain.split("->")]
    if len(steps) < 2:
        raise InputError(f"{chain!r} connects nothing; write it as 'first -> second'")
    return [step if is_address(step) else step.lower() for step in steps]
