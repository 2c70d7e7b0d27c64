"""Power allocations: the relative power c_g^2 of each of G equal groups of sections."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.core.table import Table

MAX_GROUPS = 65536
Groups = Annotated[int, Field(ge=1, le=MAX_GROUPS)]
Snr = Annotated[float, Field(ge=1e-6, le=1e9)]


class Constant(Table):
    """The same power in every section."""

    kind: Literal["constant"]

    def profile(self, rate: float) -> Doubles:
        return np.ones(1)


class Exponential(Table):
    """Power at position x in (0, 1] goes as 2^(-2 C decay min(x, flat_from)).

    The defaults give the paper's eq. cg; the two keys are Rush, Greig and Venkataramanan's (a, f).
    """

    kind: Literal["exponential"]
    snr: Snr
    groups: Groups
    decay: float = Field(default=1.0, ge=0, le=4)
    flat_from: float = Field(default=1.0, ge=0, le=1)

    def profile(self, rate: float) -> Doubles:
        position = np.arange(1, self.groups + 1) / self.groups
        return np.power(1 + self.snr, -self.decay * np.minimum(position, self.flat_from))


class Iterative(Table):
    """Greig and Venkataramanan: each group in turn gets just the power that it needs to decode."""

    kind: Literal["iterative"]
    snr: Snr
    groups: Groups
    rate_ratio: float = Field(default=1.0, ge=0)

    def profile(self, rate: float) -> Doubles:
        levels = np.empty(self.groups)
        left = 1.0
        for group in range(self.groups):
            needed = 2 * math.log(2) * self.rate_ratio * rate * (1 / self.snr + left)
            even = left * self.groups / (self.groups - group)
            if even > needed or group == self.groups - 1:
                levels[group:] = even
                break
            levels[group] = needed
            left -= needed / self.groups
            if left <= 0:
                raise ValueError(
                    f"power.rate_ratio: the power runs out after {group + 1} of {self.groups} "
                    "groups; lower rate_ratio or rate, or raise power.snr"
                )
        return levels


class Levels(Table):
    """The given relative powers."""

    kind: Literal["levels"]
    levels: tuple[Annotated[float, Field(ge=1e-12, le=1e12)], ...] = Field(
        min_length=1, max_length=MAX_GROUPS
    )

    def profile(self, rate: float) -> Doubles:
        return np.array(self.levels)


Allocation = Constant | Exponential | Iterative | Levels
