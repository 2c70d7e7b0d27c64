"""One section in Gaussian noise: the scalar channel that all of the theory is built on.

The channel gives s e + z, where e has a single 1 among B entries, z is standard normal, and the
*strength* s is the paper's sqrt(ln B) / Sigma. A softmax is the chance of being the largest after
adding Gumbel noise G, so the paper's B-dimensional integrals become integrals over X = s z + G.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import log_ndtr

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.core.errors import InputError

MAX_SIZE = 2**64
STRONGEST = 28.0
"""Past this strength only pairs of entries are confused, and errors fall as exp(-s^2 / 4) / s."""


def check_size(size: int) -> None:
    if not 2 <= size <= MAX_SIZE:
        raise InputError(f"section_size must be from 2 to 2^64, not {size}")


class Section:
    """The errors of a section of `size` entries, as functions of any array of strengths.

    >>> round(float(section(2).ser(2.0)), 5)  # Q(s / sqrt 2)
    0.07865
    """

    def __init__(self, size: int) -> None:
        check_size(size)
        self.size = size
        knots = np.concatenate([np.arange(0, 14, 0.1), np.linspace(14, STRONGEST, 29)])
        values = np.array([[*_posterior(size, s), _wrong_guess(size, s)] for s in knots])
        # Without the Gaussian tail the logarithm is nearly flat, so floors keep their digits.
        flat = np.log(values) + knots[:, None] ** 2 / 4
        even = ((1, 0.0), "not-a-knot")
        self._mse = CubicSpline(knots, flat[:, 0], bc_type=even)
        self._equivocation = CubicSpline(knots, flat[:, 1], bc_type=even)
        self._ser = CubicSpline(knots, flat[:, 2])

    def mse(self, strength: ArrayLike) -> Doubles:
        """E, the mean square error of the posterior mean (eq_SE_MSE)."""
        return np.minimum(_read(self._mse, strength), 1)

    def ser(self, strength: ArrayLike) -> Doubles:
        """The chance that the likeliest entry is wrong (eq_SE_SER)."""
        return np.minimum(_read(self._ser, strength), 1)

    def equivocation(self, strength: ArrayLike) -> Doubles:
        """The entropy of the posterior, in nats: the paper's I_B, less s^2 / 2."""
        return _read(self._equivocation, strength)

    def information(self, strength: ArrayLike) -> Doubles:
        """The mutual information, in nats: from 0 to ln B."""
        return np.maximum(math.log(self.size) - self.equivocation(strength), 0)


@lru_cache(maxsize=64)
def section(size: int) -> Section:
    """The `Section` of this size, tabulated once."""
    return Section(size)


def _read(spline: CubicSpline, strength: ArrayLike) -> Doubles:
    s = np.asarray(strength, float)
    tail = np.maximum(s / STRONGEST, 1)
    values: Doubles = np.exp(spline(np.minimum(s, STRONGEST)) - s * s / 4) / tail
    return values


def _posterior(size: int, s: float) -> tuple[float, float]:
    """The MSE and the equivocation. The trapezoid rule converges geometrically on both."""
    if s == 0:
        return 1 - 1 / size, math.log(size)
    step = min(0.4, s / 1.5)
    reach = math.ceil((12 + s / 2) * s / step)
    normal = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / s) ** 2)
    normal /= normal.sum()
    # The right entry is s^2 + X. The best wrong one passes it near s^2 / 2, or where it peaks.
    first, last = -8 * s - 5, s * s / 2 + 14 * s + math.log(size) + 40
    x = np.arange(first - reach * step, last + reach * step, step)
    wrong, right = np.exp(np.minimum(-x, 7)), np.exp(np.minimum(s * s - x, 7))
    above = np.convolve(-np.expm1(-wrong), normal, "valid").clip(max=1 - 1e-16)
    any_above = -np.expm1((size - 1) * np.log1p(-above))
    right_below = np.exp(-right) * (right < 500)  # zeros are faster than denormals
    density = np.convolve(right * right_below, normal, "valid")
    return step * density @ any_above, step * np.convolve(right_below, normal, "valid") @ any_above


def _wrong_guess(size: int, s: float) -> float:
    z, step = np.linspace(-s - 10, 10, 1000, retstep=True)
    any_above = -np.expm1((size - 1) * log_ndtr(z + s))
    return float(step * np.exp(-z * z / 2) @ any_above / math.sqrt(2 * math.pi))
