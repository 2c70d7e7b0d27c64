"""Reading what users write: text files, TOML, bundled names, and tables of keys and values."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .errors import InputError
from .table import Table, unknown

MAX_BYTES = 2**21
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TOML_TOKEN = re.compile(
    r"""
    (?P<string> "{3} (?:\\.|[^\\])*? (?:"{3,5}|\\?\Z) | '{3} .*? (?:'{3,5}|\Z)
              | " (?:\\.|[^"\\\n])* "? | ' [^'\n]* '? )
    | (?P<minus> \u2212 )
    | \# [^\n]*                     # a comment
    | [^\S\x00-\x7f]                # a no-break space, or another blank that TOML does not know
    | [\u200b\ufeff\udca0]          # two of no width, and the no-break space of the code pages
    """,
    re.VERBOSE | re.DOTALL,
)
Checked = TypeVar("Checked", bound=Table)


def bundled(folder: Path) -> dict[str, Path]:
    """The TOML files of a `folder`, by name.

    Examples:
        >>> from sparclink.blocks.sparc.catalogue import CODES
        >>> bundled(CODES)["small"].name
        'small.toml'
    """
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(what: str, name: str | PathLike[str], folder: Path) -> Path:
    """The bundled file of this name, in any letter case, or else the file at this path.

    Args:
        what: The kind of file, for the message.
        name: A bundled name, or a path.
        folder: Where the bundled files are.

    Raises:
        InputError: There is neither.

    Examples:
        >>> from sparclink.blocks.sparc.catalogue import CODES
        >>> locate("code", "Small", CODES).name
        'small.toml'
    """
    known = bundled(folder)
    if isinstance(name, str) and name.strip().lower() in known:
        return known[name.strip().lower()]
    try:
        if Path(name).exists():
            return Path(name)
    except (OSError, ValueError):
        pass
    raise InputError(f"{unknown(what, str(name), known)}, or the path of a file that exists")


def read_text(path: Path, most_bytes: int = MAX_BYTES) -> str:
    """A text file as editors save it: UTF-8 or UTF-16, marked or not, with any line ends.

    Args:
        path: The file.
        most_bytes: The size beyond which it is refused unread.

    Raises:
        InputError: It cannot be read, is too large, or has a line in another encoding.

    Examples:
        >>> _ = Path("note.txt").write_text("Prüfstand", "utf-16")
        >>> read_text(Path("note.txt"))
        'Prüfstand'
    """
    return _refuse_undecoded(path, _decode(path, most_bytes))


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file. Comments may be in any code page, and blanks and minus signs typographic.

    Args:
        path: The file, in any encoding that `read_text` takes.

    Raises:
        InputError: It cannot be read, or is not TOML. The message gives the line.

    Examples:
        >>> _ = Path("link.toml").write_text("snr_db = 10  # für den Prüfstand", "cp1252")
        >>> read_toml(Path("link.toml"))
        {'snr_db': 10}
    """
    text = _refuse_undecoded(path, _TOML_TOKEN.sub(_plain_token, _decode(path, MAX_BYTES)))
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None


def check(kind: type[Checked], data: Any, source: str) -> Checked:
    """A table from `data`, or one message with its `source`, the key and what is allowed.

    Args:
        kind: The class of the table, such as a block's.
        data: Its keys and values.
        source: Where they came from, such as a file's name.

    Raises:
        InputError: A key is unknown, missing or has a wrong value.

    Examples:
        >>> from sparclink.blocks import Awgn
        >>> check(Awgn, {"SNR_dB": "10 dB"}, "link.toml").snr_db
        10.0
    """
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{source}: {describe(error, data)}") from None


def describe(error: ValidationError, data: Any) -> str:
    """The first fault that pydantic found in `data`, as `key: what is wrong`.

    Args:
        error: What pydantic raised.
        data: What it was given.

    Examples:
        >>> class Link(Table):
        ...     rate: float
        >>> try:
        ...     Link()
        ... except ValidationError as error:
        ...     describe(error, {})
        'rate: is required, and missing'
    """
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


def _decode(path: Path, max_bytes: int) -> str:
    """A file's text, in which bytes that are not UTF-8 stand as surrogates."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: is larger than the {max_bytes >> 20} MiB allowed")
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8-sig")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), unmarked)
    try:
        text = data.decode(encoding, "surrogateescape")
    except UnicodeDecodeError as error:
        raise _not_text(path, data.count(b"\n", 0, error.start) + 1) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _refuse_undecoded(path: Path, text: str) -> str:
    """A code page cannot be guessed, so text that depends on one is an error."""
    if undecoded := re.search("[\udc80-\udcff]", text):
        raise _not_text(path, text.count("\n", 0, undecoded.start()) + 1)
    return text


def _not_text(path: Path, line: int) -> InputError:
    return InputError(f"{path}: line {line} is not UTF-8 text; save the file as UTF-8")


def _plain_token(token: re.Match[str]) -> str:
    return token["string"] or ("-" if token["minus"] else " ")
