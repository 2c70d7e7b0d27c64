"""Closed forms: capacity, the normal approximation, and the limit of large sections.

Rates are in bits per real channel use, and `snr` is linear.
"""

import math
import reprlib
from numbers import Real
from statistics import NormalDist
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.core.errors import InputError

Values = TypeVar("Values", float, Doubles)


def check_positive(**values: float) -> None:
    for name, value in values.items():
        if np.ndim(_positive(name, value)):
            raise InputError(f"{name} must be one number here, not an array")


def _positive(name: str, given: ArrayLike) -> Doubles:
    values = np.asarray(given)
    if values.dtype.kind not in "iuf" or not ((values >= 1e-12) & (values <= 1e12)).all():
        raise InputError(f"{name} must be from 1e-12 to 1e12, not {reprlib.repr(given)}")
    return values.astype(float)


def _plain(values: Doubles) -> Any:
    """A float for one number."""
    return values if values.ndim else float(values)


def capacity(snr: Values) -> Values:
    """The capacity of the real Gaussian channel, C = log2(1 + snr) / 2.

    Args:
        snr: 1 / the noise variance, linear. It may be an array.

    Returns:
        Bits per real channel use.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> round(capacity(15), 6)
        2.0
    """
    return cast(Values, _plain(np.log1p(_positive("snr", snr)) / math.log(4)))


def shannon_snr(rate: Values) -> Values:
    """The least snr at which a rate is within capacity, 2^(2 rate) - 1.

    Args:
        rate: Bits per real channel use. It may be an array.

    Returns:
        The snr, linear.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> round(shannon_snr(1.5), 6)
        7.0
    """
    with np.errstate(over="ignore"):
        return cast(Values, _plain(np.expm1(_positive("rate", rate) * math.log(4))))


def _normal(snr: float, length: int) -> NormalDist:
    """Polyanskiy, Poor and Verdu: the rate that a frame's noise allows is about normal."""
    check_positive(snr=snr, length=length)
    mean = capacity(snr) + math.log2(length) / (2 * length)
    dispersion = snr * (snr + 2) / (2 * (snr + 1) ** 2) / math.log(2) ** 2
    return NormalDist(mean, math.sqrt(dispersion / length))


def normal_rate(snr: float, length: int, fer: float) -> float:
    """About the best rate of any code of a length, at a frame error rate.

    It is the normal approximation of Polyanskiy, Poor and Verdu: C - sqrt(V / n) Q^-1(fer)
    + log2(n) / (2 n), where V = snr (snr + 2) / (2 (snr + 1)^2 ln^2 2) is the dispersion.

    Args:
        snr: 1 / the noise variance, linear.
        length: n, the real channel uses of a codeword.
        fer: The frame error rate, between 0 and 1.

    Returns:
        Bits per real channel use, and at least 0.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> round(normal_rate(15, 6144, 0.01), 3)
        1.971
    """
    if not isinstance(fer, Real) or not 0 < float(fer) < 1:
        raise InputError(f"fer must be between 0 and 1, not {fer}")
    return max(0.0, _normal(snr, length).inv_cdf(fer))


def normal_fer(snr: float, length: int, rate: float) -> float:
    """About the least frame error rate of any code of a length and rate.

    It is `normal_rate`, solved for `fer`.

    Args:
        snr: 1 / the noise variance, linear.
        length: The real channel uses of a codeword.
        rate: Bits per real channel use.

    Returns:
        The frame error rate.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> round(normal_fer(15, 6144, 1.971), 2)
        0.01
    """
    check_positive(rate=rate)
    return math.erfc(-_normal(snr, length).zscore(rate) / math.sqrt(2)) / 2


def normal_snr(rate: float, length: int, fer: float) -> float:
    """About the least snr at which any code of a length and rate has a frame error rate.

    It is `normal_rate`, solved for `snr`.

    Args:
        rate: Bits per real channel use.
        length: The real channel uses of a codeword.
        fer: The frame error rate, between 0 and 1.

    Returns:
        The snr, linear.

    Raises:
        InputError: An argument is out of range, or no snr within 119 dB of 1 gives the rate.

    Examples:
        >>> round(normal_snr(1.5, 6144, 0.01), 2)
        7.33
    """

    check_positive(rate=rate)

    def spare(snr_db: float) -> float:
        return normal_rate(10 ** (snr_db / 10), length, fer) - rate

    if spare(-119) * spare(119) > 0:
        raise InputError(f"the normal approximation does not reach rate {rate} at length {length}")
    return float(10 ** (brentq(spare, -119, 119) / 10))


def large_b_threshold(snr: float) -> float:
    """R_BP as B grows without bound: 1 / (2 ln 2 (1 + 1/snr)), the paper's BPcrit.

    Args:
        snr: 1 / the noise variance, linear.

    Returns:
        The highest rate that AMP decodes at constant power, in bits per real channel use.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> round(large_b_threshold(15), 3)
        0.676
    """
    check_positive(snr=snr)
    return 1 / ((1 / snr + 1) * math.log(4))


def large_b_potential(mse: ArrayLike, snr: float, rate: float) -> Doubles:
    """The limit of the replica potential over ln B, as B grows: the paper's Phi_largeB.

    Args:
        mse: The mean square error of a section, from 0 to 1, in an array of any shape.
        snr: 1 / the noise variance, linear.
        rate: Bits per real channel use.

    Returns:
        phi(E), shaped as `mse`.

    Raises:
        InputError: An argument is out of range.

    Examples:
        At capacity, its two maxima are level.

        >>> large_b_potential([0, 1], snr=15, rate=2).round(3).tolist()
        [0.977, 0.977]
    """
    check_positive(snr=snr, rate=rate)
    error = np.asarray(mse, float)
    noise = 1 / snr + error
    scale = 1 / (rate * math.log(4))
    values: Doubles = np.maximum(1, scale / noise) - scale * (np.log(noise) + (1 - error) / noise)
    return values
