"""Proposes dense codes: levels, LDPC rate and degrees, by state evolution.

A finite frame strays from state evolution, and stalls wherever progress is slow. So a code's
threshold is the least SNR at which it decodes within a horizon, with margins for its size.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sparclink.blocks.core.arrays import LANES, Doubles
from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.settings import check
from sparclink.blocks.sparc.dense.code import CORE_ROWS, DenseCode
from sparclink.blocks.sparc.dense.family import MAX_RATE, MIN_RATE, sized_code
from sparclink.tools.theory.dense import HORIZON, gain_powers, threshold_db
from sparclink.tools.theory.ensemble import DenseEnsemble, Margins

from .goal import Goal

HORIZONS = 0.7, 1, 1.6  # of the usual one
TRIALS = 300  # of the random search at each horizon
HIGH_DEGREE = 10
SENT = tuple(percent / 100 for percent in range(50, 101, 2))  # values for each section, to try


class Mix(NamedTuple):
    """What is searched."""

    ldpc_rate: float
    chain: float  # the share of the parity bits that have degree 2
    high: float  # the share of the bits that have HIGH_DEGREE
    light: float  # the share of the checks that have fewer bits
    lightness: float  # their degree, relative to the others'


STEP = Mix(0.015, 0.2, 0.04, 0.08, 0.1)
MIN_MIX = Mix(0.005, 0, 0, 0, 0.05)
MAX_MIX = Mix(0.95, 1, 0.25, 0.92, 1)


@dataclass(frozen=True)
class DenseProposer:
    goal: Goal

    def guess(self, rate: float) -> DenseCode:
        """A code that takes no time to find."""
        if rate > MAX_RATE:
            raise InputError(f"dense codes reach rate {MAX_RATE:g}; use --family sparse")
        if rate < MIN_RATE:
            return self._code(rate, 1, _fair_mix(rate))
        return sized_code(self.goal.bits, rate).replace(rate=rate)

    def needs_db(self, rate: float) -> float:
        """Roughly the SNR that the best code of this rate needs."""
        starts = self._starts(min(rate, MAX_RATE))
        return min(self._threshold(self._code(rate, *start), 1) for start in starts)

    def rounds(self, rate: float) -> Iterator[tuple[str, list[tuple[DenseCode, float]]]]:
        """Each count of levels that has a chance, improved for longer and longer horizons."""
        codes = {start: self._code(rate, *start) for start in self._starts(rate)}
        needs = {start: self._threshold(code, 1) for start, code in codes.items()}
        if self.goal.rate:  # otherwise the search goes on to change the rate, which needs room
            named = self.guess(rate)
            yield f"dense:{named.message_bits}:{rate:g}", [(named, self._threshold(named, 1))]
        for start in sorted(needs, key=needs.__getitem__):
            if needs[start] > min(needs.values()) + 0.4:
                return
            bits, mix = start
            yield f"{2**bits} levels", [(codes[start], needs[start])]
            for horizon in HORIZONS:
                mix = self._improve(rate, bits, mix, horizon)
                code = self._code(rate, bits, mix)
                yield f"{2**bits} levels, {code.checks} checks", [(code, self._threshold(code, 1))]

    def _starts(self, rate: float) -> list[tuple[int, Mix]]:
        """The bits in a section that can carry this rate, each with its best compression."""
        starts = []
        for bits in range(1, 6):
            if rate / bits < 1.7 and (bits == 1 or rate / bits > 0.45):
                mixes = {_fair_mix(min(rate / bits * sent, 0.94)) for sent in SENT}
                needs = {
                    mix: self._threshold(self._code(rate, bits, mix), 1) for mix in sorted(mixes)
                }
                starts.append((bits, min(needs, key=needs.__getitem__)))
        return starts

    def _code(self, rate: float, bits: int, mix: Mix) -> DenseCode:
        size = self.goal.bits
        checksum = 8 if size > 1500 else 12  # a short LDPC code has more light codewords
        coded = max((size + checksum) / mix.ldpc_rate, size + checksum + CORE_ROWS * LANES)
        sections = math.ceil(max(coded / bits, size / rate) / LANES) * LANES
        parity = sections * bits - size - checksum
        chain = round(mix.chain * max(0, parity - (CORE_ROWS + 1) * LANES) / sections / bits, 3)
        high = round(min(mix.high, 1 - chain), 2)
        light = round(mix.light, 2)
        degrees = (2, chain), (3, round(1 - chain - high, 3)), (HIGH_DEGREE, high)
        uneven = (round(100 * mix.lightness), light), (100, round(1 - light, 2))
        keys = dict(
            family="dense",
            message_bits=size,
            rate=rate,
            sections=sections,
            levels=2**bits,
            degrees=[pair for pair in degrees if pair[1] > 0],
            checksum_bits=checksum,
            scrambled=bits > 1,
            **({"check_degrees": uneven} if light else {}),
        )
        return check(DenseCode, keys, "the code asked for")

    def _threshold(self, code: DenseCode, horizon: float) -> float:
        ensemble = DenseEnsemble.of(code, code.increments, Margins.of(code))
        return threshold_db(ensemble, self._limit_db(code.rate), self._powers, horizon * HORIZON)

    @cached_property
    def _limit_db(self) -> Callable[[float], float]:
        return cache(self.goal.limit_db)

    @cached_property
    def _powers(self) -> Doubles:
        return gain_powers(self.goal.model)

    def _improve(self, rate: float, bits: int, mix: Mix, horizon: float) -> Mix:
        """A random search, since rounding to whole rows leaves no gradient."""
        rng = np.random.Generator(np.random.PCG64(0))
        best = self._threshold(self._code(rate, bits, mix), horizon)
        for _ in range(TRIALS):
            step = rng.normal(size=len(mix)) * STEP * (rng.random(len(mix)) < 0.5)
            other = Mix(*np.clip(mix + step, MIN_MIX, MAX_MIX).tolist())
            if (needs := self._threshold(self._code(rate, bits, other), horizon)) <= best:
                best, mix = needs, other
        return mix


def _fair_mix(ldpc_rate: float) -> Mix:
    slope = max(0, 0.9 - ldpc_rate)
    return Mix(ldpc_rate, min(1, 0.3 + 5 * slope), min(0.15, slope**2), 0, 0.5)
