"""How a code's rows and sections are cut into blocks, and how much power each gets."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Integers, even_edges

from .coupling import Coupling

MAX_MODES = 2**26
MAX_GAUSSIAN_ENTRIES = 2**29
MIN_VARIANCE = 1e-60  # of an entry that is not zero: its root is well within float32


class Piece(NamedTuple):
    """Sections of one column block that share a transform, and are updated together."""

    column: int
    first: int
    sections: int
    rows: int


@dataclass(frozen=True)
class Geometry:
    """Entry (mu, i) of F has variance `variances[r, c]`; section l sends sqrt(`powers[l]`)."""

    row_edges: Integers
    column_edges: Integers  # in sections
    group_edges: Integers  # in sections
    variances: Doubles  # scaled so that codewords have mean power 1
    powers: Doubles  # mean 1
    pieces: tuple[Piece, ...]
    padded_size: int
    simplex_gain: float
    """How much further apart a section's columns lie than independent ones would.

    The Hadamard operator leaves out the modes that are constant across an unsigned section, so its
    columns form a simplex. To AMP and to state evolution it is a Gaussian operator of this many
    times the variance.
    """

    @property
    def block_edges(self) -> Integers:
        """The boundaries of the runs of sections that share a column block and a power group."""
        return np.union1d(self.column_edges, self.group_edges)


def power_of_two_above(count: int) -> int:
    """The least power of two that is at least `count`."""
    return 1 << (count - 1).bit_length()


def lay_out(
    sections: int,
    size: int,
    length: int,
    levels: Doubles,
    coupling: Coupling | None,
    *,
    hadamard: bool,
    signed: bool,
) -> Geometry:
    """Raises ValueError, naming the key to change, where the blocks cannot be cut."""
    variances, shares = coupling.profile() if coupling else (np.ones((1, 1)), np.ones(1))
    if len(levels) > sections:
        raise ValueError(f"power: has {len(levels)} groups, and at most sections ({sections}) fit")
    if variances.shape[1] > sections:
        raise ValueError(f"coupling.columns: must be at most sections ({sections})")
    if not variances.any(axis=0).all():
        empty = variances.any(axis=0).argmin() + 1
        raise ValueError(f"coupling: column block {empty} meets no row, so it would not be sent")
    row_edges = np.round(np.cumsum([0, *shares]) / shares.sum() * length).astype(np.int64)
    heights = np.diff(row_edges)
    if not heights.all():
        raise ValueError(
            f"coupling: {length} channel uses leave one of {len(heights)} row blocks empty; "
            "use fewer rows, more sections or a lower rate"
        )
    column_edges = even_edges(sections, variances.shape[1])
    padded_size = power_of_two_above(size) if hadamard else size
    pieces = _cut(column_edges, heights @ (variances > 0), padded_size)
    _check_memory(pieces, padded_size, hadamard)

    group_edges = even_edges(sections, len(levels))
    powers = np.repeat(levels, np.diff(group_edges))
    powers /= powers.mean()
    magnitude = np.frexp(variances.max())[1]  # a power of two scales without rounding
    relative = np.ldexp(variances, -magnitude)
    power = heights @ relative @ np.add.reduceat(powers, column_edges[:-1]) / length
    gain = padded_size / (padded_size - 1) if hadamard and not signed else 1.0
    # However small an entry is, its rows keep their place in the pieces.
    scaled = np.maximum(relative / power, MIN_VARIANCE) * (variances > 0)
    return Geometry(row_edges, column_edges, group_edges, scaled, powers, pieces, padded_size, gain)


def _cut(column_edges: Integers, rows_met: Integers, size: int) -> tuple[Piece, ...]:
    """A transform of 2^14 entries stays in cache; under 4 entries a row, the rows cost more."""
    pieces = []
    for column, rows in enumerate(rows_met.tolist()):
        step = max(LANES, power_of_two_above(-(-max(2**14, 4 * rows) // size)))
        start, stop = column_edges[column : column + 2].tolist()
        pieces += [Piece(column, at, min(step, stop - at), rows) for at in range(start, stop, step)]
    return tuple(pieces)


def _check_memory(pieces: tuple[Piece, ...], size: int, hadamard: bool) -> None:
    if hadamard and sum(piece.rows for piece in pieces) > MAX_MODES:
        raise ValueError("sections: the operator would use over 2^26 modes; use fewer sections")
    entries = sum(piece.rows * -(-piece.sections // LANES) * LANES * size for piece in pieces)
    if not hadamard and entries > MAX_GAUSSIAN_ENTRIES:
        raise ValueError(
            f"operator: a gaussian matrix of this size takes {entries * 4 / 2**30:.1f} GiB, and "
            '2 GiB are allowed; use "hadamard"'
        )
