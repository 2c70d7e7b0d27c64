"""The blocks' reference, in Markdown, from their docstrings and declared parameters."""

import inspect
import json
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from sparclink.blocks import Block, Kind
from sparclink.blocks.core.block import outputs
from sparclink.blocks.core.live import live_keys
from sparclink.blocks.core.table import declared_unit
from sparclink.blocks.sparc.catalogue import Code
from sparclink.flowgraphs.graph.registry import bundled_blocks, type_name

_INTRODUCTION = """\
# Blocks

`sparclink blocks` lists these, and `sparclink blocks NAME` shows one. A [graph file](graphs.md)
names a block as below; in Python, `ser_sink` is `SerSink`, in `sparclink.blocks` or, if it has a
socket, in `sparclink.flowgraphs`. You can also [write your own](../guides/writing-a-block.md).
The [API reference](api/blocks.md) has an example of each. `sparclink blocks --markdown` writes this
page from the blocks' declarations.

[The wire format](../formats/wire.md#payloads) gives the payload of each kind of port.
A port of kind `any` has the kind of whatever it is connected to. A parameter marked
"live" can be set while the graph runs.
"""
_TYPES = {"int": "integer", "float": "number", "bool": "true or false", "str": "text"}
_SECTION = re.compile(r"^(?:Args|Attributes|Examples?|Raises|Returns):$", re.MULTILINE)
_LIMITS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
_NO_LIMIT = 2**62  # there only to keep a number within 64 bits


def page() -> str:
    return "\n".join([_INTRODUCTION, overview(), *map(entry, bundled_blocks().values())])


def overview() -> str:
    rows = [
        (f"`{name}`", _ports(kind.takes), _ports(outputs(kind)), _about(kind).partition("\n")[0])
        for name, kind in bundled_blocks().items()
    ]
    return _table(("block", "takes", "gives", "what it does"), rows)


def entry(kind: type[Block]) -> str:
    takes, gives = (_ports(each) or "nothing" for each in (kind.takes, outputs(kind)))
    ports = f"Takes: {takes}. Gives: {gives}."
    marks = dict.fromkeys(live_keys(kind.model_construct()), " (live)")
    fields = sorted(kind.model_fields.items(), key=lambda item: not item[1].is_required())
    rows = [
        (
            f"`{name}`",
            _values(field),
            _default(field),
            (field.description or "") + marks.get(name, ""),
        )
        for name, field in fields
    ]
    parameters = [_table(("parameter", "values", "default", "meaning"), rows)] if rows else []
    return "\n".join([f"## {type_name(kind)}\n", f"{_about(kind)}\n", f"{ports}\n", *parameters])


def _about(kind: type[Block]) -> str:
    """Its docstring, without the sections that are for Python alone."""
    return _SECTION.split(inspect.cleandoc(kind.__doc__ or ""))[0].strip()


def _ports(kinds: Mapping[str, Kind]) -> str:
    if len(kinds) == 1:
        return next(iter(kinds.values())).value
    return ", ".join(f"`{port}`: {kind.value}" for port, kind in kinds.items())


def _values(field: FieldInfo) -> str:
    limits = [
        f"{sign} {value:g}"
        for constraint in field.metadata
        for key, sign in _LIMITS.items()
        if (value := getattr(constraint, key, _NO_LIMIT)) < _NO_LIMIT
    ]
    unit = declared_unit(field)
    return ", ".join([_type(field.annotation), *limits]) + (f" ({unit})" if unit else "")


def _type(annotation: Any) -> str:
    if annotation == Code:
        return "code"
    if get_origin(annotation) is Annotated:
        return _type(get_args(annotation)[0])
    if get_origin(annotation) is Literal:
        return " or ".join(f"`{choice}`" for choice in get_args(annotation))
    if members := [each for each in get_args(annotation) if each not in (type(None), ...)]:
        listed = get_origin(annotation) in (tuple, list)
        return "list of " * listed + " or ".join(map(_type, members))
    name: str = annotation.__name__
    return _TYPES.get(name, name.lower())


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default is None else f"`{json.dumps(field.default, default=str)}`"


def _table(heads: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [heads, ("---",) * len(heads), *rows]
    cells = [[cell.replace("|", r"\|") for cell in line] for line in lines]
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)
