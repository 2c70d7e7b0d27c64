"""Parameters that may be set while a graph runs."""

from collections.abc import Mapping
from functools import cache
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from .block import AnyBlock, Block
from .numbers import unit_in_name
from .settings import check
from .table import declared_unit


class LiveParameter(NamedTuple):
    """What a control needs to know of a live parameter."""

    value: Any
    type: type
    """`float`, `int`, `bool` or `str`. The value may also be None, for "left out"."""
    help: str
    unit: str
    minimum: float | None
    maximum: float | None
    choices: tuple[Any, ...]


def live_keys(block: Block) -> tuple[str, ...]:
    """The parameters that were declared with `live=True`."""
    return _live_keys(type(block))


@cache
def _live_keys(kind: type[Block]) -> tuple[str, ...]:
    return tuple(
        key
        for key, field in kind.model_fields.items()
        if isinstance(field.json_schema_extra, dict) and field.json_schema_extra.get("live")
    )


def live_values(block: Block) -> dict[str, Any]:
    return {key: getattr(block, key) for key in live_keys(block)}


def live_parameters(block: Block) -> dict[str, LiveParameter]:
    fields = type(block).model_fields
    return {key: _describe(key, fields[key], value) for key, value in live_values(block).items()}


def _describe(key: str, field: FieldInfo, value: Any) -> LiveParameter:
    def limit(*names: str) -> float | None:
        found = (getattr(rule, name, None) for rule in field.metadata for name in names)
        return next((each for each in found if each is not None), None)

    members = get_args(field.annotation) or (field.annotation,)
    return LiveParameter(
        value=value,
        type=next((kind for kind in (float, int, bool) if kind in members), str),
        help=field.description or "",
        unit=declared_unit(field) or unit_in_name(key),
        minimum=limit("ge", "gt"),
        maximum=limit("le", "lt"),
        choices=members if get_origin(field.annotation) is Literal else (),
    )


def given_values(block: Block) -> dict[str, Any]:
    """The parameters that were not left to their defaults."""
    return {key: getattr(block, key) for key in block.model_fields_set}


def revised(block: AnyBlock, changes: Mapping[str, Any], name: str) -> AnyBlock:
    """A new block with some other values, which are checked. `InputError` begins with `name`."""
    return check(type(block), given_values(block) | dict(changes), name)


def update(block: Block, values: Mapping[str, Any]) -> None:
    """Change checked values in place, so that a running stream sees them and keeps its state."""
    vars(block).update(values)
    block.model_fields_set.update(values)
