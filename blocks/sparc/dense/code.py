"""A dense code, as a code file gives it."""

from itertools import accumulate
from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from sparclink.blocks.core.arrays import LANES
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.table import Table
from sparclink.blocks.sparc.code_file import BaseCode, Design

from .increments import Increment, increments

CORE_ROWS = 4
"""The last block rows of the LDPC code, which the encoder solves together."""
MAX_ODD_FACTOR = 127
MAX_SECTION_BITS = 9
MAX_USES_PER_BIT = 20  # an extension goes down to rate 0.05
MAX_CHECK_DEGREE = 512
MAX_PATHS = 2**33  # edges x check degree x bit degree, which the time to draw the graph follows

Degree = Annotated[int, Field(ge=2, le=32)]
Weight = Annotated[int, Field(ge=1, le=1000)]
Share = Annotated[float, Field(gt=0, le=1)]


def transform_step(sections: int, max_odd_factor: int) -> int:
    """The spacing near `sections` of the sizes 16 x a power of two x an odd number to the limit."""
    step = LANES
    while sections > (max_odd_factor + 1) * step:
        step *= 2
    return step


class Extends(Table):
    """Says that a codeword is that of a higher rate, followed by increments."""

    rule: Literal[1]
    """The version of the rule that gives the increments."""
    rate: float = Field(ge=1e-3, le=8)
    """Of the first codeword."""


class DenseCode(BaseCode):
    """Each section is one entry of `levels` values, and an LDPC code ties their bits together.

    In an extended code, `rate` and `length` are those of the whole codeword, and all else describes
    the first codeword.
    """

    family: Literal["dense"]
    message_bits: int = Field(ge=1, le=2**21)
    rate: float = Field(ge=1e-3, le=8)
    sections: int = Field(ge=LANES, le=2**22, multiple_of=LANES)
    levels: int = 2
    degrees: tuple[tuple[Degree, Share], ...] = ((3, 1.0),)
    check_degrees: tuple[tuple[Weight, Share], ...] = Field(default=((1, 1.0),), min_length=1)
    checksum_bits: int = Field(default=8, ge=0, le=32)
    seed: int = Field(default=1, ge=0, lt=2**63)
    max_odd_factor: Literal[31, 63, 127] = 31
    scrambled: bool = False
    extends: Extends | None = None
    design: Design | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.levels not in (2**bits for bits in range(1, MAX_SECTION_BITS + 1)):
            raise ValueError(
                f"levels: must be 2, 4, 8 or 16, or a higher power of two up to "
                f"{2**MAX_SECTION_BITS}, not {self.levels}"
            )
        parity = CORE_ROWS * LANES if self.degrees else 0
        if self.checks < parity:
            least = self.message_bits + self.checksum_bits + parity
            raise ValueError(
                f"sections: hold {self.coded_bits} bits, and the message, its checksum and the "
                f"least parity need {least}; use more sections or levels"
            )
        if not 1 <= self.first_length <= self.transform_size:
            raise ValueError(
                f"rate: gives {self.first_length} channel uses, and the transform has from 1 to "
                f"{self.transform_size}; change the rate, or use more sections"
            )
        if self.extends and not self.first_length < self.length <= self.max_length:
            raise ValueError(
                f"rate: gives {self.length} channel uses, and an extension of this code has from "
                f"{self.first_length + 1} to {self.max_length}"
            )
        if self.degrees or self.checks:
            self._check_degrees()
        return self

    def _check_degrees(self) -> None:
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

    @model_serializer(mode="wrap")
    def _keys(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Newer keys are left out at their defaults, so that stored descriptions still match."""
        keys: dict[str, Any] = serialize(self)
        for key in "max_odd_factor", "scrambled", "extends":
            if getattr(self, key) == DenseCode.model_fields[key].default:
                keys.pop(key, None)
        return keys

    def extended(self, length: int) -> Self:
        """The code of `length` channel uses that has the same first codeword as this one."""
        base = self.base
        if not isinstance(length, Integral) or not base.length <= length <= self.max_length:
            raise InputError(
                f"length must be a whole number from {base.length} (the first codeword) to "
                f"{self.max_length} (rate {self.message_bits / self.max_length:.3g}), "
                f"not {length!r}"
            )
        if length == self.length:
            return self
        if length == base.length:
            return base
        return self.replace(
            rate=self.message_bits / int(length), extends=Extends(rule=1, rate=base.rate)
        )

    @property
    def power_follows_message(self) -> bool:
        """Only the signs of entries are random, so with more levels the message picks sizes."""
        return not self.scrambled and (self.levels > 2 or self.extends is not None)

    @property
    def base(self) -> Self:
        """The code of the first codeword alone."""
        return self.replace(rate=self.extends.rate, extends=None) if self.extends else self

    @property
    def increments(self) -> list[Increment]:
        """What follows the first codeword. The last may be cut short."""
        found: list[Increment] = []
        planned = increments(
            self.message_bits, self.first_length, self.section_bits, self.coded_bits
        )
        rest = self.length - self.first_length
        while rest > 0:
            increment = next(planned)
            found.append(increment._replace(length=min(increment.length, rest)))
            rest -= increment.length
        return found

    @property
    def boundaries(self) -> list[int]:
        """The lengths at which the first codeword and each increment end."""
        lengths = (increment.length for increment in self.increments)
        return list(accumulate(lengths, initial=self.first_length))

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
    def first_length(self) -> int:
        """The channel uses of the first codeword."""
        return round(self.message_bits / (self.extends or self).rate)

    @property
    def max_length(self) -> int:
        """The channel uses of the longest extension."""
        return max(MAX_USES_PER_BIT * self.message_bits, self.first_length)

    @property
    def transform_size(self) -> int:
        """N. The entries past `sections` are zero."""
        step = transform_step(self.sections, self.max_odd_factor)
        return -(-self.sections // step) * step
