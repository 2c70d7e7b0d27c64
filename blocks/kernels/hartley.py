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
from .lanes import LANES

GROUP = 4
_Group = tuple[Fixed, Fixed, Fixed, Fixed]


def hartley_matrix(rows: int) -> NDArray[np.float64]:
    angles = 2 * np.pi / rows * np.outer(np.arange(rows), np.arange(rows))
    return np.asarray((np.cos(angles) + np.sin(angles)) / math.sqrt(rows))


def _factors(rows: int) -> NDArray[np.float64]:
    """For each row, the cosines of rows 0 to rows // 2, and then the sines of all those but 0."""
    angles = 2 * np.pi / rows * np.outer(np.arange(rows), np.arange(rows // 2 + 1))
    return np.asarray(np.hstack([np.cos(angles), np.sin(angles[:, 1:])]) / math.sqrt(rows))


def fixed_factors(rows: int) -> NDArray[np.int16]:
    """What `mix_fixed` multiplies by, with a whole vector for each factor."""
    return np.round(_factors(rows) * (fixed.UNITY - 1)).astype(np.int16).repeat(LANES, axis=1)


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
    """`factors` is from `fixed_factors`, and `columns` has room for GROUP vectors of each row."""
    rows = len(factors)
    stride = len(values) // LANES // rows
    if rows == 3:
        for at in range(stride):
            _fixed3(values, at, stride)
    elif rows == 5:
        for at in range(stride):
            _fixed5(values, at, stride)
    elif rows > 1:
        for at in range(0, stride, GROUP):
            _mix_group(values[at * LANES :], stride, factors, columns)


@inlined
def _mix_group(
    values: NDArray[np.int16], stride: int, factors: NDArray[np.int16], columns: NDArray[np.int16]
) -> None:
    """Four columns share each factor. In a row of fewer, the last stands in for the rest."""
    rows = len(factors)
    half = rows // 2
    last = stride - 1
    for at in range(GROUP):
        fixed.store(columns, at, fixed.load(values, min(at, last)))
    for row in range(1, half + 1):
        for at in range(GROUP):
            a = fixed.load(values, row * stride + min(at, last))
            b = fixed.load(values, (rows - row) * stride + min(at, last))
            fixed.store(columns, GROUP * row + at, a + b)
            fixed.store(columns, GROUP * (half + row) + at, a - b)
    zero = fixed.splat(0)
    for row in range(half + 1):
        odd = zero, zero, zero, zero
        even = _accumulate(odd, columns, 0, fixed.load(factors, 0))
        for k in range(1, half + 1):
            even = _accumulate(even, columns, k, fixed.load(factors, row * rows + k))
            odd = _accumulate(odd, columns, half + k, fixed.load(factors, row * rows + half + k))
        for at in range(GROUP):
            fixed.store(values, row * stride + min(at, last), even[at] + odd[at])
            fixed.store(values, -row % rows * stride + min(at, last), even[at] - odd[at])


@inlined
def _accumulate(sums: _Group, columns: NDArray[np.int16], row: int, factor: Fixed) -> _Group:
    return (
        sums[0] + fixed.scale(fixed.load(columns, GROUP * row), factor),
        sums[1] + fixed.scale(fixed.load(columns, GROUP * row + 1), factor),
        sums[2] + fixed.scale(fixed.load(columns, GROUP * row + 2), factor),
        sums[3] + fixed.scale(fixed.load(columns, GROUP * row + 3), factor),
    )
