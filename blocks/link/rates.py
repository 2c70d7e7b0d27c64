"""The link's codes, the SNR that each needs, and the choice among them."""

import math
from bisect import bisect_right
from collections import deque

import numpy as np

from .control import BLOCK_BYTES, UNIT

FRAME_BITS = 8448
CONTROL_BITS = 8 * BLOCK_BYTES


def _length(bits: int, rate: float) -> int:
    return UNIT * math.ceil(bits / rate / UNIT)


def _capacity(snr_db: float) -> float:
    return math.log2(1 + 10 ** (snr_db / 10)) / 2


def _shannon_db(rate: float) -> float:
    return 10 * math.log10(4**rate - 1)


FRAME_LENGTHS = tuple(_length(FRAME_BITS, _capacity(0.4 * rung - 8.6)) for rung in range(80))
"""The reals of a frame's first codeword. Its rate is the capacity at steps of 0.4 dB."""
FRAME_RATES = tuple(FRAME_BITS / length for length in FRAME_LENGTHS)
MAX_LENGTHS = tuple(min(4 * length, 20 * FRAME_BITS) for length in FRAME_LENGTHS)
"""The same with all its increments."""
CONTROL_LENGTHS = (7680, 5376, 3840, 2688, 1920, 1344, 960, 672, 480, 336, 240)
"""The reals of a control block."""

_GAP_RATES = 0.1, 0.5, 1.5, 2.4, 3.0, 3.8
_GAPS_DB = 1.1, 0.8, 0.9, 1.25, 1.8, 2.3  # from Shannon's limit; the margin corrects them
_FRAME_SNRS_DB = [_shannon_db(r) + float(np.interp(r, _GAP_RATES, _GAPS_DB)) for r in FRAME_RATES]
_CONTROL_GAP_DB = 5.0  # 3 that so short a code needs, and 2 in hand
_CONTROL_SNRS_DB = [_shannon_db(CONTROL_BITS / n) + _CONTROL_GAP_DB for n in CONTROL_LENGTHS]

MEAN_SECONDS = 0.1
LOW_SECONDS = 0.6
"""The memories of a receiver's mean SNR, and of its least."""
TARGET_FAILURES = 0.1
"""The share of frames that should need an increment on a steady channel."""
_MARGIN_STEP_DB = 0.03
_MAX_STEPS = 12  # for one feedback, whose frames all had the same margin
_MARGINS_DB = -0.5, 6.0
_SAFE_MARGIN_DB = 1.5
_STEADY_DB = 2.0  # the most by which a steady channel's least SNR is under its mean


def bits_per_real(snr_db: float) -> float:
    """What a frame's decoder gets from a value at this SNR."""
    under = min(snr_db - _FRAME_SNRS_DB[0], 0)
    return float(np.interp(snr_db, _FRAME_SNRS_DB, FRAME_RATES)) * 10 ** (under / 10)


class SnrMeter:
    """The mean and the least of the SNRs of recent bursts, in dB."""

    def __init__(self, snr_db: float, now: float) -> None:
        self.mean = snr_db
        self._recent = deque([(now, snr_db)], maxlen=256)

    @property
    def low(self) -> float:
        return min(snr_db for _, snr_db in self._recent)

    def add(self, snr_db: float, now: float) -> None:
        elapsed = max(now - self._recent[-1][0], 0)
        self.mean += (snr_db - self.mean) * -math.expm1(-elapsed / MEAN_SECONDS)
        self._recent.append((now, snr_db))
        while self._recent[0][0] < now - LOW_SECONDS:
            self._recent.popleft()


class RateControl:
    """Chooses rates from the receiver's reports, less a margin that follows the outcomes.

    The margin is outer-loop link adaptation: each failure raises it and each success lowers it,
    by steps that balance at `TARGET_FAILURES`. It so makes up for whatever the reported SNR
    misses. It rests while the channel fades, for there increments do better than caution.
    """

    def __init__(self) -> None:
        self.snr_db = -20.0
        self.low_snr_db = -20.0
        self.margin_db = 0.3

    def frame_rung(self, safe: bool = False) -> int:
        """For a new frame. A `safe` rate is lower, and saves the delay of increments."""
        return _highest(_FRAME_SNRS_DB, self.snr_db - self.margin_db - safe * _SAFE_MARGIN_DB)

    def control_rung(self) -> int:
        """A control message has no increments, so it is fit for the least recent SNR."""
        return _highest(_CONTROL_SNRS_DB, self.low_snr_db - max(self.margin_db, 0))

    def increment(self, share: float) -> int:
        """The reals that should give a decoder this share of a frame's bits."""
        return _length(FRAME_BITS, bits_per_real(self.snr_db - self.margin_db) / share)

    def learn(self, failed: list[bool]) -> None:
        """Take the outcomes of the first codewords that one feedback answers."""
        if failed and self.snr_db - self.low_snr_db <= _STEADY_DB:
            excess = sum(failed) / len(failed) - TARGET_FAILURES
            margin = self.margin_db + _MARGIN_STEP_DB * min(len(failed), _MAX_STEPS) * excess
            self.margin_db = min(max(margin, _MARGINS_DB[0]), _MARGINS_DB[1])


def _highest(needed_db: list[float], snr_db: float) -> int:
    return max(bisect_right(needed_db, snr_db) - 1, 0)
