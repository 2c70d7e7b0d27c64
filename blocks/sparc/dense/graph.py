"""The Tanner graph of a dense code: its LDPC code, and the checks of its increments.

docs/formats/dense-codes.md specifies it; it must never change.

It is quasi-cyclic: a block column is 16 bits, a block row 16 checks, and an edge of shift s joins
check i of its row to bit (i + s) mod 16 of its column. The parity columns are lower triangular,
but for a core of four.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, Indices, Integers
from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.sparc.draws import Stream, words

from .code import CORE_ROWS, DenseCode

CHOICES = 8  # the rows that are drawn for each edge, of which the best is taken


class TannerGraph(NamedTuple):
    """The edges, row after row, and in a row by column."""

    row_starts: Integers
    columns: Indices
    shifts: NDArray[np.uint8]

    @classmethod
    def of(cls, code: DenseCode) -> "TannerGraph":
        first = _ldpc_graph(code.base)
        degrees = _increment_degrees(code)
        starts = np.cumsum(np.r_[0, degrees + 1])
        columns = np.empty(starts[-1], np.uint32)
        shifts = np.zeros(starts[-1], np.uint8)
        if code.extends:
            pool = np.arange(code.symbol_count)
            draws = words(code.seed, Stream.INCREMENTS, degrees.sum()) >> np.uint64(1)
            _join(cls(starts, columns, shifts), pool, draws.astype(np.int64))
        return cls(
            np.r_[first.row_starts, first.row_starts[-1] + starts[1:]],
            np.r_[first.columns, columns],
            np.r_[first.shifts, shifts],
        )


def _increment_degrees(code: DenseCode) -> Integers:
    """For each block row of the increments, how many block columns it sums."""
    degrees = [np.zeros(0, np.int64)]
    first = 0
    for increment in code.increments:
        rows = np.arange(first, first + increment.rows)
        degrees.append(np.take(increment.degrees, rows % len(increment.degrees)))
        first += increment.rows
    return np.minimum(np.concatenate(degrees), code.symbol_count)


@kernel
def _join(graph: TannerGraph, pool: Integers, draws: Integers) -> None:
    """Deal the first codeword's columns to the increments' rows, by a Fisher-Yates shuffle.

    Each row ends with its own new column. A row that finds too few columns left starts a new deal.
    """
    dealt = 0
    for row in range(len(graph.row_starts) - 1):
        first, own = graph.row_starts[row], graph.row_starts[row + 1] - 1
        if dealt + own - first > len(pool):
            dealt = 0
        for edge in range(first, own):
            draw = draws[edge - row]
            other = dealt + draw % (len(pool) - dealt)
            pool[dealt], pool[other] = pool[other], pool[dealt]
            graph.columns[edge] = pool[dealt]
            graph.shifts[edge] = (draw >> 32) % LANES
            dealt += 1
        graph.columns[own] = len(pool) + row


@lru_cache(maxsize=4)
def _ldpc_graph(code: DenseCode) -> TannerGraph:
    """By progressive edge growth (Hu, Eleftheriou and Arnold, 2005), among a few drawn rows."""
    count = code.checks // LANES
    if not count:
        return TannerGraph(np.zeros(1, np.int64), np.zeros(0, np.uint32), np.zeros(0, np.uint8))
    order, degrees = _degrees(code)
    starts = np.cumsum([0, *degrees])
    edges = starts[-1]
    growth = _Growth(
        starts,
        columns=np.repeat(np.arange(len(order)), degrees),
        rows=np.zeros(edges, np.int64),
        shifts=np.zeros(edges, np.int64),
        previous=np.zeros(edges, np.int64),
        latest=np.full(count, -1),
        degrees=np.zeros(count, np.int64),
        weights=_deal(code.check_degrees, count),
        paths=np.zeros((count, 2 * LANES), np.int64),
        cycles=np.zeros(LANES, np.int64),
    )
    draws = words(code.seed, Stream.GRAPH, edges * CHOICES) >> np.uint64(1)
    _grow(growth, order - (len(order) - count), draws.astype(np.int64).reshape(-1, CHOICES))
    columns = order[growth.columns]
    by_row = np.lexsort((columns, growth.rows))
    return TannerGraph(
        np.cumsum([0, *growth.degrees]),
        columns[by_row].astype(np.uint32),
        growth.shifts[by_row].astype(np.uint8),
    )


def _degrees(code: DenseCode) -> tuple[Integers, Integers]:
    """The block columns in the order in which they get their edges, and their degrees."""
    rows, columns = code.checks // LANES, code.symbol_count
    parity = columns - rows
    core = columns - CORE_ROWS
    order = np.r_[core:columns, parity:core, parity - 1 : -1 : -1]
    degrees = _deal(code.degrees, columns)[:core]
    room = np.minimum(rows, columns - order[CORE_ROWS:])
    return order, np.r_[[CORE_ROWS - 1] * CORE_ROWS, np.minimum(degrees, room)]


def _deal(mix: tuple[tuple[int, float], ...], count: int) -> Integers:
    """`count` values in these shares, the least first."""
    values, shares = zip(*sorted(mix), strict=True)
    places = np.searchsorted(np.cumsum(shares) * count, np.arange(count) + 0.5)
    return np.take(np.array(values), places, mode="clip")


class _Growth(NamedTuple):
    """A graph while it grows. Columns are numbered in the order in which they are added."""

    starts: Integers  # by column: its first edge
    # By edge:
    columns: Integers
    rows: Integers
    shifts: Integers
    previous: Integers  # the edge added to its row before it, or -1
    # By row:
    latest: Integers  # the last edge added to it, or -1
    degrees: Integers
    weights: Integers  # its degree should be in proportion to this
    paths: Integers  # [row, i]: walks from the new column's bit 0 to check -i; i wraps at 16
    cycles: Integers  # by shift: the 6-cycles that the edge being chosen would close


@kernel
def _grow(graph: _Growth, diagonals: Integers, draws: Integers) -> None:
    """`diagonals` has each parity column's own row, and is negative for the others."""
    core = len(graph.degrees) - CORE_ROWS
    for column, diagonal in enumerate(diagonals):
        first, stop = graph.starts[column], graph.starts[column + 1]
        for edge in range(first, stop):
            low, high = max(diagonal, 0), len(graph.degrees)
            if diagonal >= core:  # the core's rows but its own
                low = core + edge - first + (core + edge - first >= diagonal)
                high = low + 1
            elif diagonal >= 0 and (edge == first or stop - first == 2):  # degree 2 is a chain
                low = diagonal + edge - first
                high = low + 1
            _choose(graph, first, edge, low, high, draws[edge])
            if edge == first:
                graph.shifts[edge] = 0
            _count_paths(graph, edge, 1)
        for edge in range(first, stop):
            _count_paths(graph, edge, -1)
        for edge in range(first, stop):
            row = graph.rows[edge]
            graph.previous[edge] = graph.latest[row]
            graph.latest[row] = edge
            graph.degrees[row] += 1


@helper
def _choose(graph: _Growth, first: int, edge: int, low: int, high: int, draws: Integers) -> None:
    """The row and shift with the fewest 4-cycles, then the lightest row, then fewest 6-cycles."""
    best = (2**62, 0.0, 0)
    for draw in draws:
        row = low + draw % (high - low)
        earlier = first
        while earlier < edge:
            if graph.rows[earlier] == row:
                row = row + 1 if row + 1 < high else low
                earlier = first
            else:
                earlier += 1
        load = (graph.degrees[row] + 1) / graph.weights[row]
        if best[0] == 0 and load > best[1]:
            continue
        _count_cycles(graph, row)
        for turn in range(LANES):
            shift = ((draw >> 32) + turn) % LANES
            cost = (graph.paths[row, shift], load, graph.cycles[shift])
            if cost < best:
                best = cost
                graph.rows[edge], graph.shifts[edge] = row, shift


@helper
def _count_paths(graph: _Growth, edge: int, weight: int) -> None:
    """Add `weight` to `paths` for each walk of three edges that starts along `edge`."""
    into = graph.latest[graph.rows[edge]]
    while into >= 0:
        for out in range(graph.starts[graph.columns[into]], graph.starts[graph.columns[into] + 1]):
            if out != into:
                shift = (graph.shifts[edge] - graph.shifts[into] + graph.shifts[out]) % LANES
                graph.paths[graph.rows[out], shift] += weight
                graph.paths[graph.rows[out], shift + LANES] += weight
        into = graph.previous[into]


@helper
def _count_cycles(graph: _Growth, row: int) -> None:
    """For each shift, the closed walks of six edges that an edge to `row` would make."""
    graph.cycles[:] = 0
    into = graph.latest[row]
    while into >= 0:
        for out in range(graph.starts[graph.columns[into]], graph.starts[graph.columns[into] + 1]):
            if out != into:
                paths = graph.paths[
                    graph.rows[out], (graph.shifts[out] - graph.shifts[into]) % LANES :
                ]
                for shift in range(LANES):
                    graph.cycles[shift] += paths[shift]
        into = graph.previous[into]
