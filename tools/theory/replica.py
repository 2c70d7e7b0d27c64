"""The replica potential of a homogeneous code at constant power, and what follows from it.

Each strength s is a fixed point of state evolution at exactly one rate,
R(s) = log2 B / (s^2 (1/snr + E(s))). Where R(s) turns back on itself there is a transition.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from sparclink.blocks.core.arrays import Doubles

from .limits import capacity, check_positive, large_b_threshold
from .section import STRONGEST, section

Phase = Literal["easy", "hard", "impossible", "no transition"]


@dataclass(frozen=True)
class Thresholds:
    """`r_bp` and `r_opt` are None where there is no transition, and AMP is always optimal."""

    r_bp: float | None
    r_opt: float | None
    capacity: float
    r_bp_large_b: float


@dataclass(frozen=True)
class Analysis:
    """One setting, as L grows without bound."""

    phase: Phase
    amp_mse: float
    amp_ser: float
    """Where AMP ends: the potential's maximum of highest error."""
    optimal_mse: float
    optimal_ser: float
    """Where the best decoder ends: the potential's highest maximum."""
    floor_mse: float
    floor_ser: float
    """The error floor: the potential's maximum of lowest error."""
    mutual_information: float
    """In nats a section, from 0 to ln B."""


def potential(mse: ArrayLike, section_size: int, snr: float, rate: float) -> Doubles:
    """Phi_B(E) of eq_freeEnt2. Its maxima are the stable fixed points of state evolution."""
    check_positive(snr=snr, rate=rate)
    table, error = section(section_size), np.asarray(mse, float)
    noise, uses = 1 / snr + error, math.log2(section_size) / rate
    # The paper's two terms each hold s^2 / 2, which is huge at high snr; it is cancelled here.
    channel = uses / 2 * (np.log(noise) - error / noise)
    values: Doubles = table.equivocation(np.sqrt(uses / noise)) - channel
    return values


def thresholds(section_size: int, snr: float) -> Thresholds:
    """The rates up to which AMP, and the best decoder, reach the error floor.

    >>> found = thresholds(2, 100)
    >>> round(found.r_bp, 2), round(found.r_opt, 2)
    (1.96, 2.68)
    """
    limits = capacity(snr), large_b_threshold(snr)
    turns = _turns(section_size, snr)
    if not turns:
        return Thresholds(None, None, *limits)

    def lead(rate: float) -> float:
        errors = section(section_size).mse(_stable(section_size, snr, rate))
        heights = potential(errors, section_size, snr, rate)
        return float(heights[-1] - heights[0])

    r_bp, r_last = _rate(np.array(turns), section_size, snr).tolist()
    inset = (r_last / r_bp) ** 1e-5
    low, high = r_bp * inset, r_last / inset
    # Right at the critical point, the two maxima differ by less than the quadrature's error.
    r_opt = brentq(lead, low, high) if lead(low) > 0 > lead(high) else (low + high) / 2
    return Thresholds(r_bp, r_opt, *limits)


def analyse(section_size: int, snr: float, rate: float) -> Analysis:
    """The phase of a setting, its errors and its mutual information."""
    check_positive(snr=snr, rate=rate)
    table, strengths = section(section_size), _stable(section_size, snr, rate)
    heights = potential(table.mse(strengths), section_size, snr, rate)
    amp, best, floor = strengths[0], strengths[heights.argmax()], strengths[-1]
    turns = _turns(section_size, snr)
    phase: Phase = "no transition"
    if turns:
        phase = "easy" if amp > turns[0] else "hard" if best > amp else "impossible"
    # eq:true_mutual_info, with its sign and constant mended
    most = math.log(section_size)
    information = most + most * math.log2(snr) / (2 * rate) - float(heights.max())
    errors = (float(error(s)) for s in (amp, best, floor) for error in (table.mse, table.ser))
    return Analysis(phase, *errors, min(max(information, 0), most))  # type: ignore[call-arg]


def _rate(strength: ArrayLike, size: int, snr: float) -> Doubles:
    rates: Doubles = math.log2(size) / np.square(strength) / (1 / snr + section(size).mse(strength))
    return rates


@lru_cache(maxsize=256)
def _turns(size: int, snr: float) -> tuple[float, ...]:
    """The strengths at which R(s) starts and stops rising, if it ever rises."""
    strengths = np.linspace(0.1, STRONGEST, 28_000)
    rising = np.flatnonzero(np.diff(_rate(strengths, size, snr)) > 0)
    return (strengths[rising[0]], strengths[rising[-1] + 1]) if len(rising) else ()


def _stable(size: int, snr: float, rate: float) -> Doubles:
    """The strengths of the one or two stable fixed points, the weaker first."""

    def excess(log_strength: float) -> float:
        return math.log(_rate(math.exp(log_strength), size, snr) / rate)

    edges = np.log([1e-15, *_turns(size, snr), 1e15]).reshape(-1, 2)
    return np.exp([brentq(excess, a, b) for a, b in edges if excess(a) >= 0 >= excess(b)])
