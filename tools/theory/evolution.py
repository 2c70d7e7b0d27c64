"""State evolution: the error of AMP, iteration by iteration, as L grows without bound."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from sparclink.blocks.core.arrays import Doubles, Integers
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.sparc.construction.code import SparseCode

from .limits import check_positive
from .section import check_size, section

SETTLED = 1e-7  # the relative change of every block's strength at which iterating stops


@dataclass(frozen=True)
class Ensemble:
    """All that state evolution sees of a code. A block is sections of one column and one power."""

    section_size: int
    heights: Doubles  # the rows of each row block
    variances: Doubles  # of an entry, by row block and column block
    columns: Integers  # by block, as are the next two
    sections: Doubles
    powers: Doubles
    first_mse: float = 1.0

    @classmethod
    def homogeneous(cls, section_size: int, rate: float) -> Self:
        """The paper's Gaussian operator at constant power (eq_SE_var)."""
        check_size(section_size)
        check_positive(rate=rate)
        heights, one = np.array([math.log2(section_size) / rate]), np.ones(1)
        return cls(section_size, heights, np.ones((1, 1)), np.zeros(1, np.int64), one, one)

    @classmethod
    def of(cls, code: SparseCode, *, gaussian: bool = False) -> Self:
        """A code's sections, without any outer code; `gaussian`, as if its operator were so."""
        geometry = code.geometry
        edges, gain = geometry.block_edges, 1 if gaussian else geometry.simplex_gain
        return cls(
            code.section_size,
            np.diff(geometry.row_edges).astype(float),
            gain * geometry.variances,
            np.searchsorted(geometry.column_edges, edges[:-1], "right") - 1,
            np.diff(edges).astype(float),
            geometry.powers[edges[:-1]],
            1 / gain,
        )

    def noise(self, mse: Doubles, snr: float) -> Doubles:
        """The variance of the residual in each row block, given each block's error."""
        errors = self.sections * self.powers * mse
        return 1 / snr + self.variances @ np.bincount(self.columns, errors)

    def strengths(self, mse: Doubles, snr: float) -> Doubles:
        """Each block's next s = sqrt(ln B) / Sigma (eq_SEsigmaSeeded and eq:SE_POWA_S at once)."""
        precisions = self.heights / self.noise(mse, snr) @ self.variances
        return np.sqrt(self.powers * precisions[self.columns])


@dataclass(frozen=True)
class Evolution:
    """A row for each iteration, from the first, and a column for each block."""

    block_mse: Doubles
    block_ser: Doubles
    shares: Doubles
    """The share of the sections in each block."""

    @property
    def mse(self) -> Doubles:
        """By iteration, over all sections, each relative to its own power."""
        return self.block_mse @ self.shares

    @property
    def ser(self) -> Doubles:
        """By iteration, over all sections."""
        return self.block_ser @ self.shares


def evolve(code: SparseCode | Ensemble, snr: float, max_iterations: int = 500) -> Evolution:
    """Iterate until nothing changes. An outer code is left out: this is the AMP before it.

    >>> round(float(evolve(Ensemble.homogeneous(64, rate=1.5), snr=15).ser[-1]), 2)
    0.45
    """
    check_positive(snr=snr, max_iterations=max_iterations)
    if not isinstance(code, SparseCode | Ensemble):
        raise InputError(f"code must be a Code, as load_code gives, or an Ensemble, not {code!r}")
    ensemble = Ensemble.of(code) if isinstance(code, SparseCode) else code
    table = section(ensemble.section_size)
    history = [ensemble.strengths(np.full(len(ensemble.powers), ensemble.first_mse), snr)]
    while len(history) < max_iterations:
        strengths = ensemble.strengths(table.mse(history[-1]), snr)
        if (abs(strengths - history[-1]) <= SETTLED * strengths).all():
            break
        history.append(strengths)
    shares = ensemble.sections / ensemble.sections.sum()
    return Evolution(table.mse(history), table.ser(history), shares)
