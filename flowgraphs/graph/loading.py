"""Graph files."""

import difflib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from os.path import isfile
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from pydantic import Field

from sparclink.blocks import Block, InputError
from sparclink.blocks.core.settings import bundled, check, locate, read_toml
from sparclink.blocks.core.table import Table, unknown
from sparclink.blocks.sparc.catalogue import CODES
from sparclink.flowgraphs.transport.network import Network, is_address

from . import registry
from .checks import MAX_BLOCKS
from .settings import Draft, Keys, addressed, apply, folded, only

GRAPHS = Path(__file__).parent.parent / "graphs"
CHAINS = GRAPHS / "chains"
"""The bundled graphs that have open ports, and so are blocks of others."""
MAX_DEPTH = 8  # of graphs within graphs


class Builder(Protocol):
    """What loading needs of a graph."""

    def add(self, name: str, block: Any, **replication: Any) -> object: ...
    def connect(self, *steps: Block | str) -> object: ...
    def check(self) -> None: ...


Built = TypeVar("Built", bound=Builder)


class _Outline(Table):
    """The top of a graph file. Its other keys are for every block that has them."""

    version: int = Field(default=1, ge=1, le=1)
    connections: tuple[str, ...]
    blocks: dict[str, Keys] = Field(default={}, max_length=MAX_BLOCKS)


class _File(NamedTuple):
    """A graph file that has been read, with those that it uses as blocks."""

    top: Keys
    members: dict[str, "Draft | _File"]
    chains: list[list[str]]

    def drafts(self, prefix: str = "") -> dict[str, Draft]:
        """Every block, by the name that it has in the whole graph."""
        found: dict[str, Draft] = {}
        for name, member in self.members.items():
            path = prefix + name
            found |= member.drafts(f"{path}/") if isinstance(member, _File) else {path: member}
        return found

    def build(self, new_graph: Callable[..., Built], **network: Any) -> Built:
        graph = new_graph(**network)
        for name, member in self.members.items():
            if isinstance(member, _File):
                with _within(f"blocks.{name}"):
                    graph.add(name, member.build(new_graph))
            else:
                block, replication = member.build(name)
                graph.add(name, block, **replication)
        with _within("connections"):
            for steps in self.chains:
                graph.connect(*steps)
        return graph


def load(
    new_graph: Callable[..., Built],
    name: str | PathLike[str],
    settings: Mapping[str, Any],
    allow_python: bool,
    open_ports: bool,
) -> Built:
    """A key's value is the first of: the setting `block.key`, the setting `key`, the block's
    table, and the top of the file."""
    chain = bundled(CHAINS).get(name.strip().lower()) if isinstance(name, str) else None
    path = chain if chain and not isfile(name) else locate("graph", name, GRAPHS)  # noqa: PTH113
    with _within(name):
        settings = folded(settings)
    file = _Reader(settings, allow_python).read(name, path, {}, "")
    with _within(name):
        apply(settings, file.drafts())
        graph = file.build(new_graph, **only(file.top | settings, Network))
        if not (open_ports or path == chain):
            graph.check()
    return graph


class _Reader:
    """Reads a file and those within it. Of the settings it uses only `block.type`."""

    def __init__(self, settings: Keys, allow_python: bool) -> None:
        self._settings = settings
        self._allow_python = allow_python
        self._files = 0

    def read(self, name: object, path: Path, inherited: Keys, prefix: str) -> _File:
        """The top of an outer file, `inherited`, overrides the top of this one."""
        self._files += 1
        if prefix.count("/") > MAX_DEPTH or self._files > MAX_BLOCKS:
            raise InputError(f"{name}: too many graphs within graphs; does one contain itself?")
        content = read_toml(path)
        with _within(name):
            top = _as_written(content, path.parent)
            _check_spelling(top)
        outline = check(_Outline, only(top, _Outline), str(name))
        top = {key: value for key, value in top.items() if key not in _Outline.model_fields}
        with _within(name):
            with _within("connections"):
                chains = [_steps(chain) for chain in outline.connections]
            members = {}
            for block, table in _tables(folded(outline.blocks), chains).items():
                with _within(f"blocks.{block}"):
                    members[block] = self._member(prefix + block, table, top | inherited, path)
            file = _File(top, members, chains)
            keys = {block: draft.kind.model_fields for block, draft in file.drafts().items()}
            for key in sorted(top.keys() - Network.model_fields.keys()):
                addressed(key, keys)
        return file

    def _member(self, name: str, table: Keys, top: Keys, outer: Path) -> Draft | _File:
        table = _as_written(table, outer.parent)
        written = table.pop("type", name.rpartition("/")[2])
        wanted = str(self._settings.get(f"{name}.type", written)).strip()
        path = outer.parent / wanted if wanted.lower().endswith(".toml") else None
        if path := path or bundled(CHAINS).get(wanted.lower()):
            inner = self.read(wanted, path, top, f"{name}/")
            apply(_dotted(table), inner.drafts())
            return inner
        kind = registry.find(wanted, outer.parent, self._allow_python)
        return Draft(kind, only(top, kind) | table)


@contextmanager
def _within(place: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _tables(written: Keys, chains: list[list[str]]) -> dict[str, Keys]:
    """A block that is named after its type needs no table. The connections then give the order."""
    steps = (step.partition(".")[0] for chain in chains for step in chain if not is_address(step))
    named = dict.fromkeys(steps)
    types = registry.bundled_blocks().keys() | bundled(CHAINS).keys()
    if not (named.keys() - written.keys()) & types:
        return written
    return {name: {} for name in named if name in written or name in types} | written


def _dotted(table: Keys) -> Keys:
    """A subgraph's table as settings: TOML reads `decoder.replicas = 2` as a table in a table."""
    settings: Keys = {}
    for key, value in table.items():
        nested = isinstance(value, dict) and key != "code"
        settings |= {f"{key}.{k}": v for k, v in folded(value).items()} if nested else {key: value}
    return settings


def _as_written(table: Keys, folder: Path) -> Keys:
    """A table of the file. A code file is looked for beside it."""
    keys = folded(table)
    for key in _dotted(keys):
        if key.rpartition(".")[2] == "insecure":
            raise InputError("insecure: a file cannot decide this; give --insecure")
    code = keys.get("code")
    if isinstance(code, str) and code.lower() not in bundled(CODES) and isfile(folder / code):  # noqa: PTH113
        keys["code"] = folder / code
    return keys


def _check_spelling(top: Keys) -> None:
    """Name a misspelt part of the outline, rather than call the right one missing."""
    for key in top.keys() - _Outline.model_fields.keys():
        if difflib.get_close_matches(key, _Outline.model_fields.keys() - top.keys(), cutoff=0.8):
            raise InputError(unknown("key", key, _Outline.model_fields))


def _steps(chain: str) -> list[str]:
    steps = [step.strip() for step in chain.split("->")]
    if len(steps) < 2:
        raise InputError(f"{chain!r} connects nothing; write it as 'first -> second'")
    return [step if is_address(step) else step.lower() for step in steps]
