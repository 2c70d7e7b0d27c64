"""A dense code, as a code file gives it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sparclink.blocks.core.arrays import LANES
from sparclink.blocks.sparc.code_file import BaseCode, Design

CORE_ROWS = 4
"""The last block rows of the LDPC code, which the encoder solves together."""
MAX_ODD_FACTOR = 31
MAX_CHECK_DEGREE = 512
MAX_PATHS = 2**33  # edges x check degree x bit degree, which the time to draw the graph follows

Degree = Annotated[int, Field(ge=2, le=32)]
Weight = Annotated[int, Field(ge=1, le=1000)]
Share = Annotated[float, Field(gt=0, le=1)]


def transform_size(sections: int) -> int:
    """The least size from `sections` up that is 16 x a power of two x an odd number to 31."""
    step = LANES
    while sections > (MAX_ODD_FACTOR + 1) * step:
        step *= 2
    return -(-sections // step) * step


class DenseCode(BaseCode):
    """Each section is one entry of `levels` values, and an LDPC code ties their bits together."""

    family: Literal["dense"]
    message_bits: int = Field(ge=1, le=2**21)
    rate: float = Field(ge=1e-3, le=8)
    sections: int = Field(ge=LANES, le=2**22, multiple_of=LANES)
    levels: int = 2
    degrees: tuple[tuple[Degree, Share], ...] = Field(default=((3, 1.0),), min_length=1)
    check_degrees: tuple[tuple[Weight, Share], ...] = Field(default=((1, 1.0),), min_length=1)
    checksum_bits: int = Field(default=8, ge=0, le=32)
    seed: int = Field(default=1, ge=0, lt=2**63)
    design: Design | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.levels not in (2, 4, 8, 16):
            raise ValueError(f"levels: must be 2, 4, 8 or 16, not {self.levels}")
        if self.checks < CORE_ROWS * LANES:
            least = self.message_bits + self.checksum_bits + CORE_ROWS * LANES
            raise ValueError(
                f"sections: hold {self.coded_bits} bits, and the message, its checksum and the "
                f"least parity need {least}; use more sections or levels"
            )
        if not 1 <= self.length <= self.transform_size:
            raise ValueError(
                f"rate: gives {self.length} channel uses, and the transform has from 1 to "
                f"{self.transform_size}; change the rate, or use more sections"
            )
        for key, mix in ("degrees", self.degrees), ("check_degrees", self.check_degrees):
            if abs(sum(share for _, share in mix) - 1) > 1e-3:
                raise ValueError(f"{key}: the shares must add up to 1")
        edges = self.coded_bits * sum(degree * share for degree, share in self.degrees)
        if edges**3 / (self.checks * self.coded_bits) > MAX_PATHS:
            raise ValueError("degrees: are too high to build a graph of this size; use lower ones")
        if edges > MAX_CHECK_DEGREE * self.checks:
            raise ValueError(
                f"sections: leave so few checks that each would have over {MAX_CHECK_DEGREE} "
                "bits; use more sections"
            )
        return self

    @property
    def section_bits(self) -> int:
        """m, the coded bits in each section."""
        return self.levels.bit_length() - 1

    @property
    def coded_bits(self) -> int:
        """The length of the LDPC code."""
        return self.sections * self.section_bits

    @property
    def symbol_count(self) -> int:
        """Between blocks, the coded bits travel 16 to a symbol."""
        return self.coded_bits // LANES

    @property
    def checks(self) -> int:
        """The parity checks of the LDPC code, which come in sixteens."""
        return (self.coded_bits - self.message_bits - self.checksum_bits) // LANES * LANES

    @property
    def length(self) -> int:
        """M, the real channel uses of a codeword."""
        return round(self.message_bits / self.rate)

    @property
    def transform_size(self) -> int:
        """N. The entries past `sections` are zero."""
        return transform_size(self.sections)
