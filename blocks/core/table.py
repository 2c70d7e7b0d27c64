"""The base of everything that a user sets by key and value."""

import difflib
from collections.abc import Iterable
from typing import Any, Literal, get_origin

from pydantic import BaseModel, ConfigDict, model_validator
from pydantic.fields import FieldInfo

from .numbers import parse_number, unit_in_name

_NUMERIC = (int, float, int | None, float | None)


def unknown(what: str, name: object, allowed: Iterable[str]) -> str:
    """The message for a name that is not one of `allowed`, with the nearest that is.

    Args:
        what: The kind of thing that was named.
        name: What the user wrote.
        allowed: The right names.

    Examples:
        >>> unknown("runner", "thread", ["threads", "processes"])
        "unknown runner 'thread' (did you mean 'threads'?); allowed: threads, processes"
    """
    names = list(allowed)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return f"unknown {what} {name!r}{hint}; allowed: {', '.join(names) or 'none'}"


def _folded(name: object) -> object:
    return name.strip().lower() if isinstance(name, str) else name


def _fold_keys(table: dict[Any, Any]) -> dict[Any, Any]:
    folded = {_folded(key): value for key, value in table.items()}
    if len(folded) < len(table):
        raise ValueError("a key is given twice, in different letter case")
    return folded


def declared_unit(field: FieldInfo) -> str:
    """The unit given to `parameter`, or nothing."""
    extra = field.json_schema_extra
    return str(extra.get("unit") or "") if isinstance(extra, dict) else ""


def _as_number(key: str, value: object, field: FieldInfo) -> object:
    if isinstance(value, bool):
        raise ValueError(f"{key}: must be a number, not {str(value).lower()}")
    if not isinstance(value, str):
        return value
    try:
        return parse_number(value, declared_unit(field) or unit_in_name(key))
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


class Table(BaseModel):
    """A checked, immutable TOML table.

    Keys and choices may be in any letter case, and a number may be text such as `"1/2"`.

    Examples:
        >>> class Link(Table):
        ...     rate: float
        ...     snr_db: float
        >>> Link.model_validate({"Rate": "1/2", "snr_db": "10 dB"})
        Link(rate=0.5, snr_db=10.0)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _as_people_write(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = _fold_keys(data)
        for key, value in data.items():
            field = cls.model_fields.get(key)
            if field is None:
                raise ValueError(unknown("key", key, cls.model_fields))
            if field.annotation in _NUMERIC:
                data[key] = _as_number(key, value, field)
            elif get_origin(field.annotation) is Literal:
                data[key] = _folded(value)
            elif field.discriminator and isinstance(value, dict):
                data[key] = {k: _folded(v) for k, v in _fold_keys(value).items()}
        return data
