"""A dense code as the fast decoder holds it: in whole vectors of 32 lanes.

Each segment is padded to whole vectors, and the bits of a vector of sections are a vector each.
Two block rows of checks share a vector, and are one *layer* of the schedule. If their degrees
differ, the spare edges go to a block column of bits that are known to be 0.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, WIDE, Indices, Integers
from sparclink.blocks.kernels.compiler import inlined

from .construction import Construction, Segment, segments_of

# Neighbouring rows share a bit, so each would wait for the last. They are taken from runs in turn.
RUNS = 8
EDGE = np.dtype([("low", "u4"), ("high", "u4"), ("low_shift", "u2"), ("high_shift", "u2")])
"""For each half of a layer: the first bit of the block column that it meets, and the shift."""


class Checks(NamedTuple):
    """The Tanner graph, by layers."""

    layer_starts: Integers
    edges: NDArray[Any]
    syndromes: Indices  # by layer: the sums of the flips
    # By block column:
    places: Indices  # of its first bit
    flips: NDArray[np.uint16]
    known: int  # the last vector, whose bits are known to be 0


def padded(code: Construction) -> Construction:
    """The code, with each segment moved to the start of a vector and of a layer."""
    segments, modes = [], []
    entry = column = row = 0
    for segment in segments_of(code):
        segments.append(segment._replace(first_entry=entry, first_column=column, first_row=row))
        sent = code.modes[segment.first_value :][: segment.length]
        modes.append(sent + np.uint32(entry - segment.first_entry))
        entry += whole_vectors(segment.size) * WIDE
        column += 2 * whole_vectors(segment.sections) * segment.section_bits
        row += segment.rows + segment.rows % 2
    layout = np.array(segments, np.int64)
    return code._replace(size=entry, layout=layout, modes=np.concatenate(modes))


def checks_of(code: Construction) -> Checks:
    """Those of `padded(code)`."""
    starts, columns, shifts = code.graph
    degrees = np.append(np.diff(starts), 0)  # the last stands for a row that is not there
    pairs = np.concatenate([schedule(code, segment) for segment in segments_of(code)])
    widths = degrees[pairs].max(axis=1)
    layer_starts = np.cumsum(np.r_[0, widths])
    layers = np.repeat(np.arange(len(pairs)), widths)
    ranks = (np.arange(len(layers)) - layer_starts[layers])[:, None]
    chosen = np.where(ranks < degrees[pairs[layers]], starts[pairs[layers]] + ranks, -1)

    places, flips = _columns(code)
    known = int(places.max()) // WIDE + 1
    edges = np.zeros(len(chosen), EDGE)
    edges["low"], edges["high"] = np.append(places[columns], known * WIDE)[chosen].T
    edges["low_shift"], edges["high_shift"] = np.append(shifts, 0)[chosen].T
    turned = flips[columns] >> shifts | flips[columns] << (LANES - shifts) % LANES
    sums = np.append(np.bitwise_xor.reduceat(turned, starts[:-1]), 0)[pairs].astype(np.uint32)
    return Checks(layer_starts, edges, sums[:, 0] | sums[:, 1] << LANES, places, flips, known)


def schedule(code: Construction, segment: Segment) -> Integers:
    """The two block rows of each of a segment's layers, by degree. The last row may be -1: none."""
    degrees = np.diff(code.graph.row_starts[segment.first_row :][: segment.rows + 1])
    order = np.lexsort((np.arange(segment.rows) % (segment.rows // RUNS + 1), degrees))
    return np.append(segment.first_row + order, np.full(segment.rows % 2, -1)).reshape(-1, 2)


def _columns(code: Construction) -> tuple[Indices, NDArray[np.uint16]]:
    """The place of each block column, and its flips. Signs flip the first bit of each label."""
    places, flips = [], []
    for segment in segments_of(padded(code)):
        bits = segment.section_bits
        at, bit = np.divmod(np.arange(segment.sections * bits // LANES), bits)
        places.append((segment.first_column + 2 * (at // 2 * bits + bit) + at % 2) * LANES)
        flips.append(code.signs[segment.first_section // LANES + at] * (bit == 0))
    return np.concatenate(places).astype(np.uint32), np.concatenate(flips)


@register_jitable(_nrt=False)  # type: ignore[untyped-decorator]
def whole_vectors(count: int) -> int:
    """The vectors that hold so many values."""
    return (count + WIDE - 1) // WIDE


@inlined
def layers_of(segment: Segment) -> range:
    return range(segment.first_row // 2, (segment.first_row + segment.rows + 1) // 2)
