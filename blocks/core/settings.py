"""Reading what users write: text files, TOML, bundled names, and tables of keys and values."""

import codecs
import tomllib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .errors import InputError
from .table import Table, unknown

MOST_BYTES = 2**21
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
Checked = TypeVar("Checked", bound=Table)


def bundled(folder: Path) -> dict[str, Path]:
    """The TOML files of a folder, by name."""
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(what: str, name: str | PathLike[str], folder: Path) -> Path:
    """The bundled file of this name, in any letter case, or else the file at this path."""
    known = bundled(folder)
    if isinstance(name, str) and name.strip().lower() in known:
        return known[name.strip().lower()]
    try:
        if Path(name).exists():
            return Path(name)
    except (OSError, ValueError):
        pass
    raise InputError(f"{unknown(what, str(name), known)}, or the path of a file that exists")


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    """A text file as editors save it: UTF-8 or UTF-16, marked or not, with any line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: is larger than the {most_bytes >> 20} MiB allowed")
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8-sig")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), unmarked)
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None


def check(kind: type[Checked], data: Any, source: str) -> Checked:
    """A table from `data`, or one message with its `source`, the key and what is allowed."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{source}: {describe(error, data)}") from None


def describe(error: ValidationError, data: Any) -> str:
    """The first fault that pydantic found in `data`, as `key: what is wrong`."""
    fault = error.errors()[0]
    key = ".".join(_keys(fault["loc"], data))
    return f"{key}: {_complaint(fault)}" if key else _complaint(fault)


def _keys(location: tuple[int | str, ...], data: Any) -> Iterator[str]:
    """The keys of a location, without the `kind` that pydantic puts after a table's name."""
    for part in location:
        table = {str(k).lower(): v for k, v in data.items()} if isinstance(data, dict) else {}
        if str(table.pop("kind", None)).strip().lower() == part:
            data = table
        else:
            data = table.get(str(part))
            yield str(part)


def _complaint(fault: ErrorDetails) -> str:
    context = fault.get("ctx", {})
    match fault["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "is required, and missing"
        case "union_tag_invalid":
            return f"unknown kind {context['tag']!r}; allowed: {context['expected_tags']}"
        case "union_tag_not_found":
            return "needs a kind"
    wanted = fault["msg"].replace("Input should", "must").replace("Tuple", "the list")
    return f"{wanted.split(', unable')[0].split(', got')[0]}, not {fault['input']!r:.60}"
