"""From a message to its codeword: checksum, parity, PAM values, and the transform."""

import math

import numpy as np

from sparclink.blocks.core.arrays import LANES, Indices, Reals
from sparclink.blocks.kernels.compiler import helper, inlined, kernel
from sparclink.blocks.kernels.vector import Vector, flip, splat, store

from .code import CORE_ROWS
from .construction import Construction, Segment, segment_at
from .graph import TannerGraph
from .transform import transform

WORD = 2**LANES - 1


@helper
def _parity_start(code: Construction) -> int:
    """The first block column of the LDPC code's parity."""
    first: Segment = segment_at(code, 0)
    return first.sections * first.section_bits // LANES - first.rows


@helper
def _checksum(code: Construction, symbols: Indices) -> np.uint64:
    """A multiply-add hash of the message. That of zeros is all ones, so silence is no message."""
    keys = code.checksum_keys
    last = len(code.checksum_keys) - 1
    total = ~np.uint64(0)
    for index in range(last):
        total += keys[index] * np.uint64(symbols[index])
    total += keys[last] * np.uint64(symbols[last] & WORD >> -code.message_bits % LANES)
    return np.uint64(total)


@helper
def _checksum_bit(code: Construction, checksum: np.uint64, place: int) -> int:
    """Coded bit number `place`, past the message. The checksum's highest bit comes first."""
    return int(checksum >> np.uint64(63 - place + code.message_bits) & np.uint64(1) != 0)


@helper
def checksum_matches(code: Construction, symbols: Indices) -> bool:
    checksum = _checksum(code, symbols)
    for place in range(code.message_bits, _parity_start(code) * LANES):
        if symbols[place // LANES] >> place % LANES & 1 != _checksum_bit(code, checksum, place):
            return False
    return True


@kernel
def verify(code: Construction, symbols: Indices) -> bool:
    """`checksum_matches`, for Python."""
    return checksum_matches(code, symbols)


@helper
def _check_sums(graph: TannerGraph, symbols: Indices, first: int, stop: int) -> int:
    """The sums of these edges of one block row, a bit for each check."""
    columns = graph.columns[first:stop]
    shifts = graph.shifts[first:stop]
    sums = 0
    for edge in range(len(columns)):
        sums ^= np.int64(symbols[columns[edge]]) << LANES >> shifts[edge]
    return int((sums ^ sums >> LANES) & WORD)


@kernel
def add_parity(code: Construction, frames: Indices) -> None:
    """Complete each row of symbols, which holds its message and then zeros."""
    graph = code.graph
    starts = code.graph.row_starts
    core = segment_at(code, 0).rows - CORE_ROWS
    for symbols in frames:
        checksum = _checksum(code, symbols)
        parity = symbols[_parity_start(code) :]
        for place in range(code.message_bits, _parity_start(code) * LANES):
            symbols[place // LANES] |= _checksum_bit(code, checksum, place) << place % LANES
        for row in range(core):
            parity[row] = _check_sums(graph, symbols, starts[row], starts[row + 1])
        if core >= 0:
            _solve_core(graph, symbols, core)


@helper
def _solve_core(graph: TannerGraph, symbols: Indices, core: int) -> None:
    """Solve H p = s for the last four parity columns, by the iteration p += A (s + H p).

    H is a 4 x 4 matrix of shifts x^i, modulo x^16 + 1. A is H without its shifts, and its own
    inverse. So each step multiplies the error by a multiple of 1 + x, and (1 + x)^16 is 0.
    The four rows' sums are held side by side in one word.
    """
    starts = graph.row_starts[core:]
    own = CORE_ROWS - 1
    parity = symbols[-CORE_ROWS:]
    known = 0
    for row in range(CORE_ROWS):
        known |= _check_sums(graph, symbols, starts[row], starts[row + 1] - own) << LANES * row
    for _ in range(LANES):
        unmet = known
        for row in range(CORE_ROWS):
            stop = starts[row + 1]
            unmet ^= _check_sums(graph, symbols, stop - own, stop) << LANES * row
        every = unmet ^ unmet >> LANES ^ unmet >> 2 * LANES ^ unmet >> 3 * LANES
        for row in range(CORE_ROWS):
            parity[row] ^= (every ^ unmet >> LANES * row) & WORD


@inlined
def _column(code: Construction, symbols: Indices, segment: Segment, index: int) -> int:
    """A segment's block column: a symbol of the first codeword, or new sums of those."""
    if segment.first_column == 0:
        return int(symbols[index])
    starts = code.graph.row_starts
    row = segment.first_row + index
    return _check_sums(code.graph, symbols, starts[row], starts[row + 1] - 1)


@inlined
def _entries(code: Construction, symbols: Indices, segment: Segment, at: int) -> Vector:
    """The PAM values of sections 16 `at` to 16 `at` + 15 of a segment, as odd integers."""
    bits = segment.section_bits
    level = splat(1)
    for bit in range(bits - 1, 0, -1):  # a Gray label reflects what its later bits give
        turned = flip(level, _column(code, symbols, segment, at * bits + bit))
        level = splat(1 << bits - bit) + turned
    signs = code.signs[segment.first_section // LANES + at]
    return flip(level, _column(code, symbols, segment, at * bits) ^ signs)


@kernel
def superpose_from(
    code: Construction, frames: Indices, amplitudes: Reals, work: Reals, out: Reals, start: int
) -> None:
    """Fill each row of `out` with a frame's codeword, from value number `start` on.

    `work` has room for all entries, and for a column of a transform.
    `amplitudes` are those of the first codeword's symbols. The increments take their mean.
    """
    for frame, symbols in enumerate(frames):
        mean = np.float32(0)
        if len(code.layout) > 1:
            mean = amplitudes[frame].mean()
        for index in range(len(code.layout)):
            segment = segment_at(code, index)
            first = max(segment.first_value, start)
            stop = min(segment.first_value + segment.length, start + out.shape[1])
            if first >= stop:
                continue
            bits = segment.section_bits
            values = work[segment.first_entry : segment.first_entry + segment.size]
            for at in range(segment.sections // LANES):
                amplitude = mean if index else amplitudes[frame, at * bits]
                store(values, at, _entries(code, symbols, segment, at) * splat(amplitude))
            for at in range(segment.sections // LANES, segment.size // LANES):
                store(values, at, splat(0))
            hartley = code.hartley[:1] if index else code.hartley
            transform(values, hartley, work[code.size :])
            norm = np.float32(1 / math.sqrt((4**bits - 1) / 3 * segment.sections / len(hartley)))
            modes = code.modes[first:stop]
            codeword = out[frame, first - start : stop - start]
            for value in range(len(modes)):
                codeword[value] = work[modes[value]] * norm
