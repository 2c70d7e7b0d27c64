"""Spatial coupling: the variance J_rc of each block of the operator, and its rows' shares."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.core.table import Table

MAX_BLOCKS = 1024
Count = Annotated[int, Field(ge=1, le=MAX_BLOCKS)]
Weight = Annotated[float, Field(ge=0, le=1e12)]


class Seeded(Table):
    """The paper's ensemble (L_c, L_r, w, sqrt J, beta_seed) of fig_seededHadamard."""

    kind: Literal["seeded"]
    columns: Count
    rows: int = Field(ge=2, le=MAX_BLOCKS)
    window: int = Field(ge=0, le=MAX_BLOCKS)
    strength: Weight
    seed_ratio: float = Field(gt=0)

    @model_validator(mode="after")
    def _seed_fits(self) -> Self:
        if self.seed_ratio >= self.columns:
            raise ValueError(f"seed_ratio: must be less than columns ({self.columns})")
        return self

    def profile(self) -> tuple[Doubles, Doubles]:
        lag = np.arange(self.rows)[:, None] - np.arange(self.columns)
        variances = ((lag >= 0) & (lag <= self.window)) + self.strength**2 * (lag == -1)
        shares = np.full(self.rows, (self.columns - self.seed_ratio) / (self.rows - 1))
        shares[0] = self.seed_ratio
        return variances, shares


class Band(Table):
    """Column block c has equal variance in row blocks c .. c + width - 1."""

    kind: Literal["band"]
    width: Count
    columns: Count

    def profile(self) -> tuple[Doubles, Doubles]:
        rows = self.columns + self.width - 1
        lag = np.arange(rows)[:, None] - np.arange(self.columns)
        return ((lag >= 0) & (lag < self.width)).astype(float), np.ones(rows)


class Matrix(Table):
    """Any J_rc, one list a row block, and any alpha_r; equal shares if they are left out."""

    kind: Literal["matrix"]
    variances: tuple[
        Annotated[tuple[Weight, ...], Field(min_length=1, max_length=MAX_BLOCKS)], ...
    ] = Field(min_length=1, max_length=MAX_BLOCKS)
    row_shares: tuple[Annotated[Weight, Field(gt=0)], ...] | None = None

    @model_validator(mode="after")
    def _rectangular(self) -> Self:
        if len({len(row) for row in self.variances}) > 1:
            raise ValueError("variances: every row must have the same length")
        if self.row_shares is not None and len(self.row_shares) != len(self.variances):
            raise ValueError(f"row_shares: must have {len(self.variances)} values, one a row")
        return self

    def profile(self) -> tuple[Doubles, Doubles]:
        return np.array(self.variances), np.array(self.row_shares or [1.0] * len(self.variances))


Coupling = Seeded | Band | Matrix
