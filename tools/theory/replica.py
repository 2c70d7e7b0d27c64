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
from .section import MAX_STRENGTH, check_size, section

Phase = Literal["easy", "hard", "impossible", "no transition"]


@dataclass(frozen=True)
class Thresholds:
    """The transitions of a homogeneous code at constant power, as `thresholds` gives them.

    All are in bits per real channel use.

    Args:
        r_bp: The highest rate at which AMP reaches the error floor.
        r_opt: The highest rate at which the best decoder does. Both are None where there is no
            transition, and AMP is optimal at every rate.
        capacity: The limit of `r_opt` as B grows.
        r_bp_large_b: The limit of `r_bp`.

    Examples:
        >>> found = thresholds(2, snr=15)
        >>> found.r_bp, round(found.capacity, 6)
        (None, 2.0)
    """

    r_bp: float | None
    r_opt: float | None
    capacity: float
    r_bp_large_b: float


@dataclass(frozen=True)
class Analysis:
    """One setting as L grows without bound, as `analyse` gives it.

    Args:
        phase: "easy" below R_BP, "hard" up to R_opt, "impossible" above, or "no transition".
        amp_mse: The mean square error of a section where AMP ends, which is at the potential's
            maximum of highest error.
        amp_ser: The section error rate there.
        optimal_mse: Where the best decoder ends: the potential's highest maximum.
        optimal_ser: The section error rate there.
        floor_mse: The error floor: the potential's maximum of lowest error.
        floor_ser: The section error rate there.
        mutual_information: In nats a section, from 0 to ln B.

    Examples:
        >>> found = analyse(64, snr=15, rate=1.7)
        >>> found.amp_ser > 0.5, found.optimal_ser < 1e-3
        (True, True)
    """

    phase: Phase
    amp_mse: float
    amp_ser: float
    optimal_mse: float
    optimal_ser: float
    floor_mse: float
    floor_ser: float
    mutual_information: float


def potential(mse: ArrayLike, section_size: int, snr: float, rate: float) -> Doubles:
    """The replica potential Phi_B(E), the paper's eq_freeEnt2.

    Its maxima are the stable fixed points of state evolution.

    Args:
        mse: E, the mean square error of a section, from 0 to 1, in an array of any shape.
        section_size: B, from 2 to 2^64.
        snr: 1 / the noise variance, linear.
        rate: Bits per real channel use.

    Returns:
        The potential in nats a section, shaped as `mse`.

    Raises:
        InputError: An argument is out of range.

    Examples:
        Below R_opt, the highest point is near no error at all.

        >>> int(potential([0.0, 0.3, 0.6], 64, snr=15, rate=1.7).argmax())
        0
    """
    check_positive(snr=snr, rate=rate)
    table = section(section_size)
    error = np.asarray(mse, float)
    noise = 1 / snr + error
    uses = math.log2(section_size) / rate
    # The paper's two terms each hold s^2 / 2, which is huge at high snr; it is cancelled here.
    channel = uses / 2 * (np.log(noise) - error / noise)
    values: Doubles = table.equivocation(np.sqrt(uses / noise)) - channel
    return values


def thresholds(section_size: int, snr: float) -> Thresholds:
    """The rates up to which AMP, and the best decoder, reach the error floor.

    At R_BP the potential gains a second maximum, and at R_opt the two are level.

    Args:
        section_size: B, from 2 to 2^64.
        snr: 1 / the noise variance, linear.

    Returns:
        Both rates, and their limits as B grows.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> found = thresholds(2, 100)
        >>> round(found.r_bp, 2), round(found.r_opt, 2)
        (1.96, 2.68)
    """
    check_size(section_size)
    limits = capacity(snr), large_b_threshold(snr)
    turns = _turns(section_size, snr)
    if not turns:
        return Thresholds(None, None, *limits)

    def advantage(rate: float) -> float:
        errors = section(section_size).mse(_stable(section_size, snr, rate))
        heights = potential(errors, section_size, snr, rate)
        return float(heights[-1] - heights[0])

    r_bp, r_last = _rate(np.array(turns), section_size, snr).tolist()
    inset = (r_last / r_bp) ** 1e-5
    low, high = r_bp * inset, r_last / inset
    # Right at the critical point, the two maxima differ by less than the quadrature's error.
    crosses = advantage(low) > 0 > advantage(high)
    r_opt = brentq(advantage, low, high) if crosses else (low + high) / 2
    return Thresholds(r_bp, r_opt, *limits)


def analyse(section_size: int, snr: float, rate: float) -> Analysis:
    """The phase of a homogeneous code at constant power, its errors and its mutual information.

    They are read from the maxima of `potential`.

    Args:
        section_size: B, from 2 to 2^64.
        snr: 1 / the noise variance, linear.
        rate: Bits per real channel use.

    Returns:
        The `Analysis` of the setting.

    Raises:
        InputError: An argument is out of range.

    Examples:
        >>> analyse(512, snr=15, rate=1.5).phase
        'hard'
    """
    check_positive(snr=snr, rate=rate)
    table = section(section_size)
    strengths = _stable(section_size, snr, rate)
    heights = potential(table.mse(strengths), section_size, snr, rate)
    amp, best, floor = strengths[0], strengths[heights.argmax()], strengths[-1]
    turns = _turns(section_size, snr)
    phase: Phase = "no transition"
    if turns:
        phase = "easy" if amp > turns[0] else "hard" if best > amp else "impossible"
    # eq:true_mutual_info, with its sign and its constant corrected
    entropy = math.log(section_size)
    information = entropy + entropy * math.log2(snr) / (2 * rate) - float(heights.max())
    errors = (float(error(s)) for s in (amp, best, floor) for error in (table.mse, table.ser))
    return Analysis(phase, *errors, min(max(information, 0), entropy))  # type: ignore[call-arg]


def _rate(strength: ArrayLike, size: int, snr: float) -> Doubles:
    rates: Doubles = math.log2(size) / np.square(strength) / (1 / snr + section(size).mse(strength))
    return rates


@lru_cache(maxsize=256)
def _turns(size: int, snr: float) -> tuple[float, ...]:
    """The strengths at which R(s) starts and stops rising, if it ever rises."""
    strengths = np.linspace(0.1, MAX_STRENGTH, 28_000)
    rising = np.flatnonzero(np.diff(_rate(strengths, size, snr)) > 0)
    return (strengths[rising[0]], strengths[rising[-1] + 1]) if len(rising) else ()


def _stable(size: int, snr: float, rate: float) -> Doubles:
    """The strengths of the one or two stable fixed points, the weaker first."""

    def excess(log_strength: float) -> float:
        return math.log(_rate(math.exp(log_strength), size, snr) / rate)

    edges = np.log([1e-15, *_turns(size, snr), 1e15]).reshape(-1, 2)
    return np.exp([brentq(excess, a, b) for a, b in edges if excess(a) >= 0 >= excess(b)])
