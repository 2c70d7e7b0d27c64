"""A code, as a code file gives it."""

from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from sparclink.blocks.core.table import Table
from sparclink.blocks.sparc.code_file import MAX_LENGTH, BaseCode, Design

from .allocation import Allocation, Constant
from .coupling import Coupling
from .geometry import Geometry, lay_out
from .words import capacity_in_bits

MAX_ENTRIES = 2**28
MAX_OUTER_SIZE = 4096


class Outer(Table):
    """An LDPC code over GF(B) on the sections; the last `checks` of them are its parity."""

    checks: int = Field(ge=3, le=65536)


class SparseCode(BaseCode):
    """The paper's code: each section sends one of its `section_size` columns.

    A `signed` section sends that column or its negative, and so carries one bit more.
    """

    family: ClassVar[str] = "sparse"  # not a key: a code file that has no family is sparse

    sections: int = Field(ge=1, le=2**22)
    section_size: int = Field(ge=1, le=2**16)
    signed: bool = False
    rate: float = Field(ge=1e-6, le=64)
    seed: int = Field(default=1, ge=0, lt=2**63)
    operator: Literal["hadamard", "gaussian"] = "hadamard"
    coupling: Coupling | None = Field(default=None, discriminator="kind")
    power: Allocation = Field(default=Constant(kind="constant"), discriminator="kind")
    outer: Outer | None = None
    design: Design | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        size = self.alphabet
        doubled = ", and a signed section counts twice" * self.signed
        if size < 2:
            raise ValueError(
                "section_size: must be greater than or equal to 2, not 1, unless signed = true"
            )
        if self.sections * size > MAX_ENTRIES:
            raise ValueError(
                f"sections x section_size: must be at most {MAX_ENTRIES} (2^28){doubled}"
            )
        if self.outer and (size & (size - 1) or not 16 <= size <= MAX_OUTER_SIZE):
            raise ValueError(
                f"section_size: an outer code needs a power of two from 16 to {MAX_OUTER_SIZE}"
                + doubled
            )
        if self.message_sections < 1:
            raise ValueError(f"outer.checks: must be less than sections ({self.sections})")
        if not 1 <= self.length <= MAX_LENGTH:
            raise ValueError(
                f"rate: gives {self.length} channel uses; from 1 to {MAX_LENGTH} are allowed"
            )
        _geometry(self)
        return self

    @model_serializer(mode="wrap")
    def _keys(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Only a signed code has the key, so that stored descriptions of the others still match."""
        keys: dict[str, Any] = serialize(self)
        if not self.signed:
            keys.pop("signed", None)
        return keys

    @property
    def alphabet(self) -> int:
        """The symbols that a section can send: B, or 2 B if it is signed."""
        return self.section_size * (1 + self.signed)

    @property
    def symbol_count(self) -> int:
        return self.sections

    @property
    def message_sections(self) -> int:
        """The sections that carry the message, not parity."""
        return self.sections - (self.outer.checks if self.outer else 0)

    @property
    def message_bits(self) -> int:
        return capacity_in_bits(self.message_sections, self.alphabet)

    @property
    def length(self) -> int:
        """M, the real channel uses of a codeword."""
        return round(self.message_bits / self.rate)

    @property
    def geometry(self) -> Geometry:
        return _geometry(self)


@lru_cache(maxsize=16)
def _geometry(code: SparseCode) -> Geometry:
    return lay_out(
        code.sections,
        code.section_size,
        code.length,
        code.power.profile(code.rate),
        code.coupling,
        hadamard=code.operator == "hadamard",
        signed=code.signed,
    )
