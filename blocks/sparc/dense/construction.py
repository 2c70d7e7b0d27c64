"""A dense code as kernels read it: a list of segments, and all that the seed fixes.

The first segment is the first codeword, and each other is an increment. Entries, sections, values,
block columns and block rows are each numbered through all the segments, in order.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, Indices, Integers, Reals
from sparclink.blocks.kernels.hartley import hartley_matrix
from sparclink.blocks.sparc.draws import Stream, words

from .code import DenseCode
from .graph import TannerGraph
from .transform import odd_factor

SHORT = 4096  # entries. A shorter frame is likelier to wander out of a stall, and at less cost


class Segment(NamedTuple):
    """A part of the codeword that has a transform of its own."""

    section_bits: int
    sections: int
    size: int  # of its transform; the entries past `sections` are zero
    length: int  # the values sent
    rows: int  # the block rows of checks that it adds
    first_entry: int
    first_section: int
    first_value: int
    first_column: int
    first_row: int


class Construction(NamedTuple):
    """Every code has the same types here, so that one compiled kernel serves them all."""

    message_bits: int
    size: int  # the entries of all segments
    max_stalled: int  # the iterations without progress after which a decoder gives up
    layout: Integers  # a row for each segment, which `segment_at` reads
    graph: TannerGraph
    checksum_keys: NDArray[np.uint64]  # one for each symbol that has message bits
    signs: NDArray[np.uint16]  # a bit for each section
    modes: Indices  # for each value that is sent, its place among all `size` modes
    hartley: Reals  # of the first segment; the size of every other is a power of two

    @classmethod
    def of(cls, code: DenseCode) -> "Construction":
        segments = _segments(code)
        first, last = segments[0], segments[-1]
        sections = last.first_section + last.sections
        return cls(
            code.message_bits,
            last.first_entry + last.size,
            100 if first.size < SHORT else 50,
            np.array(segments, np.int64),
            TannerGraph.of(code),
            words(code.seed, Stream.WEIGHTS, -(-code.message_bits // LANES)),
            words(code.seed, Stream.OFFSETS, sections // LANES).astype(np.uint16),
            np.concatenate([_modes(code.seed, segment) for segment in segments]),
            hartley_matrix(odd_factor(first.size)).astype(np.float32),
        )


@register_jitable(_nrt=False)  # type: ignore[untyped-decorator]
def segment_at(code: Construction, index: int) -> Segment:
    """Segment number `index`, for Python and for kernels."""
    row = code.layout[index]
    return Segment(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9])


def segments_of(code: Construction) -> list[Segment]:
    return [Segment(*row) for row in code.layout.tolist()]


def _segments(code: DenseCode) -> list[Segment]:
    first_rows = code.checks // LANES
    first = code.section_bits, code.sections, code.transform_size, code.first_length, first_rows
    segments = [Segment(*first, 0, 0, 0, 0, 0)]
    for increment in code.increments:
        before = segments[-1]
        segments.append(
            Segment(
                increment.section_bits,
                increment.sections,
                increment.sections,
                increment.length,
                increment.rows,
                before.first_entry + before.size,
                before.first_section + before.sections,
                before.first_value + before.length,
                before.first_column + before.sections * before.section_bits // LANES,
                before.first_row + before.rows,
            )
        )
    return segments


def _modes(seed: int, segment: Segment) -> Indices:
    order = words(seed, Stream.MODES, segment.size, segment.first_entry).argsort(kind="stable")
    return (order[: segment.length] + segment.first_entry).astype(np.uint32)
