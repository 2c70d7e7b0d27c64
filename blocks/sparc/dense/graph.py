"""The Tanner graph of a dense code's LDPC code. docs/reference/dense.md specifies it; it must never change.

It is quasi-cyclic: a block column is 16 bits, a block row 16 checks, and an edge of shift s joins
check i of its row to bit (i + s) mod 16 of its column. The parity columns are lower triangular,
but for a core of four.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparclink.blocks.core.arrays import LANES, Indices, Integers
from sparclink.blocks.kernels.compiler import helper, kernel
from sparclink.blocks.sparc.draws import Stream, words

from .code import CORE_ROWS, DenseCode

CHOICES = 8  # the rows drawn for each edge


class TannerGraph(NamedTuple):
    """The edges, row after row, and in a row by column."""

    row_starts: Integers
    columns: Indices
    shifts: NDArray[np.uint8]

    @classmethod
    def of(cls, code: DenseCode) -> "TannerGraph":
        count = code.checks // LANES
        order, degrees = _degrees(code)
        starts = np.cumsum([0, *degrees])
        edges = starts[-1]
        growth = _Growth(
            starts,
            owners=np.repeat(np.arange(len(order)), degrees),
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
        columns = order[growth.owners]
        by_row = np.lexsort((columns, growth.rows))
        return cls(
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
    owners: Integers
    rows: Integers
    shifts: Integers
    previous: Integers  # the edge that its row had before it, or -1
    # By row:
    latest: Integers
    degrees: Integers
    weights: Integers  # its degree should be in proportion to this
    paths: Integers  # of three edges, from the new column's bit 0 to check -i, twice over
    cycles: Integers  # by shift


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
    """Add the paths that start along `edge`."""
    into = graph.latest[graph.rows[edge]]
    while into >= 0:
        for out in range(graph.starts[graph.owners[into]], graph.starts[graph.owners[into] + 1]):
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
        for out in range(graph.starts[graph.owners[into]], graph.starts[graph.owners[into] + 1]):
            if out != into:
                paths = graph.paths[
                    graph.rows[out], (graph.shifts[out] - graph.shifts[into]) % LANES :
                ]
                for shift in range(LANES):
                    graph.cycles[shift] += paths[shift]
        into = graph.previous[into]
