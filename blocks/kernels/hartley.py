"""The orthogonal Hartley transform across the rows of an array, in place: floats or 16 bits.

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
from .intrinsics import ARRAY, INDEX, Emit, operation, places
from .lanes import LANES

GROUP = 4


def hartley_matrix(rows: int) -> NDArray[np.float64]:
    angles = 2 * np.pi / rows * np.outer(np.arange(rows), np.arange(rows))
    return np.asarray((np.cos(angles) + np.sin(angles)) / math.sqrt(rows))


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
    """Rows k and -k share their cosines, and differ only in the sign of their sines."""
    half = range(1, rows // 2 + 1)
    turns = np.exp(2j * np.pi / rows * np.outer(half, half)) / math.sqrt(rows)

    def emit(builder: Any, array: Any, first: Any, stride: Any) -> None:
        add, subtract, times = arithmetic(builder)
        where = places(builder, first, stride, rows)
        values = [kind.load(builder, array, index) for index in where]
        sums = [add(values[k], values[-k]) for k in half]
        differences = [subtract(values[k], values[-k]) for k in half]
        common = times(values[0], rows**-0.5)
        mean = reduce(add, (times(each, rows**-0.5) for each in sums), common)
        kind.store(builder, array, where[0], mean)
        for k, weights in zip(half, turns, strict=True):
            even = reduce(add, map(times, sums, weights.real.tolist()), common)
            odd = reduce(add, map(times, differences, weights.imag.tolist()))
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
    values: NDArray[np.int16], matrix: NDArray[np.int16], columns: NDArray[np.int16]
) -> None:
    """`matrix` has a whole vector for each entry, and `columns` room for GROUP of each row."""
    rows = len(matrix)
    stride = len(values) // LANES // rows
    if rows == 3:
        for at in range(stride):
            _fixed3(values, at, stride)
    elif rows == 5:
        for at in range(stride):
            _fixed5(values, at, stride)
    elif rows > 1:
        for at in range(0, stride, GROUP):
            _mix_group(values[at * LANES :], stride, matrix, columns)


@inlined
def _mix_group(
    values: NDArray[np.int16], stride: int, matrix: NDArray[np.int16], columns: NDArray[np.int16]
) -> None:
    """Four columns share each factor. In a row of fewer, the last stands in for the rest."""
    rows = len(matrix)
    last = stride - 1
    for row in range(rows):
        for at in range(GROUP):
            fixed.store(columns, GROUP * row + at, fixed.load(values, row * stride + min(at, last)))
    for row in range(rows):
        a = b = c = d = fixed.splat(0)
        for other in range(rows):
            factor = fixed.load(matrix, row * rows + other)
            a += fixed.scale(fixed.load(columns, GROUP * other), factor)
            b += fixed.scale(fixed.load(columns, GROUP * other + 1), factor)
            c += fixed.scale(fixed.load(columns, GROUP * other + 2), factor)
            d += fixed.scale(fixed.load(columns, GROUP * other + 3), factor)
        for at, mixed in enumerate((a, b, c, d)):
            fixed.store(values, row * stride + min(at, last), mixed)
