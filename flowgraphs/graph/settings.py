"""The one meaning of a setting, `key` or `block.key`, wherever a user gives it."""

import hashlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from sparclink.blocks import Block, InputError, RandomBlock, RandomSource, SerSink
from sparclink.blocks.core.settings import check
from sparclink.blocks.core.table import Table, unknown
from sparclink.flowgraphs.transport.network import Network

from .plan import Replication

Keys = dict[str, Any]


class Draft(NamedTuple):
    """A block before it is made: its class, and its keys as they were written."""

    kind: type[Block]
    keys: Keys

    @property
    def allowed(self) -> list[str]:
        return [*self.kind.model_fields, "type", *Replication.model_fields]

    def build(self, name: str) -> tuple[Block, Keys]:
        """The block, and the keys of its replication."""
        for key in self.keys.keys() - self.allowed:
            raise InputError(f"blocks.{name}: {unknown('key', key, self.allowed)}")
        own = only(self.keys, self.kind)
        others = {key: value for key, value in self.keys.items() if key not in own}
        return check(self.kind, own, f"blocks.{name}"), only(others, Replication)


def only(keys: Mapping[str, Any], kind: type[Table]) -> Keys:
    """The keys that a class has."""
    return {key: value for key, value in keys.items() if key in kind.model_fields}


def folded(keys: Mapping[str, Any]) -> Keys:
    """With the names in lower case."""
    lower = {key.strip().lower(): value for key, value in keys.items()}
    if len(lower) < len(keys):
        raise InputError("a name is given twice, in different letter case")
    return lower


def addressed(setting: str, keys: Mapping[str, Collection[str]]) -> tuple[list[str], str]:
    """The blocks that a setting is for, and its key. `keys` has each block's.

    With no block's name it is for all that have the key, and with a subgraph's for those inside.
    """
    scope, _, key = setting.strip().lower().rpartition(".")
    inside = [name for name in keys if not scope or f"{name.lower()}/".startswith(f"{scope}/")]
    if scope and not inside:
        raise InputError(f"{setting}: {unknown('block', scope, keys)}")
    if not (holders := [name for name in inside if key in keys[name]]):
        allowed = sorted({each for name in inside for each in keys[name]})
        place = f"blocks.{scope}" if scope else "no block has this key"
        raise InputError(f"{place}: {unknown('key', key, allowed)}")
    return holders, key


def apply(settings: Keys, drafts: Mapping[str, Draft]) -> None:
    """Write settings, with names in lower case, into the drafts. The narrowest wins."""
    for setting in sorted(settings, key=lambda setting: len(setting.rpartition(".")[0])):
        scope = setting.rpartition(".")[0]
        keys = {
            name: draft.allowed if name.lower() == scope else list(draft.kind.model_fields)
            for name, draft in drafts.items()
        }
        if setting in Network.model_fields and not any(setting in own for own in keys.values()):
            continue  # it is the graph's own
        names, key = addressed(setting, keys)
        values = dict.fromkeys(names, settings[setting])
        if key == "seed":
            values |= _distinct_seeds(settings[setting], {name: drafts[name] for name in names})
        for name, value in values.items():
            drafts[name].keys[key] = value


def _distinct_seeds(seed: object, drafts: Mapping[str, Draft]) -> dict[str, int]:
    """Blocks that only their seeds keep apart must stay apart when one seed is given to all.

    The first of them takes that seed, and the others one that is derived from it and their own.
    """
    seen: dict[object, list[str]] = {}
    derived = {}
    for name, (kind, keys) in sorted(drafts.items(), key=lambda item: item[1].kind is SerSink):
        own = str(keys.get("seed", kind.model_fields["seed"].default))
        role: object = RandomSource if issubclass(kind, RandomSource | SerSink) else kind
        if issubclass(kind, RandomBlock):
            role = keys.get("purpose", name)  # the graph gives each a purpose, unless it has one
        seeds = seen.setdefault(role, [])
        if kind is not SerSink and own not in seeds:  # a sink follows the source with its seed
            seeds.append(own)
        if own in seeds[1:]:
            derived[name] = int.from_bytes(hashlib.sha256(f"{seed} {own}".encode()).digest()[:7])
    return derived
