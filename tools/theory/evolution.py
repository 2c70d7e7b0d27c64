"""State evolution: the error of AMP, iteration by iteration, as L grows without bound."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from sparclink.blocks.codec import CodeLike, as_code
from sparclink.blocks.core.arrays import Doubles, Integers
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.sparc.dense.code import DenseCode
from sparclink.blocks.sparc.sparse.construction.code import SparseCode

from .channels import ChannelModel
from .dense import evolve_dense, gain_powers
from .limits import check_positive
from .section import check_size, section

SETTLED = 1e-7  # the relative change at which iterating stops


@dataclass(frozen=True)
class Ensemble:
    """All that state evolution sees of one of the paper's codes.

    A block is a run of sections of one column block and one power. `of` makes the ensemble of a
    code, and `homogeneous` one whose sections may be too large to build.

    Args:
        section_size: B.
        heights: The rows of each row block.
        variances: Of an entry of the operator, of shape (row blocks, column blocks).
        columns: The column block of each block.
        sections: The sections in each block.
        powers: The power of a section, by block.
        first_mse: The error of a section before the first iteration, relative to its power.
        signed: Whether a section sends a sign too.

    Examples:
        >>> Ensemble.homogeneous(64, rate=1.5).heights.tolist()  # rows for each section
        [4.0]
    """

    section_size: int
    heights: Doubles
    variances: Doubles
    columns: Integers
    sections: Doubles
    powers: Doubles
    first_mse: float = 1.0
    signed: bool = False

    @classmethod
    def homogeneous(cls, section_size: int, rate: float, *, signed: bool = False) -> Self:
        """The paper's Gaussian operator at constant power (eq_SE_var)."""
        check_size(section_size, signed)
        check_positive(rate=rate)
        heights = np.array([(math.log2(section_size) + signed) / rate])
        one = np.ones(1)
        columns = np.zeros(1, np.int64)
        return cls(section_size, heights, np.ones((1, 1)), columns, one, one, signed=signed)

    @classmethod
    def of(cls, code: SparseCode, *, gaussian: bool = False) -> Self:
        """A code's sections, without any outer code; `gaussian`, as if its operator were so."""
        geometry = code.geometry
        edges = geometry.block_edges
        gain = 1 if gaussian else geometry.simplex_gain
        return cls(
            code.section_size,
            np.diff(geometry.row_edges).astype(float),
            gain * geometry.variances,
            np.searchsorted(geometry.column_edges, edges[:-1], "right") - 1,
            np.diff(edges).astype(float),
            geometry.powers[edges[:-1]],
            1 / gain,
            code.signed,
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
    """The predicted errors, iteration by iteration from the first, as `evolve` gives them.

    Args:
        block_mse: A section's mean square error relative to its power, of shape
            (iterations, blocks).
        block_ser: The section error rate, likewise.
        shares: The share of the sections in each block.

    Examples:
        >>> found = evolve(Ensemble.homogeneous(64, rate=1.2), snr=15, max_iterations=3)
        >>> found.block_ser.shape, found.ser.shape
        ((3, 1), (3,))
    """

    block_mse: Doubles
    block_ser: Doubles
    shares: Doubles

    @property
    def mse(self) -> Doubles:
        """By iteration, over all sections, each relative to its own power."""
        return self.block_mse @ self.shares

    @property
    def ser(self) -> Doubles:
        """By iteration, over all sections."""
        return self.block_ser @ self.shares


def evolve(
    code: CodeLike | Ensemble, snr: float, max_iterations: int = 500, channel: str = "gaussian"
) -> Evolution:
    """State evolution: the errors of AMP as L grows without bound, until nothing changes.

    A row block's residual has variance 1/snr plus the error of the sections that it meets. That
    sets each block's strength (eq_SEsigmaSeeded), and the strength its next error (eq_SE_MSE).
    An outer code is left out: this is the AMP before it. A dense code is one block, its first
    codeword, and the prediction is that of vector AMP with all checks and increments in the loop.

    Args:
        code: A bundled name, a path, a `Codec`, a code or an `Ensemble`.
        snr: 1 / the noise variance, linear.
        max_iterations: The most rows of the result.
        channel: For a dense code, also a fading channel with a new gain or matrix for each use, as
            a result file names it: "rayleigh", "rician k=4" or "rayleigh antennas=4x4".

    Returns:
        The errors by iteration and block.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> round(float(evolve(Ensemble.homogeneous(64, rate=1.5), snr=15).ser[-1]), 2)
        0.45
    """
    check_positive(snr=snr, max_iterations=max_iterations)
    if not isinstance(code, Ensemble):
        code = as_code(code)
    model = ChannelModel.parse(channel)
    if model is None or model.fades or model.impaired:
        raise InputError(
            "channel must be such as 'gaussian', 'rayleigh' or 'rayleigh antennas=4x4', "
            f"not {channel!r}"
        )
    if isinstance(code, DenseCode):
        mse, ser = evolve_dense(code, np.array([snr]), max_iterations, gain_powers(model))
        unsettled = np.flatnonzero(~np.isclose(mse, mse[-1], rtol=SETTLED, atol=SETTLED))
        count = unsettled.max(initial=-1) + 2
        return Evolution(mse[:count], ser[:count], np.ones(1))
    if model != ChannelModel():
        raise InputError("state evolution of a sparse code is for Gaussian noise; use a dense code")
    ensemble = code if isinstance(code, Ensemble) else Ensemble.of(code)
    table = section(ensemble.section_size, ensemble.signed)
    history = [ensemble.strengths(np.full(len(ensemble.powers), ensemble.first_mse), snr)]
    while len(history) < max_iterations:
        strengths = ensemble.strengths(table.mse(history[-1]), snr)
        if (abs(strengths - history[-1]) <= SETTLED * strengths).all():
            break
        history.append(strengths)
    shares = ensemble.sections / ensemble.sections.sum()
    return Evolution(table.mse(history), table.ser(history), shares)
