"""Closed forms: capacity, the normal approximation, and the limit of large sections.

Rates are in bits per real channel use, and `snr` is linear.
"""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from sparclink.blocks.core.arrays import Doubles
from sparclink.blocks.core.errors import InputError


def check_positive(**values: float) -> None:
    for name, value in values.items():
        if not 1e-12 <= value <= 1e12:
            raise InputError(f"{name} must be from 1e-12 to 1e12, not {value}")


def capacity(snr: float) -> float:
    """C = log2(1 + snr) / 2."""
    check_positive(snr=snr)
    return math.log1p(snr) / math.log(4)


def shannon_snr(rate: float) -> float:
    """The least snr at which `rate` is within capacity."""
    check_positive(rate=rate)
    return math.expm1(rate * math.log(4))


def _normal(snr: float, length: int) -> NormalDist:
    """Polyanskiy, Poor and Verdu: the rate that a frame's noise allows is about normal."""
    check_positive(length=length)
    mean = capacity(snr) + math.log2(length) / (2 * length)
    dispersion = snr * (snr + 2) / (2 * (snr + 1) ** 2) / math.log(2) ** 2
    return NormalDist(mean, math.sqrt(dispersion / length))


def normal_rate(snr: float, length: int, fer: float) -> float:
    """About the best rate of any code of `length` real channel uses, at this frame error rate."""
    if not 0 < fer < 1:
        raise InputError(f"fer must be between 0 and 1, not {fer}")
    return max(0.0, _normal(snr, length).inv_cdf(fer))


def normal_fer(snr: float, length: int, rate: float) -> float:
    """About the least frame error rate of any code of this length and rate."""
    return math.erfc(-_normal(snr, length).zscore(rate) / math.sqrt(2)) / 2


def normal_snr(rate: float, length: int, fer: float) -> float:
    """About the least snr at which any code of this length and rate has this frame error rate."""

    def spare(snr_db: float) -> float:
        return normal_rate(10 ** (snr_db / 10), length, fer) - rate

    if spare(-119) * spare(119) > 0:
        raise InputError(f"the normal approximation does not reach rate {rate} at length {length}")
    return float(10 ** (brentq(spare, -119, 119) / 10))


def large_b_threshold(snr: float) -> float:
    """R_BP as B grows without bound (BPcrit)."""
    check_positive(snr=snr)
    return 1 / ((1 / snr + 1) * math.log(4))


def large_b_potential(mse: ArrayLike, snr: float, rate: float) -> Doubles:
    """phi(E), the limit of the potential over ln B (Phi_largeB)."""
    check_positive(snr=snr, rate=rate)
    error = np.asarray(mse, float)
    noise, scale = 1 / snr + error, 1 / (rate * math.log(4))
    values: Doubles = np.maximum(1, scale / noise) - scale * (np.log(noise) + (1 - error) / noise)
    return values
