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
from sparclink.blocks.sparc import draws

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
    alphabet: int  # twice `size` if sections are signed: place B + b is the negative of entry b
    pieces: np.ndarray
    offsets: Integers  # added to each section's symbol, so that no message is special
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
    return (entry - tables.alphabet * (entry >= tables.alphabet)) * LANES


@helper
def spread(tables: Tables, piece: np.void, rows: Reals, work: Reals) -> None:
    """work = F^T rows on one piece, but for the near stages of a Hadamard transform."""
    width = piece["width"]
    edges = tables.row_edges
    done = 0
    fill(work, 0.0)
    for block, variance in enumerate(tables.variances[piece["column"]]):
        if variance == 0:
            continue
        values = rows[edges[block] : edges[block + 1]]
        weights = tables.weights[piece["row"] + done :]
        if len(tables.modes):
            modes = tables.modes[piece["row"] + done :]
            for row in range(len(values)):
                work[modes[row]] += weights[row] * values[row]
        else:
            for row in range(len(values)):
                value = splat(weights[row] * values[row])
                entry = piece["entry"] + (done + row) * width
                for at in range(width):
                    store(work, at, load(work, at) + value * load(tables.entries, entry + at))
        done += len(values)
    if len(tables.modes):
        far_stages(work)


@helper
def collect(tables: Tables, piece: np.void, work: Reals, out: Reals) -> None:
    """out = F work, on the rows that a piece meets. The near stages are done already."""
    weights = tables.weights[piece["row"] :]
    width = piece["width"]
    if len(tables.modes):
        far_stages(work)
        modes = tables.modes[piece["row"] :]
        for row in range(piece["rows"]):
            out[row] = weights[row] * work[modes[row]]
    else:
        for row in range(piece["rows"]):
            product = splat(0)
            entry = piece["entry"] + row * width
            for at in range(width):
                product += load(work, at) * load(tables.entries, entry + at)
            out[row] = weights[row] * total(product)


@kernel
def _add_forward(tables: Tables, number: int, work: Reals, part: Reals, out: Reals) -> None:
    piece = tables.pieces[number]
    edges = tables.row_edges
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
    for frame in range(len(out)):
        for number, piece in enumerate(tables.pieces):
            work = room[: piece["width"] * LANES]
            fill(work, 0.0)
            for slot in range(piece["sections"]):
                section = piece["section"] + slot
                start = slot // LANES * tables.padded_size * LANES + slot % LANES
                place = place_of(tables, section, symbols[frame, section])
                if place < tables.size * LANES:
                    work[start + place] = values[frame, section]
                else:
                    work[start + place - tables.size * LANES] = -values[frame, section]
            _add_forward(tables, number, work, part, out[frame])


@kernel
def _adjoint(tables: Tables, number: int, rows: Reals, work: Reals) -> None:
    spread(tables, tables.pieces[number], rows, work)
    if len(tables.modes):
        near_stages(work)


class Operator:
    """F, of M rows and L x B columns, for one code. Threads may share it.

    Column b of a section is what symbol b sends. In a signed one, symbol B + b sends its negative.
    """

    def __init__(self, code: SparseCode) -> None:
        self.code = code
        self.length = code.length
        geometry = code.geometry
        offsets = draws.words(code.seed, draws.Stream.OFFSETS, code.sections) % code.alphabet
        pieces = _place(code)
        firsts = np.repeat(pieces["tile"] * LANES - pieces["section"], pieces["sections"])
        self.slots = firsts + np.arange(code.sections)
        """The place, tile x 16 + lane, of each section."""
        self.slot_count = int(pieces["tiles"].sum()) * LANES
        self.tables = Tables(
            code.section_size,
            geometry.padded_size,
            code.alphabet,
            pieces,
            offsets.astype(np.int64),
            geometry.row_edges,
            geometry.simplex_gain * geometry.variances.T.copy(),
            *_draw(code, pieces),
        )
        self._local = threading.local()

    def scratch(self) -> tuple[Reals, Reals]:
        """This thread's room for one piece's entries, at least two vectors, and for its rows."""
        if not hasattr(self._local, "room"):
            widest = int(self.tables.pieces["width"].max(initial=2)) * LANES
            self._local.room = aligned_zeros(widest), aligned_zeros(self.length + LANES)
        room: tuple[Reals, Reals] = self._local.room
        return room

    def encode(self, symbols: Indices, amplitudes: Reals) -> Reals:
        """F x, where section l of x sends `symbols[l]` at `amplitudes[l]`. It takes a batch too."""
        batch = np.array(symbols, np.uint32, order="C", ndmin=2)
        values = np.empty(batch.shape, np.float32)
        values[:] = amplitudes
        out = np.zeros((len(batch), self.length), np.float32)
        _encode(self.tables, batch, values, *self.scratch(), out)
        return out if np.ndim(symbols) == 2 else out[0]

    def forward(self, message: Reals | Doubles) -> Reals:
        """F x, for any x of shape (L, B)."""
        out = np.zeros(self.length, np.float32)
        room, part = self.scratch()
        signed = message * self._signs if self.code.signed else message
        for number, (sections, entries) in enumerate(self._entries):
            work = room[: self.tables.pieces[number]["width"] * LANES]
            work[:] = 0
            work[entries] = signed[sections]
            _add_forward(self.tables, number, work, part, out)
        return out

    def adjoint(self, rows: Reals | Doubles) -> Reals:
        """F^T z, of shape (L, B)."""
        values = np.array(rows, np.float32).reshape(self.length)
        out = np.empty((self.code.sections, self.tables.size), np.float32)
        room, _ = self.scratch()
        for number, (sections, entries) in enumerate(self._entries):
            work = room[: self.tables.pieces[number]["width"] * LANES]
            _adjoint(self.tables, number, values, work)
            out[sections] = work[entries]
        return out * self._signs if self.code.signed else out

    @cached_property
    def _entries(self) -> list[tuple[slice, Integers]]:
        """Each piece's sections, and where each of their columns lies in the piece's transform."""
        tables = self.tables
        found = []
        for piece in self.code.geometry.pieces:
            sections = slice(piece.first, piece.first + piece.sections)
            tile, lane = np.divmod(np.arange(piece.sections)[:, None], LANES)
            entry = (np.arange(tables.size) + tables.offsets[sections, None]) % tables.size
            found.append((sections, (tile * tables.padded_size + entry) * LANES + lane))
        return found

    @cached_property
    def _signs(self) -> Reals:
        """-1 for each column that its section's offset takes to the negative of an entry."""
        tables = self.tables
        places = (np.arange(tables.size) + tables.offsets[:, None]) % tables.alphabet
        return np.where(places < tables.size, 1, -1).astype(np.float32)


def _place(code: SparseCode) -> np.ndarray:
    """The table of pieces."""
    pieces = []
    tile = row = entry = 0
    for piece in code.geometry.pieces:
        tiles = -(-piece.sections // LANES)
        padded_tiles = power_of_two_above(tiles) if code.operator == "hadamard" else tiles
        width = padded_tiles * code.geometry.padded_size
        pieces.append((*piece[:3], tile, tiles, width, row, piece.rows, entry))
        tile += tiles
        row += piece.rows
        entry += piece.rows * width
    return np.array(pieces, PIECE)


def _draw(code: SparseCode, pieces: np.ndarray) -> tuple[Reals, Indices, Reals]:
    """The rows' weights, and the modes of a Hadamard operator or the entries of a Gaussian one."""
    geometry = code.geometry
    variances = geometry.variances.T[pieces["column"]]
    rows_met = np.diff(geometry.row_edges) * (variances > 0)
    weights = np.repeat(np.sqrt(variances).astype(np.float32), rows_met.ravel())
    if code.operator == "gaussian":
        entries = aligned_zeros(int(pieces["width"] @ pieces["rows"]) * LANES)
        draws.fill_normal(entries, code.seed)
        return weights, np.empty(0, np.uint32), entries
    modes = np.empty(len(weights), np.uint32)
    for first, count, width in pieces[["row", "rows", "width"]].tolist():
        pool = np.arange(width * LANES, dtype=np.uint32).reshape(-1, geometry.padded_size, LANES)
        if not code.signed:
            pool = pool[:, 1:]  # the modes that are constant across a section would carry nothing
        rows = slice(first, first + count)
        draws.draw_modes(modes[rows], weights[rows], pool.ravel(), code.seed, first)
    return weights, modes, aligned_zeros(0)
