"""From a message to its codeword: checksum, parity, PAM values, and the transform."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, Indices, Reals
from sparclink.blocks.kernels import fixed
from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.kernels.hartley import hartley_matrix
from sparclink.blocks.kernels.vector import splat, store
from sparclink.blocks.sparc.draws import Stream, words

from .code import CORE_ROWS, DenseCode
from .graph import TannerGraph
from .transform import odd_factor, transform

SHORT = 4096  # entries. A shorter frame is likelier to wander out of a stall, and at less cost
WORD = 2**LANES - 1


class Construction(NamedTuple):
    """A code as kernels read it, with all that its seed fixes."""

    message_bits: int
    section_bits: int
    size: int  # N
    filled: float  # the share of the N entries that are sections; their power is 1 / filled
    max_stalled: int  # the iterations without progress after which a decoder gives up
    graph: TannerGraph
    checksum_keys: NDArray[np.uint64]  # one for each symbol that has message bits
    signs: NDArray[np.uint16]  # a bit for each section
    modes: Indices  # of each value that is sent
    hartley: Reals

    @classmethod
    def of(cls, code: DenseCode) -> "Construction":
        size = code.transform_size
        modes = words(code.seed, Stream.MODES, size).argsort(kind="stable")[: code.length]
        return cls(
            code.message_bits,
            code.section_bits,
            size,
            code.sections / size,
            100 if size < SHORT else 50,
            TannerGraph.of(code),
            words(code.seed, Stream.WEIGHTS, -(-code.message_bits // LANES)),
            words(code.seed, Stream.OFFSETS, code.sections // LANES).astype(np.uint16),
            modes.astype(np.uint32),
            hartley_matrix(odd_factor(size)).astype(np.float32),
        )


@helper
def _parity_start(code: Construction, symbols: Indices) -> int:
    return len(symbols) - len(code.graph.row_starts) + 1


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
    """Coded bit number `place`, from between the message and the parity: the highest first."""
    return int(checksum >> np.uint64(63 - place + code.message_bits) & np.uint64(1) != 0)


@helper
def checksum_matches(code: Construction, symbols: Indices) -> bool:
    checksum = _checksum(code, symbols)
    for place in range(code.message_bits, _parity_start(code, symbols) * LANES):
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
    core = len(starts) - 1 - CORE_ROWS
    for symbols in frames:
        checksum = _checksum(code, symbols)
        parity = symbols[_parity_start(code, symbols) :]
        for place in range(code.message_bits, _parity_start(code, symbols) * LANES):
            symbols[place // LANES] |= _checksum_bit(code, checksum, place) << place % LANES
        for row in range(core):
            parity[row] = _check_sums(graph, symbols, starts[row], starts[row + 1])
        _solve_core(graph, symbols, core)


@helper
def _solve_core(graph: TannerGraph, symbols: Indices, core: int) -> None:
    """Without its shifts the core is its own inverse, so it serves to correct a guess.

    What a correction leaves has gained a factor 1 + x, and (1 + x)^16 is 0 modulo x^16 + 1.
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


@kernel
def superpose(
    code: Construction, frames: Indices, amplitudes: Reals, work: Reals, out: Reals
) -> None:
    """Each frame's codeword. `work` has room for the transform, and for one of its columns."""
    bits = code.section_bits
    modes = code.modes
    values = work[: code.size]
    column = work[code.size :]
    power = (4**bits - 1) / 3 * code.filled * code.size / len(code.hartley)
    for frame, symbols in enumerate(frames):
        for at in range(len(code.signs)):
            level = fixed.splat(1)
            for bit in range(bits - 1, 0, -1):  # a Gray label reflects what its later bits give
                turned = fixed.flip(level, fixed.signs_of(symbols[at * bits + bit]))
                level = fixed.splat(1 << bits - bit) + turned
            level = fixed.flip(level, fixed.signs_of(symbols[at * bits] ^ code.signs[at]))
            store(values, at, fixed.to_floats(level) * splat(amplitudes[frame, at * bits]))
        for at in range(len(code.signs), code.size // LANES):
            store(values, at, splat(0))
        transform(values, code.hartley, column)
        codeword = out[frame]
        norm = np.float32(1 / math.sqrt(power))
        for index in range(len(modes)):
            codeword[index] = values[modes[index]] * norm
