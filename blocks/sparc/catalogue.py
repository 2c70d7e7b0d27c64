"""The families of codes, and the one place that finds a code by its name or its fingerprint."""

from collections.abc import Mapping
from functools import cache
from numbers import Integral
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple, TypeAlias

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.settings import bundled, check, locate, read_toml

from .dense.code import DenseCode
from .dense.family import named_code
from .sparse.construction.code import SparseCode
from .steps import Steps

CODES = Path(__file__).parent / "codes"
DEFAULT_CODE = "r1.5"

Code: TypeAlias = SparseCode | DenseCode


class Family(NamedTuple):
    """The class of a family's code files, and that of its `Steps`."""

    code: type[Code]
    steps: str  # imported when first used, because it loads numba and the family's kernels


FAMILIES = {
    "sparse": Family(SparseCode, f"{__package__}.sparse.steps:SparseSteps"),
    "dense": Family(DenseCode, f"{__package__}.dense.steps:DenseSteps"),
}


def steps_of(code: Code) -> Steps:
    """A new encoder and decoder of this code."""
    steps: Steps = resolve_name(FAMILIES[code.family].steps)(code)
    return steps


def load_code(name: str | PathLike[str]) -> Code:
    """The code of a bundled name, of a name such as `dense:4000:0.75`, or of a code file."""
    if isinstance(name, str) and (code := named_code(name)):
        return code
    return parse_code(read_toml(locate("code", name, CODES)), str(name))


def parse_code(keys: dict[str, Any], source: str) -> Code:
    """The code that a code file's keys give. `source` names them in an error."""
    names = {str(key).strip().lower() for key in keys}
    if "message_bits" in names and "family" not in names:
        raise InputError(f'{source}: message_bits is a key of dense codes; add family = "dense"')
    return check(FAMILIES["dense" if "family" in names else "sparse"].code, keys, source)


@cache
def bundled_codes() -> Mapping[str, Code]:
    """The bundled codes, by name."""
    return {name: load_code(name) for name in bundled(CODES)}


@cache
def _names() -> dict[int, str]:
    return {code.fingerprint: name for name, code in bundled_codes().items()}


def name_of(fingerprint: object) -> str | None:
    """The name of the bundled code that has this fingerprint, if one has."""
    return _names().get(int(fingerprint)) if isinstance(fingerprint, Integral) else None


def find_code(fingerprint: object) -> Code | None:
    """The bundled code that has this fingerprint, if one has."""
    return bundled_codes().get(name_of(fingerprint) or "")
