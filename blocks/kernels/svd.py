"""The singular value decomposition of many small complex matrices, 16 at a time.

It is the one-sided Jacobi method of Hestenes (1958): plane rotations of pairs of columns, repeated
until all the columns of H V are orthogonal. Their lengths are then the singular values.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .compiler import helper, kernel
from .lanes import LANES
from .vector import Vector, if_greater, load, maximum, splat, sqrt, store, total

MAX_SWEEPS = 20
TOLERANCE = 1e-4  # the squared cosines of a sweep. What it leaves is about the square of that
NEGLIGIBLE = 1e-11  # a squared singular value, relative to their sum, that is only rounding


def svd(
    matrices: NDArray[np.complex64],
) -> tuple[NDArray[np.complex64], NDArray[np.float32], NDArray[np.complex64]]:
    """U, S and V such that H V = U S, where V is unitary, for each H on the last two axes.

    There is a singular value for each column, in no order. Where it is 0, so is that column of U.
    No matrix affects the rounding of another.
    """
    *shape, rows, columns = matrices.shape
    count = math.prod(shape)
    stacked = np.zeros((count + -count % LANES, rows + columns, columns), np.complex64)
    stacked[:count, :rows] = matrices.reshape(count, rows, columns)
    stacked[:, rows:] = np.eye(columns)
    groups = in_lanes(stacked)
    values = np.empty((len(groups), columns * LANES), np.float32)
    _factor(groups, values, rows)
    both = _from_lanes(groups)[:count].view(np.complex64).reshape(*shape, rows + columns, columns)
    singular_values = _from_lanes(values)[:count].reshape(*shape, columns)
    return both[..., :rows, :], singular_values, both[..., rows:, :]


def in_lanes(matrices: NDArray[np.complex64]) -> NDArray[np.float32]:
    """A row for each 16 matrices, with a vector for each entry's real and imaginary part."""
    count, rows, columns = matrices.shape
    groups = matrices.view(np.float32).reshape(count // LANES, LANES, 2 * rows * columns)
    return groups.swapaxes(1, 2).copy().reshape(len(groups), 2 * rows * columns * LANES)


def _from_lanes(groups: NDArray[np.float32]) -> NDArray[np.float32]:
    count, size = groups.shape
    by_matrix = groups.reshape(count, size // LANES, LANES).swapaxes(1, 2).copy()
    return by_matrix.reshape(count * LANES, size // LANES)


@kernel
def _factor(groups: NDArray[np.float32], singular_values: NDArray[np.float32], rows: int) -> None:
    """Each group holds H above the identity, and is left with U above V."""
    columns = singular_values.shape[1] // LANES
    zero = splat(0)
    for group, matrix in enumerate(groups):
        peak = floor = splat(1e-30)
        for at in range(2 * rows * columns):
            peak = maximum(maximum(load(matrix, at), zero - load(matrix, at)), peak)
        for at in range(2 * rows * columns):  # scaled, so that fourth powers stay in range
            store(matrix, at, load(matrix, at) / peak)
            floor += load(matrix, at) * load(matrix, at) * splat(NEGLIGIBLE)
        moving = splat(1)  # 0 in the lanes that have converged
        for _ in range(MAX_SWEEPS):
            cosines = zero
            for first in range(columns):
                for second in range(first + 1, columns):
                    cosines += _orthogonalise(matrix, rows, columns, first, second, floor, moving)
            moving = if_greater(cosines, splat(TOLERANCE), moving, zero)
            if not total(moving):
                break
        for column in range(columns):
            square, _ = _product(matrix, rows, columns, column, column)
            size = if_greater(square, floor, sqrt(square), zero)
            store(singular_values[group], column, size * peak)
            inverse = if_greater(square, floor, splat(1) / size, zero)
            for at in range(2 * column, 2 * rows * columns, 2 * columns):
                store(matrix, at, load(matrix, at) * inverse)
                store(matrix, at + 1, load(matrix, at + 1) * inverse)


@helper
def _product(
    matrix: NDArray[np.float32], rows: int, columns: int, first: int, second: int
) -> tuple[Vector, Vector]:
    """The real and imaginary part of a* b, for two columns of H V."""
    real = imaginary = splat(0)
    for row in range(rows):
        a, b = 2 * (row * columns + first), 2 * (row * columns + second)
        real += load(matrix, a) * load(matrix, b) + load(matrix, a + 1) * load(matrix, b + 1)
        imaginary += load(matrix, a) * load(matrix, b + 1) - load(matrix, a + 1) * load(matrix, b)
    return real, imaginary


@helper
def _orthogonalise(
    matrix: NDArray[np.float32],
    rows: int,
    columns: int,
    first: int,
    second: int,
    floor: Vector,
    moving: Vector,
) -> Vector:
    """Rotate columns a and b to c a - s* b and c b + s a. Returns their squared cosine before.

    With g = a* b and d = (|b|^2 - |a|^2) / 2, the lesser of the two angles that make them
    orthogonal has s / c = g / (d + sign(d) sqrt(d^2 + |g|^2)).
    """
    zero, one = splat(0), splat(1)
    a_square, _ = _product(matrix, rows, columns, first, first)
    b_square, _ = _product(matrix, rows, columns, second, second)
    real, imaginary = _product(matrix, rows, columns, first, second)
    overlap = real * real + imaginary * imaginary
    half = (b_square - a_square) * splat(0.5)
    root = sqrt(half * half + overlap) + floor
    ratio = moving / (half + if_greater(zero, half, zero - root, root))
    cosine = one / sqrt(one + overlap * ratio * ratio)
    real, imaginary = real * ratio * cosine, imaginary * ratio * cosine
    for row in range(rows + columns):
        a, b = 2 * (row * columns + first), 2 * (row * columns + second)
        a_real, a_imaginary = load(matrix, a), load(matrix, a + 1)
        b_real, b_imaginary = load(matrix, b), load(matrix, b + 1)
        store(matrix, a, cosine * a_real - real * b_real - imaginary * b_imaginary)
        store(matrix, a + 1, cosine * a_imaginary - real * b_imaginary + imaginary * b_real)
        store(matrix, b, cosine * b_real + real * a_real - imaginary * a_imaginary)
        store(matrix, b + 1, cosine * b_imaginary + real * a_imaginary + imaginary * a_real)
    shorter = if_greater(a_square, b_square, b_square, a_square)
    return if_greater(shorter, floor, overlap / a_square / b_square, zero)
