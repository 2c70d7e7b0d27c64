"""The section-wise softmax (the paper's f_a and f_c), and the choice of the best entries."""

from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Indices, Reals
from sparclink.blocks.kernels.compiler import helper
from sparclink.blocks.kernels.fixed import load_floats, store_floats
from sparclink.blocks.kernels.vector import (
    Vector,
    exp2,
    if_greater,
    load,
    maximum,
    prefetch,
    rough_exp2,
    splat,
    store,
    total,
)
from sparclink.blocks.sparc.sparse.construction.operator import Tables, place_of

LOG2_E = np.float32(np.log2(np.e))


class Tile(NamedTuple):
    """Sixteen sections, as the denoiser sees them."""

    posterior: Reals
    prior: Reals  # empty if it is uniform
    amplitude: Vector


class Units(NamedTuple):
    """What a 1 in the field's array stands for, as it comes in and as it leaves."""

    field: float
    mean: float


@helper
def denoise(field: np.ndarray, units: Units, tile: Tile, precision: float, exact: bool) -> float:
    """Update a tile's posterior from its `field`, F^T z / phi, and return its variance.

    In a section of amplitude c, entry i has the probability softmax(c R_i / Sigma^2), times its
    prior, where R / Sigma^2 = field + precision a. This is the paper's f_a; the variance is the sum
    of its f_c. The field, of floats or of 16 bits, is overwritten with the new means.
    """
    posterior, prior, amplitude = tile
    size = len(posterior) // LANES
    scale = amplitude * splat(LOG2_E)
    own = scale * amplitude * splat(precision)
    scale = scale * splat(units.field)
    peak = other_peak = splat(-3e38)
    for entry in range(size):
        logit = scale * load_floats(field, entry) + own * load(posterior, entry)
        store(posterior, entry, logit)
        peak, other_peak = other_peak, maximum(logit, peak)  # two chains hide the latency
    peak = maximum(peak, other_peak)

    weights = squares = splat(0)
    for entry in range(size):
        logit = load(posterior, entry) - peak
        weight = exp2(logit) if exact else rough_exp2(logit)
        if len(prior):
            weight = weight * load(prior, entry)
        store(posterior, entry, weight)
        weights += weight
        prefetch(posterior, size + entry)  # the next tile's, while memory has nothing else to do

    share = splat(1) / weights
    to_mean = amplitude * splat(1 / units.mean)
    for entry in range(size):
        probability = load(posterior, entry) * share
        squares += probability * probability
        store(posterior, entry, probability)
        store_floats(field, entry, probability * to_mean)
    return float(total(amplitude * amplitude * maximum(splat(1) - squares, splat(0))))


@helper
def denoise_signed(
    field: np.ndarray, units: Units, tile: Tile, precision: float, exact: bool
) -> float:
    """`denoise` for signed sections, whose posterior has the entries and then their negatives."""
    posterior, prior, amplitude = tile
    size = len(posterior) // LANES // 2
    scale = amplitude * splat(LOG2_E)
    own = scale * amplitude * splat(precision)
    scale = scale * splat(units.field)
    peak = splat(0)
    for entry in range(size):
        mean = load(posterior, entry) - load(posterior, size + entry)
        logit = scale * load_floats(field, entry) + own * mean
        store(posterior, entry, logit)
        peak = maximum(maximum(logit, splat(0) - logit), peak)

    weights = squares = splat(0)
    for entry in range(size):
        logit = load(posterior, entry)
        for place in entry, size + entry:
            weight = exp2(logit - peak) if exact else rough_exp2(logit - peak)
            if len(prior):
                weight = weight * load(prior, place)
            store(posterior, place, weight)
            weights += weight
            logit = splat(0) - logit

    share = splat(1) / weights
    to_mean = amplitude * splat(1 / units.mean)
    for entry in range(size):
        positive = load(posterior, entry) * share
        negative = load(posterior, size + entry) * share
        mean = positive - negative
        squares += mean * mean
        store(posterior, entry, positive)
        store(posterior, size + entry, negative)
        store_floats(field, entry, mean * to_mean)
    return float(total(amplitude * amplitude * maximum(splat(1) - squares, splat(0))))


@helper
def rank(
    tables: Tables, posterior: Reals, room: Reals, symbols: Indices, probabilities: Reals
) -> None:
    """Each section's likeliest symbols, best first, and their probabilities.

    The outputs are flat, with as many places for each section as they have room for.
    """
    size = tables.alphabet
    count = len(symbols) // len(tables.offsets)
    for piece in tables.pieces:
        for tile in range(piece["tiles"]):
            rows = posterior[(piece["tile"] + tile) * size * LANES :]
            first = piece["section"] + tile * LANES
            lanes = min(LANES, piece["sections"] - tile * LANES)
            for place in range(count):
                _likeliest(rows, size, room)
                for lane in range(lanes):
                    entry = int(room[lane])
                    symbol = entry - tables.offsets[first + lane]
                    symbols[(first + lane) * count + place] = symbol + size * (symbol < 0)
                    probabilities[(first + lane) * count + place] = room[LANES + lane]
                    if place < count - 1:
                        rows[entry * LANES + lane] = -0.5  # out of the way, until it is put back
            for place in range(count - 1):
                for lane in range(lanes):
                    found = (first + lane) * count + place
                    where = place_of(tables, first + lane, symbols[found])
                    rows[where + lane] = probabilities[found]


@helper
def _likeliest(rows: Reals, size: int, out: Reals) -> None:
    """Two vectors: the entry that is largest in each lane, and its value."""
    best = splat(-1)
    where = here = splat(0)
    for entry in range(size):
        probability = load(rows, entry)
        where = if_greater(probability, best, here, where)
        best = maximum(probability, best)
        here += splat(1)
    store(out, 0, where)
    store(out, 1, best)
