"""The coding operator F: fast Hadamard, never stored, or dense Gaussian.

Sections lie side by side in the lanes of a vector. A *tile* is 16 sections, and its vector number b
holds entry b of each, so that nothing done to a section ever crosses lanes, whatever B is.
"""

import threading
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles, Indices, Integers, Reals, aligned_zeros
from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.kernels.hadamard import far_stages, near_stages
from sparclink.blocks.kernels.vector import load, splat, store, total

from . import draws
from .code import SparseCode
from .geometry import power_of_two_above

_FIELDS = "column", "section", "sections", "tile", "tiles", "width", "row", "rows", "entry"
PIECE = np.dtype([(name, np.int64) for name in _FIELDS])
"""A piece's column block; its first section, and their count; its tiles, likewise; the vectors in
its transform; its rows among those of all pieces; its first vector in `Tables.entries`."""


class Tables(NamedTuple):
    """An operator as kernels read it. It has `modes` or `entries`; the other is empty."""

    size: int
    padded_size: int
    pieces: np.ndarray
    offsets: (
        Integers  # symbol s of section l is entry (s + offsets[l]) mod B: no message is special
    )
    row_edges: Integers
    variances: Doubles  # as AMP sees them, by column block and row block
    weights: Reals  # of each row of each piece: its sign and standard deviation
    modes: Indices  # likewise
    entries: Reals


@helper
def fill(work: Reals, value: float) -> None:
    for index in range(len(work) // LANES):
        store(work, index, splat(value))


@helper
def place_of(tables: Tables, section: int, symbol: int) -> int:
    """Where a symbol lies, counted in floats from its section's first entry."""
    entry: int = symbol + tables.offsets[section]
    return (entry - tables.size * (entry >= tables.size)) * LANES


@helper
def spread(tables: Tables, piece: np.void, rows: Reals, work: Reals) -> None:
    """work = F^T rows on one piece, but for the near stages of a Hadamard transform."""
    done, width, edges = 0, piece["width"], tables.row_edges
    fill(work, 0.0)
    for block, variance in enumerate(tables.variances[piece["column"]]):
        if variance == 0:
            continue
        values, weights = (
            rows[edges[block] : edges[block + 1]],
            tables.weights[piece["row"] + done :],
        )
        if len(tables.modes):
            modes = tables.modes[piece["row"] + done :]
            for row in range(len(values)):
                work[modes[row]] += weights[row] * values[row]
        else:
            for row in range(len(values)):
                value, entry = (
                    splat(weights[row] * values[row]),
                    piece["entry"] + (done + row) * width,
                )
                for at in range(width):
                    store(work, at, load(work, at) + value * load(tables.entries, entry + at))
        done += len(values)
    if len(tables.modes):
        far_stages(work)


@helper
def collect(tables: Tables, piece: np.void, work: Reals, out: Reals) -> None:
    """out = F work, on the rows that a piece meets. The near stages are done already."""
    weights, width = tables.weights[piece["row"] :], piece["width"]
    if len(tables.modes):
        far_stages(work)
        modes = tables.modes[piece["row"] :]
        for row in range(piece["rows"]):
            out[row] = weights[row] * work[modes[row]]
    else:
        for row in range(piece["rows"]):
            product, entry = splat(0), piece["entry"] + row * width
            for at in range(width):
                product += load(work, at) * load(tables.entries, entry + at)
            out[row] = weights[row] * total(product)


@kernel
def _add_forward(tables: Tables, number: int, work: Reals, part: Reals, out: Reals) -> None:
    piece, edges = tables.pieces[number], tables.row_edges
    if len(tables.modes):
        near_stages(work)
    collect(tables, piece, work, part)
    for block, variance in enumerate(tables.variances[piece["column"]]):
        if variance != 0:
            rows = out[edges[block] : edges[block + 1]]
            for row in range(len(rows)):
                rows[row] += part[row]
            part = part[len(rows) :]


@kernel
def _encode(
    tables: Tables, symbols: Indices, values: Reals, room: Reals, part: Reals, out: Reals
) -> None:
    for number, piece in enumerate(tables.pieces):
        work = room[: piece["width"] * LANES]
        fill(work, 0.0)
        for slot in range(piece["sections"]):
            section = piece["section"] + slot
            start = slot // LANES * tables.padded_size * LANES + slot % LANES
            work[start + place_of(tables, section, symbols[section])] = values[section]
        _add_forward(tables, number, work, part, out)


@kernel
def _adjoint(tables: Tables, number: int, rows: Reals, work: Reals) -> None:
    spread(tables, tables.pieces[number], rows, work)
    if len(tables.modes):
        near_stages(work)


class Operator:
    """F, of M rows and L x B columns, for one code. Threads may share it."""

    def __init__(self, code: SparseCode) -> None:
        geometry, size = code.geometry, code.section_size
        self.code, self.length = code, code.length
        offsets = draws.words(code.seed, draws.Stream.OFFSETS, code.sections) % size
        pieces = _place(code)
        firsts = np.repeat(pieces["tile"] * LANES - pieces["section"], pieces["sections"])
        self.slots = firsts + np.arange(code.sections)
        """The place, tile x 16 + lane, of each section."""
        self.slot_count = int(pieces["tiles"].sum()) * LANES
        self.tables = Tables(
            size,
            geometry.padded_size,
            pieces,
            offsets.astype(np.int64),
            geometry.row_edges,
            geometry.gain * geometry.variances.T.copy(),
            *_draw(code, pieces),
        )
        self._local = threading.local()

    def scratch(self) -> tuple[Reals, Reals]:
        """This thread's room for one piece's entries, and for its rows."""
        if not hasattr(self._local, "room"):
            widest = int(self.tables.pieces["width"].max()) * LANES
            self._local.room = aligned_zeros(widest), aligned_zeros(self.length + LANES)
        room: tuple[Reals, Reals] = self._local.room
        return room

    def encode(self, symbols: Indices, amplitudes: Reals) -> Reals:
        """F x for the message x that has `amplitudes[l]` at entry `symbols[l]` of section l."""
        out, values = np.zeros(self.length, np.float32), np.array(amplitudes, np.float32)
        _encode(self.tables, np.array(symbols, np.uint32), values, *self.scratch(), out)
        return out

    def forward(self, message: Reals | Doubles) -> Reals:
        """F x, for any x of shape (L, B)."""
        out, (room, part) = np.zeros(self.length, np.float32), self.scratch()
        for number, (sections, entries) in enumerate(self._entries):
            work = room[: self.tables.pieces[number]["width"] * LANES]
            work[:] = 0
            work[entries] = message[sections]
            _add_forward(self.tables, number, work, part, out)
        return out

    def adjoint(self, rows: Reals | Doubles) -> Reals:
        """F^T z, of shape (L, B)."""
        values = np.array(rows, np.float32).reshape(self.length)
        out, (room, _) = np.empty((len(self.slots), self.tables.size), np.float32), self.scratch()
        for number, (sections, entries) in enumerate(self._entries):
            work = room[: self.tables.pieces[number]["width"] * LANES]
            _adjoint(self.tables, number, values, work)
            out[sections] = work[entries]
        return out

    @cached_property
    def _entries(self) -> list[tuple[slice, Integers]]:
        """Each piece's sections, and where each of their symbols lies in the piece's transform."""
        tables, found = self.tables, []
        for piece in self.code.geometry.pieces:
            sections = slice(piece.first, piece.first + piece.sections)
            tile, lane = np.divmod(np.arange(piece.sections)[:, None], LANES)
            entry = (np.arange(tables.size) + tables.offsets[sections, None]) % tables.size
            found.append((sections, (tile * tables.padded_size + entry) * LANES + lane))
        return found


def _place(code: SparseCode) -> np.ndarray:
    """The table of pieces."""
    pieces, tile, row, entry = [], 0, 0, 0
    for piece in code.geometry.pieces:
        tiles = -(-piece.sections // LANES)
        padded_tiles = power_of_two_above(tiles) if code.operator == "hadamard" else tiles
        width = padded_tiles * code.geometry.padded_size
        pieces.append((*piece[:3], tile, tiles, width, row, piece.rows, entry))
        tile, row, entry = tile + tiles, row + piece.rows, entry + piece.rows * width
    return np.array(pieces, PIECE)


def _draw(code: SparseCode, pieces: np.ndarray) -> tuple[Reals, Indices, Reals]:
    """The rows' weights, and the modes of a Hadamard operator or the entries of a Gaussian one."""
    geometry = code.geometry
    deviations = np.sqrt(geometry.variances.T[pieces["column"]]).astype(np.float32)
    weights = np.repeat(deviations, (np.diff(geometry.row_edges) * (deviations > 0)).ravel())
    if code.operator == "gaussian":
        entries = aligned_zeros(int(pieces["width"] @ pieces["rows"]) * LANES)
        draws.fill_normal(entries, code.seed)
        return weights, np.empty(0, np.uint32), entries
    modes = np.empty(len(weights), np.uint32)
    for first, count, width in pieces[["row", "rows", "width"]].tolist():
        rows = slice(first, first + count)
        draws.draw_modes(modes[rows], weights[rows], code.seed, first, width, geometry.padded_size)
    return weights, modes, aligned_zeros(0)
