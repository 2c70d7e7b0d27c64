"""One section in Gaussian noise: the scalar channel that all of the theory is built on.

The channel gives s e + z, where e has a single 1 among B entries, z is standard normal, and the
*strength* s is the paper's sqrt(ln B) / Sigma. A softmax is the chance of being the largest after
adding Gumbel noise G, so the paper's B-dimensional integrals become integrals over X = s z + G.
In a signed section the 1 may be -1, and an entry with its negative has X = ln 2 cosh(s z) + G.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import expit, log_ndtr, ndtr

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.core.errors import InputError

MAX_SIZE = 2**64
MAX_STRENGTH = 28.0
"""Past this strength only pairs of entries are confused, and errors fall as exp(-s^2 / 4) / s."""
INDEPENDENT_SIGNS = 10.0
"""Past this strength a wrong entry and its negative act as two entries, to one part in 10^6."""


def check_size(size: int, signed: bool = False) -> None:
    if not isinstance(size, int | float | np.integer) or not 2 - signed <= size <= MAX_SIZE:
        raise InputError(f"section_size must be from {2 - signed} to 2^64, not {size!r}")


class Section:
    """The errors of one section in Gaussian noise, as functions of any array of strengths.

    The strength is the distance of a symbol from 0, in standard deviations of the noise. `section`
    gives the same, and caches it.

    Args:
        size: B, from 2 to 2^64; from 1, if it is signed.
        signed: Whether the entry that is not zero may be negative too.

    Raises:
        InputError: The size is out of range.

    Examples:
        >>> round(float(Section(2).ser(2.0)), 5)  # Q(s / sqrt 2)
        0.07865
    """

    def __init__(self, size: int, signed: bool = False) -> None:
        check_size(size, signed)
        self.size = size
        self.signed = signed
        knots = np.concatenate([np.arange(0, 14, 0.1), np.linspace(14, MAX_STRENGTH, 29)])
        if signed:
            values = [[*_signed_posterior(size, s), _signed_wrong_guess(size, s)] for s in knots]
        else:
            values = [[*_posterior(size, s), _wrong_guess(size, s)] for s in knots]
        # Without the Gaussian tail the logarithm is nearly flat, so floors keep their digits.
        self._decay = 1 / 2 if size == 1 else 1 / 4
        flat = np.log(values) + self._decay * knots[:, None] ** 2
        even = ((1, 0.0), "not-a-knot")
        self._mse = CubicSpline(knots, flat[:, 0], bc_type=even)
        self._equivocation = CubicSpline(knots, flat[:, 1], bc_type=even)
        self._ser = CubicSpline(knots, flat[:, 2])

    def mse(self, strength: ArrayLike) -> Doubles:
        """E, the mean square error of the posterior mean (eq_SE_MSE)."""
        return np.minimum(self._read(self._mse, strength), 1)

    def ser(self, strength: ArrayLike) -> Doubles:
        """The chance that the likeliest symbol is wrong (eq_SE_SER)."""
        return np.minimum(self._read(self._ser, strength), 1)

    def equivocation(self, strength: ArrayLike) -> Doubles:
        """The entropy of the posterior, in nats: the paper's I_B, less s^2 / 2."""
        return self._read(self._equivocation, strength)

    def information(self, strength: ArrayLike) -> Doubles:
        """The mutual information, in nats: from 0 to ln B, or to ln 2 B if it is signed."""
        entropy = math.log(self.size * (1 + self.signed))
        return np.maximum(entropy - self.equivocation(strength), 0)

    def _read(self, spline: CubicSpline, strength: ArrayLike) -> Doubles:
        s = np.asarray(strength, float)
        tail = np.maximum(s / MAX_STRENGTH, 1)
        values: Doubles = np.exp(spline(np.minimum(s, MAX_STRENGTH)) - self._decay * s * s) / tail
        return values


def section(size: int, signed: bool = False) -> Section:
    """The `Section` of a size, tabulated once.

    Args:
        size: B, from 2 to 2^64; from 1, if it is signed.
        signed: Whether the entry that is not zero may be negative too.

    Returns:
        Its `mse`, `ser`, `equivocation` and `information`, by strength.

    Raises:
        InputError: The size is out of range.

    Examples:
        >>> round(float(section(1, signed=True).ser(2.0)), 5)  # Q(s)
        0.02275
    """
    check_size(size, signed)
    return _tabulated(size, signed)


_tabulated = lru_cache(maxsize=64)(Section)


def _grid(s: float, deviations: float) -> tuple[float, Doubles, Doubles]:
    """A step; values of s z so far apart, out to so many deviations; and their probabilities."""
    step = min(0.4, s / 1.5)
    reach = math.ceil(deviations * s / step)
    noise = np.arange(-reach, reach + 1, dtype=float) * step
    normal = np.exp(-0.5 * (noise / s) ** 2)
    return step, noise, normal / normal.sum()


def _farthest(size: int, s: float) -> float:
    """The right entry is s^2 + X. The best wrong one passes it near s^2 / 2, or where it peaks."""
    return s * s / 2 + 14 * s + math.log(size) + 40


def _posterior(size: int, s: float) -> tuple[float, float]:
    """The MSE and the equivocation. The trapezoid rule converges geometrically on both."""
    if s == 0:
        return 1 - 1 / size, math.log(size)
    step, noise, normal = _grid(s, 12 + s / 2)
    x = np.arange(-8 * s - 5 - noise[-1], _farthest(size, s) + noise[-1], step)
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


def _signed_posterior(size: int, s: float) -> tuple[float, float]:
    """The MSE and the equivocation: those of the sign alone, and what the other entries add."""
    if s == 0:
        return 1, math.log(2 * size)
    step, noise, normal = _grid(s, 12 + s)
    logit = s * s + noise
    mse = normal @ (2 * expit(-2 * logit))
    equivocation = float(normal @ np.logaddexp(0, -2 * logit))
    if size == 1:
        return mse, equivocation
    if s > INDEPENDENT_SIGNS:
        more_mse, more_equivocation = _posterior(2 * size - 1, s)
        return mse + more_mse, equivocation + more_equivocation
    x = np.arange(-4, _farthest(size, s), step)
    wrong, right = (np.exp(np.minimum(np.logaddexp(u, -u)[:, None] - x, 6)) for u in (noise, logit))
    above = (normal @ -np.expm1(-wrong)).clip(max=1 - 1e-16)
    any_above = -np.expm1((size - 1) * np.log1p(-above))
    right_below = np.exp(-right)
    mse += step * (normal * np.tanh(logit)) @ (right * right_below) @ any_above
    return mse, equivocation + step * normal @ right_below @ any_above


def _signed_wrong_guess(size: int, s: float) -> float:
    """The right entry is negative, or is at t > 0 and another lies further from 0."""
    step = (s + 10) / 4000
    t = (np.arange(4000) + 0.5) * step
    any_further = -np.expm1((size - 1) * np.log1p(-2 * ndtr(-t)))
    density = np.exp(-((t - s) ** 2) / 2) / math.sqrt(2 * math.pi)
    return float(ndtr(-s) + step * density @ any_further)
