"""From a goal to a code: a shortlist from theory, a race in simulation, and a confirmation."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from statistics import NormalDist

from sparclink.blocks.core.errors import Failure, InputError
from sparclink.blocks.core.settings import check
from sparclink.blocks.sparc.construction.code import SparseCode
from sparclink.tools.sweeps import Counts, Point, Stop, sweep
from sparclink.tools.sweeps.counts import fer_interval
from sparclink.tools.sweeps.workers import Workers
from sparclink.tools.theory import capacity, shannon_snr

from .tunnel import Tunnel

REACHES = 0.75, 0.95, 1.3  # the last suits low rates, where the outer code helps from the start
STEP_DB = 0.05  # in the waterfall, a step about halves the FER
RACE_ERRORS = 40
ENOUGH = 40  # a confirmation has this many frames over the FER


@dataclass(frozen=True)
class Goal:
    """The least SNR for a rate, or the greatest rate for an SNR, or the one at the other."""

    rate: float | None
    snr_db: float | None
    bits: int
    section_size: int
    fer: float

    def __post_init__(self) -> None:
        if self.rate is None and self.snr_db is None:
            raise InputError("give --rate, --snr-db, or both")
        if self.rate is not None and self.snr_db is not None:
            limit = capacity(10 ** (self.snr_db / 10))
            if self.rate >= limit:
                raise InputError(
                    f"rate {self.rate:g} is not under the capacity at {self.snr_db:g} dB, "
                    f"which is {limit:.4f} bit per real channel use"
                )


@dataclass(frozen=True)
class Search:
    """Its result follows from the goal and the seed, unless the time runs out."""

    goal: Goal
    seed: int
    seconds: float
    workers: Workers
    say: Callable[[str], None]
    """Is told each result."""
    doing: Callable[[str], None]
    """Is told what is under way."""
    start: float = field(default_factory=time.monotonic)

    def run(self) -> tuple[Point, Counts]:
        """The best code at the SNR that it needs, and the counts that show it."""
        shortlist = dict(self._shortlist(self.goal.rate or self._likely_rate()))
        return self._confirm(*self._race(list(shortlist), min(shortlist.values())))

    def met(self, counts: Counts) -> bool:
        """Whether the counts show the goal's FER, with confidence."""
        return counts.fer_interval[1] <= self.goal.fer

    def _left(self, share: float = 1) -> float:
        """The seconds left of this share of the budget."""
        return self.start + share * self.seconds - time.monotonic()

    def _checks(self) -> list[int]:
        """With fewer than the first, many sections share a pair of checks, and errors hide."""
        first = math.sqrt(self._message_sections() / 2) + 3
        return [round(first * 1.45**k) for k in range(9) if k < 2 or 1.45**k < first * 0.9]

    def _message_sections(self) -> int:
        return math.ceil(self.goal.bits / math.log2(self.goal.section_size))

    def _propose(self, rate: float, checks: int, reach: float) -> tuple[SparseCode, float]:
        self.doing(f"state evolution: {checks} checks")
        keys = dict(
            sections=self._message_sections() + checks,
            section_size=self.goal.section_size,
            rate=rate,
            outer=dict(checks=checks),
        )
        code = check(SparseCode, keys, "the code asked for")
        snr_db, levels = Tunnel(code, NormalDist().inv_cdf(1 - self.goal.fer), reach).open()
        if len(set(levels)) > 1:
            code = code.replace(power=dict(kind="levels", levels=levels))
        return code, snr_db

    def _likely_rate(self) -> float:
        """The gap to capacity changes slowly with the rate, so a few rounds find it."""
        assert self.goal.snr_db is not None
        gap = 1.5
        for _ in range(3):
            rate = _rate_at(self.goal.snr_db - gap)
            gap = min(self._propose(rate, n, 0.95)[1] for n in self._checks()[::3]) - _limit(rate)
        return _rate_at(self.goal.snr_db - gap)

    def _shortlist(self, rate: float) -> Iterator[tuple[SparseCode, float]]:
        """More and more checks, until state evolution finds that they cost more than they give."""
        best = math.inf
        for checks in self._checks():
            proposals = [self._propose(rate, checks, reach) for reach in REACHES]
            snr_db = min(snr_db for _, snr_db in proposals)
            if snr_db > best + 0.1:
                return
            best = min(best, snr_db)
            self.say(f"{checks} checks: state evolution asks for {snr_db:.2f} dB")
            yield from proposals
            if self._left(0.25) < 0:
                return

    def _race(self, codes: list[SparseCode], snr_db: float) -> tuple[SparseCode, float]:
        """On the same frames, keep the better half, at an SNR where the best loses a few."""
        snr_db, frames = round(snr_db / STEP_DB) * STEP_DB - 3 * STEP_DB, 100
        while len(codes) > 1 and self._left(0.6) > 0:
            points = [Point(code, snr_db, self.seed + 1) for code in codes]
            stop = Stop(frames, min(RACE_ERRORS, frames // 4), self._left(0.6) / len(codes))
            counts = self._count(points, stop, f"racing {len(codes)} codes")
            ranked = sorted(counts, key=lambda counted: (counted[1].fer, counted[1].iterations))
            codes, best = [point.code for point, _ in ranked], ranked[0][1]
            self.say(f"the best of {len(codes)} codes {_lost(ranked[0][0], best)}")
            if best.frame_errors and best.fer < 0.2:
                codes, frames = codes[: -(-len(codes) // 2)], 2 * frames
            snr_db += STEP_DB * (
                4 if best.fer > 0.6 else 1 if best.fer > 0.06 else 0 if best.frame_errors else -2
            )
        return codes[0], snr_db

    def _confirm(self, code: SparseCode, snr_db: float) -> tuple[Point, Counts]:
        """Step towards more room, on fresh frames, until the FER is shown or the time is up."""
        goal, frames = self.goal, math.ceil(ENOUGH / self.goal.fer)
        too_many = next(n for n in range(ENOUGH + 1) if fer_interval(n, frames)[1] > goal.fer)
        gap = snr_db - _limit(code.rate)
        while True:
            if goal.snr_db is None:
                point = Point(code, round(gap + _limit(code.rate), 2), self.seed)
            else:
                rate = goal.rate or _rate_at(goal.snr_db - gap)
                point = Point(code.replace(rate=rate), goal.snr_db, self.seed)
            stop = Stop(frames, too_many, max(self._left(), 1))
            [(_, counts)] = self._count([point], stop, "confirming")
            self.say(f"rate {point.code.rate:g} {_lost(point, counts)}")
            if self.met(counts) or self._left() <= 0 or None not in (goal.rate, goal.snr_db):
                return point, counts
            gap += STEP_DB * max(1, round(math.log2(2 * counts.fer / goal.fer)))
            if gap > 30:
                raise Failure("no code of this size reaches that FER; ask for more bits")

    def _count(self, points: list[Point], stop: Stop, task: str) -> list[tuple[Point, Counts]]:
        counts = sweep(
            points,
            stop,
            self.workers,
            progress=lambda counts: self.doing(
                f"{task}: {sum(so_far.frames for so_far in counts.values())} frames"
            ),
        )
        return list(counts.items())


def _limit(rate: float) -> float:
    return 10 * math.log10(shannon_snr(rate))


def _rate_at(snr_db: float) -> float:
    return float(f"{capacity(10 ** (snr_db / 10)):.4g}")


def _lost(point: Point, counts: Counts) -> str:
    return f"lost {counts.frame_errors} of {counts.frames} frames at {point.snr_db:.2f} dB"
