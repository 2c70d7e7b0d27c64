"""The orthogonal Hartley transform across the rows of an array, in place: floats or 16 bits.

Rows k and -k share their cosines, and differ in the sign of their sines, which halves the products.
Three and five rows, which the fastest dense codes have, are unrolled and stay in registers.
"""

import math
from functools import partial, reduce
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from . import fixed, vector
from .compiler import helper, inlined
from .fixed import Fixed
from .intrinsics import ARRAY, INDEX, Emit, operation, places
from .lanes import LANES, WIDE

_Two = tuple[Fixed, Fixed]


def hartley_matrix(rows: int) -> NDArray[np.float64]:
    angles = 2 * np.pi / rows * np.outer(np.arange(rows), np.arange(rows))
    return np.asarray((np.cos(angles) + np.sin(angles)) / math.sqrt(rows))


def _factors(rows: int) -> NDArray[np.float64]:
    """For each row, the cosines of rows 0 to rows // 2, and then the sines of all those but 0."""
    angles = 2 * np.pi / rows * np.outer(np.arange(rows), np.arange(rows // 2 + 1))
    return np.asarray(np.hstack([np.cos(angles), np.sin(angles[:, 1:])]) / math.sqrt(rows))


def fixed_factors(rows: int) -> NDArray[np.int16]:
    """What `mix_fixed` multiplies by."""
    return np.round(_factors(rows) * (fixed.UNITY - 1)).astype(np.int16)


def _fixed_arithmetic(builder: Any) -> tuple[Emit, Emit, Emit]:
    def times(values: Any, weight: float) -> Any:
        return fixed.scale(builder, values, fixed.FIXED.llvm(round(weight * fixed.UNITY)))

    return builder.add, builder.sub, times


def _float_arithmetic(builder: Any) -> tuple[Emit, Emit, Emit]:
    def times(values: Any, weight: float) -> Any:
        return builder.fmul(values, vector.VECTOR.llvm(weight), flags=["contract"])

    return (
        partial(builder.fadd, flags=["contract"]),
        partial(builder.fsub, flags=["contract"]),
        times,
    )


def _column(rows: int, kind: Any, arithmetic: Emit) -> Emit:
    half = range(1, rows // 2 + 1)
    cosines, sines = np.hsplit(_factors(rows)[half, 1:], 2)

    def emit(builder: Any, array: Any, first: Any, stride: Any) -> None:
        add, subtract, times = arithmetic(builder)
        where = places(builder, first, stride, rows)
        values = [kind.load(builder, array, index) for index in where]
        sums = [add(values[k], values[-k]) for k in half]
        differences = [subtract(values[k], values[-k]) for k in half]
        common = times(values[0], rows**-0.5)
        mean = reduce(add, (times(each, rows**-0.5) for each in sums), common)
        kind.store(builder, array, where[0], mean)
        for k in half:
            even = reduce(add, map(times, sums, cosines[k - 1].tolist()), common)
            odd = reduce(add, map(times, differences, sines[k - 1].tolist()))
            kind.store(builder, array, where[k], add(even, odd))
            kind.store(builder, array, where[-k], subtract(even, odd))

    return operation(types.none, ARRAY, INDEX, INDEX)(emit)


_fixed3, _fixed5 = (_column(rows, fixed, _fixed_arithmetic) for rows in (3, 5))
_floats3, _floats5 = (_column(rows, vector, _float_arithmetic) for rows in (3, 5))


@helper
def mix_floats(
    values: NDArray[np.float32], matrix: NDArray[np.float32], column: NDArray[np.float32]
) -> None:
    """`column` is room for a vector of each row."""
    rows = len(matrix)
    stride = len(values) // LANES // rows
    for at in range(stride if rows > 1 else 0):
        if rows == 3:
            _floats3(values, at, stride)
        elif rows == 5:
            _floats5(values, at, stride)
        else:
            for row in range(rows):
                vector.store(column, row, vector.load(values, row * stride + at))
            for row in range(rows):
                mixed = vector.splat(0)
                for other in range(rows):
                    mixed += vector.splat(matrix[row, other]) * vector.load(column, other)
                vector.store(values, row * stride + at, mixed)


@helper
def mix_fixed(
    values: NDArray[np.int16], factors: NDArray[np.int16], columns: NDArray[np.int16]
) -> None:
    """`factors` is from `fixed_factors`, and `columns` has room for two vectors of each row."""
    rows = len(factors)
    width = len(values) // rows
    if rows == 3 and width >= WIDE:
        for at in range(width // WIDE):
            _fixed3(values, at, width // WIDE)
    elif rows == 5 and width >= WIDE:
        for at in range(width // WIDE):
            _fixed5(values, at, width // WIDE)
    elif rows > 1:
        for start in range(0, width, 2 * WIDE):
            _mix_columns(values[start:], width, factors, columns)


@inlined
def _mix_columns(
    values: NDArray[np.int16], stride: int, factors: NDArray[np.int16], columns: NDArray[np.int16]
) -> None:
    """Two vectors of each row, which share each factor. Rows are `stride` values apart."""
    rows = len(factors)
    half = rows // 2
    for at in range(2):
        low, high = _halves(at, stride)
        fixed.store(columns, at, fixed.load_halves(values, low, high))
        for row in range(1, half + 1):
            a = fixed.load_halves(values, row * stride + low, row * stride + high)
            b = fixed.load_halves(values, (rows - row) * stride + low, (rows - row) * stride + high)
            fixed.store(columns, 2 * row + at, a + b)
            fixed.store(columns, 2 * (half + row) + at, a - b)
    for row in range(half + 1):
        odd = fixed.splat(0), fixed.splat(0)
        even = _accumulate(odd, columns, 0, factors[0, 0])
        for k in range(1, half + 1):
            even = _accumulate(even, columns, k, factors[row, np.uint64(k)])
            odd = _accumulate(odd, columns, half + k, factors[row, np.uint64(half + k)])
        above, below = row * stride, (rows - row if row else 0) * stride
        for at in range(2):
            low, high = _halves(at, stride)
            fixed.store_halves(values, above + low, above + high, even[at] + odd[at])
            fixed.store_halves(values, below + low, below + high, even[at] - odd[at])


@inlined
def _halves(at: int, stride: int) -> tuple[int, int]:
    """Those of a row's vector. In a row that has too few, the last stands in for the rest."""
    return min(at * WIDE, stride - LANES), min(at * WIDE + LANES, stride - LANES)


@inlined
def _accumulate(sums: _Two, columns: NDArray[np.int16], row: int, factor: int) -> _Two:
    return (
        sums[0] + fixed.scale(fixed.load(columns, 2 * row), fixed.splat(factor)),
        sums[1] + fixed.scale(fixed.load(columns, 2 * row + 1), fixed.splat(factor)),
    )
