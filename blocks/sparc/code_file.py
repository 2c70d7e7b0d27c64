"""What the code files of both families share."""

import hashlib
import json
import re
import textwrap
from functools import lru_cache
from typing import Self

import tomli_w
from pydantic import Field, field_validator

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.table import Table

VERSION = 1
MAX_LENGTH = 2**24


class Design(Table):
    """Where a code came from and what it needs. It has no bearing on the codewords."""

    command: str | None = None
    channel: str | None = None
    snr_db: float | None = None
    frames: int | None = Field(default=None, ge=0)
    frame_errors: int | None = Field(default=None, ge=0)


class BaseCode(Table):
    """Everything that fixes the codeword of every message."""

    version: int = VERSION

    @field_validator("version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version != VERSION:
            raise ValueError(f"this sparclink reads code files of version {VERSION}, not {version}")
        return version

    @property
    def fingerprint(self) -> int:
        """32 bits that tell this code from others. Keys at their default do not count."""
        return _fingerprint(self)

    @property
    def power_follows_message(self) -> bool:
        """Whether a message that is far from random, such as zeros, has a power far from 1."""
        return False

    def to_toml(self) -> str:
        """The code file: the keys that are not at their default, with lists filled into lines."""
        text = tomli_w.dumps({"version": self.version, **self.model_dump(exclude_defaults=True)})
        text = re.sub(r"\[\n +(\d+),\n +([\d.e+-]+),\n    \]", r"[\1, \2]", text)
        return re.sub(r"(?m)(^    [\d.e+-]+,\n)+", lambda numbers: _filled(numbers[0]), text)

    def extended(self, length: int) -> Self:
        """The code of `length` channel uses whose codewords begin with this one's."""
        raise InputError("only a dense code can be extended, such as dense-1.5 or dense:4000:1.5")

    def replace(self, **changes: object) -> Self:
        """This code with some keys changed, checked again, and without its design record."""
        return self.model_validate({**dict(self), "design": None, **changes})


def _filled(numbers: str) -> str:
    return textwrap.indent(textwrap.fill(" ".join(numbers.split()), 92), "    ") + "\n"


@lru_cache(maxsize=128)
def _fingerprint(code: BaseCode) -> int:
    keys = code.model_dump(exclude_defaults=True, exclude={"design"})
    return int.from_bytes(hashlib.sha256(json.dumps(keys, sort_keys=True).encode()).digest()[:4])
