"""From the scaled residual to one piece's new F a: adjoint transform, denoiser, forward transform.

Both ways leave F a in `State.part`, and return the piece's variance. In 16 bits, rounding adds
about 10^-5 of the signal's power, and a piece takes half the cache.
"""

import math
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Shorts, aligned_shorts
from sparclink.blocks.kernels import fixed
from sparclink.blocks.kernels.compiler import helper, inlined
from sparclink.blocks.kernels.fixed import UNITY, store_floats
from sparclink.blocks.kernels.fixed_hadamard import fixed_hadamard
from sparclink.blocks.kernels.hadamard import NEAR, near_stages
from sparclink.blocks.kernels.vector import load, splat, total
from sparclink.blocks.sparc.sparse.construction.operator import Tables, collect, fill, spread

from .denoiser import Tile, Units, denoise, denoise_signed
from .state import State

MIN_16_BIT_SIZE = 128  # in smaller sections, the rows cost more than the transforms
LARGEST_MEAN = 2**14  # in 16 bits: 16 of them, added in the first pass, stay in range
MAX_ROW_RMS = 2**12


class FixedSpace(NamedTuple):
    """Room for a piece in 16 bits."""

    work: Shorts
    rows: Shorts
    mean_unit: float  # what a 1 stands for, among the means

    @classmethod
    def of(cls, state: State) -> "FixedSpace":
        rows = aligned_shorts(len(state.part) // LANES * LANES)
        unit = float(state.amplitudes.max()) / LARGEST_MEAN
        return cls(aligned_shorts(len(state.work)), rows, unit)


@inlined
def fits_16_bits(tables: Tables, piece: np.void) -> bool:
    """Whether it has a Hadamard transform of large sections, and no mode serves two rows."""
    large = len(tables.modes) > 0 and tables.size >= MIN_16_BIT_SIZE
    return large and bool(2 * piece["rows"] <= piece["width"] * LANES)


@helper
def through_floats(tables: Tables, state: State, number: int, own: float, exact: bool) -> float:
    piece = tables.pieces[number]
    hadamard = len(tables.modes) > 0
    padded = tables.padded_size * LANES
    work = state.work[: piece["width"] * LANES]
    spread(tables, piece, state.scaled, work)
    variance = 0.0
    step = max(1, NEAR // tables.padded_size)
    for first in range(0, piece["tiles"], step):  # as many tiles as stay in cache
        run = work[first * padded : (first + step) * padded]
        if hadamard:
            near_stages(run)
        variance += _denoise_run(tables, state, number, first, run, Units(1.0, 1.0), own, exact)
        if hadamard:
            near_stages(run)
    fill(work[(first + step) * padded :], 0.0)
    collect(tables, piece, work, state.part)
    return variance


@helper
def through_shorts(
    tables: Tables, state: State, space: FixedSpace, number: int, own: float
) -> float:
    piece = tables.pieces[number]
    work = space.work[: piece["width"] * LANES]
    root = math.sqrt(len(work))
    field_unit = _scatter(tables, state, piece, space.rows, work) * root
    fixed_hadamard(work)
    units = Units(field_unit, space.mean_unit)
    variance = _denoise_run(tables, state, number, 0, work, units, own, False)
    fixed_hadamard(work)
    weights = tables.weights[piece["row"] :]
    modes = tables.modes[piece["row"] :]
    unit = np.float32(units.mean * root)
    part = state.part
    for row in range(piece["rows"]):
        part[row] = weights[row] * unit * np.float32(work[modes[row]])
    return variance


@inlined
def _scatter(tables: Tables, state: State, piece: np.void, rounded: Shorts, work: Shorts) -> float:
    """Put the weighted rows at their modes, and return the unit that they are in.

    No entry of the transform exceeds their norm times sqrt(rows / modes), which sets that unit.
    """
    count = piece["rows"]
    edges = tables.row_edges
    done = 0
    for block, variance in enumerate(tables.variances[piece["column"]]):
        if variance != 0:
            scaled = state.scaled[edges[block] : edges[block + 1]]
            weights = tables.weights[piece["row"] + done :]
            weighted = state.part[done:]
            for row in range(len(scaled)):
                weighted[row] = weights[row] * scaled[row]
            done += len(scaled)
    fill(state.part[count : count + LANES], 0.0)
    vectors = -(-count // LANES)
    squares = splat(0)
    for at in range(vectors):
        squares += load(state.part, at) * load(state.part, at)
    rms = math.sqrt(total(squares) / count)
    unit = max(rms / min(MAX_ROW_RMS, (UNITY - 100) * math.sqrt(len(work)) / count), 1e-30)
    for at in range(vectors):
        fixed.store_floats(rounded, at, fixed.within_range(load(state.part, at) * splat(1 / unit)))
    for at in range(len(work) // LANES):
        fixed.store_floats(work, at, splat(0))
    modes = tables.modes[piece["row"] :]
    for row in range(count):
        work[modes[row]] = rounded[row]
    return unit


@inlined
def _denoise_run(
    tables: Tables,
    state: State,
    number: int,
    first: int,
    run: np.ndarray,
    units: Units,
    own: float,
    exact: bool,
) -> float:
    """Denoise the tiles in `run`, the piece's from `first` on, and clear its padding."""
    piece = tables.pieces[number]
    size = tables.alphabet * LANES
    padded = tables.padded_size * LANES
    variance = 0.0
    for index in range(len(run) // padded):
        field = run[index * padded : (index + 1) * padded]
        used = tables.size if first + index < piece["tiles"] else 0
        if used:
            at = piece["tile"] + first + index
            posterior = state.posterior[at * size : (at + 1) * size]
            prior = state.prior[at * size : (at + state.has_prior[number]) * size]
            tile = Tile(posterior, prior, load(state.amplitudes, at))
            if tables.alphabet == tables.size:
                variance += denoise(field, units, tile, own, exact)
            else:
                variance += denoise_signed(field, units, tile, own, exact)
        for entry in range(used, tables.padded_size):
            store_floats(field, entry, splat(0))
    return variance
